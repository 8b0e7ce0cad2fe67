"""`[[generators]]` with a `file`: one generator for each row of a table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...fileio.errors import InputError, check_choice, suggestion, warn
from ...fileio.toml_tables import folded, parse
from ...traces.recipes.series import SeriesSource
from .costs import PRICE_KEYS

if TYPE_CHECKING:
    from ...traces.reading.table import RawTable

_OF_THE_FILE = "file", "where", "sheet", "decimal", "encoding", "first_row", "missing"
_IN_GW = {"capacity_mw": "capacity_gw", "minimum_mw": "minimum_gw"}
_PLAIN = (
    *("name", *_IN_GW, *_IN_GW.values(), "marginal_cost_per_mwh", "emissions_t_per_mwh"),
    *("units", "forced_outage_rate", "repair_hours", "region"),
)
_PRICE = PRICE_KEYS["capacity_gw"]
_NESTED = (
    *(f"cost.{key}" for key in (_PRICE, f"{_PRICE}_year", "upkeep_share", "lifetime_years")),
    *("at_least.capacity_gw", "at_most.capacity_gw"),
)
_SHARES = "forced_outage_rate", "cost.upkeep_share"
_TOTAL = re.compile(r"|(grand )?(totals?|sum|summe|gesamt)\b.*", re.IGNORECASE)
_POWER = re.compile(r"(?<![a-z/])([kmg]w)(?![a-z/])")


def names_a_file(entry: object) -> bool:
    return isinstance(entry, Mapping) and "file" in map(folded, entry)


def rows_of(entry: Mapping[str, Any], folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place in its file, and its keys as an entry of `[[generators]]` has them.

    The entry's other keys serve every row that has no value of its own. Its name begins theirs.
    """
    shared = _flat(entry)
    keys = {folded(key): value for key, value in entry.items() if folded(key) in _OF_THE_FILE}
    source = parse(SeriesSource, keys, "")
    if "columns" in shared:
        raise InputError('columns is a table, as in columns = { capacity_mw = "PMax MW" }.')
    stated = {k.removeprefix("columns."): v for k, v in shared.items() if k.startswith("columns.")}
    shared = {k: v for k, v in shared.items() if k.split(".")[0] not in (*keys, "columns")}
    prefix = shared.pop("name", None)
    headings = [*(name for name in map(str, stated.values()) if not name.isdecimal()), *_PLAIN]
    for path in source.paths(folder):
        table = _opened(path, source, headings).picked(source.where)
        columns = _columns(table, stated, shared, source)
        cells = {key: _cells(table, key, column, source) for key, column in columns.items()}
        sizes = cells.get("capacity_mw") or cells.get("capacity_gw")
        for row in (row for row in range(len(table)) if any(table.row(row))):
            if sizes and _is_total(table, row, sizes):
                warn(f"{table.place(row)}: left out a row that sums up the rest.")
                continue
            own = _row(table, row, {key: each[row] for key, each in cells.items()}, shared)
            first = prefix or ("" if "name" in own else path.name.partition(".")[0])
            own["name"] = f"{first} {own.get('name', row + 1)}".strip()
            yield table.place(row), _nested(own)


def _is_total(table: RawTable, row: int, sizes: list[float | None]) -> bool:
    """Whether it is headed as a total, or not at all, and its capacity is that of all above it."""
    above = sum(filter(None, sizes[:row]))
    is_sum = row > 1 and math.isclose(sizes[row] or 0, above, rel_tol=1e-4)
    return is_sum and bool(_TOTAL.fullmatch(table.row(row)[0]))


def _opened(path: Path, source: SeriesSource, headings: list[str]) -> RawTable:
    from ...traces.reading.containers import Unpacker

    table, *others = Unpacker(source).tables(path)
    if others:
        raise InputError(f"{path} holds {1 + len(others)} tables. Set sheet.")
    # Headings that have a number among them can pass for data.
    taken_for_data = len(table) and set(map(folded, table.row(0))) & set(map(folded, headings))
    if source.first_row is None and not table.header.lines and taken_for_data:
        return _opened(path, source.model_copy(update={"first_row": int(table.lines[0]) + 1}), [])
    return table


def _flat(table: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    """With dotted keys in place of inner tables. A series stays whole."""
    flat: dict[str, Any] = {}
    for key, value in ((within + folded(key), value) for key, value in table.items()):
        is_inner = isinstance(value, Mapping) and key != "availability"
        flat |= _flat(value, f"{key}.") if is_inner else {key: value}
    return flat


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in flat.items():
        outer, _, inner = key.partition(".")
        table[outer] = table.get(outer, {}) | {inner: value} if inner else value
    return table


def _columns(
    table: RawTable, stated: Mapping[str, Any], shared: Mapping[str, Any], source: SeriesSource
) -> dict[str, int]:
    """Those that are stated, and any other that is headed by a key which is not set."""
    for key in stated:
        check_choice("key in columns", key, (*_PLAIN, *_NESTED))
    columns = {key: table.find(str(name), f"columns.{key}") for key, name in stated.items()}
    taken = {_IN_GW.get(key, key) for key in (*stated, *shared)}
    used = {*columns.values(), *(table.find(name, "where") for name in source.where)}
    unused = []
    for column, name in enumerate(table.names):
        key = folded(name)
        if key in _PLAIN and _IN_GW.get(key, key) not in taken and column not in used:
            columns[key] = table.find(name, key)
        elif not stated and column not in used and key not in shared:
            unused.append(name[:60])
    if "capacity_gw" not in {_IN_GW.get(key, key) for key in (*columns, *shared)}:
        raise InputError(
            f"{table.label} gives no capacity. Name its column, as in "
            f'columns = {{ capacity_mw = "..." }}. {suggestion("capacity", table.names[:100])}'
        )
    if unused:
        warn(
            f"{table.label}: {len(unused)} column(s) are not used, such as "
            f"{', '.join(map(repr, unused[:5]))}. To use one, give it a key, as in "
            f'columns = {{ marginal_cost_per_mwh = "{unused[0]}" }}.'
        )
    return columns


def _cells(table: RawTable, key: str, column: int, source: SeriesSource) -> list[Any]:
    """A column's values, with None for a cell that is empty."""
    from ...traces.reading.column import read_numbers

    if key == "name":
        return [name or None for name in table.text(column).to_pylist()]
    if key == "region":  # pandas writes 1.0 for 1 in a column that has an empty cell
        names = table.text(column).to_pylist()
        return [re.sub(r"^(\d+)\.0+$", r"\1", name or "") or None for name in names]
    numbers = read_numbers(table, column, source)
    said = f"{' '.join(table.headings(column))} {numbers.suffix or ''}".casefold()
    powers = set(_POWER.findall(said)) if key.endswith(("_mw", "_gw")) else set()
    if powers - {key[-2:]} or (numbers.suffix == "%" and key not in _SHARES):
        raise InputError(
            f"{table.label}: the column {table.names[column][:60]!r} is not in the unit of {key}. "
            "Give it the key for its own unit, or convert it."
        )
    values = numbers.values / (100 if key in _SHARES and "%" in said else 1)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _row(
    table: RawTable, row: int, cells: Mapping[str, Any], shared: Mapping[str, Any]
) -> dict[str, Any]:
    own = _in_gw(shared) | _in_gw({key: cell for key, cell in cells.items() if cell is not None})
    # A generator that never fails needs no time for repair, and any other asks for it itself.
    for key in cells.keys() - {"repair_hours"}:
        if _IN_GW.get(key, key) not in own:
            mend = "" if key == "name" else f", or set {key} beside file for all such rows"
            raise InputError(f"{table.place(row)} has no {key}. Fill it in{mend}.")
    return own


def _in_gw(keys: Mapping[str, Any]) -> dict[str, Any]:
    for key, other in _IN_GW.items():
        if key in keys and other in keys:
            raise InputError(f"{key} and {other} are both given. Keep one.")
        if isinstance(keys.get(key, 0), bool) or not isinstance(keys.get(key, 0), int | float):
            raise InputError(
                f"{key} must be a number. To read it from the file, put it in columns."
            )
    return {_IN_GW.get(key, key): x / 1e3 if key in _IN_GW else x for key, x in keys.items()}
