"""Dates as whole days or seconds since 1970, and calendars that are not the real one.

Those are typical years, whose months come from different years; years with no 29 February; and
years of 12 or 52 equal steps, each of which stands for a real month or week.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compute.arrays import Flags, Floats, Ints
from ..fileio.errors import warn

DAY = 86_400
HOURS_PER_YEAR = 8766.0
# These steps are equal parts of a mean year, counted from 1 January.
STEPS_A_YEAR = {"month": 12, "week": 52}


def steps_a_year(step_hours: float) -> int | None:
    """12 or 52 if steps of this length are months or weeks, and otherwise None.

    >>> steps_a_year(730.5), steps_a_year(168)
    (12, None)
    """
    counts = (n for n in STEPS_A_YEAR.values() if abs(n * step_hours - HOURS_PER_YEAR) < 1e-6)
    return next(counts, None)


def step_number(clock_hours: float, a_year: int) -> int:
    """The month or week that begins nearest to a time, counted from the first of 1970."""
    year = np.datetime64(round(clock_hours), "h").astype("datetime64[Y]")
    hours = clock_hours - int(year.astype("datetime64[h]").astype(int))
    return int(year.astype(int)) * a_year + round(hours * a_year / HOURS_PER_YEAR)


def first_days(numbers: ArrayLike, a_year: int) -> Ints:
    """When months or weeks with these `step_number`s begin. Week 52 runs to its year's end."""
    if a_year == 12:
        return np.asarray(numbers, "datetime64[M]").astype("datetime64[D]").astype(np.int64)
    years, weeks = np.divmod(np.asarray(numbers, np.int64), a_year)
    return np.asarray(first_days(12 * years, 12) + 7 * weeks)


def step_dates(clock_hours: float, steps: ArrayLike, step_hours: float) -> NDArray[np.datetime64]:
    """When these steps begin, given when step 0 does. Months and weeks have their real dates.

    >>> step_dates(0, [1, 2], 730.5).astype("datetime64[D]").astype(str).tolist()
    ['1970-02-01', '1970-03-01']
    """
    if a_year := steps_a_year(step_hours):
        seconds = DAY * first_days(step_number(clock_hours, a_year) + np.asarray(steps), a_year)
    else:
        seconds = np.rint((clock_hours + np.asarray(steps) * step_hours) * 3600).astype(np.int64)
    return seconds.astype("datetime64[s]")


def day_in_year(days: Ints) -> Ints:
    """Of days since 1970, counted from 0."""
    return days - days.astype("M8[D]").astype("M8[Y]").astype("M8[D]").astype(np.int64)


def utc(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00") + " UTC"


def duration(seconds: float) -> str:
    return f"{seconds / 3600:g} h" if seconds >= 3600 else f"{seconds / 60:g} min"


def days_since_epoch(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Flags]:
    """The days since 1970, and which of the dates exist."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, valid


def month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """Of days since 1970. Both count from 1."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1


def in_one_year(wall: Ints) -> Ints | None:
    """The times of a typical year, whose months come from different years, moved into one.

    None if the times are not of that kind: the year must jump while the date goes on.
    """
    jumps = np.flatnonzero(np.abs(np.diff(wall)) > 300 * DAY)
    if not 0 < len(jumps) <= len(wall) / 4:
        return None
    month, day = month_and_day(wall // DAY)
    # A lone stamp on 29 February is 24:00 on the 28th.
    leap = bool(((month == 2) & (day == 29)).sum() > 1)
    year = int(np.datetime64(int(wall[0]), "s").astype("datetime64[Y]").astype(int)) + 1970
    while (leap_day(year) is not None) != leap:
        year += 1
    years = np.full(len(wall), year)
    if month[-1] < month[-2]:  # 24:00 on 31 December
        years[-1] += 1
    days = days_since_epoch(years, month, day)[0]
    advances = np.diff(days)
    if advances.min() < 0 or advances[jumps].max() > 1 or jumps[0] == len(wall) - 2:
        return None
    return np.asarray(days * DAY + wall % DAY)


def leap_day(year: int) -> int | None:
    """29 February of a year, in days since 1970; None if the year has none."""
    days, valid = days_since_epoch(np.array([year]), np.array([2]), np.array([29]))
    return int(days[0]) if valid[0] else None


def year_of(seconds: int) -> int:
    """The year of a time in UTC, where midnight on 1 January in any zone is in the new one."""
    return int(np.datetime64(seconds + 14 * 3600, "s").astype("datetime64[Y]").astype(int)) + 1970


def begins_leap_day(seconds: int) -> bool:
    """Whether a time in UTC is the midnight before 29 February in some zone."""
    day = leap_day(year_of(seconds))
    return day is not None and abs(seconds - day * DAY) <= 14 * 3600


def in_year(seconds: int, year: int) -> int:
    """The same date and time in another year."""
    own = np.datetime64(seconds, "s").astype("datetime64[M]")
    other = own + 12 * (year - year_of(seconds))
    return seconds + int((other.astype("datetime64[s]") - own).astype(np.int64))


def with_leap_days(years: list[Floats], start: int, name: str) -> list[Floats]:
    """Years of 365 days that follow on from `start`, with 28 February repeated in leap years."""
    a_day, day, whole = len(years[0]) // 365, round(start / DAY), []
    for values in years:
        leap = leap_day(year_of((day + 305) * DAY))
        if leap is not None and 0 < leap - day < 365:
            at = (leap - day) * a_day
            values = np.insert(values, at, values[at - a_day : at])
        whole.append(values)
        day += len(values) // a_day
    if added := sum(len(values) > len(years[0]) for values in whole):
        warn_of_leap_days(name, added)
    return whole


def warn_of_leap_days(place: str, count: int) -> None:
    warn(f"{place}: 29 February is absent in {count} leap year(s), so the 28th is repeated.")
