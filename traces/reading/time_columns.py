"""Which columns of a table hold the time, and the stamps that they make together."""

import re
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pyarrow as pa

from ...compute.arrays import Flags, Floats, Ints
from ...fileio.errors import InputError
from ..calendars import DAY, days_since_epoch
from ..recipes.series import SeriesSource
from .cells import CLOCK, COMPACT_DATE, Cells, Kind, as_text, is_year, matching, pc, shown
from .stamps import Stamps, dated_rows, read_stamps
from .table import RawTable, remembered, spelt, words
from .zones import zone_in_name, zone_in_notes, zone_named

_TIME_NAME = re.compile(r"time|date|datum|zeit|fecha|stamp|epoch|unix|\b(day|utc|dt|ts)\b")
_HOUR_WORDS = {"hour", "hours", "hr", "he", "hourending", "stunde", "heure", "hora", "ora", "uur"}
_PERIOD_NAME = re.compile(r"period|interval|quarter|\b(sp|hh|slot|block|ptu|isp|tp|time)\b")
_END_NAME = re.compile(
    r"\b(end|ende|bis|fin|to|until|he)\b|intervalend"
    r"|(?<!\b[sp])(?<!\bsp|\btr)end(ing| ?time| ?date)"  # but not `send time` or `pending`
)
_START_NAME = re.compile(r"start|begin|debut|\b(from|von)\b")
_BOOKKEEPING = re.compile(r"publi|creat|updat|issue|generated|evaluat|modif|version|revis")
_CALENDAR = (
    {"year", "yr", "yyyy", "jahr", "annee"},
    {"month", "mo", "monat", "mois", "mm"},
    {"day", "dy", "tag", "jour", "dd"},
)
_DAY_OF_YEAR = re.compile(r"doy|[jy] ?day|day ?of ?(the )?year|julian ?(day)?|day number")
_MOST_DATE_COLUMNS = 20
_COMPACT = re.compile(rf"{COMPACT_DATE}(\d\d){{0,3}}$")
_PERIOD_CELL = r"^(?:he ?)?(?P<number>\d{1,3})(?:\.0+)?(?:[abx*]| dst)?$"
_LAST_TIME = re.compile(r"(.*?)[ T](\d\d?:\d\d.*|\d\d?)")
_ONE_PERIOD = re.compile(r"\d([\W_]*[kMG]Wh?\W?)?$")  # HE1 holds the values of one hour
_COUNT = re.compile(r"([2-7]\d{4}|\d{9,19})([.,]\d*)?$")
_SPREADSHEET_DAYS_AT_EPOCH = 25_569


@dataclass(frozen=True)
class TimeColumns:
    """`date` is one column, or the year, perhaps the month, and the day; others add to it."""

    date: tuple[int, ...]
    clock: int | None = None
    period: int | None = None
    minute: int | None = None
    zone: int | None = None

    @property
    def used(self) -> list[int]:
        extra = (self.clock, self.period, self.minute, self.zone)
        return [*self.date, *(column for column in extra if column is not None)]

    def name(self, table: RawTable) -> str:
        return " + ".join(table.names[column] for column in self.used)


def marks_in_name(name: str) -> str | None:
    """Whether a name says that stamps are the "start" or the "end" of their steps."""
    text = spelt(name)
    return "start" if _START_NAME.search(text) else "end" if _END_NAME.search(text) else None


def counts_hours(name: str) -> bool:
    return bool(_HOUR_WORDS & set(words(name))) and not re.search("half|quarter", spelt(name))


def find_time_columns(
    table: RawTable, source: SeriesSource, taken: int | None
) -> TimeColumns | None:
    """The time columns, or None if the table has none. `taken` is the column of values."""
    if source.time_column:
        return _stated(table, [table.find(name, "time_column") for name in source.time_column])
    found = _likeliest(table, None)
    return _likeliest(table, taken) if found and taken in found.used else found


@remembered
def _likeliest(table: RawTable, taken: int | None) -> TimeColumns | None:
    free = [column for column in range(len(table.names)) if column != taken]
    dated = [column for column in free if _holds_dates(table, column)]
    others = sorted(set(free) - set(dated))
    options = [_completed(table, (column,), others) for column in dated[:_MOST_DATE_COLUMNS]]
    # Without `dd` beside it, `mm` may be minutes or rain.
    parts = others if table.named("dd") else sorted(set(others) - set(table.named("mm")))
    calendar = tuple(
        column
        for names in _CALENDAR
        for column in [c for c in parts if spelt(table.names[c]) in names][:1]
    )
    if len(calendar) < 3:
        years = [c for c in calendar if spelt(table.names[c]) in _CALENDAR[0]]
        days = [c for c in others if _DAY_OF_YEAR.fullmatch(spelt(table.names[c]))]
        calendar = (years[0], days[0]) if years and days else ()
    if calendar and all(table.holds(column, Kind.NUMBER) for column in calendar):
        options.append(_completed(table, calendar, others))
    options += [TimeColumns(option.date) for option in options if _times_an_event(table, option)]
    return max(options, key=lambda option: _merit(table, option), default=None)


def _stated(table: RawTable, columns: list[int]) -> TimeColumns:
    size = 3 if len(columns) >= 3 and not _holds_dates(table, columns[0]) else 1
    by_day = len(columns) == 2 or any(_DAY_OF_YEAR.match(spelt(table.names[c])) for c in columns)
    size = 2 if by_day and table.mostly(columns[0], is_year) else size
    date, rest = tuple(columns[:size]), columns[size:]
    if not rest:
        return TimeColumns(date)
    if _holds_clocks(table, rest[0]) and len(rest) == 1:
        return TimeColumns(date, clock=rest[0])
    if len(rest) > 2:
        raise InputError(
            f"{table.label}: time_column names too many columns. Give a date (or year, month and "
            "day), then at most a time of day, or a period, or an hour and a minute."
        )
    return TimeColumns(date, period=rest[0], minute=rest[1] if len(rest) > 1 else None)


def _holds_dates(table: RawTable, column: int) -> bool:
    if table.holds(column, Kind.DATE):
        return True
    named = _TIME_NAME.search(spelt(table.names[column]))
    if table.mostly(column, _COMPACT.match):
        # With no names to go by, the first such column is the date.
        earlier = (table.mostly(other, _COMPACT.match) for other in reversed(range(column)))
        unnamed = table.names[column] == str(column + 1) and not any(earlier)
        return bool(named) or ((column == 0 or unnamed) and len(table.names) > 1)
    return bool(named) and _counts_time(table, column) and _runs_like_time(table, column)


def _runs_like_time(table: RawTable, column: int) -> bool:
    """A `day ahead` load or a `sunshine time` may be as large as a date, but goes up and down."""
    if all(_TIME_NAME.search(word) for word in words(table.names[column])):
        return True
    cells = [cell.replace(",", ".") for cell in table.sample(column) if _COUNT.match(cell)]
    moves = np.sign(np.diff(np.array(cells, np.float64)))
    return bool(abs(moves.sum()) >= 0.6 * np.abs(moves).sum() > 0)


def _counts_time(table: RawTable, column: int) -> bool:
    """Whether a column holds Unix times, or a spreadsheet's days from 1954 to 2119."""
    if table.mostly(column, _COMPACT.match):
        return False
    return table.mostly(column, _COUNT.match)


def _holds_clocks(table: RawTable, column: int) -> bool:
    return table.mostly(column, re.compile(CLOCK, re.IGNORECASE).match)


def _has_own_clock(table: RawTable, column: int) -> bool:
    """Whether the time of day varies; a spreadsheet adds 00:00 to plain dates."""
    if _counts_time(table, column):
        return any(re.search(r"\d{9}|[.,]\d*[1-9]", cell) for cell in table.sample(column))
    clock = re.compile(rf"{CLOCK}(?::\d\d)?(?: ?[ap])?|(?<=\d{{8}})[t: _]?\d+|t\d\d", re.I)
    found = (clock.search(cell) for cell in table.sample(column))
    return len({time[0] for time in found if time}) > 1


def has_time_of_day(table: RawTable, time: TimeColumns) -> bool:
    return time.clock is not None or time.period is not None or _has_own_clock(table, time.date[0])


def _completed(table: RawTable, date: tuple[int, ...], others: list[int]) -> TimeColumns:
    """A date with the columns that give its time of day and zone."""

    def named(pattern: str) -> list[int]:
        return [column for column in table.named(pattern) if column in others]

    def steps(*within_day: int) -> int:
        return _distinct_rows(table, (*date, *within_day))

    zones = [
        c for c in named("(time ?zone|zeitzone|tz|utc offset)( .*)?") if table.mostly(c, zone_named)
    ]
    found = TimeColumns(date)
    if zones and not zone_in_name(found.name(table)):  # else the zone is only that of the site
        found = replace(found, zone=zones[0])
    if len(date) == 1 and _has_own_clock(table, date[0]):
        return found
    clocks = [column for column in others if _holds_clocks(table, column)]
    periods = [
        column
        for column in others
        if counts_hours(table.names[column]) or _PERIOD_NAME.search(spelt(table.names[column]))
        if not _ONE_PERIOD.search(table.names[column])
        and table.mostly(column, re.compile(_PERIOD_CELL, re.IGNORECASE).match)
    ]
    if clocks:
        clock = min(
            clocks, key=lambda c: (steps(c) <= steps(), marks_in_name(table.names[c]) == "end")
        )
        if steps(clock) > steps() or not any(steps(c) > steps() for c in periods):
            return replace(found, clock=clock)
    # Hours of rain or minutes of sun do not divide a date's rows, as the time of day does.
    period = max(periods, key=lambda c: (steps(c), -_distinct_rows(table, (c,))), default=None)
    if period is None or (steps(period) <= steps() and steps() > 2):
        return found
    minutes = [
        column
        for column in named("minutes?|min")
        if steps(period, column) > steps(period)
        or column in table.named("minute")
        or (column == period + 1 and _distinct_rows(table, (column,)) == 1)
    ]
    return replace(found, period=period, minute=minutes[0] if minutes else None)


@remembered
def _distinct_rows(table: RawTable, columns: tuple[int, ...]) -> int:
    """How many different rows these columns make. Those with a blank, such as totals, are not."""
    cells = [pc.if_else(pc.equal(text, ""), None, text) for text in map(table.text, columns)]
    return int(pc.count_distinct(pc.binary_join_element_wise(*cells, "\n")).as_py())


def _times_an_event(table: RawTable, option: TimeColumns) -> bool:
    """Whether each day has one time, which moves from day to day as that of dawn or a peak does."""
    tops = (as_text(table.load(column)[:60]).to_pylist() for column in option.used)
    rows = set(map(" ".join, zip(*tops, strict=True)))
    split = [found for row in rows if (found := _LAST_TIME.fullmatch(row))]
    timed = has_time_of_day(table, option) and len({time[2] for time in split}) > 2
    return timed and len({time[1] for time in split}) == len(split)


def _merit(table: RawTable, option: TimeColumns) -> tuple[bool, ...]:
    """Prefer the time of the data itself, to the hour, free of clock changes, at the start."""
    first, name = option.date[0], option.name(table)
    own_clock = _has_own_clock(table, first)
    offsets = table.mostly(first, re.compile(r":\d\d(\.\d+)? ?(z|[-+]\d\d:?\d\d)$", re.I).search)
    utc = (zone_in_name(name) or zone_in_notes(table.header, name)) is UTC
    return (
        not _BOOKKEEPING.search(spelt(name)),
        not _times_an_event(table, option),
        has_time_of_day(table, option),
        offsets or utc,
        marks_in_name(name) != "end",
        own_clock,
    )


def timed_rows(table: RawTable, columns: TimeColumns) -> Flags:
    """The rows that have a date; the others are blank, or titles and footers, or faults."""
    cells = table.text(columns.date[0])
    if len(columns.date) > 1 or _counts_time(table, columns.date[0]):
        return matching(cells, r"^\d+([.,]\d*)?(e\+?\d+)?$")
    return dated_rows(cells)


def read_time_columns(
    table: RawTable, columns: TimeColumns, date_order: str | None
) -> tuple[Stamps, Ints | None]:
    """The stamp of each row and, if stamps are only dates, the number of its period."""
    periods = (
        None if columns.period is None else _whole_numbers(table, columns.period, _PERIOD_CELL)
    )
    stamps = read_stamps(table, _joined(table, columns), date_order, periods is not None)
    if periods is not None and columns.minute is not None:
        minutes = _whole_numbers(table, columns.minute, _PERIOD_CELL)
        hours = periods - 1 if periods.min() == 1 and periods.max() == 24 else periods
        return replace(stamps, wall=stamps.wall // DAY * DAY + hours * 3600 + minutes * 60), None
    return stamps, periods


def _joined(table: RawTable, columns: TimeColumns) -> Cells:
    """The time columns as one column of text."""
    first = columns.date[0]
    if len(columns.date) > 1:
        cells = _calendar_dates(table, columns.date)
    elif _counts_time(table, first):
        cells = _counted_times(table, first)
    else:
        cells = table.text(first)
    if columns.clock is not None:
        midnight = r"(?i)[ T](00?:00(:00(\.0+)?)?|12:00(:00)? ?am)$"
        dates = pc.replace_substring_regex(cells, midnight, "")
        clocks = table.text(columns.clock)
        blank = np.flatnonzero(~matching(clocks, r"\d"))
        if blank.size:
            raise InputError(f"{table.place(blank[0])} has a date but no time of day. Add it.")
        cells = pc.binary_join_element_wise(dates, clocks, " ")
    if columns.zone is not None:
        cells = pc.binary_join_element_wise(cells, table.text(columns.zone), " ")
    return cells


def _whole_numbers(table: RawTable, column: int, pattern: str) -> Ints:
    cells = table.text(column)
    found = pc.extract_regex(cells, "(?i)" + pattern)
    if found.null_count:
        row = pc.index(pc.is_null(found), True).as_py()
        raise InputError(
            f"{table.place(row)}: {shown(cells[row].as_py())} in column "
            f"{shown(table.names[column])} is not a whole number in range. Mend it."
        )
    return np.asarray(pc.cast(found.field("number"), pa.int64()).to_numpy())


def _calendar_dates(table: RawTable, columns: tuple[int, ...]) -> Cells:
    parts = [_whole_numbers(table, column, r"^(?P<number>\d{1,4})(?:\.0+)?$") for column in columns]
    if len(parts) == 3:
        days, valid = days_since_epoch(*parts)
    else:
        (year, day), one = parts, np.ones_like(parts[0])
        days, end = (days_since_epoch(year + k, one, one)[0] for k in (0, 1))
        days, valid = days + day - 1, (day > 0) & (day <= end - days)
    if not valid.all():
        date = "-".join(str(part[valid.argmin()]) for part in parts)
        raise InputError(f"{table.place(valid.argmin())}: there is no date {date}. Mend it.")
    return pc.cast(pa.array(days.astype("datetime64[D]")), pa.string())


def _counted_times(table: RawTable, column: int) -> Cells:
    text = pc.replace_substring(table.text(column), ",", ".")
    counts: Floats = pc.cast(text, pa.float64()).to_numpy()
    typical = float(np.median(counts))
    if typical < 1e6:
        seconds, zone = (counts - _SPREADSHEET_DAYS_AT_EPOCH) * DAY, ""
    else:
        # Seconds, or thousandths and so on: whichever gives a time before the year 5000.
        seconds, zone = counts / next((s for s in (1, 1e3, 1e6) if typical / s < 1e11), 1e9), "Z"
    times = np.rint(np.clip(seconds, -1e10, 2e11)).astype(np.int64).astype("datetime64[s]")
    return pc.binary_join_element_wise(pc.cast(pa.array(times), pa.string()), zone, "")
