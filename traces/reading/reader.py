"""Read series: open the files, take the columns and years wanted, and make one series of them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...fileio.atomic import PathLike
from ...fileio.data_warnings import about
from ...fileio.errors import InputError, suggestion
from ...fileio.toml_tables import parse
from ..recipes.alignment import TimeGrid
from ..recipes.plausibility import check_capacity_factors
from ..recipes.series import Series, SeriesSource
from . import climate_years
from .cells import Kind, shown
from .column import Column, read_column
from .containers import Unpacker
from .joining import join
from .stamps import AmbiguousDatesError
from .table import RawTable, remembered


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
            how = (source.sheet, source.encoding, source.decimal, source.first_row)
            key = (path.resolve(), *how)
            if key not in opened:
                opened[key] = Unpacker(*how).tables(path)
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
    years: dict[str, tuple[SeriesSource, list[RawTable]]] = {}
    each = [climate_years.each_year(table, source) for table in tables]
    if not all(each):
        return join(_read_columns(tables, source), source)
    for table, own in zip(tables, each, strict=True):
        for label, keys in own.items():
            years.setdefault(label, (keys, []))[1].append(table)
    found = {
        label: join(_read_columns(years[label][1], keys), keys, one_of_years=True)
        for label in climate_years.chosen(list(years), source.years, tables[0].label)
        for keys in [years[label][0]]
    }
    return climate_years.joined(found, tables[0].label, source.start is not None)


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
    return [columns[i] for i in range(len(tables))]
