"""A scenario with some of its numbers changed, as the `[vary]` table of a sweep asks."""

import itertools
import numbers
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from ..envs.model.costs import PRICE_KEYS, Cost, Sizes
from ..envs.model.scenario import Scenario
from ..fileio.errors import InputError, check_choice

_AT_THE_TOP = (
    "reliability_gwh_per_year",
    "reliability_hours_per_year",
    "lost_load_per_mwh",
    "emissions_cap_t_per_year",
    "discount_rate",
    "lifetime_years",
)
_TABLES = {"cost": Cost, "at_least": Sizes, "at_most": Sizes}
_FOR_SIZING = {"at_least", "at_most", "duration_hours", "input_per_output"}
_Path = tuple[str, ...]


def variants(
    scenario: Scenario, vary: dict[str, Any], sizing: bool
) -> Iterator[tuple[dict[str, Any], Scenario]]:
    """Every combination, with its values by their dotted keys."""
    lists = dict(_flattened(vary, ()))
    if not sizing and (idle := [path for path in lists if _FOR_SIZING.intersection(path[1:])]):
        raise InputError(f"[vary] {'.'.join(idle[0])} bears only on sizing. Add a [size] table.")
    for values in itertools.product(*lists.values()):
        changed = scenario
        for path, value in zip(lists, values, strict=True):
            try:
                changed = _with_value(changed, path, value)
            except InputError as error:
                raise InputError(f"[vary] {'.'.join(path)} = {value:g}: {error}") from None
        yield dict(zip(map(".".join, lists), values, strict=True)), changed


def _flattened(table: dict[str, Any], above: _Path) -> Iterator[tuple[_Path, list[float]]]:
    for key, given in table.items():
        if isinstance(given, dict):
            yield from _flattened(given, (*above, key))
            continue
        values = given if isinstance(given, list) else []
        if not values or any(type(v) is bool or not isinstance(v, numbers.Real) for v in values):
            raise InputError(f"[vary] {'.'.join([*above, key])} takes a list of numbers.")
        yield (*above, key), list(dict.fromkeys(values))


def _with_value(scenario: Scenario, path: _Path, value: Any) -> Scenario:
    fleet, (name, *keys) = scenario.fleet, path
    if not keys:
        check_choice("key (write NAME.KEY with no quotes around the dot)", name, _AT_THE_TOP)
        if name == "lost_load_per_mwh":
            return scenario.with_generators(fleet.generators, value)
        return replace(scenario, **{name: value})
    sources = [source.name for source in scenario.generation]
    names = [*fleet.names, *(each.name for each in fleet._in_units), *sources]
    check_choice(f"store, generator{', line' * bool(fleet.lines)} or costed source", name, names)

    def changed(members: Any) -> Any:
        return tuple(_member_with(m, keys, value) if m.name == name else m for m in members)

    if name in sources:
        return scenario.with_generation(changed(scenario.generation))
    members = {key: changed(getattr(fleet, key)) for key in ("stores", "generators", "lines")}
    return replace(scenario, fleet=replace(fleet, **members))


def _member_with(member: Any, keys: list[str], value: float) -> Any:
    key, *rest = keys
    fixed_in_kind = "name", "fixed", "inflow", "availability", "equal_power", *_TABLES
    own = [field.name for field in fields(member) if not field.name.endswith("region")]
    plain = [name for name in own if name not in fixed_in_kind]
    check_choice("table" if rest else "key", key, list(_TABLES) if rest else plain)
    if rest:
        table = getattr(member, key) or _TABLES[key]()
        check_choice(f"key of {key}", ".".join(rest), [field.name for field in fields(table)])
        return replace(member, **{key: replace(table, **{rest[0]: value})})
    if key not in PRICE_KEYS:
        return replace(member, **{key: value})
    tied = getattr(member, "equal_power", False) and key != "capacity_gwh"
    sizes = dict.fromkeys(("output_gw", "input_gw") if tied else (key,), value)
    # Sizing would otherwise choose it again.
    return replace(member, **sizes, fixed=tuple(dict.fromkeys([*member.fixed, key])))
