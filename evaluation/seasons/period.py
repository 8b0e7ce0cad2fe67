"""The steps that an outlook covers, the weather as they begin, and the same dates in a record."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...envs.model.observations import mean_gains, running_means
from ...fileio.errors import InputError, about, check_choice, warn
from ...fileio.toml_tables import parse
from ...traces.calendars import step_dates, steps_a_year
from ...traces.recipes.alignment import TimeGrid, resample
from ...traces.recipes.assembly import read_residual
from ...traces.recipes.recipe import Residual
from ...traces.trace import EPOCH, HOURS_PER_YEAR, Trace, regions_in
from ...traces.weather import Record

Time = date | str
DEFAULT_DAYS, _MOST_YEARS = 91, 10
_ROUNDING = 1e-6
_UNEVEN = 0.25  # of a step: real months and weeks are never so far from the equal ones


class SeasonPeriod(NamedTuple):
    clock_hours: float  # since 1970, at the first step
    steps: int
    step_hours: float

    def time(self, step: int) -> datetime:
        """When that step begins."""
        return EPOCH + timedelta(
            seconds=int(step_dates(self.clock_hours, step, self.step_hours).astype(int))
        )


class Present(NamedTuple):
    """The residual in the first step, and in any steps just before it, oldest first."""

    residual_gw: float
    earlier_gw: Floats
    regions_gw: Mapping[str, float] = {}  # its split among the regions, if that is known

    def known_means(self, step_hours: float) -> tuple[Floats, Floats]:
        """What the earlier steps add to the running means, and the weight left to older ones."""
        left: Floats = (1 - mean_gains(step_hours)) ** len(self.earlier_gw)
        return running_means(self.earlier_gw, step_hours)[-1], left


def period_of(
    trace: Trace, start: Time | None, until: Time | None, recent: Any = None
) -> SeasonPeriod:
    """From the step that holds `start`: by default the last of `recent` weather, or else now."""
    step = trace.step_hours
    if start is not None:
        first = _hours(start, "date")
    elif isinstance(recent, Trace):
        first = recent.start_hours + (len(recent) - 1) * recent.step_hours
    else:
        first = _hours(datetime.now(UTC), "date")
    last = first + 24 * DEFAULT_DAYS if until is None else _hours(until, "until")
    if not 0 < last - first <= _MOST_YEARS * HOURS_PER_YEAR + 24:
        raise InputError(
            f"until must come after date, by {_MOST_YEARS} years at most; got "
            f"{in_utc(SeasonPeriod(first, 0, 1).time(0))} and then {until}."
        )
    if steps_a_year(step):
        if start is None and isinstance(recent, Trace):
            first += recent.step_hours / 2
        first = _step_holding(first, step)
        last = first + 24 * DEFAULT_DAYS if until is None else last
        return SeasonPeriod(first, max(1, math.ceil((last - first) / step - _UNEVEN)), step)
    # Longer steps keep to no hour of the day, so they may as well begin when they are asked to.
    if trace.chain is not None or math.isclose(24 / step, round(24 / step)):
        first = trace.start_hours + step * math.floor(
            (first - trace.start_hours) / step + _ROUNDING
        )
    last = first + 24 * DEFAULT_DAYS if until is None else last
    return SeasonPeriod(first, max(1, math.ceil((last - first) / step - _ROUNDING)), step)


def _step_holding(hours: float, step_hours: float) -> float:
    """When the equal month or week begins that stands for this time."""
    moment = EPOCH + timedelta(hours=hours)
    new_year = _hours(date(moment.year, 1, 1), "date")
    week = min((hours - new_year) // 168, 51)
    return new_year + step_hours * (moment.month - 1 if steps_a_year(step_hours) == 12 else week)


def _hours(time: Time, what: str) -> float:
    try:
        moment = datetime.fromisoformat(time.strip() if isinstance(time, str) else time.isoformat())
        if not 1 < moment.year < 9980:
            raise ValueError
    except (AttributeError, ValueError):
        raise InputError(
            f"{what} must be a date such as 2026-12-24, or a time such as 2026-12-24T18:00 (UTC, "
            f"unless it has an offset); got {time!r}."
        ) from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) / timedelta(hours=1)


def in_utc(moment: datetime) -> str:
    return moment.replace(tzinfo=None).isoformat(" ", "seconds" if moment.second else "minutes")


def as_recent(given: Any) -> Trace | Floats | None:
    """A trace if the residuals have times, and otherwise the bare numbers."""
    if given is None or isinstance(given, Trace):
        return given
    if isinstance(given, str | os.PathLike | Mapping):
        keys = dict(given) if isinstance(given, Mapping) else {"file": given}
        source = parse(Residual, keys, "The recent residuals")
        with about("Recent residuals"):
            return read_residual(source, Path(), source.positive, None)
    timed = hasattr(given, "to_numpy") and given.index.dtype.kind not in "iu"
    return Trace.from_series(given) if timed else Trace(given).values


def _checked_gw(given: Any) -> float:
    if not (isinstance(given, numbers.Real) and abs(float(given)) < 1e12):
        raise InputError(f"The present residual must be a number of GW; got {given!r}.")
    return float(given)


def _by_region(given: Mapping[str, Any], usual: Mapping[str, Floats]) -> dict[str, float]:
    """A region whose residual never changes, such as a junction, may be left out."""
    if not usual:
        raise InputError("This scenario has no regions. Give the present residual as one number.")
    for name in given:
        check_choice("region", name, usual)
    if missing := [name for name, gw in usual.items() if name not in given and np.ptp(gw)]:
        raise InputError(
            f"The present residual of {missing[0]!r} is missing. Give every region's, or just "
            "one number for their total."
        )
    return {name: _checked_gw(given.get(name, gw[0])) for name, gw in usual.items()}


def present_of(
    period: SeasonPeriod,
    residual_gw: Any,
    recent: Trace | Floats | None,
    regions: Mapping[str, Floats] = {},
) -> Present | None:
    """Bare `recent` numbers end with the first step; or just before it, given `residual_gw`.

    `regions` has each one's residuals in the scenario's weather.
    """
    own = _by_region(residual_gw, regions) if isinstance(residual_gw, Mapping) else {}
    if residual_gw is not None:
        residual_gw = sum(own.values()) if own else _checked_gw(residual_gw)
    elif regions and isinstance(recent, Trace) and (known := regions_in(recent.series)):
        traces = {name: Trace(gw, recent.start, recent.step_hours) for name, gw in known.items()}
        own = _by_region({k: _up_to(period, each)[0][-1] for k, each in traces.items()}, regions)
    if recent is None:
        return None if residual_gw is None else Present(residual_gw, np.zeros(0), own)
    if isinstance(recent, Trace):
        values, reaches = _up_to(period, recent)
    else:
        values, reaches = recent, residual_gw is None
    if residual_gw is None and not reaches:
        warn(
            "The recent residuals end just before the first step, so the last of them, "
            f"{values[-1]:g} GW, stands for the present one too. To give that, add --residual."
        )
    now = values[-1] if residual_gw is None else residual_gw
    return Present(float(now), values[:-1] if reaches else values, own)


def _up_to(period: SeasonPeriod, recent: Trace) -> tuple[Floats, bool]:
    """In the period's steps, and whether they reach its first. Anything later is left unread."""
    own, first = TimeGrid.of(recent), TimeGrid.at(period.clock_hours, 1, period.step_hours)
    before = max(0, (first.first - own.first) // first.step + 1)
    steps = replace(first, first=int(first.time(-before)), count=before + 1)
    known = steps.inside(own)
    if not known or known.stop < before:
        raise InputError(
            f"The recent residuals cover {own}, and the outlook begins at "
            f"{in_utc(period.time(0))} (UTC). Give residuals that run up to that time, in at least "
            f"one whole step of {period.step_hours:g} h; or change the date."
        )
    steps = replace(steps, first=int(steps.time(known.start)), count=len(known))
    return resample(recent.values, own, steps), known.stop > before


class Dates:
    """Finds where a record holds the same date and hour, in each of its years.

    A split may leave gaps in the record, so it is taken as runs of consecutive years.
    """

    def __init__(self, record: Record) -> None:
        self._step_hours = hours = record.step_hours
        ends = record.clock_hours + record.lengths * hours
        begins = np.append(True, np.abs(record.clock_hours[1:] - ends[:-1]) > hours / 2)
        self._clocks, self._firsts = record.clock_hours, record.starts
        self._stops = np.append(record.starts[begins][1:], len(record.pool))
        self._runs = np.cumsum(begins) - 1
        self._years = np.arange(record.labels[0] - 1, record.labels[-1] + 3)

    def has_room(self, places: Ints, steps: int) -> NDArray[np.bool_]:
        """For each place, whether so many steps follow on from the one before it, with no gap."""
        runs = np.searchsorted(self._stops, places).clip(max=len(self._stops) - 1)
        stops: Ints = self._stops[runs]
        return places + steps <= stops

    def near(self, clock_hours: float, steps: int, days: int) -> tuple[Ints, Ints]:
        """Where so many steps begin within `days` of this time of year, and how many days off."""
        month = np.datetime64(round(clock_hours * 3600), "s").astype("datetime64[M]")
        months = (self._years - 1970) * 12 + month.astype(np.int64) % 12
        into = clock_hours - month.astype("datetime64[h]").astype(np.int64)
        same = months.astype("datetime64[M]").astype("datetime64[h]").astype(np.int64) + into
        apart = round(self._step_hours / 24) if steps_a_year(self._step_hours) else 1
        shifts = apart * np.arange(-(days // apart), days // apart + 1)
        hours = (same[:, None] + 24 * shifts).ravel()
        years = np.searchsorted(self._clocks, hours + self._step_hours / 2, side="right") - 1
        offsets = np.floor((hours - self._clocks[years]) / self._step_hours + 0.5).astype(np.int64)
        places = self._firsts[years] + offsets
        inside = (years >= 0) & (places + steps <= self._stops[self._runs[years]])
        return places[inside], np.abs(np.tile(shifts, len(same))[inside])
