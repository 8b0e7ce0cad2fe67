"""One column of one table: its rows, their times, its numbers and its unit.

The decimal mark is decided from the whole column.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from ...compute.arrays import Flags, Floats, Ints
from ...fileio.errors import InputError, suggestion, warn
from ..recipes.series import SeriesSource
from . import rows, units
from .cells import (
    MISSING,
    Cells,
    Kind,
    distinct,
    flags,
    is_text,
    is_year,
    kind_of,
    matching,
    pc,
    shown,
)
from .climate_years import year_of_column
from .period_columns import Periods, find_periods, labelled_rows, read_periods
from .table import RawTable, remembered
from .time_columns import TimeColumns, find_time_columns, timed_rows
from .timeline import RowTimes, read_timeline
from .zones import zone_in_notes

_LARGEST = 1e30
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "decimal point", ",": "decimal comma"}
_SUFFIX = r"\s?(%|[kKMG][Ww][hH]?)$"
_RESPELLINGS = (
    (r"^[\x{2212}\x{2013}]", "-"),
    (r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2"),
    (r"[ '\x{2019}\x{a0}\x{202f}\x{2009}](\d{3})", r"\1"),
)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` has one entry for each row of `table`, as written. Bare numbers have no timeline."""

    table: RawTable
    name: str
    values: Floats
    unit: units.Unit | None
    own_unit: units.Unit | None  # as the file says, which the key `unit` may overrule
    read_as: dict[str, str]
    timeline: RowTimes | None
    time: TimeColumns | None
    year: int | None  # the climate year, if the header or `where` names one
    step_hours: float | None  # as set, or as the columns of a day's hours show
    zone: tzinfo | None  # of its times, or else as the lines above the data say
    periods: Periods | None  # if the rows are named as months or weeks, and have no dates

    def place(self, row: int) -> str:
        """The file and line, with the time as the file writes it."""
        if self.time is None:
            return self.table.place(row)
        stamp = " ".join(self.table.text(i)[row].as_py() for i in self.time.used)
        return f"{self.table.place(row)} ({stamp[:60]})"


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` are NaN where missing; `suffix` is a unit written in the cells themselves."""

    values: Floats
    decimal: str = "."
    suffix: str | None = None


def read_column(table: RawTable, source: SeriesSource) -> Column:
    if table.header.doubt:
        warn(f"{table.label}, {table.row_word} {table.header.doubt}")
    table = table.picked(source.where)
    if not len(table):
        raise InputError(f"{table.label} has no rows of data. Give a file with some.")
    column = table.find(source.columns[0], "column") if source.columns else None
    time = find_time_columns(table, source, column)
    named = find_periods(table, source, column) if time is None or source.time_column else None
    time = named.time if named else time
    hours, step = rows.hour_columns(table, time) if column is None and not named else ({}, None)
    if column is None:
        column = min(hours) if hours else _only_numeric_column(table, time, source)
    if table.holds(column, Kind.DATE) or (time and column in time.used):
        name = shown(table.names[column])
        raise InputError(f"{table.label}: column {name} holds times. Set column to another.")

    if time:
        timed = labelled_rows(table, named) if named else timed_rows(table, time)
        table = rows.with_times(table, column, time, timed)
    else:
        table = rows.without_times(table, column)
    if step:
        if source.step_hours and round(source.step_hours * 3600) != step:
            raise InputError(
                f"{table.label} has {len(hours)} steps in each {table.row_word}, but step_hours "
                f"is {source.step_hours:g}. Remove it; to resample, set step_hours under [trace]."
            )
        table = rows.unfolded(table, hours, step, time, source)
        column = len(table.names) - 1
        time = time and replace(time, period=column - 1)
        source = source.model_copy(update={"step_hours": step / 3600})
    numbers = read_numbers(table, column, source)
    periods = read_periods(table, named) if named else None
    if not time or (periods and periods.years is None):
        picked = [table.find(name, "where") for name in source.where]
        rows.check_one_series(table, [column, *hours, *picked])
    if not time and not step:
        kept = rows.before_total(table, column, numbers.values)
        table, numbers = table.keep(kept, "totals"), replace(numbers, values=numbers.values[kept])
    has_value = ~np.isnan(numbers.values)
    _warn_of_short_rows(table, has_value)
    timeline = read_timeline(table, time, source, has_value) if time and not named else None
    zone = timeline.zone if timeline else zone_in_notes(table.header, "time")

    own_unit, origin = _own_unit(table, column, numbers.suffix)
    unit = own_unit
    if source.unit is not None:
        unit, origin = units.stated_unit(source.unit), "as set"
    when = f"column {time.name(table)}" if time else _bare_time(source, zone)
    read_as = {
        "format": table.form + (", decimal commas" if numbers.decimal == "," else ""),
        **(timeline.read_as if timeline else {"time": when}),
        "unit": f"{unit.name}, {origin}" if unit else "not stated (set unit)",
    }
    name, year = table.names[column], year_of_column(table, column, source)
    timing = timeline, time, year, source.step_hours, zone, periods
    return Column(table, name, numbers.values, unit, own_unit, read_as, *timing)


def _only_numeric_column(table: RawTable, time: TimeColumns | None, source: SeriesSource) -> int:
    taken = [*(time.used if time else []), *(table.find(name, "where") for name in source.where)]
    free = [i for i in range(len(table.names)) if i not in taken]
    numeric = [i for i in free if table.holds(i, Kind.NUMBER)]
    if len(numeric) > 1 and numeric[0] == 0 and table.counts_rows():
        numeric = numeric[1:]
    # A named column that is empty so far may be the one that is wanted.
    blank = [i for i in free if not table.sample(i) and not table.names[i].isdecimal()]
    if len(numeric + blank) == 1:
        return (numeric + blank)[0]
    if len(free) == 1:
        return free[0]
    if not numeric:
        raise InputError(
            f"{table.label} has no column of numbers; its columns are "
            f"{', '.join(map(shown, table.names[:20]))}. Set column, or give another file."
        )
    names = [table.names[i][:80] for i in sorted(numeric + blank)]
    years = len(names) > 9 or sum(map(is_year, names)) > 1
    one_number = table.separator == "," and table.names == ["1", "2"]
    raise InputError(
        f"{table.label} has {len(names)} columns of numbers. Set column. {suggestion('', names)}"
        + (' If it is one column with decimal commas, set decimal = ",".' if one_number else "")
        + (' If they are climate years, join them with years = "all".' if years else "")
    )


def _bare_time(source: SeriesSource, zone: tzinfo | None) -> str:
    start = "the year in the table" if source.start is None else "start"
    start += f" (in {zone}, from the file)" if zone and not source.timezone else ""
    return f"from {start} and {'the count of rows' if source.step_hours is None else 'step_hours'}"


def _warn_of_short_rows(table: RawTable, has_value: Flags) -> None:
    short = np.flatnonzero(np.isin(table.lines, table.short_lines) & has_value)
    if short.size:
        warn(
            f"{table.place(short[0])}: {short.size:,} line(s) have fewer cells than the rest. "
            "Check that the file is not cut short, and that no value is in the wrong column."
        )


def _own_unit(table: RawTable, column: int, suffix: str | None) -> tuple[units.Unit | None, str]:
    """The unit that the file states for a column, and where."""
    name = table.names[column]
    if suffix:
        return units.exact_unit(suffix), "from the cells"
    if unit := units.unit_in_name(name):
        return unit, "from the header"
    if units.has_other_unit(name):
        return None, ""
    beside = table.named(f"(value )?({units.UNIT_LABEL})")
    if len(beside) > 1:  # then each serves the column before it, or each the one after
        sides = [side for side in (-1, 1) if all(_is_numeric(table, i + side) for i in beside)]
        beside = [i for i in beside if [column - i] == sides]
    for other in beside:
        texts = [t for t in distinct(table.text(other))[0] if kind_of(t) is not Kind.EMPTY]
        found = {units.exact_unit(text) for text in texts}
        if len(found) > 1 and any(found):
            raise InputError(
                f"{table.label}: column {shown(table.names[other])} has several units "
                f"({', '.join(map(shown, texts[:5]))}). Pick rows with where, or convert them."
            )
        if any(found):
            return found.pop(), f"from column {table.names[other]}"
    notes = f"{table.header.notes}\n{table.header.settings}"
    unit = units.unit_above(notes, name, table.headings(column)[1:])
    return unit, "from the lines above the header"


def _is_numeric(table: RawTable, column: int) -> bool:
    return 0 <= column < len(table.names) and table.holds(column, Kind.NUMBER)


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(({whole})({point}\d*)?|{point}\d+)(e[-+]?\d+)?$"


def read_numbers(table: RawTable, column: int, source: SeriesSource) -> Numbers:
    cells = table.load(column)
    if is_text(cells):
        markers = pa.array(sorted(MISSING | {marker.lower() for marker in source.missing}))
        cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), markers), None, cells)
        numbers = _parse_numbers(table, column, cells, source.decimal)
    else:
        numbers = Numbers(_floats(cells))
    for marker in source.missing:
        with suppress(ValueError):
            numbers.values[numbers.values == float(marker)] = np.nan
    huge = np.flatnonzero(np.abs(numbers.values) > _LARGEST)
    if huge.size:
        raise _not_a_number(table, column, huge, "is infinite or absurdly large")
    return numbers


def _floats(cells: Cells) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _parse_numbers(table: RawTable, column: int, cells: Cells, stated: str | None) -> Numbers:
    if stated == "." or (stated is None and table.separator in (",", None)):
        with suppress(pa.ArrowInvalid):
            return Numbers(_floats(cells))
    suffix = None
    if matching(cells, r"[^-\d.,]|\d-").any():
        cells, suffix = _without_suffix(cells)
        for pattern, replacement in _RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    absent = flags(pc.is_null(cells))
    fits = {mark: matching(cells, _number_pattern(mark)) | absent for mark in _OTHER_MARK}
    decimal = stated or max(fits, key=lambda mark: int(fits[mark].sum()))
    if not fits[decimal].all():
        bad = np.flatnonzero(~fits[decimal])
        style = f" with a {_MARK_NAMES[decimal]}" if fits[_OTHER_MARK[decimal]][bad[0]] else ""
        raise _not_a_number(table, column, bad, f"is not a number{style}")
    if stated is None and fits[_OTHER_MARK[decimal]].all():
        decimal = _settle_decimal_mark(table, column, cells, matching(cells, "[.,]"))
    plain = pc.replace_substring(
        pc.replace_substring(cells, _OTHER_MARK[decimal], ""), decimal, "."
    )
    return Numbers(_floats(pc.utf8_ltrim(plain, "+")), decimal, suffix)


def _without_suffix(cells: Cells) -> tuple[Cells, str | None]:
    suffixes = pc.extract_regex(cells, _SUFFIX.replace("(", "(?P<unit>", 1))
    found = pc.unique(pc.drop_null(suffixes).field("unit")).to_pylist()
    if len(found) != 1 or suffixes.null_count != cells.null_count:
        return cells, None
    return pc.replace_substring_regex(cells, _SUFFIX, ""), found[0]


def _settle_decimal_mark(table: RawTable, column: int, cells: Cells, marked: Flags) -> str:
    """The decimal mark of a column in which every number, such as 1,234, reads both ways."""
    if not marked.any():
        return "."
    row = int(marked.argmax())
    example = cells[row].as_py()
    mark = "," if "," in example else "."
    elsewhere = _proven_marks(table)
    if len(elsewhere) == 1:
        return min(elsewhere)
    # Three decimals with zeros kept (1,230) would not stand beside a whole number (987).
    if matching(cells, r"[.,]\d\d0$").any() and matching(cells, r"^-?[1-9]\d{0,2}$").any():
        return _OTHER_MARK[mark]
    doubt = (
        f"{table.place(row)}: {example} in column {shown(table.names[column])} could be "
        f"{example.replace(mark, '')} or {example.replace(mark, '.')}, and no other value tells."
    )
    mend = 'Set decimal = "." or "," to say which is the decimal mark.'
    if mark == "." and not _has_dotted_dates(table) and table.separator != ";":
        return "."
    # Decimal commas are why files have semicolons, and are rare in files that have commas.
    decimal = {",": ".", ";": ","}.get(table.separator or "") if mark == "," else None
    if decimal is None:
        raise InputError(f"{doubt} {mend}")
    warn(f"{doubt} It is read with a {_MARK_NAMES[decimal]}, as is usual in such a file. {mend}")
    return decimal


@remembered
def _has_dotted_dates(table: RawTable) -> bool:
    dotted = re.compile(r"\d\d?\.\d\d?\.\d\d")
    return any(table.mostly(column, dotted.match) for column in range(len(table.names)))


@remembered
def _proven_marks(table: RawTable) -> set[str]:
    """The decimal marks that any column proves."""
    patterns = {mark: re.compile(_number_pattern(mark), re.IGNORECASE) for mark in _OTHER_MARK}
    proven = set()
    for other in range(len(table.names)):
        if table.holds(other, Kind.NUMBER):
            for cell in table.sample(other):
                fitting = [mark for mark, pattern in patterns.items() if pattern.match(cell)]
                if len(fitting) == 1:
                    proven.add(fitting[0])
    return proven


def _not_a_number(table: RawTable, column: int, rows: Ints, fault: str) -> InputError:
    cell = shown(table.text(column)[int(rows[0])].as_py())
    more = f" (the first of {rows.size:,})" if rows.size > 1 else ""
    return InputError(
        f"{table.place(rows[0])}: {cell} in column {shown(table.names[column])} {fault}{more}. "
        f"Mend it; or, if it marks a missing value, set missing = {cell}."
    )
