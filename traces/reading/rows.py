"""Which rows of a table are data, and an account of all the others.

A table with a day in each row and an hour in each column is unfolded to one step in each row.
"""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC
from itertools import groupby, takewhile

import numpy as np
import pyarrow as pa

from ...compute.arrays import Flags, Floats
from ...fileio.errors import InputError, suggestion, warn
from ..calendars import DAY
from ..recipes.series import SeriesSource
from .cells import (
    MISSING,
    Cells,
    Kind,
    distinct,
    is_among,
    is_filled,
    is_text,
    kind_of,
    matching,
    pc,
    shown,
)
from .stamps import read_clock
from .table import RawTable, remembered, spelt, words
from .time_columns import TimeColumns, counts_hours, has_time_of_day, read_time_columns
from .units import unit_in_name
from .zones import stated_zone, to_utc, zone_in_notes

_STARTS_A_NUMBER = r"^[-+(\x{2212}]?[.,]?\d"
_SUMMARY = r"^(grand )?(totals?|sum|summe|gesamt|mean|average|avg|min|max|m..imum)\b"
_LONGEST_FOOTER = 5
_MOST_ROWS_SEARCHED = 100
_CALENDAR_NAME = re.compile(r"year|season|quarter|month|week|day|date|period|hour|time|step")
_ID_NAME = re.compile(
    r"\b(id|zone|node|bus|area|region|site|station|meter|series)$"
    r"|\b(plant|scenario|sample|member)$"
)

_STEPS_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(
    r"(?:h|he|hb|hr|hh|sp|p|t|(?:half.?)?hour(?:.?ending)?|(?:settlement.?)?period|interval"
    r"|stunde|heure|hora|ora)?[ _.]?(\d{1,3})(?:\.0| ?[habx*])?",
    re.IGNORECASE,
)


def with_times(table: RawTable, column: int, time: TimeColumns, timed: Flags) -> RawTable:
    """The `timed` rows. Others may be titles or totals; one that holds data is refused."""
    for within_day in {time.clock, time.period} - {None}:  # a date alone heads its day's rows
        timed &= is_filled(table.text(within_day or 0)) | is_filled(table.text(column))
    if timed.all():
        return table
    if not timed.any():
        raise InputError(
            f"{table.label}: column {shown(time.name(table))} holds no dates. "
            "Set time_column to one that does."
        )
    stamps = table.text(time.date[0])
    header = is_among(stamps, table.headings(time.date[0]))
    untimed = ~timed & ~header & matching(table.text(column), _STARTS_A_NUMBER)
    footer = np.arange(len(table)) > np.flatnonzero(timed)[-1]
    faults = np.flatnonzero(untimed & (~footer | matching(stamps, r"^\d|^#")))
    if faults.size:
        header_mend = "" if faults[0] else "; if it is part of the header, set first_row"
        kinds = distinct(table.text(0).filter(pa.array(timed)))[0]
        if len(kinds) == 1 and kinds[0] != table.row(faults[0])[0] and time.date[0]:
            header_mend = f"; or keep the rows of data with {table.pick_with(0, kinds[0])}"
        raise InputError(
            f"{table.place(faults[0])} has a value, but {shown(stamps[faults[0]].as_py())} in "
            f"column {shown(table.names[time.date[0]])} is not a date. Mend or remove the "
            f"{table.row_word}{header_mend}."
        )
    if (unlabelled := np.flatnonzero(untimed & ~is_filled(stamps))).size:
        warn(
            f"{table.place(unlabelled[0])}: left out {unlabelled.size:,} last row(s) with no time."
        )
    if (second := _second_header(table, column, timed)) is not None:
        warn(f"{table.place(second)} seems to head a second table, which is read as part of this.")
    return table.keep(timed, "blank or with no time")


def without_times(table: RawTable, column: int) -> RawTable:
    """All rows but blank ones and a footer. Each row is a step, so none inside may be lost."""
    cells = table.load(column)
    if not is_text(cells):
        return table
    numbers = matching(cells, _STARTS_A_NUMBER)
    if (second := _second_header(table, column, numbers)) is not None:
        warn(f"{table.place(second)} heads a second table, which is left out.")
        return without_times(table.keep(np.arange(len(table)) < second, "in other tables"), column)
    data = numbers | _is_marker(cells)
    labelled = _labelled(table) if column else np.zeros(len(table), dtype=bool)
    rows = np.flatnonzero(data & ~labelled)
    if not rows.size:
        return table
    footer = np.arange(len(table)) > rows[-1]
    title = np.logical_and.accumulate(labelled)
    if title.any():  # a damaged number is no title
        title &= ~matching(table.text(0), r"^#|\pN")
    outside = footer | title
    lost = outside & numbers
    if lost.any():
        lost &= ~matching(table.text(0), _SUMMARY)
    if lost.any():
        label = table.text(0)[int(lost.argmax())].as_py()
        warn(
            f"{table.place(lost.argmax())}: left out {lost.sum():,} row(s) with a value, as they "
            f"begin with words ({shown(label)}), unlike the rest."
        )
    filled = _rows_with(table, r"(?s).")
    # Rows that go on after this column has ended are missing values, and are reported as such.
    ended = footer & filled & ~labelled & ~is_filled(cells)
    if ended.any() and (ended & _rows_with(table, _STARTS_A_NUMBER)).any():
        outside &= ~ended
    kept = np.logical_or.accumulate(filled) & ~outside
    double_spaced = len(rows) > 3 and (np.diff(rows) == 2).all()
    # In a lone column, a blank line is how a spreadsheet writes a missing value.
    kept = kept & filled if double_spaced or len(table.names) > 1 else kept
    return table.keep(kept, "blank, or a title or footer")


def _second_header(table: RawTable, column: int, data: Flags) -> int | None:
    """The first row amid the data that has names alone, and another name for this column."""
    amid = np.logical_or.accumulate(data) & np.logical_or.accumulate(data[::-1])[::-1]
    if (amid := amid & ~data).any():
        amid &= _rows_with(table, r"\pL") & ~_rows_with(table, r"^[-+]?[\d.,]*\d$")
    for row in np.flatnonzero(amid)[:_MOST_ROWS_SEARCHED]:
        if table.text(column)[int(row)].as_py() in table.headings(column):
            continue
        cells = table.row(row)
        names = [cell for cell in cells if cell]
        worded = all(kind_of(name) is Kind.TEXT for name in names)
        if worded and len(set(names)) == len(names) > 1 and cells[0]:
            return int(row)
    return None


def check_one_series(table: RawTable, taken: list[int]) -> None:
    """Refuse a table of several series with no times, which would be read as one long series."""
    for column in _label_columns(table):
        if column in taken:
            continue
        labels, codes = distinct(table.text(column))
        counts = np.bincount(codes)
        if len(labels) < 2 or counts.min() < 2:
            continue
        # The labels take turns, row by row or block by block.
        in_turn = (np.diff(codes) % len(labels) <= 1).all()
        doubt = (
            f"{table.label} seems to hold several series. Pick one with "
            f"{table.pick_with(column, labels[0])}, or list all the labels to read every row. "
            + suggestion("", [label[:40] for label in labels])
        )
        # A count of hours that begins afresh under each label leaves no doubt.
        first, second = (np.flatnonzero(codes == code)[: counts[:2].min()] for code in (0, 1))
        counters = (
            range(len(table.names)) if in_turn else table.named(f".*({_CALENDAR_NAME.pattern}).*")
        )
        for cells in (table.text(i) for i in counters if i not in taken):
            one, other = cells.take(first), cells.take(second)
            begins_alike = in_turn and one[:2] == other[:2] and one[0] != one[1]
            if begins_alike or (one == other and len(one.unique()) > 1):
                raise InputError(doubt)
        if in_turn and np.ptp(counts) == 0:
            warn(doubt)


@remembered
def _label_columns(table: RawTable) -> list[int]:
    return [
        column
        for column, name in enumerate(map(spelt, table.names))
        if table.holds(column, Kind.TEXT) or _ID_NAME.search(name)
        if not _CALENDAR_NAME.search(name)
    ]


def _labelled(table: RawTable) -> Flags:
    """The rows that begin with words, such as `Total`, where the others have a count or time."""
    first = table.text(0)
    if table.holds(0, Kind.NUMBER):
        return ~matching(first, r"^$|^\W{0,2}\d") & ~_is_marker(first)
    words = ~matching(first, r"^$|\d") & ~_is_marker(first)
    counted = np.flatnonzero(~words & is_filled(first))
    if 2 * counted.size > len(table) and not words[counted[0] : counted[-1]].any():
        return words
    summary = matching(first, _SUMMARY)
    return summary if summary.sum() <= _LONGEST_FOOTER else np.zeros_like(summary)


def _is_marker(cells: Cells) -> Flags:
    return is_among(pc.utf8_lower(cells), MISSING - {""})


@remembered
def _rows_with(table: RawTable, pattern: str) -> Flags:
    """The rows in which any cell matches."""
    found = np.zeros(len(table), dtype=bool)
    for column in range(len(table.names)):
        if not found.all():
            found |= matching(table.text(column), pattern)
    return found


def before_total(table: RawTable, column: int, values: Floats) -> Flags:
    """The rows above a total or mean that a spreadsheet has put, with no label, under the data."""
    kept = np.ones(len(table), dtype=bool)
    blank = np.flatnonzero(~is_filled(table.text(0)) if column else ~kept)
    if 0 < len(blank) <= _LONGEST_FOOTER and blank[0] == len(table) - len(blank) > 1:
        above, last = values[: blank[0]], values[blank[0] :]
        summaries = [above.sum(), *([above.mean()] if np.ptp(above) else [])]
        if any(np.isclose(last, summary, rtol=1e-4, atol=0).any() for summary in summaries):
            warn(
                f"{table.place(blank[0])}: left out {len(blank)} last row(s) that sum up the rest."
            )
            kept[blank] = False
    return kept


def account(tables: list[RawTable]) -> str:
    """What became of every row. Rows lost later, as a repeat or a gap, each give a warning."""
    counts, firsts = Counter[str](), {}
    for table in tables:
        counts["read"] += int(np.count_nonzero(np.diff(table.lines))) + 1
        for reason, count, line in [("above the data", table.header.lines, 1), *table.left_out]:
            counts[reason] += count
            place = f"{table.row_word} {line}"
            firsts[reason] = f" (from {place})" if count > 1 else f" ({place})"
    return ", ".join(
        f"{count:,} {reason}{firsts.get(reason, '') if len(tables) == 1 else ''}"
        for reason, count in counts.items()
        if count
    )


def hour_columns(table: RawTable, time: TimeColumns | None) -> tuple[dict[int, int], int | None]:
    """The period, from 0, of each column that divides its row's day; and the step in seconds."""
    if len(table.names) <= _STEPS_A_DAY[0]:
        return {}, None
    if time is None:
        spelt = {word for name in table.names for word in words(name)}
        if not spelt & {"day", "date"} or any(counts_hours(n) and n.isalpha() for n in table.names):
            return {}, None
    elif has_time_of_day(table, time):
        return {}, None
    labels = [_label(name) for name in table.names]
    if time is not None and not any(table.header.cells.values()):
        # Without a header, the steps are the numbers that follow the date.
        after = range(time.date[-1] + 1, len(labels))
        steps = list(takewhile(lambda i: table.holds(i, Kind.NUMBER), after))
        if len(steps) not in _STEPS_A_DAY:
            return {}, None
        warn(f"{table.label}: the {len(steps)} numbers after each date are taken as its steps.")
        return {column: k for k, column in enumerate(steps)}, DAY // len(steps)
    for _, run in groupby(range(len(labels)), lambda i: labels[i][0]):
        columns = list(run)
        for count in _STEPS_A_DAY:
            # The day on which clocks go back may have an hour more.
            if len(columns) in (count, count + count // 24):
                step, own = DAY // count, [labels[i] for i in columns]
                if _in_order(own, step):
                    return {column: k for k, column in enumerate(columns)}, step
                # Or that hour's names come twice, as in `2:15*` or `3B`.
                once = list(dict.fromkeys(own))
                if time is not None and len(once) == count and _in_order(once, step):
                    return {column: once.index(labels[column]) for column in columns}, step
    return {}, None


def _label(name: str) -> tuple[str, int]:
    """Whether a name is a period's "number" or a "clock" time, and which; or "other"."""
    if unit := unit_in_name(name):
        name = name.replace(unit.name, "").strip(" _()[]")
    if found := _NUMBERED.fullmatch(name):
        return "number", int(found[1])
    seconds, zone = read_clock(name.split("-")[0])
    return (
        ("clock", seconds) if name[:1].isdecimal() and seconds >= 0 and not zone else ("other", 0)
    )


def _in_order(labels: list[tuple[str, int]], step: int) -> bool:
    """Whether the labels mark the starts, or the ends, of all of a day's steps."""
    return any(
        all(
            label in (("number", i), ("clock", i * step), ("clock", i * step % DAY))
            for i, label in enumerate(labels, first)
        )
        for first in (0, 1)
    )


def unfolded(
    table: RawTable,
    hours: dict[int, int],
    step: int,
    time: TimeColumns | None,
    source: SeriesSource,
) -> RawTable:
    """The table with a row for each cell of `hours`, and two more columns: period and value."""
    columns, periods = list(hours), np.array(list(hours.values()))
    days, places = np.divmod(np.arange(len(table) * len(columns)), len(columns))
    cells = pa.concat_arrays([table.text(i) for i in columns]).take(places * len(table) + days)
    if time is not None:  # where clocks change, blanks are hours that did not exist
        filled = is_filled(cells).reshape(len(table), -1)
        extra = (periods >= DAY // step) | (
            np.diff(np.maximum.accumulate(periods), prepend=-1) == 0
        )
        if extra.any():  # on other days, the extra hour may be padded with zeros
            unused = (
                matching(cells, r"^(0+([.,]0*)?)?$").reshape(filled.shape)[:, extra].all(axis=1)
            )
            filled[np.ix_(unused & ~_long_days(table, time, source), extra)] = False
        kept = np.flatnonzero(filled)
        days, places, cells = days[kept], places[kept], cells.take(kept)
    added = [pc.cast(pa.array(periods[places] + 1), pa.string()), cells]

    def load(column: int) -> Cells:
        own = len(table.names)
        return table.load(column).take(days) if column < own else added[column - own]

    name = f"{table.names[columns[0]]} to {table.names[columns[periods.argmax()]]}"
    return replace(
        table,
        names=[*table.names, "period", name],
        load=load,
        lines=table.lines[days],
        form=f"{table.form}, a day in each {table.row_word}",
        short_lines=(),
    )


def _long_days(table: RawTable, time: TimeColumns, source: SeriesSource) -> Flags:
    """The rows on whose date clocks go back."""
    zone = stated_zone(source.timezone) if source.timezone else zone_in_notes(table.header, "time")
    midnight = read_time_columns(table, time, source.date_order)[0].wall // DAY * DAY
    starts, ends = (to_utc(midnight + days * DAY, zone or UTC)[0] for days in (0, 1))
    return ends - starts > DAY
