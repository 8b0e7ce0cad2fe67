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
    any_positive,
    bank_at,
    lane_of,
    lanes_of,
    maximum,
    minimum,
    set_lane,
    spread,
    stack_bank,
    where,
)
from ..model.physics import AT_LIMIT, BY_STORES, ROUNDING_SHARE, TINY
from ..model.stores import Limits
from .clearing import Market, clear

# Past this many stores, a search for the price is quicker than comparing every pair.
MOST_STORES_IN_PAIRS = 8
# Past this many, it pays to stop at the first offer that no lane wants.
_MANY_OFFERS = 8


class Offers(NamedTuple):
    """What is on offer at fixed prices: the generators, and with `Terms` each store's overflow."""

    order: Bank  # their numbers, from the cheapest up; the same in every lane
    prices: Bank
    log_prices: Bank
    sizes: Bank  # beyond what runs regardless
    taken: Bank


class Terms(NamedTuple):
    """As a `TermedSupply` has them. A piece that takes them also takes None."""

    must_run: Bank
    least_release: Bank
    burns: Bank
    prices: Bank  # the stores'
    log_prices: Bank
    totals: Bank  # of this step: all that must run, and all the overflow that is among the offers


_MUST_RUN, _OFFERED = range(2)


class SupplyWork(NamedTuple):
    """The generators' constants, and then what they and the inflow do in a step, in GWh.

    A piece that takes it also takes None, for stores alone, and then compiles to nothing.
    """

    per_gw: Bank  # for each column of inputs, its scale in an observation
    offers: Offers
    terms: Any  # `Terms`, or None
    prices: Bank  # for each generator, as are the next two
    log_prices: Bank
    available: Bank  # it begins the row of inputs, and the banks from here on lie end to end
    inflow: Bank  # for each store
    generated: Bank  # by each generator
    overflow: Bank  # what must leave each store, as far as its output can deliver it
    water_spilled: Bank  # from each store
    features: Bank  # as `observe_supply` fills them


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
def within(amount: Pack, most: Pack) -> Pack:
    return minimum(maximum(amount, 0.0), most)


@inlined
def total(bank: Bank) -> Pack:
    result = bank[0] if len(bank) else spread(bank, 0.0)
    for i in range(1, len(bank)):
        result += bank[i]
    return result


@inlined
def column_count(supply: SupplyWork) -> int:
    return len(supply.available) + len(supply.inflow)


@inlined
def once_arrived(supply: Any) -> Any:
    """For a step from levels that the inflow has reached, so that only its overflow is left."""
    if supply is None:
        return None
    return SupplyWork(
        per_gw=supply.per_gw,
        offers=supply.offers,
        terms=supply.terms,
        prices=supply.prices,
        log_prices=supply.log_prices,
        available=supply.available,
        inflow=supply.overflow,
        generated=supply.generated,
        overflow=supply.overflow,
        water_spilled=supply.water_spilled,
        features=supply.features,
    )


@inlined
def terms_of(supply: Any) -> Any:
    if supply is None:
        return None
    return supply.terms


@inlined
def _at_place(offers: Offers, place: int) -> int:
    return int(lane_of(offers.order, place, 0))


@inlined
def least_release(terms: Any, store: int, nothing: Pack) -> Pack:
    if terms is None:
        return nothing
    return terms.least_release[store]


@inlined
def store_price(terms: Any, store: int, nothing: Pack) -> Pack:
    if terms is None:
        return nothing
    return terms.prices[store]


@inlined
def _release(terms: Any, supply: SupplyWork, levels: Bank, store: int, filled: Pack) -> None:
    if terms is not None:
        released = minimum(filled, terms.least_release[store])
        supply.water_spilled[store] = maximum(supply.water_spilled[store], released)
        levels[store] = minimum(levels[store], filled - released)


@inlined
def make_offers(terms: Any, supply: SupplyWork) -> None:
    """Part what runs regardless from what is on offer, once the overflow is known."""
    if terms is None:
        return
    sizes, count = supply.offers.sizes, len(supply.available)
    must_run = offered = spread(sizes, 0.0)
    for k in range(count):
        own = minimum(supply.available[k], terms.must_run[k])
        sizes[k], must_run = supply.available[k] - own, must_run + own
    for i in range(len(supply.overflow)):
        sizes[count + i] = terms.burns[i] * maximum(
            supply.overflow[i] - terms.least_release[i], 0.0
        )
        offered += sizes[count + i]
    terms.totals[_MUST_RUN], terms.totals[_OFFERED] = must_run, offered


@inlined
def receive(supply: Any, work: Work) -> None:
    """Add the inflow to the levels. It comes before `headroom`, and once in a step."""
    if supply is None:
        return
    for i in range(len(work.levels)):
        filled = work.levels[i] + supply.inflow[i]
        supply.water_spilled[i] = maximum(filled - work.capacity[i], 0.0)
        work.levels[i] = minimum(filled, work.capacity[i])
        _release(supply.terms, supply, work.levels, i, filled)
        supply.overflow[i] = minimum(supply.water_spilled[i], work.max_output[i])
    make_offers(supply.terms, supply)


@inlined
def output_left(supply: Any, work: Work, store: int) -> Pack:
    """A store's output, less what its overflow takes up."""
    if supply is None:
        return work.max_output[store]
    return work.max_output[store] - supply.overflow[store]


@inlined
def _with_total(terms: Any, energy: Pack, which: int, sign: float) -> Pack:
    if terms is None:
        return energy
    return energy + sign * terms.totals[which]


@inlined
def with_overflow(supply: Any, surplus: Pack) -> Pack:
    """The surplus, the overflow and all that must run."""
    if supply is None:
        return surplus
    return _with_total(supply.terms, surplus + total(supply.overflow), _MUST_RUN, 1.0)


@inlined
def for_nothing(supply: Any, surplus: Pack) -> Pack:
    """All that costs nothing more if it is used."""
    return _with_total(terms_of(supply), with_overflow(supply, surplus), _OFFERED, -1.0)


@inlined
def with_generators(supply: Any, energy: Pack) -> Pack:
    """The energy, and all that the generators can give."""
    if supply is None:
        return energy
    return energy + total(supply.available)


@inlined
def with_all_supply(supply: Any, surplus: Pack) -> Pack:
    if supply is None:
        return surplus
    return with_generators(supply, surplus + total(supply.overflow))


@inlined
def with_generation(supply: Any, work: Work, surplus: Pack) -> Pack:
    """All that costs nothing, and what the generators give against the stores' offers and bids."""
    if supply is None:
        return surplus
    free, cheaper, offers = for_nothing(supply, surplus), spread(work.levels, 0.0), supply.offers
    generation = cheaper
    for place in range(len(offers.sizes)):
        k = _at_place(offers, place)
        price, wanted = offers.log_prices[k], 0.0 - free - cheaper
        for i in range(len(work.levels)):
            wanted += where(price < work.bids[i], work.room[i], 0.0)
            wanted -= where(work.offers[i] <= price, work.available[i], 0.0)
        generation += within(wanted, offers.sizes[k])
        cheaper += offers.sizes[k]
        if len(offers.sizes) > _MANY_OFFERS and not any_positive(wanted):
            break
    return free + generation


@inlined
def with_backing(supply: Any, surplus: Pack, drawn: Pack) -> Pack:
    """All that costs nothing, and what the generators can add toward the stores' net draw."""
    if supply is None:
        return surplus
    free = for_nothing(supply, surplus)
    return free + within(drawn - free, total(supply.offers.sizes))


@inlined
def _run_generators(supply: Any, work: Work, free: Pack) -> None:
    """They cover what the stores' flows leave, from the cheapest up."""
    if supply is None:
        return
    drawn, delivered = total(work.charge), total(work.discharge)
    wanted, offers = drawn - delivered - free, supply.offers
    rounding = ROUNDING_SHARE * (drawn + delivered + maximum(free, 0.0 - free))
    for place in range(len(offers.sizes)):
        k = _at_place(offers, place)
        offers.taken[k] = where(wanted > rounding, minimum(wanted, offers.sizes[k]), 0.0)
        wanted -= offers.sizes[k]
    add_must_run(supply.terms, supply)


@inlined
def add_must_run(terms: Any, supply: SupplyWork) -> None:
    """Set what each generator made. With no terms, that is just what was taken of its offer."""
    if terms is not None:
        for k in range(len(supply.available)):
            must_run = minimum(supply.available[k], terms.must_run[k])
            supply.generated[k] = supply.offers.taken[k] + must_run


@inlined
def _free_overflow(terms: Any, supply: SupplyWork) -> Pack:
    if terms is None:
        return total(supply.overflow)
    free = spread(supply.overflow, 0.0)
    for i in range(len(supply.overflow)):
        free += (1.0 - terms.burns[i]) * supply.overflow[i]
    return free


@inlined
def passed_overflow(terms: Any, supply: SupplyWork, store: int, used: Pack) -> Pack:
    """What is delivered of it, if this share of the free overflow is used."""
    if terms is None:
        return supply.overflow[store] * used
    burnt = minimum(supply.overflow[store], terms.least_release[store])
    burnt += supply.offers.taken[len(supply.available) + store]
    return where(terms.burns[store] > 0.0, burnt, supply.overflow[store] * used)


@inlined
def _pass_overflow(supply: Any, work: Work, spilled: Pack) -> Pack:
    """Add what is used of the overflow to the stores' flows. Returns the spill of the surplus."""
    if supply is None:
        return spilled
    offered = _free_overflow(supply.terms, supply)
    unused = minimum(spilled, offered)
    used = 1.0 - unused / maximum(offered, TINY)
    for i in range(len(work.levels)):
        passed = passed_overflow(supply.terms, supply, i, used)
        work.discharge[i] += passed
        work.rates[i] -= passed
        supply.water_spilled[i] -= passed
    return spilled - unused


@inlined
def generators_cost(supply: Any, nothing: Pack) -> Pack:
    """Of what the generators made, over the value of lost load: in GWh, as unserved energy is."""
    if supply is None:
        return nothing
    cost = nothing
    for k in range(len(supply.prices)):
        cost += supply.prices[k] * supply.generated[k]
    return cost


@inlined
def _with_stores_cost(terms: Any, work: Work, cost: Pack) -> Pack:
    if terms is not None:
        for i in range(len(work.levels)):
            cost += terms.prices[i] * work.discharge[i]
    return cost


@inlined
def _generators_price(supply: Any, log: Pack, fixed: Pack) -> tuple[Pack, Pack]:
    """No lower than that of a generator which runs, and no higher than that of one with more."""
    if supply is None:
        return log, fixed
    offers = supply.offers
    for k in range(len(offers.prices)):
        own, made = offers.log_prices[k], offers.taken[k]
        least = where(made > 0.0, own, -math.inf)
        most = where(made < (1.0 - AT_LIMIT) * offers.sizes[k], own, math.inf)
        fixed = where(log < least, offers.prices[k], where(log > most, offers.prices[k], fixed))
        log = minimum(maximum(log, least), most)
    return log, fixed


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
def ask_of(terms: Any, work: Work, store: int) -> Pack:
    """The log of the price at which it delivers, given log v_i as its offer."""
    if terms is None:
        return work.offers[store]
    if not any_positive(terms.prices[store]):
        return work.offers[store]
    found = stack_bank(work.levels, 0)
    found[0] = work.offers[store]
    for lane in range(lanes_of(found)):
        ask = np.logaddexp(lane_of(found, 0, lane), lane_of(terms.log_prices, store, lane))
        set_lane(found, 0, lane, ask)
    return found[0]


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
    _run_generators(work.supply, work, free)
    log_price, fixed_price = _price(work, unserved, unused)
    spilled = _pass_overflow(work.supply, work, unused)
    cost = _with_stores_cost(terms_of(work.supply), work, generators_cost(work.supply, nothing))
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
    log, fixed = _generators_price(work.supply, log, where(log > -math.inf, BY_STORES, 0.0))
    log = where(unserved > 0.0, 0.0, where(unused > 0.0, -math.inf, log))
    fixed = where(unserved > 0.0, 1.0, where(unused > 0.0, 0.0, fixed))
    for i in range(len(taken)):
        set_alone = where(fixed < 0.0, where(taken[i] < last, 0.0, 1.0), 0.0)
        work.marginal[i] = where(weights > 0.0, work.marginal[i], set_alone)
    return log, fixed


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
