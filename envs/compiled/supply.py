"""Generators, inflow, minimums and running costs: their part in the compiled step."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.jit import inlined
from ...compute.simd import (
    Bank,
    Pack,
    any_positive,
    lane_of,
    lanes_of,
    maximum,
    minimum,
    set_lane,
    spread,
    stack_bank,
    where,
)
from ..model.physics import ROUNDING_SHARE, TINY
from .transfers import grid_columns

Work = Any  # that of `physics.py`, which imports this file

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
    wiring: Any  # these two are None on one node
    grid: Any  # a `GridWork`, whose inputs and results lie among the banks that follow
    prices: Bank  # for each generator, as are the next two
    log_prices: Bank
    available: Bank  # it begins the row of inputs, and the banks from here on lie end to end
    inflow: Bank  # for each store
    generated: Bank  # by each generator
    overflow: Bank  # what must leave each store, as far as its output can deliver it
    water_spilled: Bank  # from each store
    features: Bank  # as `observe_supply` fills them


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
    return len(supply.available) + grid_columns(supply.wiring) + len(supply.inflow)


@inlined
def once_arrived(supply: Any) -> Any:
    """For a step from levels that the inflow has reached, so that only its overflow is left."""
    if supply is None:
        return None
    return SupplyWork(
        per_gw=supply.per_gw,
        offers=supply.offers,
        terms=supply.terms,
        wiring=supply.wiring,
        grid=supply.grid,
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
    running = offered = spread(sizes, 0.0)
    for k in range(count):
        own = must_run(terms, supply, k)
        sizes[k], running = supply.available[k] - own, running + own
    for i in range(len(supply.overflow)):
        sizes[count + i] = terms.burns[i] * maximum(
            supply.overflow[i] - terms.least_release[i], 0.0
        )
        offered += sizes[count + i]
    terms.totals[_MUST_RUN], terms.totals[_OFFERED] = running, offered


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
def run_generators(supply: Any, work: Work, free: Pack) -> None:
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
def must_run(terms: Any, supply: SupplyWork, k: int) -> Pack:
    if terms is None:
        return spread(supply.available, 0.0)
    return minimum(supply.available[k], terms.must_run[k])


@inlined
def add_must_run(terms: Any, supply: SupplyWork) -> None:
    """Set what each generator made. With no terms, that is just what was taken of its offer."""
    if terms is not None:
        for k in range(len(supply.available)):
            supply.generated[k] = supply.offers.taken[k] + must_run(terms, supply, k)


@inlined
def _free_overflow(terms: Any, supply: SupplyWork) -> Pack:
    if terms is None:
        return total(supply.overflow)
    free = spread(supply.overflow, 0.0)
    for i in range(len(supply.overflow)):
        free += (1.0 - terms.burns[i]) * supply.overflow[i]
    return free


@inlined
def _passed_overflow(terms: Any, supply: SupplyWork, store: int, used: Pack) -> Pack:
    """What is delivered of it, if this share of the free overflow is used."""
    if terms is None:
        return supply.overflow[store] * used
    burnt = minimum(supply.overflow[store], terms.least_release[store])
    burnt += supply.offers.taken[len(supply.available) + store]
    return where(terms.burns[store] > 0.0, burnt, supply.overflow[store] * used)


@inlined
def deliver_overflow(work: Work, store: int, used: Pack) -> None:
    """Add that to the store's flows."""
    passed = _passed_overflow(work.supply.terms, work.supply, store, used)
    work.discharge[store] += passed
    work.rates[store] -= passed
    work.supply.water_spilled[store] -= passed


@inlined
def pass_overflow(supply: Any, work: Work, spilled: Pack) -> Pack:
    """Add what is used of the overflow to the stores' flows. Returns the spill of the surplus."""
    if supply is None:
        return spilled
    offered = _free_overflow(supply.terms, supply)
    unused = minimum(spilled, offered)
    used = 1.0 - unused / maximum(offered, TINY)
    for i in range(len(work.levels)):
        deliver_overflow(work, i, used)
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
def with_stores_cost(terms: Any, work: Work, cost: Pack) -> Pack:
    if terms is not None:
        for i in range(len(work.levels)):
            cost += terms.prices[i] * work.discharge[i]
    return cost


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
