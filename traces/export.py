"""Traces as CSV, with the columns time and residual_gw, and then one for each series."""

import csv
from pathlib import Path

import numpy as np

from ..fileio.atomic import PathLike, replacing
from ..fileio.errors import InputError
from ..fileio.guard import TABLE_MARK, check_outputs, csv_mark
from ..fileio.inputs import sources_of
from .trace import Trace

TRACE_MARK = csv_mark("time", "residual_gw")
_ROWS_AT_A_TIME = 100_000
_LAST_YEAR = 9999


def check_dates(first_year: int, years: float) -> None:
    if first_year + years > _LAST_YEAR:
        raise InputError(
            f"Cannot write {years:,.0f} years from {first_year}: readers of dates stop "
            f"at the year {_LAST_YEAR}. Write fewer years to each file."
        )


def write_trace(trace: Trace, path: PathLike) -> None:
    """Write UTC times, and values that read back exactly.

    It replaces only a table or other plain text, and never one that this trace was made from.
    """
    check_dates(trace.start.year, trace.years)
    check_outputs(sides={Path(path): TABLE_MARK}, reads=sources_of(trace))
    start = np.datetime64(trace.start.replace(tzinfo=None), "s")
    columns = trace.values, *trace.series.values()
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", "residual_gw", *trace.series])
        for first in range(0, len(trace), _ROWS_AT_A_TIME):
            rows = slice(first, first + _ROWS_AT_A_TIME)
            values = trace.values[rows]
            seconds = np.rint((first + np.arange(len(values))) * trace.step_hours * 3600)
            times = np.datetime_as_string(start + seconds.astype("timedelta64[s]")).tolist()
            cells = zip(*(map(repr, column[rows].tolist()) for column in columns), strict=True)
            file.writelines(f"{t}Z,{','.join(row)}\n" for t, row in zip(times, cells, strict=True))
