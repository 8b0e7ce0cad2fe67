"""Read series: open the files, take the columns and years wanted, and make one series of them.

A series may come from several tables that follow one another in time.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, about, suggestion, warn
from ...fileio.toml_tables import parse
from .. import calendars
from ..calendars import DAY, duration, utc
from ..recipes.alignment import TimeGrid
from ..recipes.series import Series, SeriesSource, check_capacity_factors, check_sentinels
from ..trace import EPOCH
from . import climate_years, units, zones
from .cells import Kind, distinct, kind_of, shown
from .climate_years import names_years
from .column import Column, read_column
from .containers import Unpacker
from .period_columns import Periods, check_years_in_order, unfolded
from .periods import on_days, periods_of
from .rows import account
from .spacing import Rows, evenly_spaced, usual_step
from .stamps import AmbiguousDatesError
from .table import RawTable, remembered

_FEWEST_RISES = 12
_TOTAL_NAME = re.compile(r"cumul|running|reading|counter|register|stand\b", re.IGNORECASE)
_LAST_DUMMY_YEAR = 1904  # spreadsheets count days from 1900 or 1904


def read_series(file: PathLike | Sequence[PathLike], **options: Any) -> Series:
    """Read one series from a file, or from several files that follow one another in time.

    Args:
        file: a path, a pattern such as `load_*.csv`, or a list of them.
        **options: the keys of a series in a scenario, such as `column`, `unit`, `timezone` and
            `fill`. docs/data.md lists them.

    Raises:
        InputError: if the file is faulty or ambiguous. Whatever is mended gives a `DataWarning`.
    """
    source = parse(SeriesSource, {"file": file, **options}, "")
    return read_sources([source], Path())[0]


def read_sources(
    sources: Sequence[SeriesSource], folder: Path, roles: Sequence[str] = ()
) -> list[Series]:
    """Read several series, opening each file once. Warnings call each by its role, if given."""
    opened: dict[tuple[object, ...], list[RawTable]] = {}

    def read(source: SeriesSource) -> Series:
        tables = []
        for path in source.paths(folder):
            key = path.resolve(), source.sheet, source.encoding, source.decimal, source.first_row
            if key not in opened:
                opened[key] = Unpacker(source).tables(path)
            tables += _wanted(opened[key], path, source)
        return _series(tables, source)

    def in_role(source: SeriesSource, role: str) -> Series:
        parts, several = [], len(source.columns) > 1
        with about(role):
            for one in source.each_column():
                with about(f"column {shown(one.columns[0])}" if several else ""):
                    parts.append(read(one))
            return _sum(parts, source)

    return list(map(in_role, sources, roles or [""] * len(sources)))


def _series(tables: list[RawTable], source: SeriesSource) -> Series:
    label = tables[0].label
    if source.max_gap_hours is not None and source.fill is None:
        raise InputError(f'{label}: max_gap_hours needs fill = "interpolate". Add it.')
    if source.step and source.step_hours:
        raise InputError(f"{label}: step and step_hours both set the step. Remove one.")
    if source.start is not None:
        _stated_start(source, None)
    tables, sources = map(list, zip(*(unfolded(table, source) for table in tables), strict=True))
    source = sources[0]
    years = {"": (source, tables)}
    each = [climate_years.each_year(table, source) for table in tables]
    if all(each):
        years = {}
        for table, own in zip(tables, each, strict=True):
            for year, keys in own.items():
                years.setdefault(year, (keys, []))[1].append(table)
        years = {y: years[y] for y in climate_years.chosen(list(years), source.years, label)}
    columns = {year: _read_columns(own, keys) for year, (keys, own) in years.items()}
    found = {y: p for y, own in columns.items() if (p := periods_of(own, source, bool(y)))}
    if len(found) == len(columns):
        return _on_calendar(found, [one for own in columns.values() for one in own], source)
    series = {y: _joined(own, years[y][0], one_of_years=bool(y)) for y, own in columns.items()}
    return series.get("") or climate_years.join_years(series, label, source.start is not None)


def _on_calendar(
    periods: dict[str, Periods], columns: list[Column], source: SeriesSource
) -> Series:
    """One series from columns of months or weeks."""
    first, place = columns[0], _places(columns)
    names = " to ".join(dict.fromkeys([first.name, columns[-1].name]))
    name, unit = f"{first.table.label}, column {shown(names)}", first.unit
    values = np.concatenate(
        [c.values * (c.unit.scale / unit.scale if c.unit and unit else 1) for c in columns]
    )
    ids = _timed_ids(columns) if first.timeline else np.arange(len(values))
    rows = Rows(ids, values[ids], ids, *place)
    if source.cumulative is None:
        _check_not_totals(values, first, name)
    values, day, told = on_days(periods, rows, first, source, name)
    start = day * DAY
    if first.timeline:
        start += int(first.timeline.times.min() - first.timeline.wall.min())
        told["stamps"] = "dates of months or weeks"
    elif source.timezone or source.start:
        clock = datetime.fromisoformat((source.start or "2001-01-01").strip())
        midnight = datetime.combine(_moment(start, name).date(), time(), clock.tzinfo)
        start = _stated_start(source.model_copy(update={"start": midnight.isoformat()}), None)
    if "" not in periods:
        told["years"] = climate_years.listed(list(periods))
        told["rows"] = f"for {next(iter(periods))}: {account([first.table])}"
    kind = next(iter(periods.values())).kind.removeprefix("iso_")
    _warn_of_overruled_unit(first, name, 7 * DAY if kind == "week" else round(730.5 * 3600))
    return replace(_finished(columns, values, start, DAY, told), column=names, period=kind)


def _sum(parts: list[Series], source: SeriesSource) -> Series:
    first, names = parts[0], [part.column for part in parts]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        if (TimeGrid.of(part), part.unit) != (TimeGrid.of(first), first.unit):
            one, other = (
                f"{shown(p.column)} covers {TimeGrid.of(p)} in steps of {p.step_hours:g} h, "
                f"with {f'the unit {p.unit}' if p.unit else 'no unit'}"
                for p in (first, part)
            )
            raise InputError(
                f"{source.file[0]}: the columns cannot be added up: {one}; but {other}. "
                "Supply what is missing, or set unit."
            )
    if len({(part.column, part.values.tobytes()) for part in parts}) < len(parts):
        raise InputError(f"{source.file[0]}: column lists one column twice. Remove one.")
    values, name = np.sum([part.values for part in parts], axis=0), " + ".join(names)
    if first.unit == "capacity_factor":
        check_capacity_factors(values, f"{source.file[0]}, the sum {shown(name)}")
    units = "; ".join(dict.fromkeys(part.read_as["unit"] for part in parts))
    read_as = first.read_as | {"unit": units}
    return replace(first, values=values, column=name, capacity_gw=None, read_as=read_as)


def _wanted(tables: list[RawTable], path: Path, source: SeriesSource) -> list[RawTable]:
    """Of a file's sheets or members, those that make up the series."""
    if source.columns:
        tables = [table for table in tables if table.matches(source.columns[0])] or tables[:1]
    elif len(tables) > 1:
        tables = [table for table in tables if _has_dates(table)] or tables
    alike = all(table.names == tables[0].names and _has_dates(table) for table in tables[1:])
    if not alike:
        parts = [table.label.removeprefix(f"{path}, ") for table in tables]
        raise InputError(f"{path} holds {len(tables)} tables. Set sheet. {suggestion('', parts)}")
    return tables


@remembered
def _has_dates(table: RawTable) -> bool:
    return any(table.holds(column, Kind.DATE) for column in range(len(table.names)))


def _read_columns(tables: list[RawTable], source: SeriesSource) -> list[Column]:
    """A file whose dates read both ways, such as one day's, follows the other files."""
    columns: dict[int, Column] = {}
    doubts = {}
    for i, table in enumerate(tables):
        try:
            columns[i] = read_column(table, source)
        except AmbiguousDatesError as error:
            doubts[i] = error
    orders = {column.timeline.date_order for column in columns.values() if column.timeline} - {None}
    for i, doubt in doubts.items():
        if len(orders) != 1:
            raise doubt
        columns[i] = read_column(
            tables[i], source.model_copy(update={"date_order": next(iter(orders))})
        )
    for i in range(1, len(tables)):
        _check_alike(columns[0], columns[i])
    return [columns[i] for i in range(len(tables))]


def _joined(columns: list[Column], source: SeriesSource, one_of_years: bool = False) -> Series:
    """One series from columns that follow one another in time.

    If it is `one_of_years`, it will be joined to other climate years, and dated with them.
    """
    first = columns[0]
    unit, timeline = first.unit, first.timeline
    per_step = bool(unit and unit.per_step)
    rows, step = _rows(columns, source)
    stated = None if source.start is None else _stated_start(source, first.zone)
    moved = one_of_years or (stated is not None and abs(stated - rows.times.min()) > 300 * DAY)
    at_end = bool(timeline and timeline.at_end)
    values, start, step = evenly_spaced(rows, source, step, at_end, per_step, moved)

    name = f"{first.table.label}, column {shown(first.name)}"
    read_as = {}
    if source.cumulative:
        # A total is read at an instant, which for a numbered period is its end.
        if at_end or (timeline and timeline.step):
            start += step
        values, read_as["values"] = _rises(values, first, name, start, step), "running totals"
    elif source.cumulative is None:
        _check_not_totals(values, first, name)
    if len(columns) > 1:
        read_as["files"] = f"{len(columns)}, joined"
    if timeline:
        _check_stated_step(source, name, step)
        if stated is not None and start not in (stated, _stated_start(source, None)):
            _check_may_move(first, source, name, start, stated, step, one_of_years)
            read_as["dates"], start = f"moved to start, from {utc(start)}", stated
        elif timeline.typical and stated is None:
            warn(
                f"{name} is a typical year, with months from different years, and is dated from "
                f"{utc(start)}. Set start to choose its year."
            )
    elif stated is None and not one_of_years and len(values) * step == 365 * DAY:
        [values] = calendars.with_leap_days([values], start, name)
    _warn_of_overruled_unit(first, name, step)
    return _finished(columns, values * (3600 / step) if per_step else values, start, step, read_as)


def _finished(
    columns: list[Column], values: Floats, start: int, step: int, told: dict[str, str]
) -> Series:
    first = columns[0]
    name, unit = f"{first.table.label}, column {shown(first.name)}", first.unit
    read_as = first.read_as | {"rows": account([column.table for column in columns])} | told
    for column in columns:
        check_sentinels(column.values, f"{column.table.label}, column {shown(column.name)}")
    if unit and unit.fraction:
        check_capacity_factors(values, name)
    capacities = {
        units.capacity_in_notes(column.table.header.notes, column.unit) for column in columns
    }
    capacity = capacities.pop() if len(capacities) == 1 else None
    return Series(
        values,
        _moment(start, name),
        step / 3600,
        None if unit is None else "capacity_factor" if unit.fraction else "GW",
        first.name,
        capacity,
        read_as,
    )


def _rises(totals: Floats, column: Column, name: str, start: int, step: int) -> Floats:
    rises = np.diff(totals)
    if not rises.size or (column.unit and not column.unit.per_step):
        raise InputError(
            f"{name}: cumulative needs two or more totals of energy. Remove it, or set a unit such "
            'as "kWh".'
        )
    if rises.min() < 0:
        raise InputError(
            f"{name}: the running total falls at {utc(start + step * ((rises < 0).argmax() + 1))}. "
            "If the meter was reset or replaced, add the earlier total to the later readings."
        )
    return rises


def _check_not_totals(values: Floats, column: Column, name: str) -> None:
    """Energy that never falls is far more likely a meter's total than what each step used."""
    rises, unit = np.diff(values), column.unit
    if (unit and not unit.per_step) or (rises > 0).sum() < _FEWEST_RISES or rises.min() < 0:
        return
    varied = len(np.unique(np.round(rises / rises.max(), 6))) > _FEWEST_RISES / 2
    if _TOTAL_NAME.search(column.name) or (varied and np.diff(rises).min() < -rises.mean() / 100):
        raise InputError(
            f"{name} never falls, so it looks like a running total. Set cumulative = true to take "
            "the rise in each step, or false to take the values as they are."
        )


def _check_alike(first: Column, other: Column) -> None:
    def traits(column: Column) -> dict[str, object]:
        unit, timeline, own = column.unit, column.timeline, column.periods
        return {
            "unit": unit and (unit.per_step, unit.fraction),
            "time_column": (timeline is None, own and (own.kind, own.span, own.years is None)),
            "stamps": timeline and timeline.at_end,
        }

    for key, trait in traits(first).items():
        if trait != traits(other)[key]:
            topic = key.removesuffix("_column")
            raise InputError(
                f"{first.table.label} and {other.table.label} cannot be joined: they differ in "
                f"{topic} ({first.read_as[topic]}; {other.read_as[topic]}). Set {key}, or make "
                "the files alike."
            )


def _places(columns: list[Column]) -> tuple[Callable[[int], str], Callable[[int, int], str]]:
    """For the rows of all the files: where one is, and what to do about two with one time."""
    firsts = np.cumsum([0, *(len(column.table) for column in columns)])

    def locate(row: int) -> tuple[Column, int]:
        part = int(np.searchsorted(firsts, row, side="right")) - 1
        return columns[part], int(row - firsts[part])

    def place(row: int) -> str:
        return Column.place(*locate(row))

    def mend(one: int, other: int) -> str:
        (column, first), (other_column, second) = locate(one), locate(other)
        if column is not other_column:
            return "Give files that do not overlap; in a workbook or zip, pick one with sheet."
        return _mend_for_repeats(column.table, [first, second], columns[0].name)

    return place, mend


def _timed_ids(columns: list[Column]) -> Ints:
    firsts = np.cumsum([0, *(len(column.table) for column in columns[:-1])])
    pairs = zip(columns, firsts, strict=True)
    return np.concatenate([c.timeline.rows + at for c, at in pairs if c.timeline])


def _rows(columns: list[Column], source: SeriesSource) -> tuple[Rows, int | None]:
    """The rows of all the files, in GW or GWh, and the step if it is known beforehand."""
    place, mend = _places(columns)
    values: Floats = np.concatenate([c.values * (c.unit.scale if c.unit else 1) for c in columns])
    hours = columns[0].step_hours
    stated = None if hours is None else round(hours * 3600)
    timelines = [column.timeline for column in columns if column.timeline]
    if timelines:
        ids = _timed_ids(columns)
        if not ids.size:
            raise InputError(f"{place(0)}: no time exists on the local clock. Check timezone.")
        times: Ints = np.concatenate([line.times for line in timelines])
        step = timelines[0].step or (stated if usual_step(times) is None else None)
        return Rows(times, values[ids], ids, place, mend), step
    zone = columns[0].zone
    start = None if source.start is None else _stated_start(source, zone)
    if (year := columns[0].year) and (own := _step_of_whole_year(len(values))):
        stated = stated or own
        if start is None:
            start = _stated_start(source.model_copy(update={"start": f"{year}-01-01"}), zone)
    if start is None or stated is None:
        raise InputError(
            f"{columns[0].table.label} has no column of dates that can be read. If it has one, set "
            'time_column; if it is bare numbers, set start (as in "2019-01-01") and step_hours, '
            'or step = "month" or "week".'
        )
    if source.stamps == "end":
        raise InputError(
            f"{columns[0].table.label} has no times, and start is when its first step begins. "
            "Remove stamps."
        )
    check_years_in_order(columns[0].table, columns[0].name)
    ids = np.arange(len(values))
    return Rows(start + stated * ids, values, ids, place, mend), stated


def _step_of_whole_year(count: int) -> int | None:
    steps = (days * DAY // count for days in (365, 366) if count % days == 0)
    return next((step for step in steps if step and step % 60 == 0 and DAY % step == 0), None)


def _stated_start(source: SeriesSource, own_zone: tzinfo | None) -> int:
    try:
        moment = datetime.fromisoformat((source.start or "").strip())
    except ValueError as error:
        raise InputError(
            f'{source.file[0]}: start must be a time like "2019-01-01 00:00"; '
            f"got {shown(source.start)}."
        ) from error
    if moment.tzinfo is None:
        zone = zones.stated_zone(source.timezone) if source.timezone else own_zone or UTC
        moment = moment.replace(tzinfo=zone)
    return round(moment.timestamp())


def _check_stated_step(source: SeriesSource, name: str, step: int) -> None:
    if source.step_hours is not None and round(source.step_hours * 3600) != step:
        raise InputError(
            f"{name} has its own times, {duration(step)} apart, but step_hours is "
            f"{source.step_hours:g}. Remove it; to resample, set step_hours under [trace]."
        )


def _check_may_move(
    column: Column, source: SeriesSource, name: str, start: int, stated: int, step: int, free: bool
) -> None:
    """Dates that were never real may be moved anywhere; real ones only by whole years."""
    typical = column.timeline and column.timeline.typical
    if free or typical or column.year or calendars.year_of(start) <= _LAST_DUMMY_YEAR:
        return
    fact = f"{name} has its own times, from {utc(start)}"
    if abs(calendars.in_year(start, calendars.year_of(stated)) - stated) >= step:
        raise InputError(
            f"{fact}, but start is {source.start}. Remove it; or, to move the series to another "
            "year, give the same date and time in that year."
        )
    warn(f"{fact}, and is moved to {utc(stated)}, as start is set.")


def _moment(seconds: int, name: str) -> datetime:
    try:
        return EPOCH + timedelta(seconds=seconds)
    except OverflowError as error:
        raise InputError(f"{name} must start in the years 1 to 9999. Check the dates.") from error


def _warn_of_overruled_unit(column: Column, name: str, step: int) -> None:
    own, unit = column.own_unit, column.unit
    if own and unit:
        scales = [u.scale * (3600 / step if u.per_step else 1) for u in (own, unit)]
        if own.fraction != unit.fraction or not math.isclose(*scales):
            warn(
                f"{name}: the file says {own.name}, but it is read as {unit.name}, as unit is set."
            )


def _mend_for_repeats(table: RawTable, rows: list[int], value_column: str) -> str:
    """What to do about two rows with one time. A column of labels may tell them apart."""
    for column, name in enumerate(table.names):
        one, other = table.text(column).take(rows).to_pylist()
        label = kind_of(one) is Kind.TEXT or (one.isdecimal() and names_years(name))
        if one != other and label and name != value_column:
            labels = [label[:40] for label in distinct(table.text(column))[0]]
            if len(labels) * 2 <= len(table):
                return (
                    f"The table seems to hold several series. Pick one with "
                    f"{table.pick_with(column, one)}. {suggestion('', labels)}"
                    + (' Or join them end to end with years = "all".' if names_years(name) else "")
                )
    return (
        "Remove one of them. If the times are local, set timezone; if the time of day is in "
        "another column, set time_column; if the table holds several series, pick one with where."
    )
