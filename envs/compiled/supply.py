"""The compiled form of `envs/model/supply.py`: what generators and inflow add to a step.

Each piece takes a `Supply`, or None for stores alone. It then compiles to nothing.
"""

from typing import Any, NamedTuple

from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, lane_of, maximum, minimum, spread, where
from ..model.physics import TINY
from ..model.supply import ROUNDING_SHARE


class Supply(NamedTuple):
    """In GWh. The caller sets `available` and `inflow` for each step, and then calls `receive`."""

    order: Bank  # the generators' numbers, from the cheapest up; the same in every lane
    prices: Bank  # for each generator, as are the next three
    log_prices: Bank
    available: Bank
    generated: Bank
    inflow: Bank  # for each store, as are the next two
    overflow: Bank  # what does not fit, as far as the store's output can deliver it
    water_spilled: Bank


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
def _at_place(supply: Supply, place: int) -> int:
    return int(lane_of(supply.order, place, 0))


@inlined
def receive(supply: Any, work: Any) -> None:
    """Add the inflow to the levels. It comes before `headroom`, and once in a step."""
    if supply is None:
        return
    for i in range(len(work.levels)):
        filled = work.levels[i] + supply.inflow[i]
        supply.water_spilled[i] = maximum(filled - work.capacity[i], 0.0)
        supply.overflow[i] = minimum(supply.water_spilled[i], work.max_output[i])
        work.levels[i] = minimum(filled, work.capacity[i])


@inlined
def output_left(supply: Any, work: Any, store: int) -> Pack:
    """A store's output, less what its overflow takes up."""
    if supply is None:
        return work.max_output[store]
    return work.max_output[store] - supply.overflow[store]


@inlined
def with_overflow(supply: Any, surplus: Pack) -> Pack:
    """All that costs nothing."""
    if supply is None:
        return surplus
    return surplus + total(supply.overflow)


@inlined
def with_generators(supply: Any, energy: Pack) -> Pack:
    """The energy, and all that the generators can give."""
    if supply is None:
        return energy
    return energy + total(supply.available)


@inlined
def with_all_supply(supply: Any, surplus: Pack) -> Pack:
    return with_generators(supply, with_overflow(supply, surplus))


@inlined
def with_generation(supply: Any, work: Any, surplus: Pack) -> Pack:
    """All that costs nothing, and what the generators give against the stores' offers and bids."""
    if supply is None:
        return surplus
    free, cheaper = with_overflow(supply, surplus), spread(work.levels, 0.0)
    generation = cheaper
    for place in range(len(supply.available)):
        k = _at_place(supply, place)
        price, wanted = supply.log_prices[k], 0.0 - free - cheaper
        for i in range(len(work.levels)):
            wanted += where(price < work.bids[i], work.room[i], 0.0)
            wanted -= where(work.offers[i] <= price, work.available[i], 0.0)
        generation += within(wanted, supply.available[k])
        cheaper += supply.available[k]
    return free + generation


@inlined
def with_backing(supply: Any, surplus: Pack, drawn: Pack) -> Pack:
    """All that costs nothing, and what the generators can add toward the stores' net draw."""
    if supply is None:
        return surplus
    free = with_overflow(supply, surplus)
    return free + within(drawn - free, total(supply.available))


@inlined
def settle_supply(supply: Any, work: Any, surplus: Pack, spilled: Pack) -> Pack:
    """Run the generators for the stores' flows, add the overflow to those, and return the spill."""
    if supply is None:
        return spilled
    free = with_overflow(supply, surplus)
    drawn, delivered = total(work.charge), total(work.discharge)
    wanted = drawn - delivered - free
    rounding = ROUNDING_SHARE * (drawn + delivered + maximum(free, 0.0 - free))
    for place in range(len(supply.available)):
        k = _at_place(supply, place)
        supply.generated[k] = where(wanted > rounding, minimum(wanted, supply.available[k]), 0.0)
        wanted -= supply.available[k]
    offered = total(supply.overflow)
    unused = minimum(spilled, offered)
    used = 1.0 - unused / maximum(offered, TINY)
    for i in range(len(work.levels)):
        passed = supply.overflow[i] * used
        work.discharge[i] += passed
        work.rates[i] -= passed
        supply.water_spilled[i] -= passed
    return spilled - unused


@inlined
def running_cost(supply: Any) -> Pack:
    """Of the step just settled, over the price of lost load: in GWh, as unserved energy is."""
    cost = spread(supply.prices, 0.0)
    for k in range(len(supply.prices)):
        cost += supply.prices[k] * supply.generated[k]
    return cost


@inlined
def with_running_cost(supply: Any, unserved: Pack) -> Pack:
    """The objective, for the step just settled."""
    if supply is None:
        return unserved
    return unserved + running_cost(supply)
