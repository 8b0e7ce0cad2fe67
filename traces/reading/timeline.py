"""From a table's stamps to UTC: zones, clock changes, numbered periods, hour-ending stamps."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ...compute.arrays import Flags, Ints
from ...fileio.errors import InputError, warn
from .. import calendars
from ..calendars import DAY
from ..recipes.series import SeriesSource
from . import zones
from .cells import shown
from .spacing import usual_step
from .stamps import Stamps
from .table import RawTable
from .time_columns import TimeColumns, counts_hours, marks_in_name, read_time_columns

_HOUR = 3600
_PERIOD_SECONDS = (3600, 1800, 900, 600, 300)

Placed = tuple[Ints, Flags]  # UTC seconds, and the rows whose time the local clock skipped


@dataclass(frozen=True, eq=False)
class RowTimes:
    """When the rows of a table are.

    Attributes:
        rows: the table's rows that have a real time, roughly oldest first.
        times: theirs, in seconds since 1970 UTC.
        wall: the same on the file's own clock.
        at_end: whether a time is the end of its step.
        step: in seconds, if the rows are numbered periods.
        date_order: if it had to be decided.
        zone: of the times that carry none, if anything states it.
        typical: whether the months come from different years, and were moved into one.
        read_as: what was decided, in words.
    """

    rows: Ints
    times: Ints
    wall: Ints
    at_end: bool
    step: int | None
    date_order: str | None
    zone: tzinfo | None
    typical: bool
    read_as: dict[str, str]


def read_timeline(
    table: RawTable, columns: TimeColumns, source: SeriesSource, has_value: Flags
) -> RowTimes:
    stamps, periods = read_time_columns(table, columns, source.date_order)
    typical = calendars.in_one_year(stamps.wall)
    if typical is not None:
        stamps = replace(stamps, wall=typical)
    name = columns.name(table)
    loose_mark = ""
    if len(stamps.zones) == 1 and stamps.zones[0].casefold() in zones.LOOSELY_USED:
        # CET on every stamp, with no CEST, names the clock as a header would.
        loose_mark, stamps = stamps.zones[0], replace(stamps, zones=[""])
    zone, zone_origin = _choose_zone(table, f"{name} {loose_mark}".strip(), stamps, source)
    if zone and (loose_mark or not source.timezone):
        zone = _without_unused_summer_time(zone, stamps.wall[has_value])
    step = None
    if periods is None:
        rows = _oldest_first(stamps.wall)
        wall = stamps.wall[rows]
        at_end = _marks_ends(table, name, stamps, source, zone or UTC)
        times, skipped = _place_stamps(table, stamps, rows, zone or UTC, at_end)
    else:
        period_name = table.names[columns.period or 0]
        step = _period_length(table, period_name, periods, source)
        midnight = stamps.wall // DAY * DAY
        since_midnight = _since_midnight(table, period_name, periods, step, source)
        rows = _oldest_first(midnight + since_midnight)
        rows = rows[np.lexsort((periods[rows], midnight[rows]))]
        wall, at_end = (midnight + since_midnight)[rows], False
        if zone is None and step == 1800 and _is_british(period_name, midnight[rows], wall, step):
            zone, zone_origin = ZoneInfo("Europe/London"), "as for British settlement periods"
        times, skipped = _place_periods(midnight[rows], wall, zone or UTC, step)

    # A header may say EST of a clock that keeps summer time.
    unchecked = zone is None or (isinstance(zone, timezone) and zone is not UTC)
    if unchecked and source.timezone is None and stamps.zones == [""]:
        _refuse_clock_changes(table, rows[has_value[rows]], wall[has_value[rows]])
    if (lost := rows[skipped & has_value[rows]]).size:
        warn(
            f"{table.place(lost[0])}: {lost.size:,} value(s) lie in an hour that clocks in {zone} "
            "skipped, and are left out. If this file's clock never changes, set timezone to a "
            'fixed offset such as "UTC" or "UTC+1".'
        )
    edge = "end" if at_end else "start"
    read_as = {
        "time": f"column {name}" + (f", dates as {stamps.order}" if stamps.order else ""),
        "stamps": f"numbered periods of {step // 60} min" if step else f"the {edge} of each step",
        "timezone": _zone_words(zone, zone_origin, stamps),
    }
    if typical is not None:
        read_as["calendar"] = "a typical year, with months from different years"
    placed = rows[~skipped], times[~skipped], wall[~skipped]
    return RowTimes(*placed, at_end, step, stamps.order, zone, typical is not None, read_as)


def _zone_words(zone: tzinfo | None, origin: str, stamps: Stamps) -> str:
    if "" not in stamps.zones:
        return "as each stamp says"
    return f"{zone}, {origin}" if zone else "UTC, as none is stated (set timezone if it is not)"


def _oldest_first(wall: Ints) -> Ints:
    rows = np.arange(len(wall))
    return rows[::-1] if np.sign(np.diff(wall)).sum() < 0 else rows


def _choose_zone(
    table: RawTable, name: str, stamps: Stamps, source: SeriesSource
) -> tuple[tzinfo | None, str]:
    """The zone of the stamps that carry none, and what says so."""
    own = zones.zone_in_name(name) or zones.zone_in_notes(table.header, name)
    if source.timezone is None:
        if own is None and len(stamps.zones) > 1 and "" in stamps.zones:
            own = zones.region_of_marks(stamps.zones)
            if own is None:
                raise InputError(
                    f"{table.label}: some times in column {shown(name)} have a zone or offset, "
                    "and some have none. Set timezone for those without."
                )
        return own, "from the file"
    stated = zones.stated_zone(source.timezone)
    if (
        own is UTC
        and "" in stamps.zones
        and (zones.to_utc(stamps.wall, stated)[0] != stamps.wall).any()
    ):
        if not source.time_column:
            warn(
                f"{table.label} says that column {shown(name)} is in UTC, so timezone is not "
                "applied to it. To apply it all the same, name the column in time_column."
            )
            return UTC, "from the file"
        warn(f"{table.label} says that {shown(name)} is in UTC; it is read in {stated}, as set.")
    return stated, "as set"


def _without_unused_summer_time(zone: tzinfo, wall: Ints) -> tzinfo:
    """A file's "CET" is standard time all year, if its values run evenly through a change."""
    if len(wall) > 2 and np.ptp(np.diff(wall)) == 0 and abs(wall[1] - wall[0]) <= _HOUR:
        ordered = np.sort(wall)
        offsets = ordered - zones.to_utc(ordered, zone)[0]
        if np.ptp(offsets):
            return zones.fixed(float(offsets.min()) / _HOUR)
    return zone


def _marks_ends(
    table: RawTable, name: str, stamps: Stamps, source: SeriesSource, zone: tzinfo
) -> bool:
    marks = source.stamps or stamps.marks or marks_in_name(name)
    if marks or stamps.zones != [""]:
        return marks == "end"
    first, last = int(stamps.wall.min()), int(stamps.wall.max())
    if zones.to_utc(np.array([first]), zone)[0][0] % DAY == 0:
        return False  # whole days of UTC, on a clock that is an hour ahead
    if last % DAY == 0 and 0 < first % DAY <= _HOUR and first % DAY == usual_step(stamps.wall):
        warn(
            f"{table.label}: the times begin one step after midnight and end at midnight, so each "
            'is taken as the end of its step. Set stamps = "end" to confirm, or "start".'
        )
        return True
    return False


def _place_stamps(
    table: RawTable, stamps: Stamps, rows: Ints, zone: tzinfo, at_end: bool
) -> Placed:
    wall = stamps.wall[rows]
    codes = np.zeros_like(rows) if stamps.zone_codes is None else stamps.zone_codes[rows]
    offsets = np.zeros(len(stamps.zones), dtype=np.int64)
    local: dict[tzinfo, list[int]] = {}
    for code, mark in enumerate(stamps.zones):
        own = zones.zone_of_mark(mark, zone) if mark else zone
        if own is None:
            raise InputError(
                f"{table.place(rows[(codes == code).argmax()])}: {shown(mark)} after the time is "
                'no zone that is known. If it is one, set timezone, as in "Asia/Kolkata".'
            )
        if isinstance(own, timezone):
            offsets[code] = own.utcoffset(None).total_seconds()
        else:
            local.setdefault(own, []).append(code)
    times, skipped = wall - offsets[codes], np.zeros(len(rows), dtype=bool)
    for own, own_codes in local.items():
        chosen = np.isin(codes, own_codes)
        place = _place_ends if at_end else zones.to_utc
        times[chosen], skipped[chosen] = place(wall[chosen], own)
    return times, skipped


def _place_ends(wall: Ints, zone: tzinfo) -> Placed:
    """Some publishers stamp what the clock showed at the end; some add a step to the start."""
    step = usual_step(wall) or _HOUR
    starts, skipped = zones.to_utc(wall - step, zone)
    return _more_even((starts + step, skipped), zones.to_utc(wall, zone), step)


def _place_periods(midnight: Ints, wall: Ints, zone: tzinfo, step: int) -> Placed:
    """Some publishers number periods by the clock; some count them from midnight (23 or 25)."""
    counted = _counted_from_midnight(midnight, wall, zone)
    return _more_even((counted, np.zeros(len(wall), dtype=bool)), zones.to_utc(wall, zone), step)


def _counted_from_midnight(midnight: Ints, wall: Ints, zone: tzinfo) -> Ints:
    days, day_of = np.unique(midnight, return_inverse=True)
    return zones.to_utc(days, zone)[0][day_of] + wall - midnight


def _more_even(usual: Placed, other: Placed, step: int) -> Placed:
    """Around each clock change, whichever of two placings leaves fewer faults."""
    times, skipped = usual[0].copy(), usual[1].copy()

    def faults(placed: Placed, block: slice) -> int:
        jumps = np.diff(np.sort(placed[0][block][~placed[1][block]]))
        return int(2 * (jumps == 0).sum() + (jumps > step).sum() + placed[1][block].any())

    # In a file that is sorted by the clock, the rows of the two equal hours alternate.
    differ = np.flatnonzero((usual[0] != other[0]) | (usual[1] != other[1]))
    near = 2 * _HOUR // step + 1
    for block in filter(len, np.split(differ, 1 + np.flatnonzero(np.diff(differ) > near))):
        around = slice(max(block[0] - near, 0), block[-1] + near + 1)
        if faults(other, around) < faults(usual, around):
            times[block], skipped[block] = other[0][block], other[1][block]
    return times, skipped


def _period_length(table: RawTable, name: str, periods: Ints, source: SeriesSource) -> int:
    if source.step_hours is not None:
        return round(source.step_hours * _HOUR)
    count = int(periods.max()) + int(periods.min() == 0)
    if counts_hours(name) and count <= 25:
        return _HOUR
    # Settlement periods are half hours, unless day after day ends at 24.
    hourly = count in (23, 24, 25) and (periods == min(count, 24)).sum() > 1
    if re.search("settlement", name, re.IGNORECASE) and count <= 50 and not hourly:
        return 1800
    for step in _PERIOD_SECONDS:
        if count * step in (DAY - _HOUR, DAY, DAY + _HOUR):
            return step
    raise InputError(
        f"{table.label}: column {shown(name)} counts up to {periods.max()}, which does not tell "
        "how long a period is. Set step_hours."
    )


def _since_midnight(
    table: RawTable, name: str, periods: Ints, step: int, source: SeriesSource
) -> Ints:
    """Seconds from midnight to the start of each period."""
    marks = source.stamps or marks_in_name(name)
    from_zero = periods.min() == 0
    # Hours 1 to 24 end at those times; but an hour 5 with no 0 or 24 in sight could be either.
    if counts_hours(name) and not from_zero and periods.max() * step < DAY:
        if marks is None and periods.min() > 1:
            raise InputError(
                f"{table.label}: the hours in column {shown(name)} could count from 0 or from 1. "
                'Set stamps = "start" if hour 0 begins at midnight, or "end" if hour 1 does.'
            )
        from_zero = marks == "start"
    seconds = (periods if from_zero and marks != "end" else periods - 1) * step
    if seconds.max() >= DAY + _HOUR:
        raise InputError(
            f"{table.place(seconds.argmax())}: a day has no period {periods.max()} of "
            f"{step / 60:g} minutes. Mend it, or set step_hours."
        )
    return seconds


def _is_british(name: str, midnight: Ints, wall: Ints, step: int) -> bool:
    """Whether half hours are named and counted as in Britain, where two days are 46 and 50 long."""
    if not re.search(r"settlement.?period|^sp$", name, re.IGNORECASE):
        return False
    counted = _counted_from_midnight(midnight, wall, ZoneInfo("Europe/London"))
    return bool((np.diff(counted) != step).sum() <= (np.diff(wall) != step).sum())


def _refuse_clock_changes(table: RawTable, rows: Ints, wall: Ints) -> None:
    """Without a zone, a skipped or repeated hour must not pass for a gap or a duplicate."""
    step = usual_step(wall)
    if step is None or step > _HOUR:
        return
    order = np.argsort(wall, kind="stable")
    wall, slips = wall[order], np.diff(wall[order])
    skips = np.abs(slips - step - _HOUR) < step / 4
    repeats = slips < step / 4
    if 2 * repeats.sum() >= len(slips) > 2 * _HOUR // step:
        return  # several series in one table, which is reported as such
    for i in np.flatnonzero(skips | repeats)[:2000]:
        if region := zones.region_changing_at(int(wall[i]) + (step if skips[i] else 0)):
            raise InputError(
                f"{table.place(rows[order[i + 1]])}: an hour is "
                f"{'missing' if skips[i] else 'repeated'} on a day when clocks change, so the "
                f'times look local. Set timezone to theirs ("{region}", for one, changes then), or '
                'to "UTC" if they are not.'
            )
