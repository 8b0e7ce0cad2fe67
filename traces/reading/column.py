"""One column of one table: its rows, their times and its unit."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from ...compute.arrays import Floats
from ...fileio.data_warnings import warn
from ...fileio.errors import InputError, suggestion
from ..recipes.series import SeriesSource
from . import day_rows, rows, units
from .cells import Flags, Kind, distinct, is_year, kind_of, shown
from .climate_years import year_of_column
from .numbers import read_numbers
from .table import RawTable
from .time_columns import TimeColumns, find_time_columns
from .timeline import RowTimes, read_timeline
from .zones import zone_in_notes


@dataclass(frozen=True, eq=False)
class Column:
    """`values` has one entry for each row of `table`, as written. Bare numbers have no timeline."""

    table: RawTable
    name: str
    values: Floats
    timeline: RowTimes | None
    unit: units.Unit | None
    own_unit: units.Unit | None
    read_as: dict[str, str]
    time: TimeColumns | None
    year: int | None  # the climate year, if the header or `where` names one
    step_hours: float | None  # as set, or as the columns of a day's hours show
    zone: tzinfo | None  # of its times, or else as the lines above the data say

    def place(self, row: int) -> str:
        """The file and line, with the time as the file writes it."""
        if self.time is None:
            return self.table.place(row)
        stamp = " ".join(self.table.text(i)[row].as_py() for i in self.time.used)
        return f"{self.table.place(row)} ({stamp[:60]})"


def read_column(table: RawTable, source: SeriesSource) -> Column:
    if table.header.doubt:
        warn(f"{table.label}, {table.row_word} {table.header.doubt}")
    table = table.picked(source.where)
    if not len(table):
        raise InputError(f"{table.label} has no rows of data. Give a file with some.")
    column = table.find(source.columns[0], "column") if source.columns else None
    time = find_time_columns(table, source, column)
    hours, step = day_rows.hour_columns(table, time) if column is None else ({}, None)
    if column is None:
        column = min(hours) if hours else _only_numeric_column(table, time, source)
    if table.holds(column, Kind.DATE) or (time and column in time.used):
        name = shown(table.names[column])
        raise InputError(f"{table.label}: column {name} holds times. Set column to another.")

    table = rows.with_times(table, column, time) if time else rows.without_times(table, column)
    if step:
        if source.step_hours and round(source.step_hours * 3600) != step:
            raise InputError(
                f"{table.label} has {len(hours)} steps in each {table.row_word}, but step_hours "
                f"is {source.step_hours:g}. Remove it; to resample, set step_hours under [trace]."
            )
        table = day_rows.unfolded(table, hours, step, time, source)
        column = len(table.names) - 1
        time = time and replace(time, period=column - 1)
        source = source.model_copy(update={"step_hours": step / 3600})
    numbers = read_numbers(table, column, source)
    if not time:
        picked = [table.find(name, "where") for name in source.where]
        rows.check_one_series(table, [column, *hours, *picked])
    if not time and not step:
        kept = rows.before_total(table, column, numbers.values)
        table, numbers = table.keep(kept, "totals"), replace(numbers, values=numbers.values[kept])
    has_value = ~np.isnan(numbers.values)
    _warn_of_short_rows(table, has_value)
    timeline = read_timeline(table, time, source, has_value) if time else None
    zone = timeline.zone if timeline else zone_in_notes(table.header, "time")

    own_unit, origin = _own_unit(table, column, numbers.suffix)
    unit = own_unit
    if source.unit is not None:
        unit, origin = units.stated_unit(source.unit), "as set"
    read_as = {
        "format": table.form + (", decimal commas" if numbers.decimal == "," else ""),
        **(timeline.read_as if timeline else {"time": _bare_time(source, zone)}),
        "unit": f"{unit.name}, {origin}" if unit else "not stated (set unit)",
    }
    name, year = table.names[column], year_of_column(table, column, source)
    return Column(
        table,
        name,
        numbers.values,
        timeline,
        unit,
        own_unit,
        read_as,
        time,
        year,
        source.step_hours,
        zone,
    )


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
