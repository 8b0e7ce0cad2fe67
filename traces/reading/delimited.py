"""CSV, TSV and their relatives, in any encoding, as a table."""

import codecs
import csv
import io
import re
from collections import Counter
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...compute.arrays import Flags
from ...fileio.errors import InputError
from ...fileio.text import marked_encoding
from ..recipes.series import SeriesSource
from .cells import Cells, Kind, flags, kind_of, matching, pc, tidy, tidy_all
from .layout import HEAD_ROWS, NoDataError, SheetLayout, find_layout, is_comment
from .table import RawTable

_HEAD_BYTES = 1024**2
_NO_SEPARATOR = "\x1f"
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


def read_delimited(data: bytes, label: str, source: SeriesSource) -> RawTable:
    """The table in the bytes of a text file."""
    data, encoding, guessed = as_utf8(data, label, source.encoding)
    if data[:200].lstrip().startswith((b"<", b"{", b"[{", b"%PDF")) or b"\0" in data:
        raise NoDataError(
            f"{label} is not a table: it looks like a web page, XML, JSON or binary data. "
            "Download or save it as CSV, xlsx or Parquet."
        )
    try:
        separator = _find_separator(_head_lines(data), source.decimal)
        split_at = _SEPARATOR_NAMES.get(separator)
        form = f"text in {encoding}, " + (f"split at {split_at}" if split_at else "one column")
        data, separator = _without_padding(data, separator)
        lines = _head_lines(data)
        reader = csv.reader(lines, delimiter=separator)
        head = [(row, reader.line_num) for row in reader]
        rows = [[tidy(cell) for cell in row] for row, _ in head]
        layout = find_layout(rows, [1, *(end + 1 for _, end in head[:-1])], label, source.first_row)
        skipped = layout.header.lines
        body = memoryview(data)[len("".join(lines[:skipped]).encode()) :]
        width = Counter(len(row) for row in rows[layout.first :] if any(row)).most_common(1)[0][0]
        columns, ragged = _split(body, separator, width)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(
            f"{label} cannot be split into cells: a quote is never closed, or a line is far too "
            "long. Mend it, or save the file again as CSV."
        ) from error

    count = len(columns[0]) + len(ragged)
    # Where each row of the file is, among the regular rows followed by the ragged ones.
    odd = np.array(list(ragged), np.int64)
    order = np.argsort(np.append(np.delete(np.arange(count), odd), odd), kind="stable")

    @cache
    def load(column: int) -> Cells:
        regular = columns[column] if column < width else pa.repeat("", len(columns[0]))
        if ragged:
            rest = [row[column] if column < len(row) else "" for row in ragged.values()]
            regular = pa.concat_arrays([regular, pa.array(rest, pa.string())]).take(order)
        return tidy_all(regular)

    least = min(width, layout.named)
    short = tuple(skipped + 1 + number for number, row in ragged.items() if len(row) < least)
    numbers = np.arange(count) + skipped + 1
    table = RawTable(
        label, layout.names, load, numbers, form, layout.header, separator, short, guessed
    )
    if data.count(b'"', len(data) - len(body)) % 2:
        _check_quotes_close(table)
    table = table.keep(~_comment_rows(table), "comments")
    if separator == ",":
        _check_commas(table, layout)
    return table


def as_utf8(data: bytes, label: str, stated: str | None) -> tuple[bytes, str, bool]:
    """The text in UTF-8 with plain line ends, the encoding it had, and whether that is a guess."""
    guessed = False
    encoding = stated or marked_encoding(data) or "utf-8"
    try:
        if encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).encode()
    except (LookupError, ValueError) as error:
        if stated or encoding != "utf-8":
            raise InputError(
                f"{label} cannot be read as {encoding!r}: {error}. Set encoding to the one it "
                'was saved in, such as "utf-8" or "cp1252".'
            ) from error
        encoding, guessed = _legacy_encoding(data), True
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n", encoding, guessed


def _legacy_encoding(data: bytes) -> str:
    """A guess, which can alter names but no number or time."""
    lines = b"\n".join(line for line in data[:65_536].split(b"\n") if not line.isascii())
    # Detection is unreliable on the odd accent, and sound on whole words of another script.
    if re.search(rb"[\x80-\xff]{4}", lines):
        from charset_normalizer import from_bytes

        best = from_bytes(lines, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
        if best is not None and b"0;,\n".decode(best.encoding, errors="replace") == "0;,\n":
            return best.encoding
    return "cp1252"


def _head_lines(data: bytes) -> list[str]:
    head = data[:_HEAD_BYTES]
    whole_lines = head[: head.rfind(b"\n") + 1].decode()
    return list(islice(io.StringIO(whole_lines, newline="\n"), HEAD_ROWS))


def _find_separator(lines: list[str], decimal: str | None) -> str:
    lines = [line for line in lines if line.strip() and not is_comment([tidy(line)])]
    digits = [line for line in lines if re.search(r"\d", line)][-50:]
    for separator in "\t;|, ":
        rows = [next(csv.reader([line.strip(" \n")], delimiter=separator)) for line in digits]
        split = sum(len(row) > 1 and any(map(_is_value, row)) for row in rows)
        if separator == "," and _is_one_column(lines, decimal):
            break
        if separator == " " and 2 * sum(map(_is_number, digits)) >= len(digits):
            break
        if split and (2 * split >= len(rows) or split >= 10):
            return separator
    return _NO_SEPARATOR


def _is_value(cell: str) -> bool:
    return kind_of(tidy(cell)) in (Kind.DATE, Kind.NUMBER)


def _is_number(line: str) -> bool:
    """True of `1 234.5`, but not of `1 52.5`."""
    return bool(re.fullmatch(r"[-+]?(\d{1,3}( \d{3})*|\d+)([.,]\d+)?", tidy(line)))


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether the comma in lines such as `52,5` is part of a number."""
    numeric = [bool(_ONE_NUMBER.fullmatch(line.strip())) for line in lines]
    if 2 * sum(numeric) < len(lines) or not lines:
        return False
    first = numeric.index(True)
    return "," not in lines[first - 1] if first else decimal == ","


def _without_padding(data: bytes, separator: str) -> tuple[bytes, str]:
    if separator == " ":
        aligned = len(re.findall(rb"\S  +\S", data[:_HEAD_BYTES])) >= len(_head_lines(data)) / 2
        data = re.sub(rb"(?m)^ +", b"", data)
        return re.sub(rb"  +" if aligned else rb" +", b"\t", data), "\t"
    mark = separator.encode()
    if mark + b' "' in data[:_HEAD_BYTES] or mark + b'  "' in data[:_HEAD_BYTES]:
        data = re.sub(b"(?m)(^|" + re.escape(mark) + b') +"', rb'\1"', data)
    return data, separator


def _split(
    body: memoryview, separator: str, width: int
) -> tuple[list[Cells], dict[int, list[str]]]:
    """The columns of the rows that have `width` cells, and the other rows by their index."""
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(i) for i in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=16 * 1024**2),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    rows = {i: next(csv.reader([text], delimiter=separator), []) for i, text in ragged.items()}
    return [column.combine_chunks() for column in table.columns], rows


def _comment_rows(table: RawTable) -> Flags:
    first = table.load(0)
    comments = flags(pc.or_(pc.starts_with(first, "#"), pc.starts_with(first, "//")))
    if comments.any():
        comments &= ~matching(first, r"^#(#+|n/a|nv|[a-z/0]+[!?])$")  # a spreadsheet's errors
    return comments


def _check_quotes_close(table: RawTable) -> None:
    for column in range(len(table.names)):
        swallowed = np.flatnonzero(matching(table.load(column), r"\n.*\d"))
        if swallowed.size:
            raise InputError(
                f"{table.place(swallowed[0])}: a quote opens and is never closed, so it swallows "
                "the lines after it. Remove it."
            )


def _check_commas(table: RawTable, layout: SheetLayout) -> None:
    split = np.flatnonzero(matching(table.load(layout.named), r"^\d+(\.\d+)?$"))
    if split.size:
        raise InputError(
            f"{table.place(split[0])} has more cells than the {layout.named} of the header, so a "
            "comma in a number may have split it. Put such numbers in quotes, or save the file "
            "with semicolons; if it is a column of its own, give it a name."
        )
