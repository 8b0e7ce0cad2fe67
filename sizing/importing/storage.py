"""PyPSA's storage units, and its stores with their links, as stores of deliverable energy."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.costs import DIMENSIONS, PRICE_KEYS, Cost, Sizes
from ...envs.model.stores import Store
from .components import Component, Extent

# A store must have some capacity and some output, even if none is built.
_NEXT_TO_NOTHING = 1e-9
_UNLIMITED_HOURS = 1e7  # over a thousand years


class Imported(NamedTuple):
    store: Store
    cyclic: bool
    inflow_gw: Floats | None = None
    source: Component | None = None  # if its stock is burnt, and so emits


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
    elif initial < floor:
        each.note(f"{keys[1]} is below the least level (e_min_pu), and is raised to it: {{}}.")
    elif initial > floor and energy.least is not None:
        each.note(
            f"{keys[1]} is kept as a share of the present capacity, and not in MWh. So it grows "
            "with that, and is lost if none stands: {}."
        )
    elif initial - floor > energy.size * (1 + 1e-9):
        each.note(f"{keys[1]} is above the capacity, and is cut to it: {{}}.")
    return min(max(initial - floor, 0.0) / energy.size, 1.0) if energy.size else 0.0, cyclic


def _leakage(each: Component) -> float:
    return min(each.number("standing_loss"), 1 - _NEXT_TO_NOTHING)


def from_storage_unit(unit: Component, name: str) -> Imported | None:
    power, hours = unit.extent(), unit.number("max_hours")
    if hours == math.inf:
        hours = _UNLIMITED_HOURS
    gives, takes = unit.number("p_max_pu"), max(-unit.number("p_min_pu"), 0.0)
    inward, outward = unit.number("efficiency_store"), unit.number("efficiency_dispatch")
    if not (gives > 0 and outward > 0) or inward * outward > 1:
        unit.note(
            "Left out, since by p_max_pu, efficiency_store and efficiency_dispatch they give "
            "nothing back, or more than they take: {}."
        )
        return None
    takes, inward = (takes, inward) if inward > 0 else (0.0, 1.0 / max(outward, 1.0))
    keys = "cyclic_state_of_charge", "state_of_charge_initial", "state_of_charge"
    start, cyclic = _start(unit, keys, power.times(hours))
    inflow = unit.series("inflow") * outward / 1e3
    if inflow.min() < 0:
        unit.note("Negative inflow is left out: {}.")
    inflow, varies = inflow.clip(0), unit.varies("inflow")
    # The one size has the one cost, and the others are tied to it.
    capacity, output, intake = (power.times(k) for k in (hours * outward, gives, takes))
    store = _store(
        name,
        [_tied(capacity), output, _tied(intake)],
        efficiency=inward * outward,
        initial_fraction=start,
        leakage_per_hour=_leakage(unit),
        duration_hours=hours * outward / gives if power.least is not None and hours else None,
        **_input_tie(power, gives, takes),
        inflow_gw=0.0 if varies else float(inflow[0]),
        inflow=f"inflow_gw:{name}" if varies else None,
        marginal_cost_per_mwh=_running_cost(unit),
    )
    return Imported(store, cyclic, inflow if varies else None)


def _running_cost(each: Component) -> float:
    """One below zero is left unread, and so is named."""
    return each.number("marginal_cost") if each.peek("marginal_cost").min() >= 0 else 0.0


def _tied(extent: Extent) -> Extent:
    """With no cost or bounds of its own."""
    return extent if extent.least is None else Extent(extent.size, 0.0)


def _input_tie(power: Extent, gives: float, takes: float) -> dict[str, Any]:
    if power.least is None or not takes:
        return {}
    return {"equal_power": True} if takes == gives else {"input_per_output": takes / gives}


def from_store(
    store: Component,
    name: str,
    chargers: list[Component],
    dischargers: list[Component],
    emissions: float,
) -> Imported | None:
    """With the links into and out of its own bus. A link's size is that of its input."""
    links = chargers + dischargers
    if len(links) == 1 and links[0].peek("p_min_pu").min() < 0:
        # What a link loses one way it gains the other, so the round trip loses nothing.
        power, efficiency = links[0].extent(), links[0].number("efficiency")
        forward, backward = links[0].number("p_max_pu"), -links[0].number("p_min_pu")
        if not min(efficiency, forward, backward) > 0:
            return None
        gives, takes, outward = backward, forward, 1 / efficiency
        if dischargers:
            gives, takes, outward = forward * efficiency, backward * efficiency, efficiency
        sizes = power.times(gives), _tied(power.times(takes))
        return _with_power(store, name, *sizes, 1.0, outward, **_input_tie(power, gives, takes))
    if len(dischargers) != 1 or len(chargers) > 1:
        return None
    outward, intake = dischargers[0].number("efficiency"), Extent(0.0)
    output = dischargers[0].extent().times(gives := dischargers[0].number("p_max_pu") * outward)
    round_trip = min(outward, 1.0)
    for link in chargers:
        intake = link.extent().times(link.number("p_max_pu"))
        round_trip = link.number("efficiency") * outward
    if not (gives > 0 and outward > 0 and 0 < round_trip <= 1):
        return None
    # A store's own cost and emissions are on its net flow, which is its output if it never charges.
    fuel, emissions = (0.0, 0.0) if chargers else (_running_cost(store), emissions)
    emissions *= not (store.peek("e_cyclic")[0] or store.peek("standing_loss").any())
    timeline = store.whole.timeline
    if emissions and not math.isclose(timeline.emitting_hours, timeline.hours):
        store.note("Their emissions are given the generators' weights, which PyPSA does not: {}.")
    terms = {
        "marginal_cost_per_mwh": (fuel + _running_cost(dischargers[0])) / outward,
        "emissions_t_per_mwh": emissions / outward,
    }
    if not (np.ptp(dischargers[0].peek("p_min_pu")) or (chargers and any(terms.values()))):
        share = float(dischargers[0].least_shares(output)[0]) * outward / gives
        terms["minimum_output_gw"] = min(share, 1.0) * output.size / 1e3
        if share:
            dischargers[0].note("p_min_pu binds here only while the store has energy: {}.")
    return _with_power(store, name, output, intake, round_trip, outward, **terms)._replace(
        source=store
    )


def from_bare_store(store: Component, name: str, ample_mw: float) -> Imported:
    """One on an electricity bus, whose power has no limit and no cost."""
    power = Extent(ample_mw, 0.0)
    return _with_power(store, name, power, power, 1.0, 1.0)


def _with_power(
    store: Component,
    name: str,
    output: Extent,
    intake: Extent,
    round_trip: float,
    outward: float,
    **others: Any,
) -> Imported:
    energy, floor, leakage = store.extent("e_nom"), store.number("e_min_pu"), _leakage(store)
    usable = energy.times(store.number("e_max_pu") - floor)
    if floor and (leakage or (energy.least is not None and not store.number("e_cyclic"))):
        store.note("The energy below e_min_pu is taken to be there, and not to leak: {}.")
    start, cyclic = _start(store, ("e_cyclic", "e_initial", "e"), usable, floor * energy.size)
    built = _store(
        name,
        [usable.times(outward), output, intake],
        efficiency=round_trip,
        initial_fraction=start,
        leakage_per_hour=leakage,
        **others,
    )
    return Imported(built, cyclic)
