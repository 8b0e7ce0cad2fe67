"""One step's best flows under a convex cost-to-go, found by trades between pairs of stores.

Unlike (8), a trade stops where the two prices meet, which may be part of the way through a step.
Each generator trades too, at a price that does not move. They are numbered after the stores.
A store's running cost is a fee on what it delivers.
"""

import math
from typing import Any, NamedTuple

from ....compute.arrays import Floats
from ....compute.jit import inlined
from ....compute.simd import Bank, bank_at
from ....envs.compiled.supply import (
    add_must_run,
    for_nothing,
    generators_cost,
    make_offers,
    store_price,
    terms_of,
)
from .cost_to_go import Grid, look_up

_BUS = -1
# Prices this close are equal: the gain that is left goes with the square of their difference.
_SAME_PRICE = 1.001
_SEARCH_STEPS, _SEARCH_SHARE = 5, 0.05
_NOTHING = 1e-10  # as a share of a store's capacity


class Stores(NamedTuple):
    """`Limits`, in compiled code."""

    capacity: Bank
    max_output: Bank
    max_input: Bank
    efficiency: Bank
    retention: Bank


class Plan(NamedTuple):
    """A step in the making: before + rates = after, but for any inflow."""

    before: Bank
    rates: Bank
    after: Bank
    prices: Bank  # of `after`
    asked: Bank  # what `before` costs, when it may be chosen too


class _Side(NamedTuple):
    """One store's part in a trade."""

    price: float
    most: float
    keeps: bool  # whether its level after the step changes, or else its level before


@inlined
def stores_at(layout: Any, limits: Floats) -> Stores:
    n = len(layout)
    return Stores(
        bank_at(layout, limits, 0),
        bank_at(layout, limits, n),
        bank_at(layout, limits, 2 * n),
        bank_at(layout, limits, 3 * n),
        bank_at(layout, limits, 4 * n),
    )


@inlined
def _taking(stores: Stores, plan: Plan, i: int, loose: bool) -> _Side:
    """The best use of more energy in store i."""
    room, least = stores.capacity[i] - plan.after[i], _NOTHING * stores.capacity[i]
    price = plan.prices[i] if room > least else -1.0
    if loose and plan.before[i] > least and plan.asked[i] > price:
        return _Side(plan.asked[i], plan.before[i], False)
    return _Side(price, room, True)


@inlined
def _giving(stores: Stores, plan: Plan, i: int, loose: bool) -> _Side:
    """The cheapest source of energy in store i."""
    room, least = stores.capacity[i] - plan.before[i], _NOTHING * stores.capacity[i]
    price = plan.prices[i] if plan.after[i] > least else 1e30
    if loose and room > least and plan.asked[i] < price:
        return _Side(plan.asked[i], room, False)
    return _Side(price, plan.after[i], True)


@inlined
def _settled_output(terms: Any, supply: Any, i: int) -> float:
    """The part of store i's output that no trade of its own can take back."""
    if terms is None:
        return 0.0
    overflow: float = supply.overflow[i]
    return overflow if terms.burns[i] else min(overflow, terms.least_release[i])


@inlined
def _inflow(stores: Stores, supply: Any, rate: float, i: int) -> tuple[float, float, float]:
    """What a GWh from the bus adds to store i, how much can be added so, and the fee it saves."""
    terms = terms_of(supply)
    own = rate + _settled_output(terms, supply, i)
    if own < -_NOTHING * stores.capacity[i]:
        return 1.0, -own, store_price(terms, i, 0.0)
    return stores.efficiency[i], stores.efficiency[i] * stores.max_input[i] - own, 0.0


@inlined
def _outflow(stores: Stores, supply: Any, rate: float, i: int) -> tuple[float, float, float]:
    """What a GWh to the bus takes from store i, how much can be taken so, and its fee."""
    terms = terms_of(supply)
    own = rate + _settled_output(terms, supply, i)
    if own > _NOTHING * stores.capacity[i]:
        return stores.efficiency[i], own, 0.0
    return 1.0, stores.max_output[i] + rate, store_price(terms, i, 0.0)


@inlined
def _generators(supply: Any) -> int:
    if supply is None:
        return 0
    return len(supply.offers.prices)


@inlined
def _generator(supply: Any, k: int, takes: bool) -> _Side:
    """It takes by running less."""
    if supply is None:
        return _Side(0.0, 0.0, False)
    offers = supply.offers
    left = offers.taken[k] if takes else offers.sizes[k] - offers.taken[k]
    return _Side(offers.prices[k], left if left > _NOTHING * offers.sizes[k] else 0.0, False)


@inlined
def _part(
    stores: Stores, plan: Plan, supply: Any, who: int, takes: bool, loose: bool
) -> tuple[_Side, float, float, float]:
    """Its side, and what `_inflow` or `_outflow` gives."""
    if _generators(supply) and who >= len(plan.rates):
        return _generator(supply, who - len(plan.rates), takes), 1.0, math.inf, 0.0
    if takes:
        return (_taking(stores, plan, who, loose), *_inflow(stores, supply, plan.rates[who], who))
    return (_giving(stores, plan, who, loose), *_outflow(stores, supply, plan.rates[who], who))


@inlined
def _best_trade(
    stores: Stores, plan: Plan, supply: Any, spare: float, loose: bool
) -> tuple[int, int, bool]:
    """Who gives and who takes, and whether that gains. A surplus or a deficit comes first."""
    n = len(plan.rates)
    taker, giver, bid, offer = _BUS, _BUS, 0.0, 1e20
    inner, inner_gain = _BUS, 0.0
    for i in range(n):
        least = _NOTHING * stores.capacity[i]
        up, down = _taking(stores, plan, i, loose).price, _giving(stores, plan, i, loose).price
        share, most, fee = _inflow(stores, supply, plan.rates[i], i)
        if most > least and up >= 0.0 and share * up + fee > bid:
            taker, bid = i, share * up + fee
        share, most, fee = _outflow(stores, supply, plan.rates[i], i)
        if most > least and share * down + fee < offer:
            giver, offer = i, share * down + fee
        if loose and up > down * _SAME_PRICE and up - down > inner_gain:
            inner, inner_gain = i, up - down
    for k in range(_generators(supply)):
        less, more = _generator(supply, k, True), _generator(supply, k, False)
        if less.most > 0.0 and less.price > bid:
            taker, bid = n + k, less.price
        if more.most > 0.0 and more.price < offer:
            giver, offer = n + k, more.price
    if spare > 0.0 and taker != _BUS:
        return _BUS, taker, True
    if spare < 0.0 and giver != _BUS and (offer < 1.0 or not loose):
        return giver, _BUS, True
    if inner != _BUS and (inner_gain >= bid - offer or bid <= offer * _SAME_PRICE):
        return inner, inner, True
    return giver, taker, bid > offer * _SAME_PRICE


@inlined
def _run_less(supply: Any, k: int, amount: float) -> None:
    if supply is not None:
        supply.offers.taken[k] -= amount


@inlined
def _begin(stores: Stores, plan: Plan, supply: Any, surplus: float) -> float:
    """No generator runs, and any inflow arrives. Returns the surplus with what overflows."""
    if supply is None:
        return surplus
    for k in range(len(supply.offers.taken)):
        supply.offers.taken[k] = 0.0
    return _arrive(supply.terms, stores, plan, supply, surplus)


@inlined
def _arrive(terms: Any, stores: Stores, plan: Plan, supply: Any, surplus: float) -> float:
    spare = surplus
    for i in range(len(plan.rates)):
        filled = plan.before[i] + supply.inflow[i]
        plan.after[i] = min(filled, stores.capacity[i])
        if terms is not None:
            plan.after[i] = max(min(plan.after[i], filled - terms.least_release[i]), 0.0)
        plan.rates[i] = -min(filled - plan.after[i], stores.max_output[i])
        spare -= plan.rates[i]
        if terms is not None:
            supply.overflow[i] = -plan.rates[i]
    if terms is not None:
        make_offers(terms, supply)
        spare = for_nothing(supply, surplus)
    return spare


@inlined
def _running_cost(terms: Any, plan: Plan, supply: Any) -> float:
    cost = 0.0
    if terms is not None:
        add_must_run(terms, supply)
        count = len(supply.available)
        for i in range(len(plan.rates)):
            untaken = supply.offers.sizes[count + i] - supply.offers.taken[count + i]
            cost += terms.prices[i] * max(-plan.rates[i] - untaken, 0.0)
    return cost + generators_cost(supply, 0.0)  # type: ignore[no-any-return]


@inlined
def _add(plan: Plan, supply: Any, i: int, keeps: bool, amount: float) -> None:
    if _generators(supply) and i >= len(plan.rates):
        _run_less(supply, i - len(plan.rates), amount)
        return
    plan.rates[i] += amount
    if keeps:
        plan.after[i] += amount
    else:
        plan.before[i] -= amount


@inlined
def trade(
    stores: Stores, grid: Grid, field: Any, plan: Plan, surplus: float, loosen: bool, supply: Any
) -> tuple[float, float]:
    """The cost in GWh, and the cost-to-go, of the best step from `plan.before`.

    `plan.prices` must hold a first guess. The step is feasible and greedy however poor that is.
    With `loosen`, `plan.before` is then bought and sold too, at `plan.asked`.
    """
    n = len(plan.rates)
    for i in range(n):
        plan.rates[i], plan.after[i] = 0.0, plan.before[i]
    spare, more_trades = _begin(stores, plan, supply, surplus), 3 * n * _generators(supply)
    cost, stale, loose, trades_left = 0.0, True, False, 3 * n - 2 + more_trades
    while True:
        giver, taker, gains = _best_trade(stores, plan, supply, spare, loose)
        if gains and giver == _BUS:
            side, share, most, _ = _part(stores, plan, supply, taker, True, loose)
            amount = min(spare, min(most, side.most) / share)
            _add(plan, supply, taker, side.keeps, amount * share)
            spare, stale = spare - amount, True
        elif gains and taker == _BUS:
            side, share, most, _ = _part(stores, plan, supply, giver, False, loose)
            amount = min(-spare, min(most, side.most) / share)
            _add(plan, supply, giver, side.keeps, -amount * share)
            spare, stale = spare + amount, True
        elif stale:
            cost, stale = look_up(grid, field, stores.retention, plan.after, plan.prices), False
        elif gains and trades_left:
            cost = _carry_out(stores, grid, field, plan, supply, giver, taker, loose)
            trades_left -= 1
        elif loosen and not loose:
            loose, trades_left = True, 4 * n + more_trades
        else:
            return max(-spare, 0.0) + _running_cost(terms_of(supply), plan, supply), cost


@inlined
def _carry_out(
    stores: Stores,
    grid: Grid,
    field: Any,
    plan: Plan,
    supply: Any,
    giver: int,
    taker: int,
    loose: bool,
) -> float:
    """Trade until a limit is reached or the prices meet, and return the cost-to-go there."""
    taking, added, most_added, saved = _part(stores, plan, supply, taker, True, loose)
    giving, taken, most_taken, fee = _part(stores, plan, supply, giver, False, loose)
    if giver == taker:
        added, taken, saved, fee = 1.0, 1.0, 0.0, 0.0
        most_added = most_taken = max(stores.max_output[giver], 0.02 * stores.capacity[giver])
    low, low_gain = 0.0, added * taking.price - taken * giving.price + (saved - fee)
    high = min(min(most_added, taking.most) / added, min(most_taken, giving.most) / taken)
    high_gain, enough = 0.0, _SEARCH_SHARE * low_gain
    done, amount, cost = 0.0, high, 0.0
    for attempt in range(_SEARCH_STEPS):
        _add(plan, supply, taker, taking.keeps, (amount - done) * added)
        _add(plan, supply, giver, giving.keeps, (done - amount) * taken)
        done, cost = amount, look_up(grid, field, stores.retention, plan.after, plan.prices)
        gain = added * (plan.prices[taker] if taking.keeps else taking.price)
        gain -= taken * (plan.prices[giver] if giving.keeps else giving.price) + (fee - saved)
        if abs(gain) <= enough or (gain > 0.0 and attempt == 0):
            break
        if gain > 0.0:
            low, low_gain = amount, gain
        else:
            high, high_gain = amount, gain
        # The secant, kept off the ends so that a price like a staircase cannot stall it.
        amount = low + (high - low) * min(max(low_gain / (low_gain - high_gain), 0.1), 0.9)
    return cost
