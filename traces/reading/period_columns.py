"""Tables that name a month, a quarter or a week where others have a date.

One with a year in each row, and a month or week in each column, is unfolded to one in each row.
"""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pyarrow as pa

from ...compute.arrays import Flags, Ints
from ...fileio.errors import InputError, warn
from ..recipes.series import SeriesSource
from .cells import Cells, Kind, distinct, is_filled, is_year, matching, shown
from .stamps import full_year, month_named
from .table import RawTable, remembered, spelt
from .time_columns import TimeColumns, find_time_columns

_WORDS = {
    "month": "m|mo|mth|months?|monat|mois|mes|mese|maand|maned|manad",
    "week": "w|wk|kw|cw|(iso ?)?weeks?|(kalender)?woche|semaine|semana|settimana|uke|vecka|viikko",
    "quarter": "q|qtr|quarter|quartal|trimestre",
}
_NAMES = {
    kind: re.compile(rf"((iso|calendar) )?({words})( (no|nr|num|number|name|id|iso|of year))?")
    for kind, words in _WORDS.items()
}
_A_YEAR = {"month": 12, "week": 53, "quarter": 4}
_YEAR_NAME = (
    r"((weather|climat\w+|mc) )?year|jahr|annee|yr|yyyy|an|ano|anno|jaar|ar|aar|vuosi|[cfw]y"
)
_SPLIT_YEAR_NAME = re.compile(r"water|hydro|fiscal|financial|\bfy\b")
_TIME_NAME = re.compile(r"date|datum|data|fecha|time|period|(year ?)?month|yyyymm|(year ?)?week")
_FINER_NAME = r"day|dy|dd|tag|jour|doy|weekday|hour|hr|he|stunde|minute|(day|hour) of .*"
_YEAR = r"^(\d{1,4}(\.0)?|\d{4} ?[-/] ?(\d\d|\d{4}))$"
_LABEL = re.compile(
    r"(?:(?P<year>(?:1[89]|2[01])\d\d)(?:[-/._ ]|(?=\D|\d\d)))?"
    r"(?P<word>[^\W\d_]+)?[._ ]?(?P<number>\d\d?(?!\d))?(?:\.0)?"
    r"(?:(?:[-/.,_ ]+|(?<!\d))(?P<after>\d{4}|\d\d))?"
)


@dataclass(frozen=True)
class PeriodColumns:
    """`column` names each row's month, week or quarter, and its year too unless `year` does."""

    kind: str
    column: int
    year: int | None

    @property
    def time(self) -> TimeColumns:
        return TimeColumns((self.column,) if self.year is None else (self.year, self.column))


@dataclass(frozen=True, eq=False)
class Periods:
    """Which month or week each row begins with.

    Attributes:
        kind: "month", "week", or "iso_week" if the file says so.
        numbers: in the year, from 0.
        years: as the file labels them, if it does.
        span: how many months a row lasts.
        split: "named" if the years are said not to begin in January; "both" if as in 1990/91.
    """

    kind: str
    numbers: Ints
    years: Ints | None
    span: int = 1
    split: str = ""


def stated_kind(source: SeriesSource) -> str | None:
    """Whether the keys say that rows are months or weeks, or "other" steps."""
    if source.step or (hours := source.step_hours) is None:
        return source.step and source.step.removeprefix("iso_")
    return "month" if 720 <= hours <= 744 else "week" if 168 <= hours < 169 else "other"


def _label(cell: str, kind: str | None) -> tuple[str, int, int] | None:
    """The kind, the number and the year, or else 0, in `Jan`, `2018-W05`, `Q1 2018` or `7`."""
    found = _LABEL.fullmatch(cell.strip()) if len(cell) < 40 else None
    if not found:
        return None
    word, number, year = spelt(found["word"] or ""), found["number"], found["year"]
    year = year or found["after"]
    if word and number is None:
        kind, number = "month", month_named(found["word"], at_start=True) or None
    elif word:
        kind = next((k for k, words in _WORDS.items() if re.fullmatch(words, word)), None)
    if kind is None or number is None:
        return None
    return kind, int(number), int(full_year(int(year))) if year else 0


def _kind_of_column(table: RawTable, column: int) -> str | None:
    name, cells = spelt(table.names[column]), table.sample(column)
    named = next((kind for kind, pattern in _NAMES.items() if pattern.fullmatch(name)), None)
    worded = not table.holds(column, Kind.NUMBER)
    whole = not table.mostly(column, re.compile(r".*[.,]").match)
    of_time = (worded or whole) if _TIME_NAME.fullmatch(name) else worded and not (column or name)
    assumed = named or (("week" if "week" in name else "month") if of_time else None)
    labels = [label for cell in cells if (label := _label(cell, assumed))]
    if not 0 < len(cells) <= 2 * len(labels):
        return None
    kinds, numbers, years = map(set, zip(*labels, strict=True))
    kind = kinds.pop()
    if kinds or (max(numbers) > _A_YEAR[kind] and len(numbers) > _A_YEAR[kind] + 1):
        return None
    # A letter may stand for anything, and so may a number in a column that is not named for it.
    months = kind == "month" and len(numbers) > 5 and not re.search(r"\d", "".join(cells))
    dated = 0 not in years and (len(numbers) > 1 or of_time)
    return kind if (named and len(name) > 1) or months or dated else None


@remembered
def year_column(table: RawTable) -> int | None:
    real = re.compile(r"(1[89]|2[01])\d\d(\.0| ?[-/] ?\d+)?$").match
    years = [i for i in table.named(_YEAR_NAME) if table.mostly(i, re.compile(_YEAR).match)]
    years += [i for i in table.named(".*(year|jahr|annee).*") if table.mostly(i, real)]
    if not years and table.names[0] == "1" and table.mostly(0, real) and len(table.names) > 1:
        return 0
    return max(years, key=lambda i: len(set(table.sample(i))), default=None)


@remembered
def _candidates(table: RawTable) -> list[tuple[str, int]]:
    if table.named(_FINER_NAME):
        return []
    kinds = {i: _kind_of_column(table, i) for i in range(min(len(table.names), 20))}
    order = ["week", "month", "quarter"]
    return [(kind, i) for kind in order for i in kinds if kinds[i] == kind]


def find_periods(table: RawTable, source: SeriesSource, taken: int | None) -> PeriodColumns | None:
    """The columns that date the rows of a table that has no dates, if any do."""
    stated, year = stated_kind(source), year_column(table)
    found = _candidates(table)
    if source.time_column:
        *years, column = (table.find(name, "time_column") for name in source.time_column)
        kind = _kind_of_column(table, column) or (source.step and stated)
        if not kind or len(years) > 1 or table.holds(column, Kind.DATE):
            return None
        found, year = [(kind, column)], years[0] if years else year
    for kind, column in found:
        if column in (taken, year) or (stated not in (None, kind) and not source.step):
            continue
        if stated not in (None, kind):
            raise InputError(
                f"{table.label}: column {shown(table.names[column])} counts {kind}s, but step is "
                f'"{source.step}". Remove it; to resample, set step under [trace].'
            )
        dated = table.mostly(column, lambda cell: (_label(cell, "month") or [0])[-1])
        own = None if dated or year == taken else year
        labels = [
            len(distinct(table.text(i))[0]) for i in PeriodColumns(kind, column, own).time.used
        ]
        if not stated and math.prod(labels) <= 53 and not (len(table) % 365 and len(table) % 366):
            return None  # the days or hours of one year, each beside its month
        # Rows that are merely counted may begin on any day.
        begins = (source.start or "0000-01-01")[5:10]
        if dated or own is not None or not source.step_hours or begins == "01-01":
            return PeriodColumns(kind, column, own)
    return None


def labelled_rows(table: RawTable, columns: PeriodColumns) -> Flags:
    """The rows that have a year, or else a month or week; the others are titles or totals."""
    texts, codes = distinct(table.text(columns.column))
    named: Flags = np.array([bool(_label(text, columns.kind)) for text in texts])[codes]
    if columns.year is None:
        return named
    years = table.text(columns.year)
    own = matching(years, _YEAR)
    # A year may stand only beside its first row.
    return own | (named & ~is_filled(years) & np.logical_or.accumulate(own))


def read_periods(table: RawTable, columns: PeriodColumns) -> Periods:
    kind, name = columns.kind, table.names[columns.column]
    texts, codes = distinct(table.text(columns.column))
    labels = [_label(text, kind) or (kind, -1, 0) for text in texts]
    numbers, years = np.array([label[1:] for label in labels])[codes].T
    last = 52 if kind == "week" else _A_YEAR[kind]
    if (numbers.min(), numbers.max()) != (0, last - 1):
        numbers = numbers - 1
    if (bad := (numbers < 0) | (numbers >= _A_YEAR[kind])).any():
        raise InputError(
            f"{table.place(bad.argmax())}: {shown(texts[codes[bad.argmax()]])} in column "
            f"{shown(name)} is no {kind} from 1 to {_A_YEAR[kind]}. Mend or remove the "
            f"{table.row_word}, or give each {kind}'s first date instead."
        )
    split = ""
    if columns.year is not None:
        cells, own = distinct(table.text(columns.year))
        above = np.where(is_filled(table.text(columns.year)), np.arange(len(own)), 0)
        years = np.array([int(re.split(r"\D", cell)[0] or 0) for cell in cells])
        years = years[own[np.maximum.accumulate(above)]]
        name += " " + table.names[columns.year]
        split = "named" if _SPLIT_YEAR_NAME.search(spelt(name)) else ""
        split = "both" if re.search("[-/]", cells[0]) else split
    if kind == "week" and (re.search(r"\biso", spelt(name)) or re.match(r"\d{4}-?W", texts[0])):
        kind = "iso_week"
    known = years if columns.year is not None or years.all() else None
    if kind == "quarter":
        return Periods("month", 3 * numbers, known, 3, split)
    return Periods(kind, numbers, known, 1, split)


def check_years_in_order(table: RawTable, taken: str, a_year: int | None = None) -> None:
    """Rows with no dates are read from top to bottom, which a column of years may belie."""
    if (column := year_column(table)) is None or table.names[column] == taken:
        return
    labels, codes = distinct(table.text(column))
    in_turn = np.count_nonzero(np.diff(codes)) > max(len(table) / 2, len(labels))
    falling = len(labels) > 1 and all(map(is_year, labels)) and labels == sorted(labels)[::-1]
    if in_turn or (falling and len(table) > len(labels)):
        mend = 'Join them with years = "all", or pick one with where'
    elif a_year and (falling or len(labels) > len(table) / a_year + 2):
        mend = "Name the columns of its months or weeks as such, and leave column unset"
    else:
        return
    raise InputError(
        f"{table.label}: by the years in column {shown(table.names[column])}, the rows are not one "
        f"step after another. {mend}."
    )


def _across(table: RawTable, source: SeriesSource) -> tuple[str, dict[int, int], bool]:
    """The kind and the number of each column that divides its row's year; and whether so named."""
    year = year_column(table)
    free = [i for i in range(len(table.names)) if i != year]
    names = {
        i: re.sub(r" ?[(\[].*", "", table.names[i]) for i in free if table.header.cells.get(i, True)
    }
    for assumed in (None, *(["month", "week"] if year is not None else [])):
        labels = {i: x for i, name in names.items() if (x := _label(name, assumed)) and not x[2]}
        kind = next(iter(labels.values()), ("",))[0]
        whole = range(1, 1 + _A_YEAR.get(kind, 0) - (kind == "week" and len(labels) == 52))
        if labels and sorted(labels.values()) == [(kind, number, 0) for number in whole]:
            return kind, {i: label[1] for i, label in labels.items()}, not assumed
    # With names that say nothing, the keys may say that the months run on from start.
    numeric = [i for i in free if table.holds(i, Kind.NUMBER)]
    if (
        year is not None
        and source.step == "month"
        and source.start
        and not source.years
        and len(numeric) == 12
    ):
        first = datetime.fromisoformat(source.start.strip()).month - 1
        return "month", {i: k % 12 + 1 for k, i in enumerate(numeric, first)}, False
    return "", {}, False


def unfolded(table: RawTable, source: SeriesSource) -> tuple[RawTable, SeriesSource]:
    """With a row for each cell of a year's months or weeks, and the keys that then read it."""
    year, stated = year_column(table), stated_kind(source)
    if source.columns or stated == "other" or find_time_columns(table, source, None):
        return table, source
    kind, labels, named = _across(table, source)
    if not labels or _candidates(table) or table.named(_FINER_NAME):
        return table, source
    columns = list(labels)
    name = f"{table.names[columns[0]]} to {table.names[columns[-1]]}"
    if not (named or stated):
        warn(f'{table.label}: columns {name} are taken as {kind}s. Set step = "{kind}" to confirm.')
    others = [i for i in range(len(table.names)) if i not in labels]
    rows, places = np.divmod(np.arange(len(table) * len(columns)), len(columns))
    cells = pa.concat_arrays([table.text(i) for i in columns]).take(places * len(table) + rows)
    added = [pa.array(list(map(str, labels.values()))).take(places), cells]

    def load(i: int) -> Cells:
        return table.load(others[i]).take(rows) if i < len(others) else added[i - len(others)]

    names = [table.names[i] if i != year or spelt(table.names[i]) else "year" for i in others]
    above = {len(others) + 1: [name, *table.headings(columns[0])[1:]]}
    long = replace(
        table,
        names=[*names, kind, name],
        load=load,
        lines=table.lines[rows],
        form=f"{table.form}, a year in each {table.row_word}",
        header=replace(table.header, cells=above),
        short_lines=(),
    )
    return long, source.model_copy(update={"column": name})
