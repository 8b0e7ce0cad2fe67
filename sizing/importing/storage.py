"""PyPSA's storage units, and its stores with their links, as stores of deliverable energy."""

import math
from typing import Any, NamedTuple

from ...compute.arrays import Floats
from ...envs.model.costs import DIMENSIONS, PRICE_KEYS, Cost, Sizes
from ...envs.model.stores import Store
from .components import Component, Extent

# A store must have some capacity and some output, even if none is built.
_NEXT_TO_NOTHING = 1e-9


class Imported(NamedTuple):
    store: Store
    cyclic: bool
    inflow_gw: Floats | None = None


def offered(extents: dict[str, Extent]) -> dict[str, Any]:
    """The sizes, costs and bounds, by the keys of a store or a generator. MW become GW."""
    free = {key: each for key, each in extents.items() if each.least is not None}
    lows = {key: each.least / 1e3 for key, each in free.items() if each.least}
    highs = {key: each.most / 1e3 for key, each in free.items() if each.most < math.inf}
    prices: dict[str, Any] = {f"{PRICE_KEYS[k]}_year": e.price / 1e3 for k, e in free.items()}
    return {key: each.size / 1e3 for key, each in extents.items()} | {
        "cost": Cost(**prices) if free else None,
        "at_least": Sizes(**lows) if lows else None,
        "at_most": Sizes(**highs) if highs else None,
        "fixed": [key for key in extents if key not in free and key in DIMENSIONS],
    }


def _store(name: str, extents: list[Extent], **others: Any) -> Store:
    keys = offered(dict(zip(DIMENSIONS, extents, strict=True)))
    for key in DIMENSIONS[:2]:
        keys[key] = max(keys[key], _NEXT_TO_NOTHING)
    if others.get("equal_power"):
        keys["input_gw"] = keys["output_gw"]
    return Store(name, **keys, **others)


def _start(
    each: Component, keys: tuple[str, str, str], energy: Extent, floor: float = 0.0
) -> tuple[float, bool]:
    """How full it starts, and whether it is cyclic. A solution shows where a cycle starts."""
    cyclic, initial = bool(each.number(keys[0])), each.number(keys[1])
    if cyclic:
        initial = float(each.series(keys[2])[-1])
    elif initial > floor and energy.least is not None:
        each.note(f"{keys[1]} becomes a share of the capacity, so it grows with that: {{}}.")
    elif initial - floor > energy.size * (1 + 1e-9):
        each.note(f"{keys[1]} is above the capacity, and is cut to it: {{}}.")
    return min(max((initial - floor) / (energy.size or math.inf), 0.0), 1.0), cyclic


def from_storage_unit(unit: Component, name: str) -> Imported | None:
    power, hours = unit.extent(), unit.number("max_hours")
    gives, takes = unit.number("p_max_pu"), max(-unit.number("p_min_pu"), 0.0)
    inward, outward = unit.number("efficiency_store"), unit.number("efficiency_dispatch")
    if not (gives > 0 and outward > 0) or inward * outward > 1:
        unit.note("Left out, since they give nothing back, or more than they take: {}.")
        return None
    takes, inward = (takes, inward) if inward > 0 else (0.0, 1.0)
    keys = "cyclic_state_of_charge", "state_of_charge_initial", "state_of_charge"
    start, cyclic = _start(unit, keys, power.times(hours))
    inflow = unit.series("inflow") * outward / 1e3
    if inflow.min() < 0:
        unit.note("Negative inflow is left out: {}.")
    inflow, varies = inflow.clip(0), unit.varies("inflow")
    # The one size has the one cost, and the others are tied to it.
    capacity, output, intake = (power.times(k) for k in (hours * outward, gives, takes))
    capacity, intake = (
        each if each.least is None else Extent(each.size, 0.0) for each in (capacity, intake)
    )
    tied = power.least is not None
    store = _store(
        name,
        [capacity, output, intake],
        efficiency=inward * outward,
        initial_fraction=start,
        leakage_per_hour=unit.number("standing_loss"),
        duration_hours=hours * outward / gives if tied and hours else None,
        equal_power=tied and takes == gives,
        input_per_output=takes / gives if tied and takes not in (0, gives) else None,
        inflow_gw=0.0 if varies else float(inflow[0]),
        inflow=f"inflow_gw:{name}" if varies else None,
    )
    return Imported(store, cyclic, inflow if varies else None)


def from_store(
    store: Component, name: str, chargers: list[Component], dischargers: list[Component]
) -> Imported | None:
    """With the links into and out of its own bus. A link's size is that of its input."""
    links = chargers + dischargers
    if len(links) == 1 and links[0].number("p_min_pu") == -links[0].number("p_max_pu") < 0:
        if links[0].number("efficiency") == 1:
            power = links[0].extent().times(links[0].number("p_max_pu"))
            intake = power._replace(price=0.0)
            return _with_power(store, name, power, intake, 1.0, 1.0, equal_power=True)
    elif len(dischargers) == 1 and len(chargers) <= 1:
        outward = dischargers[0].number("efficiency")
        inward = chargers[0].number("efficiency") if chargers else 1.0
        if outward > 0 and 0 < inward * outward <= 1:
            output = dischargers[0].extent().times(dischargers[0].number("p_max_pu") * outward)
            intake = Extent(0.0)
            for link in chargers:
                intake = link.extent().times(link.number("p_max_pu"))
            return _with_power(store, name, output, intake, inward, outward)
    return None


def from_bare_store(store: Component, name: str, ample_mw: float) -> Imported:
    """One on an electricity bus, whose power has no limit and no cost."""
    return _with_power(store, name, Extent(ample_mw, 0.0), Extent(ample_mw, 0.0), 1.0, 1.0)


def _with_power(
    store: Component,
    name: str,
    output: Extent,
    intake: Extent,
    inward: float,
    outward: float,
    equal_power: bool = False,
) -> Imported:
    energy, floor, leakage = (
        store.extent("e_nom"),
        store.number("e_min_pu"),
        store.number("standing_loss"),
    )
    usable = energy.times(store.number("e_max_pu") - floor)
    if floor and (leakage or (energy.least is not None and not store.number("e_cyclic"))):
        store.note("The energy below e_min_pu is taken to be there, and not to leak: {}.")
    start, cyclic = _start(store, ("e_cyclic", "e_initial", "e"), usable, floor * energy.size)
    built = _store(
        name,
        [usable.times(outward), output, intake],
        efficiency=inward * outward,
        initial_fraction=start,
        leakage_per_hour=leakage,
        equal_power=equal_power,
    )
    return Imported(built, cyclic)
