"""Climate years: several years of weather in one table, side by side or stacked on one calendar."""

import re
from dataclasses import replace
from datetime import timedelta
from fnmatch import fnmatchcase

import numpy as np

from ...fileio.errors import InputError, suggestion, warn
from .. import calendars
from ..recipes.series import Series, SeriesSource
from ..trace import EPOCH
from .cells import Kind, distinct, is_year, shown
from .period_columns import year_column
from .table import RawTable, remembered, spelt
from .time_columns import find_time_columns

_YEAR_NAME = re.compile(r"year|jahr|annee|scenario|\b(cy|wy|ws)\b")
_WEATHER_NAME = re.compile(r"weather|climat|meteo|wetter|\b(cy|wy)\b")
_COUNTER_NAME = re.compile(
    r"(time )?(index|step|id)|date|time|year|month|week|day|hour|minute|period"
)


def names_years(name: str) -> bool:
    """Whether a column's name suggests that it tells stacked years apart."""
    return bool(_YEAR_NAME.search(spelt(name))) and not re.search(r"\d", name)


def year_of_column(table: RawTable, column: int, source: SeriesSource) -> int | None:
    """The climate year that a column's header names, or that `where` picks."""
    picked = [value for name, value in source.where.items() if names_years(name)]
    years = [cell for cell in [*table.headings(column), *map(str, picked)] if is_year(cell)]
    return int(years[0][:4]) if years else None


def each_year(table: RawTable, source: SeriesSource) -> dict[str, SeriesSource]:
    """How to read each of the climate years to be joined, by its label; none if there are none."""
    found, evident = _stacked(table, source)
    if not found:
        found, evident = _side_by_side(table, source)
    if source.years and not found:
        raise InputError(
            f"{table.label} has no climate years for years to pick from. They are either stacked, "
            "with a column named as a year, or side by side, and then column must not be set, "
            "unless to the name above a block of them."
        )
    return found if evident or source.years else {}


@remembered
def _year_columns(table: RawTable) -> list[int]:
    """One that never changes, such as the year of a plan, comes last."""
    named = [i for i, name in enumerate(table.names) if names_years(name)]
    return sorted(named, key=lambda i: len(set(table.sample(i))) == 1)


def _stacked(table: RawTable, source: SeriesSource) -> tuple[dict[str, SeriesSource], bool]:
    """The years that a column labels, and whether they are evidently of weather, not of a plan."""
    named = _year_columns(table)
    if not named:
        return {}, False
    table = table.picked(source.where)
    time = find_time_columns(table, source, None)
    for column in named:
        if (time and column in time.used) or len(set(table.sample(column))) > len(table) / 2:
            continue
        texts, codes = distinct(table.text(column))
        labels = [text for text, n in zip(texts, np.bincount(codes), strict=True) if text and n > 1]
        if not 0 < len(labels) <= 1000:
            continue
        name = table.names[column]
        labels = _in_order(labels)
        # On real dates, the years already follow one another.
        days = table.text(time.date[0]) if time else None
        firsts = [int((codes == texts.index(label)).argmax()) for label in labels]
        shared = days is not None and len(labels) > len(set(days.take(firsts).to_pylist()))
        if source.years or shared:
            weather = bool(_WEATHER_NAME.search(spelt(name))) or _consecutive(labels)
            weather &= all(map(is_year, labels))
            keys = {label: {"where": {**source.where, name: label}} for label in labels}
            return {label: source.model_copy(update=keys[label]) for label in labels}, weather
    return {}, False


def _side_by_side(table: RawTable, source: SeriesSource) -> tuple[dict[str, SeriesSource], bool]:
    columns = table.matches(source.columns[0]) if source.columns else range(len(table.names))
    if source.columns and len(columns) < 2:
        return {}, False
    years = {
        next((cell[:4] for cell in table.headings(i) if is_year(cell)), ""): table.names[i]
        for i in columns
    }
    years.pop("", None)
    dated = sum(any(map(is_year, table.headings(i))) for i in columns)
    names = dict(sorted(years.items())) if len(years) == dated else {}
    evident = _consecutive(list(names))
    if source.years and not names and not source.columns:
        time, year = find_time_columns(table, source, None), year_column(table)
        if dated > len(years) > 1:
            raise InputError(
                f"{table.label} has several blocks of the same years. Set column to the name "
                "above one."
            )
        if not time and year is not None and 1 < len(distinct(table.text(year))[0]) == len(table):
            raise InputError(
                f"{table.label} has a year in each {table.row_word}, so its columns are not years. "
                "Name them Jan to Dec, or 1 to 52; or remove years, and set step and start."
            )
        names = {
            name: name
            for i, name in enumerate(table.names)
            if table.holds(i, Kind.NUMBER) and not (time and i in time.used)
            if not _COUNTER_NAME.fullmatch(spelt(name)) and not (i == 0 and table.counts_rows())
        }
    return {label: source.model_copy(update={"column": names[label]}) for label in names}, evident


def _consecutive(labels: list[str]) -> bool:
    years = [int(label[:4]) for label in labels if is_year(label)]
    return len(labels) == len(years) > 1 and bool((np.diff(years) == 1).all())


def _in_order(labels: list[str]) -> list[str]:
    return sorted(labels) if all(map(is_year, labels)) else labels


def chosen(labels: list[str], wanted: tuple[str, ...], place: str) -> list[str]:
    """The years that the key `years` picks, in the order in which they are joined."""
    labels, picked = _in_order(labels), []
    for text in (text.strip().casefold() for text in wanted or ["all"]):
        if span := re.fullmatch(r"(\d{1,4}) ?- ?(\d{1,4})", text):
            numbers = set(map(str, range(int(span[1]), int(span[2]) + 1)))
            found = [label for label in labels if label.removesuffix(".0") in numbers]
        else:
            found = [label for label in labels if text == "all" or fnmatchcase(label.lower(), text)]
        if not found:
            raise InputError(f"{place} has no year {shown(text)}. {suggestion(text[:60], labels)}")
        picked += found
    return list(dict.fromkeys(picked))


def join_years(years: dict[str, Series], name: str, dated_by_start: bool) -> Series:
    """The years end to end. If none has a 29 February, the 28th is repeated to keep the dates."""
    labels, first = list(years), next(iter(years.values()))
    a_day = 24 / first.step_hours
    lengths = {len(series.values) for series in years.values()}
    for label, series in years.items():
        whole = {len(series.values), len(first.values)} == {365 * a_day, 366 * a_day}
        fits = whole or len(series.values) == len(first.values)
        if not fits or (series.step_hours, series.unit) != (first.step_hours, first.unit):
            raise InputError(
                f"{name}: the years cannot be joined, as {_extent(labels[0], first)} and "
                f"{_extent(label, series)}. Mend the file, or leave one out with years."
            )
    start = round(first.start.timestamp())
    if is_year(labels[0]) and not dated_by_start:
        start = calendars.in_year(start, int(labels[0][:4]))
        if len(labels) > 1 and not _consecutive(labels):
            warn(
                f"{name}: the years do not follow one another, so the later ones lose their own "
                "dates. Join the same years for every series, and set start to confirm."
            )
    parts = [series.values for series in years.values()]
    if lengths == {365 * a_day} and a_day.is_integer() and (len(parts) > 1 or not dated_by_start):
        parts = calendars.with_leap_days(parts, start, name)
    elif len(parts) > 1 and min(lengths) < 365 * a_day:
        warn(f"{name}: each year has only {min(lengths):,} steps, so the seasons do not follow on.")
    elif len(parts) > 1 and min(lengths) > 365.25 * a_day:
        warn(
            f"{name}: each year has {min(lengths):,} steps, so the seasons drift. Leave blank the "
            "steps that a year does not have."
        )
    told = {"years": listed(labels), "rows": f"for {labels[0]}: {first.read_as['rows']}"}
    columns = dict.fromkeys([first.column, years[labels[-1]].column])
    return replace(
        first,
        values=np.concatenate(parts),
        start=EPOCH + timedelta(seconds=start),
        column=" to ".join(columns),
        read_as=first.read_as | told,
    )


def listed(labels: list[str]) -> str:
    some = ", ".join(labels if len(labels) < 9 else [*labels[:3], "...", labels[-1]])
    return f"{some} ({len(labels)}, end to end)" if len(labels) > 1 else some


def _extent(label: str, series: Series) -> str:
    unit = f" in {series.unit}" if series.unit else ""
    return f"{label} has {len(series.values):,} steps of {series.step_hours:g} h{unit}"
