"""What the text of a cell looks like, and tests of whole columns of cells.

The patterns suit both Python's `re` and Arrow's RE2, and are matched in any letter case.
"""

import re
from collections.abc import Iterable
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute
from numpy.typing import NDArray

from ...compute.arrays import Flags

Cells: TypeAlias = Any  # a pyarrow array: of text, or of numbers where the file has typed columns
pc: Any = pyarrow.compute  # its functions are made at import, so type checkers cannot see them

MISSING = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "n/e", "nd", "n/d", "n.d."}
    | {"n/a", "na", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "missing"}
)

_WORD = r"[a-zäéû]{3,10}\.?"
DATE = (
    r"(?:\d{4,5}[-/.年] ?\d{1,2}[-/.月] ?\d{1,2}日?"
    r"|\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d)"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d{{1,2}}"
    rf"|\d{{1,2}}(?:\.|st|nd|rd|th)?[-/ ]?{_WORD},?[-/ ]?(?:\d{{4}}|\d\d)"
    rf"|{_WORD}[- ]\d{{1,2}}(?:st|nd|rd|th)?,?[- ]\d{{4}})"
)
COMPACT_DATE = r"(?:19|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
WEEKDAY = r"(?:(?:[a-z]{2,3}|[a-z]{3,7}(?:day|tag|di|dag)|mittwoch|dimanche)\.?,? )??"
CLOCK = r"\d{1,2}(?:[ab]?:\d\d|h\d\d| ?[ap]\.?m|\s-\s\d\d$)"

_NO_YEAR = rf"\d\d?(?:[-/.]\d\d?\.|[-/. ]*{_WORD}) \d\d:"  # in `1-Mar 00:00`, 00 is an hour
_DATED = re.compile(
    rf"(?!{_NO_YEAR}){WEEKDAY}{DATE}(?:$|[,t_:\s]+\d|z$| \S+$)|{COMPACT_DATE}[t: _]\d\d", re.I
)
_NUMBER = re.compile(
    r"[-+\u2212(]?(?:\d[\d.,'\u2019\s]*|[.,]\d+)(?:e[-+]?\d+)?[)-]? ?(?:%|[kmg]wh?)?", re.I
)
_PADDING = " \t\r\n\"'\xa0\u202f\u2009\u200b\ufeff"
_LONGEST_VALUE = 100


class Kind(Enum):
    EMPTY = "empty"
    DATE = "date"
    NUMBER = "number"
    TEXT = "text"


def tidy(cell: str) -> str:
    """A cell without padding, stray quotes or the `="..."` that keeps spreadsheets off it."""
    return cell.removeprefix('="').strip(_PADDING)


def tidy_all(cells: Cells) -> Cells:
    """`tidy` for a column."""
    if pc.any(pc.starts_with(cells, '="')).as_py():
        cells = pc.replace_substring_regex(cells, '^="', "")
    return pc.utf8_trim(cells, _PADDING)


def kind_of(cell: str) -> Kind:
    if cell.casefold() in MISSING:
        return Kind.EMPTY
    if len(cell) > _LONGEST_VALUE:
        return Kind.TEXT
    if _DATED.match(" ".join(cell.split())):
        return Kind.DATE
    return Kind.NUMBER if _NUMBER.fullmatch(cell) else Kind.TEXT


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19\d\d|20\d\d|2100)(\.0)?", cell))


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def as_text(cells: Cells) -> Cells:
    return cells if is_text(cells) else pc.fill_null(pc.cast(cells, pa.string()), "")


def flags(mask: Cells) -> Flags:
    """An Arrow mask as a NumPy one that may be written to."""
    return np.array(pc.fill_null(mask, False).to_numpy(zero_copy_only=False), dtype=bool)


def is_filled(cells: Cells) -> Flags:
    return flags(pc.not_equal(cells, ""))


def is_among(cells: Cells, texts: Iterable[str]) -> Flags:
    return flags(pc.is_in(cells, pa.array(list(texts), pa.string())))


def matching(cells: Cells, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(cells, pattern, ignore_case=True))


def distinct(cells: Cells) -> tuple[list[str], NDArray[np.int32]]:
    """The different texts in a column, and which of them each row holds."""
    coded = pc.dictionary_encode(pc.fill_null(cells, ""))
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def shown(cell: object) -> str:
    """A cell as a message quotes it."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
