"""The compiled form of `envs/model/physics.py` and `exact_step.py`, for any number of lanes."""

import math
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
from ..model.physics import ROUNDING_SHARE, TINY
from ..model.stores import Limits
from .clearing import Market, clear
from .prices import node_price, price_regions
from .regional import (
    AT_THEIR_PRICES,
    FIRST,
    LAST,
    balance_regions,
    clear_regions,
    grid_of,
    open_regions,
    pass_overflow_in_regions,
    project_regions,
    store_home,
)
from .supply import (
    ask_of,
    for_nothing,
    generators_cost,
    output_left,
    pass_overflow,
    receive,
    run_generators,
    terms_of,
    total,
    with_all_supply,
    with_backing,
    with_generation,
    with_overflow,
    with_stores_cost,
    within,
)
from .transfers import spill_upstream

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
    ended: Bank  # the levels that `settle` reached, before any leakage
    marginal: Bank  # as in a `Price`
    supply: Any  # a `SupplyWork`, or None for stores alone


class Settled(NamedTuple):
    """What a step gave, beside its flows. A kernel pays only for the parts that it reads."""

    unserved: Pack
    spilled: Pack
    running_cost: Pack
    log_price: Pack  # these two are one node's `Price`, if the offers were log values
    fixed_price: Pack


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
        ended=stack_bank(layout, 0),
        marginal=stack_bank(layout, 0),
        supply=supply,
    )


@inlined
def headroom(work: Work) -> None:
    for i in range(len(work.levels)):
        work.available[i] = minimum(output_left(work.supply, work, i), work.levels[i])
        empty = work.capacity[i] - work.levels[i]
        work.room[i] = minimum(work.max_input[i], empty * work.per_efficiency[i])


@inlined
def open_step(work: Work) -> None:
    """All that comes between reading a step's inputs and deciding it."""
    receive(work.supply, work)
    open_regions(grid_of(work.supply), work)
    headroom(work)


@inlined
def bid_by_value(work: Work) -> None:
    """With log v_i as the offers, make the bids of Proposition 2."""
    for i in range(len(work.levels)):
        work.bids[i] = work.offers[i] + work.log_efficiency[i]


@inlined
def dispatch(work: Work, surplus: Pack) -> None:
    """Set the flows from log v_i, given as the offers (Proposition 2)."""
    bid_by_value(work)
    _clear_at_asks(terms_of(work.supply), work, surplus)


@inlined
def _clear_at_asks(terms: Any, work: Work, surplus: Pack) -> None:
    if terms is None:
        _clear(grid_of(work.supply), work, surplus)
        return
    log_values = stack_bank(work.levels, 0)
    for i in range(len(log_values)):
        log_values[i], work.offers[i] = work.offers[i], ask_of(terms, work, i)
    _clear(grid_of(work.supply), work, surplus)
    for i in range(len(log_values)):
        work.offers[i] = log_values[i]


@inlined
def _clear(grid: Any, work: Work, surplus: Pack) -> None:
    if grid is None:
        merit_order(work, with_generation(work.supply, work, surplus), True)
    else:
        clear_regions(grid, work, AT_THEIR_PRICES)


@inlined
def by_rank(grid: Any, work: Work, surplus: Pack, generators_first: bool) -> None:
    """Set the flows from offers and bids that only rank the stores. No store charges another."""
    if grid is None:
        supply = work.supply
        shared = (
            with_all_supply(supply, surplus) if generators_first else with_overflow(supply, surplus)
        )
        merit_order(work, shared, False)
        return
    highest, lowest = work.bids[0], work.offers[0]
    for i in range(1, len(work.levels)):
        highest, lowest = maximum(highest, work.bids[i]), minimum(lowest, work.offers[i])
    for i in range(len(work.levels)):
        work.bids[i] -= highest - lowest + 1.0
    clear_regions(grid, work, FIRST if generators_first else LAST)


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
    _make_feasible(grid_of(work.supply), work, surplus)


@inlined
def within_lines(grid: Any, work: Work) -> None:
    """Make flows that suit one node feasible across any regions."""
    if grid is not None:
        project_regions(grid, work)


@inlined
def _make_feasible(grid: Any, work: Work, surplus: Pack) -> None:
    if grid is not None:
        project_regions(grid, work)
        return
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
def settle(work: Work, surplus: Pack, traced: bool = False, priced: bool = False) -> Settled:
    """Apply the flows to the levels, run any generators, and find the price.

    With regions, the lines' flows and each region's unserved energy are found only if `traced`, and
    the prices only if `priced`.
    """
    for i in range(len(work.levels)):
        work.rates[i] = work.efficiency[i] * work.charge[i] - work.discharge[i]
        work.ended[i] = minimum(work.levels[i] + work.rates[i], work.capacity[i])
        work.levels[i] = work.ended[i] * work.retention[i]
    unserved, spilled, price = _balance(grid_of(work.supply), work, surplus, traced, priced)
    cost = generators_cost(work.supply, spread(work.levels, 0.0))
    return Settled(unserved, spilled, with_stores_cost(terms_of(work.supply), work, cost), *price)


@inlined
def _balance(grid: Any, work: Work, surplus: Pack, traced: bool, priced: bool) -> Any:
    if grid is None:
        nothing = spread(work.levels, 0.0)
        most, free = with_all_supply(work.supply, surplus), for_nothing(work.supply, surplus)
        unserved = maximum(nothing - most - total(work.available), nothing)
        unused = maximum(free - total(work.room), nothing)
        run_generators(work.supply, work, free)
        price = node_price(work, unserved, unused)
        return unserved, pass_overflow(work.supply, work, unused), price
    unserved = balance_regions(grid, work, traced or priced)
    if priced:
        price_regions(grid, work)
    spilled, no_price = pass_overflow_in_regions(grid, work), spread(work.levels, math.nan)
    if traced:
        spill_upstream(grid, ROUNDING_SHARE * spilled)
    return unserved, spilled, (no_price, no_price)


@inlined
def reached(work: Work, levels: Bank) -> None:
    """The levels that the flows lead to, before any leakage."""
    for i in range(len(levels)):
        levels[i] = work.levels[i] + work.efficiency[i] * work.charge[i] - work.discharge[i]


@inlined
def _draw_from(grid: Any, work: Work, store: int, drawn: Pack) -> None:
    if grid is not None:
        grid.free[store_home(grid, work, store)] -= drawn


@inlined
def redispatch(work: Work, surplus: Pack, share: float) -> None:
    """Set the flows anew from the offers. Each stays within this share of its range of the last."""
    forced, left = stack_bank(work.levels, 0), surplus
    for i in range(len(forced)):
        rate = work.efficiency[i] * work.charge[i] - work.discharge[i]
        least, most = 0.0 - work.available[i], work.efficiency[i] * work.room[i]
        reach = share * (most - least)
        low, high = maximum(rate - reach, least), minimum(rate + reach, most)
        forced[i] = minimum(maximum(low, 0.0), high)
        drawn = maximum(forced[i], 0.0) * work.per_efficiency[i] + minimum(forced[i], 0.0)
        left -= drawn
        _draw_from(grid_of(work.supply), work, i, drawn)
        work.available[i] = forced[i] - low
        work.room[i] = (high - forced[i]) * work.per_efficiency[i]
    dispatch(work, left)
    open_regions(grid_of(work.supply), work)
    headroom(work)
    for i in range(len(forced)):
        charge = work.charge[i] + maximum(forced[i], 0.0) * work.per_efficiency[i]
        work.charge[i] = minimum(charge, work.room[i])
        work.discharge[i] = minimum(work.discharge[i] - minimum(forced[i], 0.0), work.available[i])
