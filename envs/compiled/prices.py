"""The compiled form of `price_of`: a step's price, on one node or in each region."""

import math
from typing import Any

from ...compute.jit import inlined
from ...compute.simd import (
    Pack,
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
from ..model.physics import AT_LIMIT, BY_STORES
from .regional import grid_of, home_of, step_size, store_home
from .supply import Work, ask_of, terms_of
from .transfers import GridWork, fill_reach


@inlined
def near_limit(work: Work, store: int) -> Pack:
    """A store's flow or level is at a limit if it is this close to it."""
    return AT_LIMIT * minimum(work.max_output[store], work.capacity[store])


@inlined
def _quote(work: Work, i: int) -> tuple[Pack, Pack]:
    """The store's offer at the margin, and the same only if some of it was taken.

    It is marked as marginal if it lies between its limits.
    """
    near, rate = near_limit(work, i), work.rates[i]
    gives, room_left = rate + near < 0.0, work.efficiency[i] * work.room[i] - rate
    bid = work.offers[i] + work.log_efficiency[i]
    quote = where(gives, ask_of(terms_of(work.supply), work, i), bid)
    slack = minimum(minimum(room_left, rate + work.available[i]), maximum(rate, 0.0 - rate))
    work.marginal[i] = where(slack > near, 1.0, 0.0)
    return quote, where(gives, quote, where(room_left > near, quote, -math.inf))


@inlined
def _held_by(offers: Any, k: int, counts: Pack, log: Pack, fixed: Pack) -> tuple[Pack, Pack]:
    """No lower than the price of a plant which runs, and no higher than that of one with more."""
    own, made = offers.log_prices[k], offers.taken[k]
    least = where(counts * made > 0.0, own, -math.inf)
    most = where(made < counts * (1.0 - AT_LIMIT) * offers.sizes[k], own, math.inf)
    fixed = where(log < least, offers.prices[k], where(log > most, offers.prices[k], fixed))
    return minimum(maximum(log, least), most), fixed


@inlined
def _by_generators(supply: Any, log: Pack, fixed: Pack) -> tuple[Pack, Pack]:
    if supply is not None:
        for k in range(len(supply.offers.prices)):
            log, fixed = _held_by(supply.offers, k, 1.0, log, fixed)
    return log, fixed


@inlined
def _at_extremes(log: Pack, fixed: Pack, unserved: Pack, unused: Pack) -> tuple[Pack, Pack]:
    log = where(unserved > 0.0, 0.0, where(unused > 0.0, -math.inf, log))
    return log, where(unserved > 0.0, 1.0, where(unused > 0.0, 0.0, fixed))


@inlined
def node_price(work: Work, unserved: Pack, unused: Pack) -> tuple[Pack, Pack]:
    """It marks the marginal stores in `work`, and returns the rest of a `Price`."""
    taken, last = stack_bank(work.levels, 0), spread(work.levels, -math.inf)
    weights = mean = spread(work.levels, 0.0)
    for i in range(len(taken)):
        quote, taken[i] = _quote(work, i)
        last = maximum(last, taken[i])
        weights += work.marginal[i] * work.capacity[i]
        mean += work.marginal[i] * work.capacity[i] * quote
    log = where(weights > 0.0, mean / weights, last)
    log, fixed = _by_generators(work.supply, log, where(log > -math.inf, BY_STORES, 0.0))
    log, fixed = _at_extremes(log, fixed, unserved, unused)
    for i in range(len(taken)):
        set_alone = where(fixed < 0.0, where(taken[i] < last, 0.0, 1.0), 0.0)
        work.marginal[i] = where(weights > 0.0, work.marginal[i], set_alone)
    return log, fixed


@inlined
def price_regions(grid: GridWork, work: Work) -> None:
    """The same for each zone: regions that could each send the other more. It needs the flows."""
    size, offers, reach = len(grid.free), work.supply.offers, grid.reach
    quotes, taken = stack_bank(work.levels, 0), stack_bank(work.levels, 0)
    for i in range(len(taken)):
        quotes[i], taken[i] = _quote(work, i)
    fill_reach(grid, AT_LIMIT * step_size(grid, work))
    joined, zones, ranks = stack_bank(reach, 0), stack_bank(reach, 0), stack_bank(reach, 0)
    logs, fixeds = stack_bank(reach, 0), stack_bank(reach, 0)
    weights = stack_bank(reach, 0)
    for region in range(size):
        unserved = unused = mean = weight = spread(reach, 0.0)
        for other in range(size - 1, -1, -1):
            joined[other] = reach[region * size + other] * reach[other * size + region]
            zones[region] = where(joined[other] > 0.0, float(other), zones[region])
            unserved += joined[other] * grid.unserved[other]
            unused += joined[other] * grid.spilled[other]
        last = spread(reach, -math.inf)
        for i in range(len(taken)):
            inside = joined[store_home(grid, work, i)]
            last = maximum(last, where(inside > 0.0, taken[i], -math.inf))
            own = inside * work.marginal[i] * work.capacity[i]
            weight, mean = weight + own, mean + own * quotes[i]
        log = where(weight > 0.0, mean / weight, last)
        fixed = where(log > -math.inf, BY_STORES, 0.0)
        for k in range(len(offers.prices)):
            log, fixed = _held_by(offers, k, joined[home_of(grid, k)], log, fixed)
        logs[region], fixeds[region] = _at_extremes(log, fixed, unserved, unused)
        ranks[region] = where(unserved > 0.0, math.inf, logs[region])
        weights[region] = weight
    # Where no store is between its limits, more supply would go to the dearest zone within reach.
    for region in range(size):
        best = where(weights[region] > 0.0, math.inf, ranks[region])
        log, fixed, source = logs[region], fixeds[region], zones[region]
        for other in range(size):
            dearer = best < where(reach[region * size + other] > 0.0, ranks[other], -math.inf)
            best, log = where(dearer, ranks[other], best), where(dearer, logs[other], log)
            fixed, source = where(dearer, fixeds[other], fixed), where(dearer, zones[other], source)
        grid.log_price[region], grid.fixed_price[region], grid.source[region] = log, fixed, source
    for i in range(len(taken)):
        home = store_home(grid, work, i)
        price = where(grid.fixed_price[home] < 0.0, grid.log_price[home], math.inf)
        set_alone = where(taken[i] < price, 0.0, 1.0)
        work.marginal[i] = where(weights[home] > 0.0, work.marginal[i], set_alone)


@inlined
def price_parts(grid: Any, settled: Any, region: int) -> tuple[Pack, Pack]:
    """The `log` and the `fixed` of a region's `Price`."""
    if grid is None:
        return settled.log_price, settled.fixed_price
    return grid.log_price[region], grid.fixed_price[region]


@inlined
def price_in(work: Work, settled: Any, region: int) -> Pack:
    """As `Price.share`."""
    price, (log, fixed) = (
        fixed_bank(work.levels, 1),
        price_parts(grid_of(work.supply), settled, region),
    )
    price[0] = minimum(log, 0.0)
    for lane in range(lanes_of(price)):
        set_lane(price, 0, lane, math.exp(lane_of(price, 0, lane)))
    return where(fixed < 0.0, price[0], fixed)
