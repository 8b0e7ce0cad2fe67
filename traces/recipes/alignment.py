"""Put series with unlike steps and periods on one grid, with energy conserved."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ...compute.arrays import Floats, Ints
from ...fileio.ceilings import MAX_STEPS, MAX_VALUES
from ...fileio.errors import InputError
from ..calendars import DAY, month_and_day
from ..trace import EPOCH, Trace
from .series import Series

_LEAP_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_FEBRUARY_29 = 59


@dataclass(frozen=True)
class TimeGrid:
    """Steps of `step` seconds from `first`, in seconds since 1970 UTC."""

    first: int
    step: int
    count: int

    @classmethod
    def of(cls, series: Series | Trace) -> "TimeGrid":
        first = round(series.start.timestamp())
        return cls(first, round(series.step_hours * 3600), len(series.values))

    @property
    def end(self) -> int:
        return self.first + self.step * self.count

    @property
    def start(self) -> datetime:
        return EPOCH + timedelta(seconds=self.first)

    def covers(self, other: "TimeGrid") -> bool:
        return self.first <= other.first and other.end <= self.end

    def __str__(self) -> str:
        first, end = (str(np.datetime64(time, "s"))[:-3] for time in (self.first, self.end))
        return f"{first} to {end}".replace("T", " ")


def common_grid(grids: list[TimeGrid], step: int) -> TimeGrid:
    """The whole steps that lie inside every grid, in phase with the coarsest of them."""
    first, end = max(grid.first for grid in grids), min(grid.end for grid in grids)
    coarsest = max(grids, key=lambda grid: grid.step)
    first += (coarsest.first - first) % min(step, coarsest.step)
    return TimeGrid(first, step, max(0, (end - first) // step))


def resample(values: Floats, source: TimeGrid, target: TimeGrid) -> Floats:
    """The mean of `values` over each step of `target`, which must lie inside `source`."""
    _check_size(target)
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


def calendar_profile(values: Floats, grid: TimeGrid) -> Floats | None:
    """A row for each of the 366 dates, if the series is one whole year; otherwise None."""
    if DAY % grid.step or not 365 * DAY <= grid.end - grid.first <= 367 * DAY:
        return None
    profile = np.full((366, DAY // grid.step), np.nan)
    profile[_calendar_slots(grid)] = values
    leap_day = profile[_FEBRUARY_29]
    np.copyto(leap_day, profile[_FEBRUARY_29 - 1], where=np.isnan(leap_day))
    return None if np.isnan(profile).any() else profile


def repeat_profile(profile: Floats, source: TimeGrid, target: TimeGrid) -> Floats:
    """Lay a `calendar_profile` of the series on `source` over `target`, date by date."""
    first = target.first - (target.first - source.first) % source.step
    repeated = TimeGrid(first, source.step, -((first - target.end) // source.step))
    _check_size(repeated)
    return resample(profile[_calendar_slots(repeated)], repeated, target)


def _calendar_slots(grid: TimeGrid) -> tuple[Ints, Ints]:
    """Each step's day in a leap year, and its place in that day."""
    day, second = np.divmod(grid.first + grid.step * np.arange(grid.count), DAY)
    month, date = month_and_day(np.arange(day[0], day[-1] + 1))
    rows = _LEAP_MONTH_STARTS[month - 1] + date - 1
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
