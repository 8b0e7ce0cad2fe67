"""From timed rows in any order to evenly spaced values: duplicates, jitter, gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...compute.arrays import Flags, Floats, Ints
from ...fileio import ceilings
from ...fileio.errors import InputError, warn
from .. import calendars
from ..calendars import DAY, duration, utc
from ..recipes.alignment import TimeGrid, calendar_slots
from ..recipes.series import SeriesSource, runs

DEFAULT_MAX_GAP_HOURS = 24.0
_ROUND_STEPS = np.array([1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440]) * 60
_LONG_RUN = 24  # so many equal spacings in a row are a step length, not a run of gaps


@dataclass(frozen=True, eq=False)
class Rows:
    """Values (NaN if missing) at times in UTC seconds; `place(ids[i])` says where row i is from."""

    times: Ints
    values: Floats
    ids: Ints
    place: Callable[[int], str]
    mend_for_repeats: Callable[[int, int], str]  # given the ids of two rows with one time

    def __getitem__(self, chosen: Ints | Flags | slice) -> Self:
        times, values, ids = self.times[chosen], self.values[chosen], self.ids[chosen]
        return replace(self, times=times, values=values, ids=ids)

    def where(self, row: int | np.integer) -> str:
        return self.place(int(self.ids[row]))


def usual_step(times: Ints) -> int | None:
    """The regular spacing, rounded if the stamps jitter; None for a single time."""
    spacings = np.diff(np.sort(times)).astype(np.int64)
    spacings = np.sort(spacings[spacings > 0])
    if not spacings.size:
        return None
    least = int(spacings[0])
    if (spacings == least).mean() >= 0.2 and not (spacings % least).any():
        return least  # the longer spacings are gaps, however many
    middle = int(spacings[(len(spacings) - 1) // 2])
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / middle)).argmin()])
    steady = (spacings % middle == 0).mean() > 0.9
    return nearest if not steady and abs(middle - nearest) <= nearest / 5 else middle


def evenly_spaced(
    rows: Rows, source: SeriesSource, step: int | None, at_end: bool, per_step: bool, moved: bool
) -> tuple[Floats, int, int]:
    """The values, the start of the first and the step, in seconds.

    `step` is the one expected, if any. `per_step` values are amounts, which a split divides.
    `moved` values are to be given other dates, so they need no 29 February.
    """
    rows, valued = valued_rows(rows)
    inside = rows.times[(rows.times >= valued.times[0]) & (rows.times <= valued.times[-1])]
    step = step or _step(valued, inside if len(inside) > 1 else rows.times, per_step)
    if not source.cumulative:  # a total cannot be split or repeated, but it can be interpolated
        valued, step = _at_one_step(valued, step, at_end, per_step)
    if source.cumulative or not per_step:
        valued = _without_extras(valued, step)
    valued = _without_repeats(_snapped(valued, step), step)
    # With fill, an absent 29 February is a gap like any other.
    repeats = (moved or not source.fill) and not source.cumulative
    leap_days = _absent_leap_days(valued, step, at_end) if repeats else []
    values = _even(_with_days_repeated(valued, leap_days, step), rows, step, at_end, source)
    if len(leap_days) and moved:
        firsts = (valued.times[leap_days] - valued.times[0]) // step + 1
        values = np.delete(values, np.add.outer(firsts, np.arange(DAY // step)).ravel())
    elif len(leap_days):
        calendars.warn_of_leap_days(valued.where(leap_days[0] + 1), len(leap_days))
    warn_of_trimming(rows, inside[0], max(inside[-1], valued.times[-1] + step - 1))
    return values, int(valued.times[0]) - (step if at_end else 0), step


def valued_rows(rows: Rows) -> tuple[Rows, Rows]:
    """All the rows in order of time, and those that give a time its value."""
    rows = rows[np.argsort(rows.times, kind="stable")]
    valued = rows[~np.isnan(rows.values)]
    if not len(valued.times):
        raise InputError(f"{rows.where(0)}: every value from here on is missing. Check the column.")
    return rows, _without_repeats(valued, 0)


def warn_of_trimming(rows: Rows, first: int, last: int) -> None:
    before, after = int((rows.times < first).sum()), int((rows.times > last).sum())
    if before or after:
        ends = [f"{n:,} at the {end}" for n, end in ((before, "start"), (after, "end")) if n]
        first_trimmed = 0 if before else len(rows.times) - after
        warn(f"{rows.where(first_trimmed)}: trimmed missing values, {' and '.join(ends)}.")


def _absent_leap_days(rows: Rows, step: int, at_end: bool) -> list[int]:
    """The rows after which there is a gap of just 29 February."""
    gaps = np.flatnonzero((np.diff(rows.times) == DAY + step) & (DAY % step == 0))
    ends = rows.times if at_end else rows.times + step
    return [int(row) for row in gaps if calendars.begins_leap_day(int(ends[row]))]


def _with_days_repeated(rows: Rows, lasts: list[int], step: int) -> Rows:
    """After each of these rows, the day that ends with it comes again."""
    if not lasts:
        return rows
    firsts = np.searchsorted(rows.times, rows.times[lasts] - DAY + step)
    again = np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)])
    both = rows[np.append(np.arange(len(rows.times)), again)]
    both.times[len(rows.times) :] += DAY
    return both[np.argsort(both.times, kind="stable")]


def _without_repeats(rows: Rows, step: int) -> Rows:
    repeat = np.diff(rows.times, prepend=rows.times[0] - 1) == 0
    if not repeat.any():
        return rows
    clash = np.flatnonzero(repeat & (rows.values != np.roll(rows.values, 1)))
    if clash.size:
        row = clash[0]
        raise InputError(
            f"{rows.where(row)} gives a second, different value for {utc(rows.times[row])}"
            f"{f' (to the nearest {duration(step)})' if step else ''}, after "
            f"{rows.where(row - 1)}; {clash.size:,} row(s) do so. "
            + rows.mend_for_repeats(int(rows.ids[row - 1]), int(rows.ids[row]))
        )
    warn(f"{rows.where(repeat.argmax())}: left out {repeat.sum():,} row(s) that repeat another.")
    return rows[~repeat]


def _step(valued: Rows, times: Ints, per_step: bool) -> int:
    step = usual_step(times)
    if step is None:
        raise InputError(
            f"{valued.where(0)} is the only time, so there is no step. Set step_hours."
        )
    spacings = np.diff(valued.times)
    if 28 * DAY <= step <= 31 * DAY or step >= 365 * DAY:
        raise InputError(
            f"{valued.where(0)}: the rows are months or years apart, but do not show which months "
            "they stand for. Date each by its first or last day; or, if day and month were "
            "swapped, set date_order."
        )
    # Some tables have a row every quarter hour, and fill this column every half hour.
    if len(spacings) >= 3 and not per_step:
        own = int(spacings.min())
        if own > 1.5 * step and own % step == 0 and (spacings == own).mean() > 0.9:
            warn(
                f"{valued.where(0)}: rows are {duration(step)} apart, but this column has a value "
                f"only every {duration(own)}, which is taken as its step."
            )
            return own
    return step


def _at_one_step(rows: Rows, step: int, at_end: bool, per_step: bool) -> tuple[Rows, int]:
    """Where a publisher changed its step part of the way through, split the longer steps."""
    spacings = np.diff(rows.times)
    firsts, counts = runs(np.diff(spacings) == 0)
    long = counts + 1 >= _LONG_RUN
    firsts, lengths = firsts[long], spacings[firsts[long]]
    steps = np.unique(np.append(lengths, step))
    finest = int(steps[0])
    if len(steps) == 1 or (steps % finest).any() or steps[-1] > DAY:
        return rows, step
    # Each row keeps the step of the last long run to begin; a stamp at the end looks back.
    run = np.searchsorted(firsts, np.arange(len(rows.times)), "left" if at_end else "right") - 1
    own = lengths[np.maximum(run, 0)]
    room = np.insert(spacings, 0 if at_end else len(spacings), own[0 if at_end else -1])
    parts = np.maximum(np.minimum(own, room) // finest, 1)
    _check_length(int(parts.sum()), rows)
    split = rows[np.repeat(np.arange(len(parts)), parts)]
    within = np.arange(len(split.times)) - np.repeat(np.cumsum(parts) - parts, parts)
    shares = np.repeat(parts, parts)
    times = split.times + (within - (shares - 1) if at_end else within) * finest
    warn(
        f"{rows.where(int((own != own[0]).argmax()))}: the step changes ("
        f"{', '.join(map(duration, steps))}). Longer steps are split into steps of "
        f"{duration(finest)}, with their energy kept."
    )
    return replace(split, times=times, values=split.values / (shares if per_step else 1)), finest


def _without_extras(rows: Rows, step: int) -> Rows:
    """Leave out readings that lie between two regular ones which are one step apart."""
    phases = rows.times % step
    regular = phases == np.median(phases)
    if regular.all() or regular.mean() < 0.75:
        return rows
    before = rows.times - (phases - phases[regular][0]) % step
    extra = ~regular & np.isin([before, before + step], rows.times[regular]).all(axis=0)
    if extra.any():
        warn(
            f"{rows.where(extra.argmax())}: left out {extra.sum():,} extra row(s) between the "
            f"regular steps of {duration(step)}."
        )
    return rows[~extra]


def _snapped(rows: Rows, step: int) -> Rows:
    """Move stamps that jitter onto the regular step."""
    phases = rows.times % step
    if np.ptp(phases) == 0:
        return rows
    turn = np.exp(2j * np.pi * phases / step).mean()
    phase = round(np.angle(turn) / (2 * np.pi) * step)
    # Stamps that are a little late on average still mean the round time.
    grain = step if abs(phase) < step / 8 else 60 if step >= 600 else 1
    phase = round(phase / grain) * grain
    errors = (rows.times - phase + step // 2) % step - step // 2
    far = np.flatnonzero(np.abs(errors) >= step / 4)
    if far.size:
        raise InputError(
            f"{rows.where(far[0])}: {utc(rows.times[far[0]])} is off the regular step of "
            f"{duration(step)} ({far.size:,} such row(s)). Mend the times, or resample the "
            "data to one step; if they are local times, set timezone."
        )
    worst = np.abs(errors).argmax()
    warn(
        f"{rows.where(worst)}: moved {np.count_nonzero(errors):,} stamp(s) onto the regular step "
        f"of {duration(step)}, by {abs(errors[worst])} s at most."
    )
    return replace(rows, times=rows.times - errors)


def _check_length(steps: int, rows: Rows) -> None:
    if steps > ceilings.MAX_STEPS:
        raise InputError(
            f"{rows.where(-1)}: the series would have {steps:,} steps; the limit is "
            f"{ceilings.MAX_STEPS:,}. Check this row's time, or use a longer step."
        )


def _even(valued: Rows, every: Rows, step: int, at_end: bool, source: SeriesSource) -> Floats:
    index, first = (valued.times - valued.times[0]) // step, int(valued.times[0]) - step * at_end

    def seasons(steps: Ints) -> Ints:
        if DAY % step:
            years = steps * step / 3600 / calendars.HOURS_PER_YEAR
            a_year = round(1 / years[1])
            return np.asarray(np.rint(years * a_year) % a_year, np.int64)
        day, part = calendar_slots(TimeGrid(first, step, len(steps)))
        return np.asarray((day - (day == 59)) * (DAY // step) + part)  # 29 February is as the 28th

    every = replace(every, times=every.times - step * at_end)
    return filled(valued, every, index, lambda steps: first + step * steps, seasons, source)


def filled(
    valued: Rows,
    every: Rows,
    index: Ints,
    time_of: Callable[[Ints], Ints],
    seasons: Callable[[Ints], Ints],
    source: SeriesSource,
) -> Floats:
    """A value for each step, given those of the steps `index`.

    `time_of` says when steps begin. `seasons` numbers them all by their place in the year.
    """
    lengths = np.diff(index) - 1
    gaps = np.flatnonzero(lengths)
    if not gaps.size:
        _check_length(len(index), valued)
        return valued.values
    begins, step = time_of(index[gaps] + 1), int(np.diff(time_of(np.arange(2)))[0])
    seconds = time_of(index[gaps + 1]) - begins

    def gap_at(time: int) -> tuple[str, str]:
        """The row that is blank, or else the one after the rows that are absent; and the time."""
        row = min(int(np.searchsorted(every.times, time - step // 4)), len(every.times) - 1)
        return every.where(row), utc(time)

    (place, time), longest = gap_at(begins[0]), int(seconds.argmax())
    count = f"{lengths.sum():,} missing value(s) in {gaps.size:,} gap(s), the first at {time}"
    lasts, usual = duration(seconds[longest]), source.fill == "climatology"
    allowed = source.max_gap_hours or (np.inf if usual else DEFAULT_MAX_GAP_HOURS)
    too_long = seconds[longest] > allowed * 3600
    if lengths.sum() > len(index):
        count += f", which is most of the {index[-1] + 1:,} steps of {duration(step)}"
        if source.fill is None or too_long or usual:
            raise InputError(
                f"{place}: {count}. Check the times, and set time_column if they are read from the "
                "wrong column; or supply the values."
            )
    if source.fill is None:
        also = f" and max_gap_hours = {np.ceil(seconds[longest] / 3600):.0f}" if too_long else ""
        if too_long and np.ptp(valued.times) > 700 * DAY:
            also += ', or fill = "climatology" for the mean of the other years'
        raise InputError(
            f'{place}: {count}; the longest lasts {lasts}. Supply them, or set fill = "interpolate"'
            f"{also}."
        )
    if too_long:
        place, time = gap_at(begins[longest])
        raise InputError(
            f"{place}: the gap from {time} lasts {lasts} ({lengths[gaps[longest]]:,} missing "
            f"value(s)), and fill mends {allowed:g} h at most. Supply the values, or raise "
            "max_gap_hours."
        )
    _check_length(int(index[-1]) + 1, valued)
    steps = np.arange(index[-1] + 1)
    if not usual:
        warn(f"{place}: interpolated {count}; the longest lasts {lasts}.")
        return np.interp(steps, index, valued.values)
    season = seasons(steps)
    sums, counts = (np.bincount(season[index], w, season.max() + 1) for w in (valued.values, None))
    if not counts[season].all():
        place, time = gap_at(int(time_of(steps[counts[season] == 0])[0]))
        raise InputError(
            f"{place}: no other year has a value for the time of year of {time}. Supply it, or "
            'set fill = "interpolate".'
        )
    warn(
        f"{place}: took the other years' mean for {count}; the longest lasts {lasts}. A drought or "
        "a peak in that time is lost."
    )
    values: Floats = sums[season] / counts[season]
    values[index] = valued.values
    return values
