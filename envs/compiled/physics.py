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
    fixed_bank,
    lane_of,
    lanes_of,
    maximum,
    minimum,
    set_lane,
    spread,
    stack_bank,
    where,
)
from ..model.physics import AT_LIMIT, BY_STORES, TINY
from ..model.stores import Limits
from .clearing import Market, clear
from .supply import (
    ask_of,
    for_nothing,
    generators_cost,
    generators_price,
    output_left,
    pass_overflow,
    run_generators,
    terms_of,
    total,
    with_all_supply,
    with_backing,
    with_generation,
    with_stores_cost,
    within,
)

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
    log_price: Pack  # these two are a `Price`, and hold only where the offers were log values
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
        merit_order(work, with_generation(work.supply, work, surplus), True)
        return
    log_values = stack_bank(work.levels, 0)
    for i in range(len(log_values)):
        log_values[i], work.offers[i] = work.offers[i], ask_of(terms, work, i)
    merit_order(work, with_generation(work.supply, work, surplus), True)
    for i in range(len(log_values)):
        work.offers[i] = log_values[i]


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
def settle(work: Work, surplus: Pack) -> Settled:
    """Apply the flows to the levels, run any generators, and find the price."""
    for i in range(len(work.levels)):
        work.rates[i] = work.efficiency[i] * work.charge[i] - work.discharge[i]
        work.ended[i] = minimum(work.levels[i] + work.rates[i], work.capacity[i])
        work.levels[i] = work.ended[i] * work.retention[i]
    nothing = spread(work.levels, 0.0)
    most, free = with_all_supply(work.supply, surplus), for_nothing(work.supply, surplus)
    unserved = maximum(nothing - most - total(work.available), nothing)
    unused = maximum(free - total(work.room), nothing)
    run_generators(work.supply, work, free)
    log_price, fixed_price = _price(work, unserved, unused)
    spilled = pass_overflow(work.supply, work, unused)
    cost = with_stores_cost(terms_of(work.supply), work, generators_cost(work.supply, nothing))
    return Settled(unserved, spilled, cost, log_price, fixed_price)


@inlined
def near_limit(work: Work, store: int) -> Pack:
    """A store's flow or level is at a limit if it is this close to it."""
    return AT_LIMIT * minimum(work.max_output[store], work.capacity[store])


@inlined
def _price(work: Work, unserved: Pack, unused: Pack) -> tuple[Pack, Pack]:
    """As `price_of`. It marks the marginal stores in `work`, and returns the rest."""
    taken, last = stack_bank(work.levels, 0), spread(work.levels, -math.inf)
    weights = mean = spread(work.levels, 0.0)
    for i in range(len(taken)):
        near, rate = near_limit(work, i), work.rates[i]
        gives, room_left = rate + near < 0.0, work.efficiency[i] * work.room[i] - rate
        bid = work.offers[i] + work.log_efficiency[i]
        quote = where(gives, ask_of(terms_of(work.supply), work, i), bid)
        slack = minimum(minimum(room_left, rate + work.available[i]), maximum(rate, 0.0 - rate))
        taken[i] = where(gives, quote, where(room_left > near, quote, -math.inf))
        work.marginal[i], last = where(slack > near, 1.0, 0.0), maximum(last, taken[i])
        weights += work.marginal[i] * work.capacity[i]
        mean += work.marginal[i] * work.capacity[i] * quote
    log = where(weights > 0.0, mean / weights, last)
    log, fixed = generators_price(work.supply, log, where(log > -math.inf, BY_STORES, 0.0))
    log = where(unserved > 0.0, 0.0, where(unused > 0.0, -math.inf, log))
    fixed = where(unserved > 0.0, 1.0, where(unused > 0.0, 0.0, fixed))
    for i in range(len(taken)):
        set_alone = where(fixed < 0.0, where(taken[i] < last, 0.0, 1.0), 0.0)
        work.marginal[i] = where(weights > 0.0, work.marginal[i], set_alone)
    return log, fixed


@inlined
def price_in(work: Work, settled: Settled) -> Pack:
    """As `Price.share`."""
    price = fixed_bank(work.levels, 1)
    price[0] = minimum(settled.log_price, 0.0)
    for lane in range(lanes_of(price)):
        set_lane(price, 0, lane, math.exp(lane_of(price, 0, lane)))
    return where(settled.fixed_price < 0.0, price[0], settled.fixed_price)


@inlined
def reached(work: Work, levels: Bank) -> None:
    """The levels that the flows lead to, before any leakage."""
    for i in range(len(levels)):
        levels[i] = work.levels[i] + work.efficiency[i] * work.charge[i] - work.discharge[i]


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
        left -= maximum(forced[i], 0.0) * work.per_efficiency[i] + minimum(forced[i], 0.0)
        work.available[i] = forced[i] - low
        work.room[i] = (high - forced[i]) * work.per_efficiency[i]
    dispatch(work, left)
    headroom(work)
    for i in range(len(forced)):
        charge = work.charge[i] + maximum(forced[i], 0.0) * work.per_efficiency[i]
        work.charge[i] = minimum(charge, work.room[i])
        work.discharge[i] = minimum(work.discharge[i] - minimum(forced[i], 0.0), work.available[i])
