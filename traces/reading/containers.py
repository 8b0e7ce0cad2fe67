"""From a path to its tables: compressed files, zips, workbooks, Parquet and NumPy arrays.

A file's first bytes say what it is; its name does not. Text goes on to `delimited.py`.
"""

import bz2
import gzip
import io
import lzma
import math
import stat
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from fnmatch import fnmatch
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from ...fileio import ceilings
from ...fileio.errors import InputError, suggestion
from ...fileio.inputs import note_input
from ..recipes.series import SeriesSource
from .cells import Cells, as_text, pc, tidy, tidy_all
from .delimited import read_delimited
from .layout import HEAD_ROWS, MAX_COLUMNS, NoDataError, find_layout, is_comment
from .table import RawTable

_PACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".ods")
_NOT_DATA = ("readme*", "licen[cs]e*", ".*", "*.pdf", "*.json", "*.xml", "*.htm*", "*.md")
_TRUSTED_BYTES = 64 * 1024**2
_DEEPEST_PACKING = 3

_WORKBOOK_MEND = " Save it as xlsx or CSV, with no password."
_EPOCHS = datetime(1899, 12, 31), datetime(1904, 1, 1)
_MOST_CELLS = 100_000_000


@contextmanager
def damage_reported(label: str, form: str, other_mend: str = "") -> Iterator[None]:
    """Libraries raise all manner of errors on a damaged file; the user needs just one."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in a library written in Rust is no Exception
        reason = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{label} cannot be read as {form} ({reason}). It may be damaged or cut short: "
            f"download or save it again.{other_mend}"
        ) from error


def check_size(size: int, label: str) -> None:
    if size > ceilings.MAX_FILE_BYTES:
        raise InputError(
            f"{label} holds over {ceilings.MAX_FILE_BYTES / 1024**3:g} GiB of data, the limit for "
            "one file, packed or not. Keep only the columns you need, or split it by year."
        )


class Unpacker:
    """Opens one file. The key `sheet` picks among a workbook's sheets or a zip's members."""

    def __init__(self, source: SeriesSource) -> None:
        self._source = source
        self._sheet_used = False
        self._unpacked = 0

    def tables(self, path: Path) -> list[RawTable]:
        note_input(path)
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError(
                    f"{path} is not a file. Name a file, or several with a pattern such as "
                    f"{path / '*.csv'}."
                )
            check_size(status.st_size, str(path))
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        tables = self._open(data, str(path), 0)
        if self._source.sheet is not None and not self._sheet_used:
            raise InputError(f"{path} is neither a workbook nor a zip archive. Remove sheet.")
        return tables

    def _open(self, data: bytes, label: str, depth: int) -> list[RawTable]:
        if depth > _DEEPEST_PACKING:
            raise InputError(f"{label} is packed too many times over. Unpack it first.")
        for magic, opener in _PACKERS.items():
            if data.startswith(magic):
                return self._open(self._inflate(data, opener, label), label, depth + 1)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._open_zip(data, label, depth)
        if data.startswith(_OLD_OFFICE):
            return self._open_workbook(data, label)
        if self._source.first_row is not None and data.startswith((b"PAR1", b"\x93NUMPY")):
            raise InputError(f"{label} has no lines above its data. Remove first_row.")
        if data.startswith(b"PAR1"):
            return [read_parquet(data, label)]
        if data.startswith(b"\x93NUMPY"):
            return [read_npy(data, label)]
        return [read_delimited(data, label, self._source)]

    def _open_workbook(self, data: bytes, label: str) -> list[RawTable]:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        with damage_reported(label, "a workbook", _WORKBOOK_MEND):
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]
        open_sheet = partial(_read_sheet, book, label, self._source.first_row)
        return _with_data(label, self._chosen(names, label), open_sheet)

    def _count(self, size: int, label: str) -> None:
        self._unpacked += size
        check_size(self._unpacked, label)

    def _inflate(self, data: bytes, opener: Callable[[io.BytesIO], Any], label: str) -> bytes:
        with damage_reported(label, "a compressed file"), opener(io.BytesIO(data)) as stream:
            start: bytes = stream.read(_TRUSTED_BYTES)
            self._count(len(start), label)
            if len(start) < _TRUSTED_BYTES:
                return start
            # A stream need not declare its size, so a large one is measured before it is kept.
            while block := stream.read(4 * 1024**2):
                self._count(len(block), label)
            stream.seek(0)
            return bytes(stream.read())

    def _open_zip(self, data: bytes, label: str, depth: int) -> list[RawTable]:
        with damage_reported(label, "a zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        self._count(sum(member.file_size for member in archive.infolist()), label)
        names = sorted(set(archive.namelist()))
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
            return self._open_workbook(data, label)

        def open_member(name: str) -> list[RawTable]:
            with damage_reported(label, "a zip archive"), archive.open(name) as member:
                content = member.read(archive.getinfo(name).file_size + 1)
            return self._open(content, f"{label}, member {name!r}", depth + 1)

        names = [name for name in names if _may_be_data(name)]
        lone_workbook = len(names) == 1 and names[0].lower().endswith(_WORKBOOKS)
        chosen = names if lone_workbook else self._chosen(names, label)
        return _with_data(label, chosen, open_member)

    def _chosen(self, names: list[str], label: str) -> list[str]:
        sheet = self._source.sheet
        if sheet is None or self._sheet_used:
            return names
        self._sheet_used = True
        wanted = sheet.strip().casefold()
        chosen = [name for name in names if name.strip().casefold() == wanted] or [
            name for name in names if fnmatch(PurePosixPath(name).name.casefold(), wanted)
        ]
        if not chosen:
            raise InputError(
                f"{label} has no sheet or member {sheet!r}. {suggestion(wanted, names)}"
            )
        return chosen


def _may_be_data(member: str) -> bool:
    name = PurePosixPath(member).name.casefold()
    return not member.endswith("/") and not any(fnmatch(name, other) for other in _NOT_DATA)


def _with_data(
    label: str, names: list[str], open_one: Callable[[str], list[RawTable]]
) -> list[RawTable]:
    """The tables of the sheets or members that have any; the rest are notes."""
    tables = []
    fault = NoDataError(f"{label} holds no data file. Give a CSV, xlsx or Parquet file.")
    for name in names:
        try:
            tables += open_one(name)
        except NoDataError as error:
            fault = error
    if not tables:
        raise fault
    return tables


def _read_sheet(book: Any, label: str, first_row: int | None, name: str) -> list[RawTable]:
    label, form = f"{label}, sheet {name!r}", f"workbook, sheet {name!r}"
    with damage_reported(label, "a workbook", _WORKBOOK_MEND):
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        last_row, last_column = sheet.end or (0, 0)
        if last_row * last_column > _MOST_CELLS:
            raise InputError(f"{label} has over {_MOST_CELLS:,} cells. Save it as CSV.")
        rows = sheet.to_python(skip_empty_area=False)
    clocks = {i for row in rows[:HEAD_ROWS] for i, value in enumerate(row) if type(value) is time}
    head = [
        [_cell_text(value, i in clocks or _after_clocks(row, i)) for i, value in enumerate(row)]
        for row in rows[:HEAD_ROWS]
    ]
    for row in head:
        while row and not row[-1]:
            row.pop()
    layout = find_layout(head, list(range(1, len(head) + 1)), label, first_row)
    body = rows[layout.first :]

    @cache
    def load(column: int) -> Cells:
        return pa.array([_cell_text(row[column], column in clocks) for row in body], pa.string())

    lines = np.arange(layout.first, len(rows)) + 1
    table = RawTable(label, layout.names, load, lines, form, layout.header)
    comments = np.array([is_comment([tidy(str(row[0]))]) for row in body], bool)
    return [table.keep(~comments, "comments")]


def _after_clocks(row: list[Any], column: int) -> bool:
    return column > 1 and type(row[column - 2]) is type(row[column - 1]) is time


def _cell_text(value: object, among_clocks: bool) -> str:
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
        rounded = value + timedelta(seconds=0.5) if value.year < 9999 else value
        return rounded.isoformat(" ", "seconds")
    return tidy(str(value))


def _check_rows(rows: int, label: str) -> None:
    if rows > ceilings.MAX_STEPS:
        raise InputError(
            f"{label} has {rows:,} rows; the limit is {ceilings.MAX_STEPS:,}. Use a longer step."
        )
    if rows < 1:
        raise NoDataError(f"{label} has no rows. Give a file with data in it.")


def read_parquet(data: bytes, label: str) -> RawTable:
    import pyarrow.parquet

    with damage_reported(label, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        meta, names = file.metadata, file.schema_arrow.names
        unpacked = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
    _check_rows(meta.num_rows, label)
    check_size(max(unpacked, meta.num_rows * len(names)), label)

    @cache
    def load(column: int) -> Cells:
        with damage_reported(label, "Parquet"):
            cells = file.read([names[column]], use_threads=False).column(0).combine_chunks()
            cells.validate(full=True)
            if len(cells) != meta.num_rows:
                raise ValueError("a column is not as long as the file says")
            return _plain(cells)

    return RawTable(label, names, load, np.arange(meta.num_rows) + 1, "Parquet")


def _plain(cells: Cells) -> Cells:
    """Numbers as they are, and all else as text."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return pc.cast(cells, pa.float64(), safe=False) if cells.type == pa.float16() else cells
    if pa.types.is_nested(cells.type):
        return pa.repeat("", len(cells))
    if pa.types.is_timestamp(cells.type):
        text = pc.cast(pc.cast(cells, pa.timestamp(cells.type.unit)), pa.string())
        cells = pc.binary_join_element_wise(text, "Z", "") if cells.type.tz else text
    return tidy_all(pc.fill_null(as_text(cells), ""))


def read_npy(data: bytes, label: str) -> RawTable:
    with damage_reported(label, "a NumPy array"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the style of old headers
        stream = io.BytesIO(data)
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, kind = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, kind = np.lib.format.read_array_header_2_0(stream)
        if kind.kind not in "iuf" or len(shape) not in (1, 2):
            raise InputError(
                f"{label} holds {kind} of shape {shape}. Save one row of real numbers, or a "
                "table of them with a row for each step."
            )
        _check_rows(max(shape) if min(shape) else 0, label)
        if math.prod(shape) * kind.itemsize > len(data):
            raise ValueError("it is shorter than its header says")
        array = np.load(io.BytesIO(data), allow_pickle=False).astype(np.float64)
    array = array.reshape(-1, 1) if array.ndim == 1 or len(array) == 1 else array
    if array.shape[1] > MAX_COLUMNS:
        raise InputError(f"{label} has shape {shape}. Transpose it, to have a row for each step.")
    names = [str(i + 1) for i in range(array.shape[1])]
    rows = np.arange(len(array)) + 1
    return RawTable(label, names, lambda column: pa.array(array[:, column]), rows, "NumPy array")
