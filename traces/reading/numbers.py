"""A column of cells as numbers, with the decimal mark decided from the whole column."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...compute.arrays import Floats, Ints
from ...fileio.data_warnings import warn
from ...fileio.errors import InputError
from ..recipes.series import SeriesSource
from .cells import MISSING, Cells, Flags, Kind, flags, is_text, matching, pc, shown
from .table import RawTable, remembered

_LARGEST = 1e30
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "decimal point", ",": "decimal comma"}
_SUFFIX = r"\s?(%|[kKMG][Ww][hH]?)$"
_RESPELLINGS = (
    (r"^[\x{2212}\x{2013}]", "-"),
    (r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2"),
    (r"[ '\x{2019}\x{a0}\x{202f}\x{2009}](\d{3})", r"\1"),
)


def _pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape(_OTHER[decimal])
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(({whole})({point}\d*)?|{point}\d+)(e[-+]?\d+)?$"


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` are NaN where missing; `suffix` is a unit written in the cells themselves."""

    values: Floats
    decimal: str = "."
    suffix: str | None = None


def read_numbers(table: RawTable, column: int, source: SeriesSource) -> Numbers:
    cells = table.load(column)
    if is_text(cells):
        markers = pa.array(sorted(MISSING | {marker.lower() for marker in source.missing}))
        cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), markers), None, cells)
        numbers = _parse(table, column, cells, source.decimal)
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


def _parse(table: RawTable, column: int, cells: Cells, stated: str | None) -> Numbers:
    if stated == "." or (stated is None and table.separator in (",", None)):
        with suppress(pa.ArrowInvalid):
            return Numbers(_floats(cells))
    suffix = None
    if matching(cells, r"[^-\d.,]|\d-").any():
        cells, suffix = _without_suffix(cells)
        for pattern, replacement in _RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    absent = flags(pc.is_null(cells))
    fits = {mark: matching(cells, _pattern(mark)) | absent for mark in _OTHER}
    decimal = stated or max(fits, key=lambda mark: int(fits[mark].sum()))
    if not fits[decimal].all():
        bad = np.flatnonzero(~fits[decimal])
        style = f" with a {_MARK_NAMES[decimal]}" if fits[_OTHER[decimal]][bad[0]] else ""
        raise _not_a_number(table, column, bad, f"is not a number{style}")
    if stated is None and fits[_OTHER[decimal]].all():
        decimal = _settle(table, column, cells, matching(cells, "[.,]"))
    plain = pc.replace_substring(pc.replace_substring(cells, _OTHER[decimal], ""), decimal, ".")
    return Numbers(_floats(pc.utf8_ltrim(plain, "+")), decimal, suffix)


def _without_suffix(cells: Cells) -> tuple[Cells, str | None]:
    suffixes = pc.extract_regex(cells, _SUFFIX.replace("(", "(?P<unit>", 1))
    found = pc.unique(pc.drop_null(suffixes).field("unit")).to_pylist()
    if len(found) != 1 or suffixes.null_count != cells.null_count:
        return cells, None
    return pc.replace_substring_regex(cells, _SUFFIX, ""), found[0]


def _settle(table: RawTable, column: int, cells: Cells, marked: Flags) -> str:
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
        return _OTHER[mark]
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
    patterns = {mark: re.compile(_pattern(mark), re.IGNORECASE) for mark in _OTHER}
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
