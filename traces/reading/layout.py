"""Where the data begin in a sheet or text file, and what the rows above them say.

A row is judged by how it differs from the rows below it, never by who published the file.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...fileio.errors import InputError
from .cells import Kind, is_year, kind_of
from .table import Header
from .units import names_only_a_unit

HEAD_ROWS = 500
MAX_COLUMNS = 10_000
_MOST_WORDS = 8  # a cell with more is a remark, and no part of a name
_RUN = 3  # so many rows of data in a run are not part of a title

_LEAST_ROWS_TO_COMPARE = 12


class NoDataError(InputError):
    """A file, sheet or archive member holds no table of numbers."""


@dataclass(frozen=True)
class SheetLayout:
    """`first` indexes the first row of data; `named` counts the columns that a header spans."""

    names: list[str]
    header: Header
    first: int
    named: int


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith(("#", "//")) and kind_of(row[0]) is not Kind.EMPTY


class Head:
    """Rows of tidy cells, with the kind of cell that each column holds from the row `first` on.

    Attributes:
        kinds: of the filled cells, by row and then by column. Blank rows and comments are absent.
        usual: the kind of each column of dates or numbers.
        dense: those of them that are filled in much of the table.
        anchor: the one that best marks a row of data.
    """

    def __init__(self, rows: list[list[str]], first: int = 0) -> None:
        self.rows = rows
        self.kinds = {
            number: {i: kind_of(cell) for i, cell in enumerate(row) if cell}
            for number, row in enumerate(rows)
            if any(row) and not is_comment(row)
        }
        body = (kinds for number, kinds in self.kinds.items() if number >= first)
        counts = Counter(item for kinds in body for item in kinds.items())
        values = {key: n for key, n in counts.items() if key[1] in (Kind.DATE, Kind.NUMBER)}
        most = max(values.values(), default=0)
        # A column that is often empty still counts; a number in a title does not.
        self.usual = {
            column: kind
            for (column, kind), n in sorted(values.items(), key=lambda item: item[1])
            if 2 * n > most or (n > 1 and n > counts[column, Kind.TEXT] + 2)
        }
        self.dense = sorted(i for i, kind in self.usual.items() if 3 * values[i, kind] > most)
        self.numeric = sorted(i for i, kind in self.usual.items() if kind is Kind.NUMBER)
        dates = [i for i, kind in self.usual.items() if kind is Kind.DATE]
        self.anchor = max(
            dates or self.usual, key=lambda i: (values[i, self.usual[i]], -i), default=0
        )

    def cell(self, number: int, column: int) -> str:
        return self.rows[number][column] if column in self.kinds[number] else ""

    def spread(self, upper: int, lower: int) -> None:
        """Repeat merged cells across their blocks, if the same names stand below each."""
        row, kinds, names = self.rows[upper], self.kinds[upper], self.rows[lower]
        counts = Counter(filter(None, names))
        begins = Counter(self.cell(lower, i) for i in kinds)
        for first in [i for i in kinds if (name := self.cell(lower, i)) and begins[name] > 1]:
            for i in range(first + 1, len(names)):
                if i in kinds or not (counts[names[i]] > 1 or is_year(names[i])):
                    break
                row += [""] * (i + 1 - len(row))
                row[i], kinds[i] = row[first], kinds[first]

    def columns_of(self, number: int, kind: Kind) -> list[int]:
        """The dense columns in which a row has this kind of cell."""
        return [i for i in self.dense if self.kinds[number].get(i) is kind]

    def is_data(self, number: int) -> bool:
        return self.kinds[number].get(self.anchor) is self.usual[self.anchor]

    def is_dated(self, number: int) -> bool:
        return self.kinds[number].get(self.anchor) is Kind.DATE

    def is_sure_data(self, number: int) -> bool:
        """False of a setting such as `Tilt,25`, whose number lies above a column of numbers."""
        alike = sum(self.kinds[number].get(i) is self.usual[i] for i in self.dense)
        plain = 2 * alike > len(self.dense) and not self.columns_of(number, Kind.TEXT)
        return self.is_data(number) and (plain or self.is_dated(number))

    def is_full_data(self, number: int) -> bool:
        return all(self.kinds[number].get(i) is kind for i, kind in self.usual.items())

    def is_all_values(self, number: int) -> bool:
        kinds = self.kinds[number]
        only_numbers = Kind.NUMBER in kinds.values() and Kind.TEXT not in kinds.values()
        return only_numbers and self.dense[0] in kinds and self.is_sure_data(number)

    def could_be_data(self, number: int) -> bool:
        """Whether a row of names has fractions among them, or numbers after a label like `t1`."""
        values = [_value(self.rows[number][i]) for i in self.columns_of(number, Kind.NUMBER)]
        counted = self.is_sure_data(number) and bool(re.search(r"\d", self.cell(number, 0)))
        return self.spans(number) and (counted or not all(value.is_integer() for value in values))

    def is_header(self, number: int) -> bool:
        """Whether a row has words, and no value, above the columns of values."""
        kinds = [self.kinds[number].get(i) for i in self.usual]
        narrow = 2 * len(self.rows[number]) <= max(self.usual)
        if narrow or Kind.DATE in kinds or Kind.NUMBER in kinds:
            return False
        return any(self.kinds[number].get(i) is Kind.TEXT for i in self.numeric or self.usual) or (
            kinds.count(Kind.TEXT) > 0 and Kind.EMPTY in kinds  # a column named ND or NA
        )

    def spans(self, number: int) -> bool:
        """Whether a row has a cell above every dense column; the first may go without."""
        return all(i in self.kinds[number] for i in self.dense[1:] or self.dense)

    def numbers_are_names(self, number: int, named: bool) -> bool:
        """Whether a row's numbers are zones, years, hours or heights, and not the first values.

        `named`: a row above it already gives each column a name of its own.
        """
        columns = self.columns_of(number, Kind.NUMBER)
        cells = [self.rows[number][i] for i in columns]
        whole = all(re.fullmatch(r"\d{1,12}(\.0)?", cell) for cell in cells)
        if not columns or not whole or self.is_dated(number) or not self.spans(number):
            return False
        below = [row for row in self.kinds if row > number and self.is_sure_data(row)]
        if not below:
            return False
        corner = self.dense[0]
        if corner not in self.kinds[number] and not named:
            return all(corner in self.kinds[row] for row in below)  # above an index, as in pandas
        worded = bool(self.columns_of(number, Kind.TEXT))
        several = len(cells) >= (2 if worded else 3)
        following = [self.cell(below[0], i) for i in columns]
        may_count = several and (worded or (not named and len(below) >= _LEAST_ROWS_TO_COMPARE))
        if may_count and _count_up(cells) and not _count_up(following):
            return True
        years = all(map(is_year, cells))
        if years and len(set(cells)) > 1 and all(_far_from_years(cell) for cell in following):
            return True
        return (several or years) and self.stands_apart(number)

    def stands_apart(self, number: int) -> bool:
        """Whether, in most columns, the step down from a row is far the largest of all."""
        below = [row for row in self.kinds if row > number and self.is_sure_data(row)]
        columns = self.columns_of(number, Kind.NUMBER)
        apart = steady = 0
        for column in columns:
            top = _value(self.cell(number, column))
            if not (top > 0 and top.is_integer()):
                continue
            rest = np.array([_value(self.cell(row, column)) for row in below])
            rest = rest[np.isfinite(rest)]
            if len(rest) >= _LEAST_ROWS_TO_COMPARE:
                largest = np.abs(np.diff(rest)).max()
                apart += bool(abs(top - rest[0]) > 2 * largest > 0)
                steady += bool(largest == 0 < rest[0] != top)
        # A column that never varies says little, unless all the others agree.
        return 2 * apart > len(columns) or apart + steady == len(columns) > 2


def find_layout(
    rows: list[list[str]], lines: list[int], label: str, first_line: int | None
) -> SheetLayout:
    """Tell titles, the header and data apart in `rows`, which are tidy cells on these `lines`."""
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise InputError(
            f"{label} has over {MAX_COLUMNS:,} columns, the limit. Put one step in each row."
        )
    stated = sum(line < (first_line or 0) for line in lines)
    head = Head(rows, stated)
    if not head.usual:
        since = f" from first_row = {first_line} on," if first_line else ""
        raise NoDataError(
            f"{label} has no rows of numbers{since} in its first {HEAD_ROWS} lines. "
            "Give a table with a time and a value in each row, or a column of numbers."
        )
    filled = list(head.kinds)
    if first_line is None:
        top, headed = _top_of_data(head, filled)
    else:
        top = sum(number < stated for number in filled)
        headed = top > 0 and (head.is_header(filled[top - 1]) or head.spans(filled[top - 1]))
    if headed:
        names, block, notes_end = _names(head, filled[:top])
        first = stated or filled[top - 1] + 1
    else:
        first = notes_end = filled[top]
        names, block = _commented_header(rows[:first], head), []

    spans = Counter(_span(rows[number]) for number in filled[top:])
    usual, named = spans.most_common(1)[0][0], _span(names)
    width = max(named, usual)
    names = [" ".join(name.split()) for name in names[:width]] + [""] * (width - len(names))
    header = Header(
        lines[first] - 1,
        {i: [cell for row in block if (cell := head.cell(row, i))] for i in range(width)},
        "\n".join(", ".join(filter(None, row)) for row in rows[:notes_end]),
        _settings(head, [number for number in filled if number < notes_end]),
        "" if first_line else _doubt(head, filled, top, lines),
    )
    names = [name or str(i + 1) for i, name in enumerate(names)]
    return SheetLayout(names, header, first, named or usual)


def _top_of_data(head: Head, filled: list[int]) -> tuple[int, bool]:
    """The index in `filled` of the first row of data, and whether the row above is a header."""
    data = list(map(head.is_sure_data, filled))
    data = data if any(data) else list(map(head.is_data, filled))
    seed = next(
        i
        for size in range(_RUN, 0, -1)
        for i in range(len(data))
        if sum(data[i : i + size]) == size
    )
    top, headed = seed, False
    for i in reversed(range(0 if head.numbers_are_names(filled[seed], True) else seed)):
        if _ends_header(head, filled, i, top):
            top, headed = i + 1, True
            break
        labelled = head.kinds[filled[i]].get(head.dense[0]) is Kind.TEXT
        if head.is_dated(filled[i]) or (head.is_data(filled[i]) and not labelled):
            top = i
    while top < len(filled) - 1:
        above = [head.cell(filled[top - 1], i) for i in head.dense] if headed else [""]
        named = all(above[1:] or above) and len(set(above)) == len(above)
        kinds = {head.kinds[filled[top]].get(i) for i in head.usual} - {None}
        if kinds != {Kind.TEXT} and not head.numbers_are_names(filled[top], named):
            break
        top, headed = top + 1, True
    return top, headed


def _ends_header(head: Head, filled: list[int], i: int, top: int) -> bool:
    """Whether the row `filled[i]` is the lowest of a header, given data from `filled[top]`."""
    row, earlier = filled[i], filled[:i]
    words = head.columns_of(row, Kind.TEXT)
    # Text straight after data is a fault in the data, which must not be taken for a title.
    if earlier and head.is_full_data(earlier[-1]):
        again = any(head.rows[row] == head.rows[other] for other in earlier)
        if again or len(words) < max(3, len(head.dense)):
            return False
    if head.is_header(row):
        return True
    if len(head.usual) < 2 or not head.spans(row):
        return False
    # The names may be numbers, beside a word or a blank above the column of times.
    if head.is_data(row) and (head.is_dated(row) or head.dense[0] not in words):
        return False
    named = any(head.is_header(other) and head.spans(other) for other in earlier)
    return (i == top - 1 and not named) or head.numbers_are_names(row, named)


def _names(head: Head, above: list[int]) -> tuple[list[str], list[int], int]:
    """The names of the columns, the rows of the header, and the highest row that the names use.

    Rows higher up add to a name only while it does not tell its column from the others.
    """
    block = [above[-1]]
    for upper, lower in pairwise(above[-3:]):
        head.spread(upper, lower)
    width = max(len(head.rows[number]) for number in above)
    parts = [[cell] if (cell := head.cell(block[0], i)) else [] for i in range(width)]
    values = [i for i in head.numeric if i < width and (i or parts[0])]  # an index needs no name
    unclear, highest = _unclear(parts, values), block[0]
    for upper in reversed(above[:-1]):
        worded = head.is_header(upper) or head.numbers_are_names(upper, False)
        second = len(block) == 1 and worded and _is_subheader(head, block[0], upper)
        covered = [i for i in unclear if i in head.kinds[upper]]
        wide = head.dense[-1] in head.kinds[upper] or len(covered) > max(2, len(unclear) / 2)
        needed = bool(unclear) and _unclear(parts, covered) == unclear
        beside = needed or (wide and upper == block[-1] - 1)
        prose = len(head.cell(upper, head.dense[-1]).split()) > _MOST_WORDS
        if not second and (prose or not (beside and worded)):
            break
        if second or len(covered) > 2 or _unclear(parts, covered):
            highest = upper
            for i in range(width) if second else covered:
                if (cell := head.cell(upper, i)) and cell not in parts[i]:
                    parts[i].insert(0, cell)
        block.append(upper)
    names = [" ".join(own[:1] + [f"[{more.strip('[]')}]" for more in own[1:]]) for own in parts]
    return names, block, highest


def _unclear(parts: list[list[str]], columns: list[int]) -> list[int]:
    """The columns whose name so far is blank, a mere unit or number, or that of another."""
    names = {i: tuple(parts[i] or [""]) for i in columns}
    counts = Counter(names.values())
    return [
        i
        for i, own in names.items()
        if counts[own] > 1 or not own[0] or own[0].isdecimal() or names_only_a_unit(own[0])
    ]


def _commented_header(rows: list[list[str]], head: Head) -> list[str]:
    row = next((row for row in reversed(rows) if any(row)), [])
    if is_comment(row) and sum(map(bool, row)) == max(head.usual) + 1:
        return [row[0].lstrip("#/ "), *row[1:]]
    return []


def _is_subheader(head: Head, lower: int, upper: int) -> bool:
    """Whether the row above the data only adds units, or the like, to the row above it."""
    rows, above = head.rows, head.kinds[upper]
    cells = [rows[lower][i] for i in head.numeric if i in head.kinds[lower]]
    if len(above) < min(len(head.usual), len(head.kinds[lower])):
        return False
    only_units = bool(cells) and all(map(names_only_a_unit, cells))
    leaves_time_blank = head.anchor in above and head.anchor not in head.kinds[lower]
    echoes = sum(a == b != "" for a, b in zip(rows[upper], rows[lower], strict=False))
    repeats = len(set(cells)) < len(cells) or 2 * echoes > len(above)
    return only_units or leaves_time_blank or repeats


def _settings(head: Head, notes: list[int]) -> str:
    return "\n".join(
        f"{head.cell(upper, i)}: {head.cell(lower, i)}"
        for upper, lower in pairwise(notes)
        if _are_settings(head, upper, lower)
        for i in head.kinds[upper]
    )


def _are_settings(head: Head, upper: int, lower: int) -> bool:
    """Whether one row names the values in the next, as `Latitude,Longitude` above `52,-1`."""
    names = list(head.kinds[upper].values())
    return len(names) > 1 and Kind.NUMBER not in names and len(head.kinds[lower]) > 1


def _doubt(head: Head, filled: list[int], top: int, lines: list[int]) -> str:
    """A warning if a row that could be data is left out, or a likely header is taken as data."""
    first = lines[filled[top]]
    dropped = [
        number
        for i, number in enumerate(filled[:top])
        if head.is_all_values(number) or (i == top - 1 and head.could_be_data(number))
        if not (0 < i < top - 1 and _are_settings(head, filled[i - 1], number))
    ]
    if dropped:
        line = lines[dropped[0]]
        return (
            f"{line}: left out {len(dropped)} row(s) of numbers that seem to be part of the "
            f"header. Set first_row = {first} to confirm, or {line} if the data begin there."
        )
    if not head.is_dated(filled[top]) and head.stands_apart(filled[top]):
        return (
            f"{first} stands far from the values below it, but is taken as data. Set first_row = "
            f"{first} to confirm, or {first + 1} if it is part of the header."
        )
    return ""


def _span(row: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _value(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _count_up(cells: list[str]) -> bool:
    values = list(map(_value, cells))
    return values == [values[0] + i for i in range(len(values))]


def _far_from_years(cell: str) -> bool:
    return abs(_value(cell) - 2000) > 1500
