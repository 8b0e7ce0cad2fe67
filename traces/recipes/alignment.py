"""Put series with unlike steps and periods on one grid, with energy conserved."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from ...compute.arrays import Floats, Ints
from ...fileio.ceilings import MAX_STEPS, MAX_VALUES
from ...fileio.errors import InputError
from ..calendars import DAY, day_in_year, first_days, month_and_day, step_number, steps_a_year
from ..trace import EPOCH, HOURS_PER_YEAR, Trace
from .series import Series

_LEAP_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_FEBRUARY_29 = 59
_FURTHEST_ZONE = 14 * 3600


@dataclass(frozen=True)
class TimeGrid:
    """Steps of `step` seconds from `first`, in seconds since 1970 UTC.

    With `a_year`, they are the calendar's months or weeks, and `step` is their mean length.
    """

    first: int
    step: int
    count: int
    a_year: int | None = None

    @classmethod
    def at(cls, clock_hours: float, steps: int, step_hours: float) -> "TimeGrid":
        first = round(clock_hours * 3600)
        if a_year := steps_a_year(step_hours):
            first = DAY * int(first_days(step_number(clock_hours, a_year), a_year))
        return cls(first, round(step_hours * 3600), steps, a_year)

    @classmethod
    def of(cls, series: Series | Trace) -> "TimeGrid":
        return cls.at(series.start.timestamp() / 3600, len(series.values), series.step_hours)

    def time(self, steps: int | Ints) -> Ints:
        """When these steps begin."""
        if self.a_year is None:
            return np.asarray(self.first + self.step * steps)
        return DAY * first_days(step_number(self.first / 3600, self.a_year) + steps, self.a_year)

    @property
    def end(self) -> int:
        return int(self.time(self.count))

    @property
    def span(self) -> "TimeGrid":
        """The same time, in steps of a second."""
        return TimeGrid(self.first, 1, self.end - self.first)

    @property
    def step_hours(self) -> float:
        return HOURS_PER_YEAR / self.a_year if self.a_year else self.step / 3600

    @property
    def start(self) -> datetime:
        """As a trace has it, whose months or weeks are equal."""
        if self.a_year is None:
            return EPOCH + timedelta(seconds=self.first)
        years, steps = divmod(step_number(self.first / 3600, self.a_year), self.a_year)
        return EPOCH.replace(year=1970 + years) + timedelta(hours=steps * self.step_hours)

    def inside(self, other: "TimeGrid") -> range:
        """Its steps that `other` covers. A month or week may be that of any time zone."""
        if self.a_year is None:
            first = -((self.first - other.first) // self.step)
            return range(max(0, first), min(self.count, (other.end - self.first) // self.step))
        edges = self.time(np.arange(self.count + 1))
        first = int(np.searchsorted(edges, other.first - _FURTHEST_ZONE))
        return range(first, int(np.searchsorted(edges, other.end + _FURTHEST_ZONE, "right")) - 1)

    def covers(self, other: "TimeGrid") -> bool:
        slack = _FURTHEST_ZONE if self.a_year or other.a_year else 0
        return self.first - slack <= other.first and other.end <= self.end + slack

    def __str__(self) -> str:
        first, end = (str(np.datetime64(time, "s"))[:-3] for time in (self.first, self.end))
        return f"{first} to {end}".replace("T", " ")


def common_grid(grids: list[TimeGrid], step_hours: float) -> TimeGrid:
    """The whole steps that lie inside every grid, in phase with the coarsest of them."""
    first, end = max(grid.first for grid in grids), min(grid.end for grid in grids)
    step = round(step_hours * 3600)
    if steps_a_year(step_hours):
        around = TimeGrid.at(first / 3600, max(0, (end - first) // step + 2), step_hours)
        kept = around.inside(TimeGrid(first, 1, end - first))
        return replace(around, first=int(around.time(kept.start)), count=len(kept))
    coarsest = max(grids, key=lambda grid: grid.step)
    first += (coarsest.first - first) % min(step, coarsest.step)
    return TimeGrid(first, step, max(0, (end - first) // step))


def resample(values: Floats, source: TimeGrid, target: TimeGrid) -> Floats:
    """The mean of `values` over each step of `target`, which must lie inside `source`."""
    _check_size(target)
    if source.a_year or target.a_year:
        return _on_real_dates(values, source, target)
    skip, offset = divmod(target.first - source.first, source.step)
    merged, remainder = divmod(target.step, source.step)
    if offset == remainder == 0:
        means: Floats = values[skip : skip + merged * target.count].reshape(-1, merged).mean(axis=1)
        return means
    edges = target.first - source.first + target.step * np.arange(target.count + 1)
    whole, part = np.divmod(edges, source.step)
    # Whole and part steps are differenced apart, so that a step inside one value stays exact.
    energy = np.diff(np.concatenate([[0.0], np.cumsum(values)])[whole]) * source.step
    energy += np.diff(np.append(values, 0.0)[whole] * part)
    return np.asarray(energy / target.step)


def _on_real_dates(values: Floats, source: TimeGrid, target: TimeGrid) -> Floats:
    own, edges = (grid.time(np.arange(grid.count + 1)) for grid in (source, target))
    if target.a_year and source.step % DAY == 0:  # a local day belongs to its own date
        own += DAY // 2 - (own[0] + DAY // 2) % DAY
    edges = edges.clip(own[0], own[-1])
    cuts = np.union1d(edges, own[(own > edges[0]) & (own < edges[-1])])
    pieces = values[np.searchsorted(own, cuts[:-1], "right") - 1]
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(pieces * np.diff(cuts), firsts) / np.diff(edges)
    # A value that holds for a whole step stays exact.
    return np.asarray(means.clip(*(f.reduceat(pieces, firsts) for f in (np.minimum, np.maximum))))


@dataclass(frozen=True, eq=False)
class YearProfile:
    """One year of a series, to be repeated. It has a row of `values` for each of 366 days.

    Weeks that count from 1 January go by the day's number, and all else goes by the date.
    """

    values: Floats
    first: int = 0
    by_number: bool = False

    @classmethod
    def of(cls, values: Floats, grid: TimeGrid, by_number: bool = False) -> "YearProfile | None":
        """None unless the series is one whole year, which 52 or 53 weeks are."""
        days = (grid.end - grid.first) / DAY
        if grid.step == 7 * DAY and days in (364, 371):
            grid = TimeGrid(grid.first, DAY, 365)
            grid = replace(grid, count=365 + (_FEBRUARY_29 in calendar_slots(grid)[0]))
            values = np.append(np.repeat(values, 7), values[[-1, -1]])[: grid.count]
        elif DAY % grid.step or not 365 <= days <= 367:
            return None
        rows = np.full((366, DAY // grid.step), np.nan)
        rows[calendar_slots(grid, by_number)] = values
        extra = 365 if by_number else _FEBRUARY_29
        np.copyto(rows[extra], rows[extra - 1], where=np.isnan(rows[extra]))
        return None if np.isnan(rows).any() else cls(rows, grid.first, by_number)

    @classmethod
    def of_months(cls, months: tuple[float, ...]) -> "YearProfile":
        return cls(np.repeat(months, np.diff(_LEAP_MONTH_STARTS, append=366))[:, None])

    def on(self, target: TimeGrid) -> Floats:
        if not (a_year := target.a_year):
            return self._laid(target)
        numbers = step_number(target.first / 3600, a_year) + np.arange(target.count)
        return self._four_years[a_year][numbers % (4 * a_year)]

    @cached_property
    def _four_years(self) -> dict[int, Floats]:
        """In months and in weeks, which an ensemble asks for anew in each of its years."""
        return {n: self._laid(TimeGrid.at(0, 4 * n, HOURS_PER_YEAR / n)) for n in (12, 52)}

    def _laid(self, target: TimeGrid) -> Floats:
        step = DAY // self.values.shape[1]
        first = target.first - (target.first - self.first) % step
        repeated = TimeGrid(first, step, -((first - target.end) // step))
        _check_size(repeated)
        return resample(self.values[calendar_slots(repeated, self.by_number)], repeated, target)


def calendar_slots(grid: TimeGrid, by_number: bool = False) -> tuple[Ints, Ints]:
    """Each step's day in a leap year, and its place in that day."""
    # Whole days go by their local dates.
    first = grid.first + DAY // 2 * (grid.step == DAY)
    day, second = np.divmod(first + grid.step * np.arange(grid.count), DAY)
    days = np.arange(day[0], day[-1] + 1)
    month, date = month_and_day(days)
    rows = day_in_year(days) if by_number else _LEAP_MONTH_STARTS[month - 1] + date - 1
    return rows[day - day[0]], second // grid.step


def check_values(series: int, steps: int) -> None:
    if series * steps > MAX_VALUES:
        raise InputError(
            f"{series:,} series of {steps:,} steps make {series * steps:,} values; the limit is "
            f"{MAX_VALUES:,}. Use a longer step, fewer years or fewer series."
        )


def _check_size(grid: TimeGrid) -> None:
    if grid.count > MAX_STEPS:
        raise InputError(
            f"The aligned series would have {grid.count:,} steps; the limit is {MAX_STEPS:,}. "
            "Use a longer step."
        )
