"""The residual-energy trace, re(t) in the paper: the series that go with it, and its CSV file."""

from __future__ import annotations

import csv
import hashlib
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..compute.arrays import Floats, Ints
from ..compute.draws import check_seed
from ..fileio.atomic import PathLike, replacing
from ..fileio.ceilings import MAX_STEPS
from ..fileio.errors import InputError, check_count
from ..fileio.guard import TABLE_MARK, check_outputs, csv_mark
from ..fileio.inputs import sources_of, with_sources
from . import calendars
from .markov.chain import LARGEST_GW, ORIGIN_HOURS, MarkovChain

DEMAND = "demand"
_Series = Mapping[str, Floats]

HOURS_PER_YEAR = calendars.HOURS_PER_YEAR
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NOMINAL_START = EPOCH + timedelta(hours=ORIGIN_HOURS)  # of generated and resampled weather

TRACE_MARK = csv_mark("time", "residual_gw")
_ROWS_AT_A_TIME = 100_000
_LAST_YEAR = 9999


def region_series(region: str) -> str:
    """The name of the series that holds a region's own residual."""
    return f"residual_gw:{region}"


def regions_in(series: _Series) -> dict[str, Floats]:
    """Each region's own residual among these series, by the region's name."""
    mark = region_series("")
    return {name.removeprefix(mark): each for name, each in series.items() if name.startswith(mark)}


def beside_regions(series: _Series) -> dict[str, Floats]:
    """The series that are not a region's residual."""
    return {name: each for name, each in series.items() if not name.startswith(region_series(""))}


class CalendarSeries(Protocol):
    """A series that the calendar fixes: the same on each date of every year."""

    def values(self, clock_hours: float, steps: int, step_hours: float) -> Floats:
        """For the steps from this time, in hours since 1970."""

    def table(self, new_folder: Path) -> dict[str, Any]:
        """Its keys, for a scenario file in that folder."""


class Parts(Mapping[str, Floats]):
    """Read-only series by name, such as `"demand"` and each source of generation.

    Given as a function, they are made when first read, so generated weather does not hold them
    unless they are used. The function must pickle.

    Attributes:
        per_gw: the capacity factors of the sources that sizing may build. They are kept apart,
            since the part of a source with no capacity does not show them.
        yearly: those that the calendar fixes. Weather that is moved to other dates reads them
            from here, and leaves its own values behind.
        regions: with regions, the one that each source of generation stands in.
        demands: the demand of each region that has one. `"demand"` is their total, and is left out
            if some region gives only its residual.
    """

    def __init__(
        self,
        series: _Series | Callable[[], _Series],
        per_gw: _Series | None = None,
        yearly: Mapping[str, CalendarSeries] | None = None,
        regions: Mapping[str, str] | None = None,
        demands: _Series | None = None,
    ) -> None:
        self._held = series if callable(series) else _frozen(series)
        self.per_gw, self.yearly = _frozen(per_gw or {}), dict(yearly or {})
        self.regions, self.demands = dict(regions or {}), _frozen(demands or {})

    @property
    def _series(self) -> _Series:
        if callable(self._held):
            self._held = _frozen(self._held())
        return self._held

    def __getitem__(self, name: str) -> Floats:
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __reduce__(self) -> tuple[type[Parts], tuple[object, ...]]:
        # Pickle would hand back writeable arrays.
        return Parts, (self._held, self.per_gw, self.yearly, self.regions, self.demands)

    def __repr__(self) -> str:
        return f"<Parts: {'not yet made' if callable(self._held) else ', '.join(self) or 'none'}>"

    def picked(self, pick: Callable[[Floats], Floats]) -> Parts:
        """The same steps of every series, as `pick` takes them from one. It must pickle too."""
        make = partial(_picked, self, pick)
        series = make if callable(self._held) else make()
        per_gw, demands = _picked(self.per_gw, pick), _picked(self.demands, pick)
        return Parts(series, per_gw, self.yearly, self.regions, demands)

    def residuals(self) -> dict[str, Floats]:
        """Generation minus demand, for each region that has either."""
        supply: dict[str, Any] = dict.fromkeys(self.demands, 0)
        for name, region in self.regions.items():
            supply[region] = supply.get(region, 0) + self[name]
        return {region: gw - self.demands.get(region, 0) for region, gw in supply.items()}

    def on_dates(self, clock_hours: float, steps: int, step_hours: float) -> dict[str, Floats]:
        """Those that the calendar fixes, for the steps from this time."""
        return {k: each.values(clock_hours, steps, step_hours) for k, each in self.yearly.items()}


def _picked(parts: _Series, pick: Callable[[Floats], Floats]) -> _Series:
    return {name: pick(values) for name, values in parts.items()}


def _frozen(series: _Series) -> _Series:
    views = {name: np.asarray(values).view() for name, values in series.items()}
    for view in views.values():
        view.flags.writeable = False
    return views


NO_PARTS = Parts({})


if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, init=False)
class Trace:
    """Generation minus demand in GW, as the mean over each step: positive is surplus.

    Args:
        values: one finite number a step. They are copied and made read-only.
        start: when the first step begins; UTC unless it carries a zone.
        step_hours: the length of a step. Steps of 8766 / 12 or 8766 / 52 stand for the calendar's
            months or weeks, from the one that begins nearest to `start`.
        generated: whether the weather comes from a model; results then say so.
        chain, states: on Markov weather, the chain and its state at each step. See `from_chain`.

    Attributes:
        parts: the series that the values were made from, in GW by name: `"demand"`, and each source
            of generation. It is empty for a plain residual. See `from_parts`.
        series: inflows and availabilities, by the names that stores and generators give them. They
            are split and resampled with the values, but for those that a scenario file fixes by
            the calendar. See `with_series`.

    >>> Trace([3.0, -1.0], step_hours=0.5).hours
    1.0
    """

    values: Floats
    start: datetime
    step_hours: float
    generated: bool
    chain: MarkovChain | None
    states: Ints | None
    parts: Parts = field(default_factory=lambda: NO_PARTS, init=False)
    series: Parts = field(default_factory=lambda: NO_PARTS, init=False)

    def __init__(
        self,
        values: ArrayLike,
        start: datetime | str = "2001-01-01",
        step_hours: float = 1.0,
        generated: bool = False,
        chain: MarkovChain | None = None,
        states: ArrayLike | None = None,
    ) -> None:
        # The class is frozen, so its attributes cannot be assigned.
        vars(self).update(
            values=_checked_values(values),
            start=_as_utc(start),
            step_hours=_checked_step(step_hours),
            generated=generated,
            chain=chain,
        )
        vars(self).update(states=_checked_states(self, states), parts=NO_PARTS, series=NO_PARTS)

    def __reduce__(self) -> tuple[object, ...]:
        # Pickle would hand back a writeable array.
        markov = self.chain, self.states
        arguments = self.values, self.start, self.step_hours, self.generated, *markov
        return Trace, arguments, {"parts": self.parts, "series": self.series}

    @classmethod
    def from_parts(
        cls,
        demand_gw: ArrayLike,
        generation_gw: Mapping[str, ArrayLike],
        start: datetime | str = "2001-01-01",
        step_hours: float = 1.0,
        generated: bool = False,
    ) -> Trace:
        """Generation minus demand, with each series kept in `parts`.

        >>> trace = Trace.from_parts([4, 5], {"wind": [6, 1], "solar": [0, 2]})
        >>> trace.values.tolist(), list(trace.parts)
        ([2.0, -2.0], ['demand', 'wind', 'solar'])
        """
        if not isinstance(generation_gw, Mapping) or DEMAND in generation_gw:
            raise InputError('Give generation by any name but "demand", as in {"wind": values}.')
        series = _checked_series({DEMAND: demand_gw, **generation_gw})
        residual = sum(series[name] for name in generation_gw) - series[DEMAND]
        return with_parts(cls(residual, start, step_hours, generated), Parts(series))

    @classmethod
    def from_regions(
        cls,
        residual_gw: Mapping[str, ArrayLike | Trace],
        start: datetime | str | None = None,
        step_hours: float | None = None,
        generated: bool = False,
    ) -> Trace:
        """The total of each region's generation minus demand.

        Each is given as values, or as one number for every step (0 for a junction), or as a trace
        of its own. Traces bring their times, series and parts. A source whose name is used in
        several regions becomes `"<region> <name>"`.

        >>> trace = Trace.from_regions({"north": [4, 1], "south": [-1, -3], "junction": 0})
        >>> trace.values.tolist(), trace.series["residual_gw:south"].tolist()
        ([3.0, -2.0], [-1.0, -3.0])
        >>> north, south = Trace.from_parts([1, 1], {"wind": [5, 2]}), Trace.from_parts([1, 3], {})
        >>> Trace.from_regions({"north": north, "south": south}).parts.regions
        {'wind': 'north'}
        """
        named = isinstance(residual_gw, Mapping) and all(isinstance(k, str) for k in residual_gw)
        if not named or not residual_gw:
            raise InputError('Give each residual by its region\'s name, as in {"north": values}.')
        given: dict[str, Any] = dict(residual_gw)
        given |= {k: cls.from_series(v) for k, v in given.items() if on_times(v)}
        traces = {k: v for k, v in given.items() if isinstance(v, Trace)}
        values: dict[str, Any] = given | {k: v.values for k, v in traces.items()}
        steady = {k: v for k, v in values.items() if np.isscalar(v)}
        varying = _checked_series({k: v for k, v in values.items() if k not in steady})
        steps = max(map(len, varying.values()), default=1)
        own = varying | _checked_series({k: np.full(steps, v) for k, v in steady.items()})
        series = {region_series(k): own[k] for k in given}
        total = np.sum(list(series.values()), axis=0)
        generated = generated or any(each.generated for each in traces.values())
        trace = cls(total, *_shared_times(traces, start, step_hours), generated)
        yearly: dict[str, CalendarSeries] = {}
        for region, each in traces.items():
            if twice := [*regions_in(each.series), *(each.series.keys() & series.keys())]:
                raise InputError(
                    f"The trace of {region!r} has {twice[0]!r}, which is a region of its own or "
                    "another region's series. Give one trace for each region, and each series once."
                )
            series, yearly = {**series, **each.series}, yearly | each.series.yearly
        junctions = [k for k in steady if not own[k].any()]
        parts = _joined_parts(traces, len(traces) + len(junctions) == len(given))
        files = [file for each in traces.values() for file in sources_of(each)]
        return with_sources(with_parts(trace, parts, Parts(series, yearly=yearly)), files)

    def with_series(self, series: Mapping[str, ArrayLike]) -> Trace:
        """The same weather with these series too, each with one number for each step.

        >>> Trace([3, -1]).with_series({"rain": [0.5, 0]}).sliced(1).series["rain"]
        array([0.])
        """
        if not isinstance(series, Mapping) or not all(isinstance(name, str) for name in series):
            raise InputError('Give each series by its name, as in {"rain": values}.')
        added = _checked_series(series, ("the trace", len(self)))
        markov = self.chain, self.states
        trace = Trace(self.values, self.start, self.step_hours, self.generated, *markov)
        yearly = {name: each for name, each in self.series.yearly.items() if name not in added}
        trace = with_parts(trace, self.parts, Parts({**self.series, **added}, yearly=yearly))
        return with_sources(trace, sources_of(self))

    def sliced(self, first: int | None = None, stop: int | None = None) -> Trace:
        """The steps `[first:stop]`, with their times, parts, series and states.

        >>> Trace([1, 2, 3]).sliced(1).start.hour
        1
        """
        pick = operator.itemgetter(steps := slice(first, stop))
        start = self.start + timedelta(hours=steps.indices(len(self))[0] * self.step_hours)
        markov = self.chain, None if self.states is None else self.states[steps]
        trace = Trace(self.values[steps], start, self.step_hours, self.generated, *markov)
        trace = with_parts(trace, self.parts.picked(pick), self.series.picked(pick))
        return with_sources(trace, sources_of(self))

    @classmethod
    def from_chain(cls, chain: MarkovChain, years: int = 37, seed: int = 0) -> Trace:
        """Calendar years from 2001, drawn from a Markov chain.

        >>> Trace.from_chain(MarkovChain([-3, 4], [[0, 1], [1, 0]]), years=1).values.mean().item()
        0.5
        """
        from .markov.sampling import Walkers

        check_count("years", years, most=int(MAX_STEPS * chain.step_hours / 8784))
        end = np.datetime64(2001 - 1970 + int(years), "Y").astype("datetime64[h]").astype(float)
        steps = math.ceil((end - ORIGIN_HOURS) / chain.step_hours - 1e-6)
        steps = years * (calendars.steps_a_year(chain.step_hours) or 0) or steps
        places = Walkers(chain, (check_seed(seed),), [0], ORIGIN_HOURS).draw(steps)[:, 0]
        values, states = chain.residual_gw.ravel()[places], places % chain.state_count
        trace = cls(values, NOMINAL_START, chain.step_hours, True, chain, states)
        series = chain_series(chain).picked(operator.itemgetter(places))
        return with_parts(trace, NO_PARTS, series)

    @classmethod
    def from_series(cls, series: pd.Series) -> Trace:
        """A trace from GW on a `DatetimeIndex` (UTC unless it has a zone).

        Its times are evenly spaced; or the first days of months, or of weeks from each 1 January.
        """
        import pandas as pd

        index = series.index
        if not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or index.hasnans:
            raise InputError(
                "The series needs a DatetimeIndex of at least two times, none missing. "
                "Without one, use Trace(values, start=..., step_hours=...)."
            )
        gaps = np.asarray((index[1:] - index[:-1]) / pd.Timedelta(hours=1))
        local, values = index.tz_localize(None), series.to_numpy(na_value=np.nan)
        for a_year in (12, 52) if gaps.max() > 168 else ():
            hours, clock = HOURS_PER_YEAR / a_year, local[0].timestamp() / 3600
            if (calendars.step_dates(clock, np.arange(len(index)), hours) == local).all():
                return cls(values, EPOCH + timedelta(hours=clock), hours)
        uneven = np.flatnonzero((gaps != gaps[0]) | (gaps <= 0))
        if uneven.size:
            raise InputError(
                f"The series' times do not rise in even steps after {index[uneven[0]]}. "
                "Sort it, and resample it to one step length, or to the first day of each month."
            )
        return cls(values, index[0].to_pydatetime(), gaps[0])

    def to_series(self) -> pd.Series:
        """The values on a UTC `DatetimeIndex`."""
        import pandas as pd

        step = timedelta(hours=self.step_hours)
        index = pd.date_range(self.start, periods=len(self), freq=step, unit="us", name="time")
        if calendars.steps_a_year(self.step_hours):
            dates = calendars.step_dates(self.start_hours, np.arange(len(self)), self.step_hours)
            index = pd.DatetimeIndex(dates.astype("M8[us]"), tz=UTC, name="time")
        return pd.Series(self.values.copy(), index=index, name="residual_gw")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def hours(self) -> float:
        return len(self) * self.step_hours

    @property
    def years(self) -> float:
        """The length in years of 8,766 hours."""
        return self.hours / HOURS_PER_YEAR

    @property
    def start_hours(self) -> float:
        """The start, in hours since 1970-01-01 00:00 UTC."""
        return (self.start - EPOCH) / timedelta(hours=1)

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the weather in results and checkpoints. Any change to a value changes it."""
        digest = hashlib.sha256(f"{self.start.isoformat()} {self.step_hours!r}".encode())
        digest.update(self.values.astype("<f8", copy=False).data)
        if self.chain is not None and self.states is not None:
            digest.update(self.chain.fingerprint.encode())
            digest.update(self.states.astype("<i8", copy=False).data)
        for name in sorted(self.series):
            digest.update(f"{name!r}".encode() + self.series[name].astype("<f8").tobytes())
        return digest.hexdigest()[:16]


def with_parts(trace: Trace, parts: Parts, series: Parts = NO_PARTS) -> Trace:
    """A new `trace`, marked as made from these parts, and with these series beside it."""
    vars(trace).update(parts=parts, series=series)
    return trace


def chain_series(chain: MarkovChain) -> Parts:
    """Its regions' residuals, place for place with its flattened table of totals."""
    return Parts({region_series(name): table.ravel() for name, table in chain.regions.items()})


def beside_chain(trace: Trace) -> list[str]:
    """The series of Markov weather that its chain cannot draw."""
    drawn = chain_series(trace.chain) if trace.chain else trace.series
    return [name for name in trace.series if name not in drawn]


def on_times(given: Any) -> bool:
    """Whether it is a pandas Series whose index is more than a count."""
    return (
        hasattr(given, "to_numpy")
        and hasattr(given, "index")
        and given.index.dtype.kind not in "iu"
    )


def _shared_times(
    traces: Mapping[str, Trace], start: datetime | str | None, step_hours: float | None
) -> tuple[datetime, float]:
    """The start and the step that are given, or else the first trace's. All must have them."""
    first = next(iter(traces.values()), None) or Trace([0])
    begin = first.start if start is None else _as_utc(start)
    hours = first.step_hours if step_hours is None else _checked_step(step_hours)
    for region, each in traces.items():
        if each.start != begin or not math.isclose(each.step_hours, hours):
            raise InputError(
                f"The weather of {region!r} runs from {each.start:%Y-%m-%d %H:%M} in steps of "
                f"{each.step_hours:g} h, and the rest from {begin:%Y-%m-%d %H:%M} in steps of "
                f"{hours:g} h. Give every region's for the same steps."
            )
    return begin, hours


def _joined_parts(traces: Mapping[str, Trace], are_all: bool) -> Parts:
    """Of regions' traces. The total demand is known if they `are_all` the regions but junctions."""
    uses = Counter(name for each in traces.values() for name in each.parts)
    sources, per_gw, regions, demands = {}, {}, {}, {}
    for region, each in traces.items():
        for name, values in each.parts.items():
            if name == DEMAND:
                demands[region] = values
                continue
            own = name if uses[name] == 1 else f"{region} {name}"
            if own in sources:
                raise InputError(f"Two sources have the name {own!r}. Give each its own.")
            sources[own], regions[own] = values, region
            if name in each.parts.per_gw:
                per_gw[own] = each.parts.per_gw[name]
    if are_all and demands and len(demands) == len(traces):
        sources = {DEMAND: np.sum(list(demands.values()), axis=0)} | sources
    return Parts(sources, per_gw, None, regions, {k: v for k, v in demands.items() if v.any()})


def with_yearly(trace: Trace, yearly: Mapping[str, CalendarSeries]) -> Trace:
    """The trace with these series laid on its own dates, and marked to stay on them."""
    if not yearly:
        return trace
    steps = trace.start_hours, len(trace), trace.step_hours
    laid = trace.with_series({name: each.values(*steps) for name, each in yearly.items()})
    laid.series.yearly.update(yearly)
    return laid


def _checked_series(
    given: Mapping[str, ArrayLike], like: tuple[str, int] | None = None
) -> dict[str, Floats]:
    """Each must have as many steps as `like` says, or else as the first has."""
    series: dict[str, Floats] = {}
    for name, values in given.items():
        try:
            series[name] = _checked_values(values)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        other, steps = like = like or (name, len(series[name]))
        if len(series[name]) != steps:
            raise InputError(
                f"{name} has {len(series[name]):,} steps, and {other} has "
                f"{steps:,}. Give every series for the same steps."
            )
    return series


def _checked_values(values: ArrayLike) -> Floats:
    if operator.length_hint(values) > MAX_STEPS:
        raise InputError(f"A trace may have {MAX_STEPS:,} steps at most. Use a longer step.")
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"A trace must be numbers in GW: {error}.") from error
    if array.ndim != 1 or array.size == 0:
        raise InputError(
            f"A trace must be one row of at least one number; got shape {array.shape}."
        )
    if not -LARGEST_GW < array.min() <= array.max() < LARGEST_GW:
        bad = np.flatnonzero(~(np.abs(array) < LARGEST_GW))
        raise InputError(
            f"The trace has {bad.size:,} NaN, infinite or absurdly large value(s), first at step "
            f"{bad[0]:,} ({array[bad[0]]}). Fill or remove them."
        )
    array.flags.writeable = False
    return array


def _checked_states(trace: Trace, states: ArrayLike | None) -> Ints | None:
    chain = trace.chain
    if chain is None and states is None:
        return None
    mend = "Draw Markov weather with Trace.from_chain."
    array = np.array(states)
    if chain is None or array.shape != trace.values.shape or array.dtype.kind not in "iu":
        raise InputError(f"Give a chain together with its state at each step. {mend}")
    if not 0 <= array.min() <= array.max() < chain.state_count:
        raise InputError(f"The states must lie from 0 to {chain.state_count - 1}. {mend}")
    if not math.isclose(trace.step_hours, chain.step_hours):
        raise InputError(f"The chain's step is {chain.step_hours:g} h, unlike the trace's. {mend}")
    array = array.astype(np.int64, copy=False)
    array.flags.writeable = False
    return array


def _as_utc(start: datetime | str) -> datetime:
    try:
        moment = datetime.fromisoformat(start if isinstance(start, str) else start.isoformat())
    except (AttributeError, ValueError) as error:
        raise InputError(f"start must be a time such as '2001-01-01'; got {start!r}.") from error
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _checked_step(step_hours: float) -> float:
    try:
        hours = float(step_hours)
    except (TypeError, ValueError):
        hours = math.nan
    if not 0 < hours < math.inf:
        raise InputError(f"step_hours must be a positive number; got {step_hours!r}.")
    return hours


def check_dates(first_year: int, years: float) -> None:
    if first_year + years > _LAST_YEAR:
        raise InputError(
            f"Cannot write {years:,.0f} years from {first_year}: readers of dates stop "
            f"at the year {_LAST_YEAR}. Write fewer years to each file."
        )


def write_trace(trace: Trace, path: PathLike) -> None:
    """Write UTC times, and values that read back exactly.

    The columns are time and residual_gw, and then one for each series.
    It replaces only a table or other plain text, and never one that this trace was made from.
    """
    check_dates(trace.start.year, trace.years)
    check_outputs(sides={Path(path): TABLE_MARK}, reads=sources_of(trace))
    columns = trace.values, *trace.series.values()
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", "residual_gw", *trace.series])
        for first in range(0, len(trace), _ROWS_AT_A_TIME):
            rows = slice(first, first + _ROWS_AT_A_TIME)
            steps = first + np.arange(len(trace.values[rows]))
            dates = calendars.step_dates(trace.start_hours, steps, trace.step_hours)
            times = np.datetime_as_string(dates).tolist()
            cells = zip(*(map(repr, column[rows].tolist()) for column in columns), strict=True)
            file.writelines(f"{t}Z,{','.join(row)}\n" for t, row in zip(times, cells, strict=True))
