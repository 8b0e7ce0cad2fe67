"""From a path to its tables. A file's first bytes say what it is; its name does not."""

import bz2
import gzip
import io
import lzma
import stat
import zipfile
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ...fileio.errors import InputError, suggestion
from ...fileio.inputs import note_input
from .delimited import read_delimited
from .layout import NoDataError
from .table import RawTable
from .typed import check_size, damage_reported, read_npy, read_parquet
from .workbooks import Workbook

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


class Unpacker:
    """Opens one file. `sheet` picks among the sheets of a workbook or the members of a zip."""

    def __init__(
        self, sheet: str | None, encoding: str | None, decimal: str | None, first_row: int | None
    ) -> None:
        self._sheet, self._encoding, self._decimal = sheet, encoding, decimal
        self._first_row = first_row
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
        if self._sheet is not None and not self._sheet_used:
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
        if self._first_row is not None and data.startswith((b"PAR1", b"\x93NUMPY")):
            raise InputError(f"{label} has no lines above its data. Remove first_row.")
        if data.startswith(b"PAR1"):
            return [read_parquet(data, label)]
        if data.startswith(b"\x93NUMPY"):
            return [read_npy(data, label)]
        return [read_delimited(data, label, self._encoding, self._decimal, self._first_row)]

    def _open_workbook(self, data: bytes, label: str) -> list[RawTable]:
        book = Workbook(data, label)
        names = self._chosen(book.names, label)
        return _with_data(label, [partial(book.tables, name, self._first_row) for name in names])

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
        return _with_data(label, [partial(open_member, name) for name in chosen])

    def _chosen(self, names: list[str], label: str) -> list[str]:
        if self._sheet is None or self._sheet_used:
            return names
        self._sheet_used = True
        wanted = self._sheet.strip().casefold()
        chosen = [name for name in names if name.strip().casefold() == wanted] or [
            name for name in names if fnmatch(PurePosixPath(name).name.casefold(), wanted)
        ]
        if not chosen:
            raise InputError(
                f"{label} has no sheet or member {self._sheet!r}. {suggestion(wanted, names)}"
            )
        return chosen


def _may_be_data(member: str) -> bool:
    name = PurePosixPath(member).name.casefold()
    return not member.endswith("/") and not any(fnmatch(name, other) for other in _NOT_DATA)


def _with_data(label: str, openers: list[Callable[[], list[RawTable]]]) -> list[RawTable]:
    """The tables of the sheets or members that have any; the rest are notes."""
    tables = []
    fault = NoDataError(f"{label} holds no data file. Give a CSV, xlsx or Parquet file.")
    for opener in openers:
        try:
            tables += opener()
        except NoDataError as error:
            fault = error
    if not tables:
        raise fault
    return tables
