"""A file's rows and columns, before any cell is understood."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce, wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np
import pyarrow as pa

from ...compute.arrays import Flags, Ints
from ...fileio.errors import InputError, suggestion, warn
from .cells import Cells, Kind, as_text, distinct, kind_of, shown

_SAMPLE_ROWS = 60
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_MOST_REMEMBERED = 100
_Args = ParamSpec("_Args")
_Found = TypeVar("_Found")
_Table = TypeVar("_Table", bound="RawTable")


def remembered(
    work: Callable[Concatenate[_Table, _Args], _Found],
) -> Callable[Concatenate[_Table, _Args], _Found]:
    """For work that looks at every column: the many series of a wide table then share it."""

    @wraps(work)
    def once(table: _Table, /, *args: _Args.args, **keys: _Args.kwargs) -> _Found:
        known, key = table._known, (work, *args, *keys.items())
        if key not in known:
            if len(known) >= _MOST_REMEMBERED:
                known.clear()
            known[key] = work(table, *args, **keys)
        found: _Found = known[key]
        return found

    return once


@dataclass(frozen=True)
class Header:
    """What the lines above the data say.

    Attributes:
        lines: how many there are.
        cells: for each column, its cells in all the rows of the header.
        notes: the text above the header.
        settings: a line of `name: value` for each value in the notes that has its name above it.
        doubt: a warning, from a line's number on, if the data may begin elsewhere.
    """

    lines: int = 0
    cells: dict[int, list[str]] = field(default_factory=dict)
    notes: str = ""
    settings: str = ""
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class RawTable:
    """Named columns of cells.

    Attributes:
        label: the file's name in messages.
        names: one for each column; a column without a name has its position, from 1.
        load: gives the cells of a column, so that only those in use are worked on.
        lines: where each row is in the file.
        form: the kind of file, in words.
        header: what stands above the data.
        separator: between the cells of a text file; None for other files.
        short_lines: the lines that have fewer cells than the rest.
        encoding_guessed: whether letters outside ASCII may be garbled.
        left_out: why rows were left out, how many, and the line of the first.
    """

    label: str
    names: list[str]
    load: Callable[[int], Cells]
    lines: Ints
    form: str
    header: Header = field(default_factory=Header)
    separator: str | None = None
    short_lines: tuple[int, ...] = ()
    encoding_guessed: bool = False
    left_out: tuple[tuple[str, int, int], ...] = ()
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)
    _known: dict[object, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> Cells:
        return as_text(self.load(column))

    def place(self, row: int | np.integer) -> str:
        return f"{self.label}, {self.row_word} {self.lines[row]}"

    @property
    def row_word(self) -> str:
        return "row" if self.separator is None else "line"

    def headings(self, column: int) -> list[str]:
        return self.header.cells.get(column) or [self.names[column]]

    def keep(self, wanted: Flags, reason: str) -> Self:
        """The one way to leave rows out, so that each is accounted for."""
        return self if wanted.all() else self._kept(np.packbits(wanted).tobytes(), reason)

    @remembered
    def _kept(self, bits: bytes, reason: str) -> Self:
        wanted = np.unpackbits(np.frombuffer(bits, np.uint8), count=len(self)).astype(bool)
        mask = pa.array(wanted)  # Arrow takes a NumPy mask only from version 17
        lost = self.lines[~wanted]  # an unfolded table has many rows on one line
        entry = reason, int(np.count_nonzero(np.diff(lost))) + 1, int(lost[0])
        return replace(
            self,
            lines=self.lines[wanted],
            load=lambda i: self.load(i).filter(mask),
            left_out=(*self.left_out, entry),
        )

    def sample(self, column: int) -> list[str]:
        """Filled cells from the top of a column and from all along it."""
        if column not in self._samples:
            top = np.arange(min(len(self), _SAMPLE_ROWS))
            rows = np.union1d(top, np.linspace(0, len(self) - 1, len(top)).astype(np.int64))
            cells = as_text(self.load(column).take(rows)).to_pylist()
            self._samples[column] = [cell for cell in cells if kind_of(cell) is not Kind.EMPTY]
        return self._samples[column]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether half or more of a column's cells pass; footers and faults need not."""
        cells = self.sample(column)
        return 0 < len(cells) <= 2 * sum(bool(test(cell)) for cell in cells)

    def holds(self, column: int, kind: Kind) -> bool:
        return self.mostly(column, lambda cell: kind_of(cell) is kind)

    def counts_rows(self) -> bool:
        """Whether the first column is the index that pandas and R write."""
        top = self.sample(0)[:20]
        counting = any(top == [str(i + first) for i in range(len(top))] for first in (0, 1))
        return counting and self.names[0].casefold() in ("1", "index", "id", "unnamed: 0")

    def matches(self, name: str) -> list[int]:
        """The columns that `name` means, by the strictest rule that finds any."""
        plain = _without_accents(name)
        for rule, wanted in (
            (str.strip, name.strip()),
            (_folded, _folded(name)),
            (_without_accents, plain),
            (_without_brackets, plain),
            (_before_brackets, plain),
            (_before_unit, plain),
        ):
            if found := self._columns_by(rule).get(wanted):
                # A column that has this name comes before a nameless one at this position.
                return [i for i in found if self.header.cells.get(i)] or found
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
            return [int(name) - 1]
        by_part = self._columns_by_part()
        near = min((by_part.get(part, []) for part in _parts(name)), key=len, default=[])
        if found := [i for i in near if _is_made_of(name, self.header.cells[i])]:
            return found
        if not self.encoding_guessed or 2 * _ascii(name).count("?") > len(name):
            return []
        return self._columns_by(_ascii).get(_ascii(name), [])

    @remembered
    def _columns_by(self, rule: Callable[[str], str]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            found.setdefault(rule(name), []).append(column)
        return found

    @remembered
    def _columns_by_part(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, cells in self.header.cells.items():
            for part in set().union(*map(_parts, cells)):
                found.setdefault(part, []).append(column)
        return found

    @remembered
    def named(self, pattern: str) -> list[int]:
        """The columns whose name, in plain words, is all matched by `pattern`."""
        return [i for i, name in enumerate(self.names) if re.fullmatch(pattern, spelt(name))]

    def find(self, name: str, key: str) -> int:
        """The one column that `name`, the value of the option `key`, means."""
        found = self.matches(name)
        if not found:
            names = [own[:80] for own in self.names]
            raise InputError(
                f"{self.label} has no column {shown(name)} (from {key}). "
                + suggestion(name[:80], names)
            )
        if len(found) > 1:
            listed = ", ".join(f"{i + 1} for {shown(self.names[i])}" for i in found[:10])
            raise InputError(
                f"{self.label} has {len(found)} columns that {shown(name)} could mean. "
                f"Set {key} to a position, or to a name in full: {listed}."
            )
        return found[0]

    def picked(self, where: Mapping[str, str | tuple[str, ...]]) -> Self:
        """The rows that meet all the conditions."""
        return reduce(lambda table, condition: table._where(*condition), where.items(), self)

    def _where(self, name: str, values: str | tuple[str, ...]) -> Self:
        """The rows in which the column `name` holds any of `values`."""
        column = self.find(name, "where")
        texts, codes = distinct(self.text(column))
        folded, wanted = np.array(list(map(_folded, texts)), object), np.zeros(len(texts), bool)
        for value in [values] if isinstance(values, str) else values:
            found = np.asarray(folded == _folded(value))
            if not found.any():  # 1995 and 1995.0 are one year
                found = np.isin(folded, [value.removesuffix(".0"), f"{value}.0"])
            if not found.any():
                raise InputError(
                    f"{self.label}: no row has {shown(value)} in column "
                    f"{shown(self.names[column])}. "
                    + suggestion(value[:80], [text[:80] for text in texts[:1000] if text])
                )
            wanted |= found
        picked = {text.strip(".,;") for text in folded[wanted]}
        if near := [
            t for t in np.array(texts, object)[~wanted] if _folded(t).strip(".,;") in picked
        ]:
            warn(
                f"{self.label}: left out the rows with {shown(near[0])} in column "
                f"{shown(self.names[column])}. If that is a slip, mend it, or list it in where too."
            )
        return self.keep(wanted[codes], "of other series")

    def row(self, row: int | np.integer) -> list[str]:
        return [self.text(column)[int(row)].as_py() for column in range(len(self.names))]

    def pick_with(self, column: int, value: str) -> str:
        """The option that keeps the rows with this value."""
        name, value = self.names[column][:60], value[:60]
        return f'where = {{ "{name}" = "{value}" }}'


def words(name: str) -> list[str]:
    """The words of a name such as `HourUTC` or `datetime_beginning_ept`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+", _without_accents(spaced))


def spelt(name: str) -> str:
    return " ".join(words(name))


def _is_made_of(name: str, cells: list[str]) -> bool:
    """Whether a name is one or more of the cells above a column, in any order."""
    wanted, *own = map(_parts, (name, *cells))
    return wanted == set().union(*(part for part in own if part <= wanted))


def _parts(text: str) -> set[str]:
    return set(re.findall(r"[^\s,()\[\]]+", _without_accents(text.removesuffix(".0"))))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _without_accents(name: str) -> str:
    letters = unicodedata.normalize("NFD", _folded(name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _without_brackets(name: str) -> str:
    return _without_accents(_BRACKETS.sub(" ", _folded(name)))


def _before_brackets(name: str) -> str:
    return _without_accents(re.split(r"[(\[]", name)[0])


def _before_unit(name: str) -> str:
    return re.split(r" in [kmgt]wh?\b", _before_brackets(name))[0]


def _ascii(name: str) -> str:
    return _folded(re.sub(r"[^ -~]", "?", name))
