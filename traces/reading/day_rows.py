"""Tables with a day in each row and an hour in each column, turned to one step in each row."""

import re
from dataclasses import replace
from datetime import UTC
from itertools import groupby, takewhile

import numpy as np
import pyarrow as pa

from ...fileio.data_warnings import warn
from ..recipes.series import SeriesSource
from .cells import Cells, Flags, Kind, flags, matching, pc
from .stamps import DAY, read_clock
from .table import RawTable, words
from .time_columns import TimeColumns, counts_hours, has_time_of_day, read_time_columns
from .units import unit_in_name
from .zones import stated_zone, to_utc, zone_in_notes

_STEPS_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(
    r"(?:h|he|hb|hr|hh|sp|p|t|(?:half.?)?hour(?:.?ending)?|(?:settlement.?)?period|interval"
    r"|stunde|heure|hora|ora)?[ _.]?(\d{1,3})(?:\.0| ?[habx*])?",
    re.IGNORECASE,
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
        filled = flags(pc.not_equal(cells, "")).reshape(len(table), -1)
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
