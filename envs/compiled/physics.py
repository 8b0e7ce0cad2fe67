"""The compiled form of `envs/model/physics.py`, for any number of stores and lanes."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import expanded, inlined, specialise
from ...compute.simd import (
    VECTORS,
    Bank,
    Pack,
    bank_at,
    maximum,
    minimum,
    spread,
    stack_bank,
    where,
)
from ..model.physics import TINY
from ..model.stores import Limits
from .clearing import Market, clear
from .supply import (
    output_left,
    settle_supply,
    with_all_supply,
    with_backing,
    with_generation,
    with_overflow,
)
from .supply import total as total
from .supply import within as within

# Past this many stores, a search for the price is quicker than comparing every pair.
MOST_STORES_IN_PAIRS = 8


class Work(NamedTuple):
    """A fleet's constants, and then, from `levels` on, the working values of a step."""

    capacity: Bank
    max_output: Bank
    max_input: Bank
    efficiency: Bank
    retention: Bank
    per_efficiency: Bank
    log_efficiency: Bank
    per_capacity: Bank
    per_output: Bank
    levels: Bank
    available: Bank
    room: Bank
    offers: Bank
    bids: Bank
    rates: Bank
    discharge: Bank
    charge: Bank
    supply: Any  # a `Supply`, or None for stores alone


_PLACE = Work(*range(len(Work._fields)))
FLEET_CONSTANTS = Work._fields[: _PLACE.levels]


def fleet_rows(limits: Limits) -> Floats:
    """The constants that `new_work` reads, end to end on the last axis."""
    known = limits._asdict() | {
        "per_efficiency": 1 / limits.efficiency,
        "log_efficiency": np.log(limits.efficiency),
        "per_capacity": 1 / limits.capacity,
        "per_output": 1 / limits.max_output,
    }
    return np.concatenate(np.broadcast_arrays(*(known[name] for name in FLEET_CONSTANTS)), axis=-1)


@expanded
def new_work(layout: Any, fleet: Floats, supply: Any = None) -> Work:
    n = len(layout)
    return Work(
        capacity=bank_at(layout, fleet, n * _PLACE.capacity),
        max_output=bank_at(layout, fleet, n * _PLACE.max_output),
        max_input=bank_at(layout, fleet, n * _PLACE.max_input),
        efficiency=bank_at(layout, fleet, n * _PLACE.efficiency),
        retention=bank_at(layout, fleet, n * _PLACE.retention),
        per_efficiency=bank_at(layout, fleet, n * _PLACE.per_efficiency),
        log_efficiency=bank_at(layout, fleet, n * _PLACE.log_efficiency),
        per_capacity=bank_at(layout, fleet, n * _PLACE.per_capacity),
        per_output=bank_at(layout, fleet, n * _PLACE.per_output),
        levels=stack_bank(layout, 0),
        available=stack_bank(layout, 0),
        room=stack_bank(layout, 0),
        offers=stack_bank(layout, 0),
        bids=stack_bank(layout, 0),
        rates=stack_bank(layout, 0),
        discharge=stack_bank(layout, 0),
        charge=stack_bank(layout, 0),
        supply=supply,
    )


@inlined
def headroom(work: Work) -> None:
    for i in range(len(work.levels)):
        work.available[i] = minimum(output_left(work.supply, work, i), work.levels[i])
        empty = work.capacity[i] - work.levels[i]
        work.room[i] = minimum(work.max_input[i], empty * work.per_efficiency[i])


@inlined
def bid_by_value(work: Work) -> None:
    """With log v_i as the offers, make the bids of Proposition 2."""
    for i in range(len(work.levels)):
        work.bids[i] = work.offers[i] + work.log_efficiency[i]


@inlined
def dispatch(work: Work, surplus: Pack) -> None:
    """Set the flows from log v_i, given as the offers (Proposition 2)."""
    bid_by_value(work)
    merit_order(work, with_generation(work.supply, work, surplus), True)


def merit_order(work: Work, surplus: Pack, cross_charge: bool) -> None:
    """Set the flows from the offers and bids. `_choose_method` supplies the body.

    `surplus` includes whatever overflow and generation the stores are to share.
    """
    raise TypeError("merit_order runs only inside kernels")


def _choose_method(work, surplus, cross_charge):  # type: ignore[no-untyped-def]
    levels = work[_PLACE.levels]
    method = _by_price if VECTORS and levels.size > MOST_STORES_IN_PAIRS else _by_pairs
    return lambda work, surplus, cross_charge: method(work, surplus, cross_charge)


specialise(merit_order, _choose_method)


@inlined
def _by_pairs(work: Work, surplus: Pack, cross_charge: bool) -> None:
    offers, bids, available, room = work.offers, work.bids, work.available, work.room
    for i in range(len(offers)):
        wanted, on_offer = 0.0 - surplus, surplus
        for k in range(len(offers)):
            if k == i:
                continue
            if k < i:
                wanted -= where(offers[k] <= offers[i], available[k], 0.0)
                on_offer -= where(bids[i] <= bids[k], room[k], 0.0)
            else:
                wanted -= where(offers[k] < offers[i], available[k], 0.0)
                on_offer -= where(bids[i] < bids[k], room[k], 0.0)
            if cross_charge:
                # Adding -0.0 changes no float, so these become single masked instructions.
                wanted += where(offers[i] < bids[k], room[k], -0.0)
                on_offer += where(offers[k] < bids[i], available[k], -0.0)
        work.discharge[i] = within(wanted, available[i])
        work.charge[i] = within(on_offer, room[i])


@inlined
def _by_price(work: Work, surplus: Pack, cross_charge: bool) -> None:
    for i in range(len(work.levels)):
        work.discharge[i], work.charge[i] = work.available[i], work.room[i]
        if not cross_charge:
            work.discharge[i] = where(surplus < 0.0, work.available[i], 0.0)
            work.charge[i] = where(surplus < 0.0, 0.0, work.room[i])
    clear(Market(work.offers, work.bids, work.discharge, work.charge), surplus)


@inlined
def project(work: Work, surplus: Pack) -> None:
    """Set the flows from the proposed rates."""
    for i in range(len(work.levels)):
        work.discharge[i] = within(0.0 - work.rates[i], work.available[i])
        work.charge[i] = within(work.rates[i] * work.per_efficiency[i], work.room[i])
    delivered, drawn = total(work.discharge), total(work.charge)
    spare = with_backing(work.supply, surplus, drawn - delivered)
    _rescale(work.discharge, delivered, drawn - spare, work.available, 0.0 - spare)
    _rescale(work.charge, drawn, delivered + spare, work.room, spare)


@inlined
def _rescale(flow: Bank, flowing: Pack, allowed: Pack, most: Bank, needed: Pack) -> None:
    kept = within(allowed, flowing) / maximum(flowing, TINY)
    slack = total(most) - flowing
    unused = 1.0 - within(needed - flowing, slack) / maximum(slack, TINY)
    for i in range(len(flow)):
        grown = most[i] - (most[i] - flow[i]) * unused
        flow[i] = where(needed > flowing, grown, flow[i] * kept)


@inlined
def settle(work: Work, surplus: Pack) -> tuple[Pack, Pack]:
    """Apply the flows to the levels, run any generators, and return unserved and spilled energy."""
    for i in range(len(work.levels)):
        work.rates[i] = work.efficiency[i] * work.charge[i] - work.discharge[i]
        filled = minimum(work.levels[i] + work.rates[i], work.capacity[i])
        work.levels[i] = filled * work.retention[i]
    nothing = spread(work.levels, 0.0)
    most, free = with_all_supply(work.supply, surplus), with_overflow(work.supply, surplus)
    unserved = maximum(nothing - most - total(work.available), nothing)
    spilled = maximum(free - total(work.room), nothing)
    return unserved, settle_supply(work.supply, work, surplus, spilled)
