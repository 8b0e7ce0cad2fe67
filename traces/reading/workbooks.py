"""The sheets of a workbook as tables: xlsx, xlsb, xls and ods."""

import io
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from ...fileio.errors import InputError
from .cells import Cells, tidy
from .head import is_comment
from .layout import HEAD_ROWS, find_layout
from .table import RawTable
from .typed import damage_reported

_MEND = " Save it as xlsx or CSV, with no password."
_EPOCHS = datetime(1899, 12, 31), datetime(1904, 1, 1)
_MOST_CELLS = 100_000_000


class Workbook:
    """A sheet is read only when it is asked for."""

    def __init__(self, data: bytes, label: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._label = label
        with damage_reported(label, "a workbook", _MEND):
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]

    def tables(self, name: str, first_row: int | None) -> list[RawTable]:
        label = f"{self._label}, sheet {name!r}"
        with damage_reported(label, "a workbook", _MEND):
            sheet = self._book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            if last_row * last_column > _MOST_CELLS:
                raise InputError(f"{label} has over {_MOST_CELLS:,} cells. Save it as CSV.")
            rows = sheet.to_python(skip_empty_area=False)
        return [_table(rows, label, f"workbook, sheet {name!r}", first_row)]


def _table(rows: list[list[Any]], label: str, form: str, first_row: int | None) -> RawTable:
    clocks = {i for row in rows[:HEAD_ROWS] for i, value in enumerate(row) if type(value) is time}
    head = [
        [_text(value, i in clocks or _after_clocks(row, i)) for i, value in enumerate(row)]
        for row in rows[:HEAD_ROWS]
    ]
    for row in head:
        while row and not row[-1]:
            row.pop()
    layout = find_layout(head, list(range(1, len(head) + 1)), label, first_row)
    body = rows[layout.first :]

    @cache
    def load(column: int) -> Cells:
        return pa.array([_text(row[column], column in clocks) for row in body], pa.string())

    lines = np.arange(layout.first, len(rows)) + 1
    table = RawTable(label, layout.names, load, lines, form, layout.header)
    return table.keep(np.array([not is_comment([tidy(str(row[0]))]) for row in body]), "comments")


def _after_clocks(row: list[Any], column: int) -> bool:
    return column > 1 and type(row[column - 2]) is type(row[column - 1]) is time


def _text(value: object, among_clocks: bool) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    for epoch in _EPOCHS if among_clocks else ():
        if isinstance(value, datetime) and value < epoch + timedelta(days=2):
            value = value - epoch  # how a clock time of 24:00 is stored
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5 * (value.year < 9999))).isoformat(" ", "seconds")
    return tidy(str(value))
