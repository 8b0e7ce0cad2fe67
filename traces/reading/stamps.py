"""A column of time stamps as wall-clock times, with whatever zone the cells carry.

The order of day and month is decided from all the dates together.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ...compute.arrays import Flags, Ints
from ...fileio.errors import InputError
from ..calendars import DAY, days_since_epoch
from .cells import COMPACT_DATE, DATE, WEEKDAY, Cells, distinct, matching, pc, shown
from .table import RawTable

_STAMP = rf"(?i)^{WEEKDAY}(?P<date>{DATE}|{COMPACT_DATE})(?P<rest>.*)$"
_SECOND_DATE = rf"(?i)(?:\s(?:to|bis)\s|\s?[-/\x{{2013}}]\s?){DATE}"
_INTERVAL = re.compile(r" (?:-|to|bis) | ?\u2013 ?")
_CLOCK = re.compile(
    r"(?:[,t_:. ]|at )*"
    r"(?:(?P<hour>\d\d?)[ab]?(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|h\b|uhr)?)?"
    # DST or a star marks the repeated hour, which the order of the rows tells anyway.
    r"(?: ?dst| ?\*)?[, ]*\(?(?P<zone>[-+a-z][^()]*)?\)?",
    re.IGNORECASE,
)
_HYPHENATED = re.compile(r"[ ,]*(\d\d?):(\d\d)-(\d\d?):(\d\d)")

_MONTH_STARTS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic|des",
)
_MONTH = re.compile("|".join(f"({starts})" for starts in _MONTH_STARTS), re.IGNORECASE)
_POSITIONS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}  # of year, month and day
_CENTURY_PIVOT = 69  # as in POSIX


class AmbiguousDatesError(InputError):
    """Day-first and month-first fit equally well."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as a file writes them.

    Attributes:
        wall: seconds since 1970 on the file's own clock.
        zones: the different zone marks in the cells; "" stands for none.
        zone_codes: which of `zones` each row has.
        marks: "start" or "end", if the cells show which end of its step a stamp is.
        order: of day, month and year, if it had to be decided.
    """

    wall: Ints
    zones: list[str] = field(default_factory=lambda: [""])
    zone_codes: Ints | None = None
    marks: str | None = None
    order: str | None = None


@dataclass(frozen=True, eq=False)
class DateReading:
    """One reading of some dates. `order` is None if each says which part is the day."""

    days: Ints
    valid: Flags
    order: str | None


def dated_rows(cells: Cells) -> Flags:
    """The rows whose cell begins with something like a date."""
    if _iso(cells) is not None:
        return np.ones(len(cells), dtype=bool)
    return matching(_plain_spaces(cells), _STAMP)


def _plain_spaces(cells: Cells) -> Cells:
    return pc.replace_substring_regex(cells, r"[\s\x{a0}\x{202f}]{2,}|[\t\x{a0}\x{202f}]", " ")


def _iso(cells: Cells) -> Stamps | None:
    """Plain ISO 8601 in UTC or with no zone, which Arrow reads many times faster."""
    if not len(cells) or not re.match(r"\d{4}-\d\d-\d\d", cells[0].as_py()):
        return None
    utc = pc.all(pc.ends_with(cells, "Z")).as_py()
    kind = pa.timestamp("s", "UTC" if utc else None)
    with suppress(pa.ArrowInvalid):
        pc.cast(cells[:1], kind)  # a cast that fails on every row is slow to say so
        wall = pc.cast(pc.cast(cells, kind), pa.int64()).to_numpy()
        return Stamps(wall, ["Z" if utc else ""])
    return None


def read_stamps(
    table: RawTable, cells: Cells, date_order: str | None, timed: bool = False
) -> Stamps:
    """Read `cells`, one for each row of `table`. `timed`: another column divides each day."""
    if (stamps := _iso(cells)) is not None:
        return stamps
    # Dates and times of day repeat, so each different one is worked out just once.
    date_cells, rests = _cut_after_date(_plain_spaces(cells))
    dates, date_codes = distinct(date_cells)
    clocks, clock_codes = distinct(pc.replace_substring_regex(rests, _SECOND_DATE, " - "))

    if _are_hyphenated_intervals(clocks):
        clocks = [clock.replace("-", " - ") for clock in clocks]
    starts = [_INTERVAL.split(clock, maxsplit=1) for clock in clocks]
    parsed = [read_clock(*start) for start in starts]
    seconds = np.array([second for second, _ in parsed])

    options = _date_readings(dates, date_order, timed or len(clocks) > 1)
    valid = options[0].valid[date_codes] & (seconds >= 0)[clock_codes]
    if not valid.all():
        row = int(valid.argmin())
        order = f" in the order {options[0].order}" if options[0].order else ""
        raise InputError(
            f"{table.place(row)}: {shown(cells[row].as_py())} is not a valid date and time{order}. "
            "Mend it, for instance to the form 2024-01-31 23:30."
        )
    if len(options) > 1:
        row = int((options[0].days != options[1].days)[date_codes].argmax())
        raise AmbiguousDatesError(
            f"{table.place(row)}: {shown(cells[row].as_py())} could be day-first or month-first, "
            'and no other date tells. Set date_order = "dmy" or "mdy".'
        )

    zones = {zone: code for code, zone in enumerate(dict.fromkeys(zone for _, zone in parsed))}
    zone_codes = np.array([zones[zone] for _, zone in parsed])[clock_codes]
    marks = "end" if DAY in seconds and 0 not in seconds else None
    if any(len(start) > 1 for start in starts):
        marks = "start"
    wall = options[0].days[date_codes] * DAY + seconds[clock_codes]
    return Stamps(wall, list(zones), zone_codes, marks, options[0].order)


def _cut_after_date(cells: Cells) -> tuple[Cells, Cells]:
    # Most dates end at the first space, which is far quicker to find than a pattern's groups.
    halves = pc.split_pattern(pc.binary_join_element_wise(cells, "", " "), " ", max_splits=1)
    dates = pc.list_element(halves, 0)
    if matching(pc.unique(dates), f"^{DATE}$").all():
        return dates, pc.utf8_rtrim(pc.list_element(halves, 1), " ")
    parts = pc.extract_regex(cells, _STAMP)
    return pc.struct_field(parts, "date"), pc.struct_field(parts, "rest")


def _are_hyphenated_intervals(clocks: list[str]) -> bool:
    """Tell `00:00-01:00, 01:00-02:00` from times with a negative offset."""
    lengths = set()
    for clock in clocks:
        found = _HYPHENATED.fullmatch(clock)
        if not found:
            return False
        hour, minute, end_hour, end_minute = map(int, found.groups())
        lengths.add(((end_hour - hour) * 60 + end_minute - minute) % 1440)
    ends = {clock.split("-")[1] for clock in clocks}
    return len(clocks) > 1 and (len(lengths) == 1 or len(ends) > 3)


def read_clock(text: str, end: str = "") -> tuple[int, str]:
    """Seconds into the day, or -1 for nonsense, and the zone mark."""
    found = _CLOCK.fullmatch(text.strip()) if len(text) < 80 else None
    if not found:
        return -1, ""
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return -1, ""
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    total = hour * 3600 + minute * 60 + round(second)
    zone = (found["zone"] or "").strip() or (read_clock(end)[1] if end else "")
    return (total if minute < 60 and second < 61 and total <= DAY else -1), zone


def _date_fields(text: str) -> tuple[int, int, int, bool]:
    """Year, month and day if the text fixes their order (then True); else its three numbers."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:]), True
    if len(numbers) == 3:
        return int(numbers[0]), int(numbers[1]), int(numbers[2]), len(numbers[0]) > 2
    if not numbers:
        return 0, 0, 0, True
    year, day = numbers if len(numbers[0]) > 2 else reversed(numbers)
    return int(year), month_named(text), int(day), True


def full_year(year: ArrayLike) -> Ints:
    year = np.asarray(year)
    return np.where(year < 100, year + np.where(year < _CENTURY_PIVOT, 2000, 1900), year)


def month_named(text: str, at_start: bool = False) -> int:
    """The number of the first month that a text names, or 0."""
    name = _MONTH.match(text) if at_start else _MONTH.search(text)
    return (name.lastindex or 0) if name else 0


def _date_readings(texts: list[str], stated: str | None, several_a_day: bool) -> list[DateReading]:
    """The likeliest ways to read these different dates: more than one if they are ambiguous."""
    fields = np.array([_date_fields(text) for text in texts], dtype=np.int64).reshape(-1, 4)
    numbers, fixed = fields[:, :3], fields[:, 3].astype(bool)

    def read(order: str | None) -> DateReading:
        ordered = numbers[:, _POSITIONS[order or "ymd"]]
        year, month, day = np.where(fixed[:, None], numbers, ordered).T
        return DateReading(*days_since_epoch(full_year(year), month, day), order)

    if fixed.all() or stated:
        return [read(None if fixed.all() else stated)]
    options = [read(order) for order in _POSITIONS]
    most = max(option.valid.sum() for option in options)
    options = [option for option in options if option.valid.sum() == most]
    # Twelve dates with one value each may as well be months as days.
    if several_a_day or most > 12:
        runs = [_in_sequence(option, several_a_day) for option in options]
        options = [option for option, run in zip(options, runs, strict=True) if run == max(runs)]
    options = [option for option in options if option.order != "ymd"] or options
    dotted = all("." in text for text, known in zip(texts, fixed, strict=True) if not known)
    if dotted or np.array_equal(options[0].days, options[-1].days):
        return options[:1]  # no country writes the month first with dots
    return options


def _in_sequence(dates: DateReading, several_a_day: bool) -> int:
    """How many dates follow on from another: by a day, or else by one of the calendar's periods."""
    gaps = np.diff(np.unique(dates.days[dates.valid]))
    periods = [] if several_a_day else [(7, 9), (28, 31), (89, 92)]
    return max(int(((gaps >= a) & (gaps <= b)).sum()) for a, b in [(1, 1), *periods])
