"""The compiled form of `envs/model/regional.py`: the market of a step, where lines join regions."""

import math
from typing import Any

from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, maximum, minimum, spread, stack_bank, where
from ..model.physics import ROUNDING_SHARE, TINY
from .supply import Work, add_must_run, deliver_overflow, must_run, within
from .transfers import (
    GridWork,
    open_lines,
    route,
    share_shortfall,
    shortfall,
    take_by_price,
    take_in_turn,
    wanted_in,
)

# Where the generators stand in a merit order. Ranks have no level to compare a price with.
AT_THEIR_PRICES, FIRST, LAST = 0.0, -math.inf, math.inf


@inlined
def grid_of(supply: Any) -> Any:
    if supply is None:
        return None
    return supply.grid


@inlined
def region_count(grid: Any) -> int:
    """One node is one region, here and in the next two."""
    if grid is None:
        return 1
    return len(grid.free)


@inlined
def home_of(grid: Any, plant: int) -> int:
    """The region of a generator; or, counting on from those, of a store."""
    if grid is None:
        return 0
    return int(grid.wiring.homes[plant])


@inlined
def store_home(grid: Any, work: Work, store: int) -> int:
    if grid is None:
        return 0
    return home_of(grid, len(work.supply.available) + store)


@inlined
def _free_overflow(terms: Any, work: Work, store: int) -> Pack:
    """What is not among the offers: all of it, unless the store burns."""
    if terms is None:
        return work.supply.overflow[store]
    return (
        work.supply.overflow[store] - work.supply.offers.sizes[len(work.supply.available) + store]
    )


@inlined
def open_regions(grid: Any, work: Work) -> None:
    """Set the lines' capacities and `grid.free`. It follows `receive`."""
    if grid is None:
        return
    supply = work.supply
    open_lines(grid)
    for region in range(len(grid.free)):
        grid.free[region] = grid.residuals[region]
    for k in range(len(supply.available)):
        grid.free[home_of(grid, k)] += must_run(supply.terms, supply, k)
    for i in range(len(work.levels)):
        grid.free[store_home(grid, work, i)] += _free_overflow(supply.terms, work, i)


@inlined
def _copy(source: Bank, target: Bank) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@inlined
def _plant_price(work: Work, k: int, generators: float) -> Pack:
    if generators == AT_THEIR_PRICES:
        return work.supply.offers.log_prices[k]
    return spread(work.levels, generators if k < len(work.supply.available) else FIRST)


@inlined
def _clear(sets: Any, grid: GridWork, work: Work, free: Bank, generators: float) -> None:
    n, offers, size = len(work.levels), work.supply.offers, len(free)
    asks, bids, available, room = work.offers, work.bids, work.available, work.room
    if sets is None:
        demand = stack_bank(free, 0)
        for region in range(size):
            grid.sizes[region], grid.prices[region] = maximum(free[region], 0.0), FIRST
            demand[region] = maximum(0.0 - free[region], 0.0)
        for i in range(n):
            demand[store_home(grid, work, i)] += room[i]
            grid.sizes[size + n - 1 - i], grid.prices[size + n - 1 - i] = room[i], bids[i]
            grid.sizes[size + n + i], grid.prices[size + n + i] = available[i], asks[i]
        for k in range(len(offers.sizes)):
            grid.sizes[size + 2 * n + k] = offers.sizes[k]
            grid.prices[size + 2 * n + k] = _plant_price(work, k, generators)
        take_by_price(grid, demand)
        for i in range(n):
            work.charge[i] = room[i] - grid.sizes[size + n - 1 - i]
            work.discharge[i] = grid.sizes[size + n + i]
        return
    # Each region's surplus at this store's ask, and at its bid.
    at_ask, at_bid = stack_bank(free, 0), stack_bank(free, 0)
    for i in range(n):
        _copy(free, at_ask)
        _copy(free, at_bid)
        for k in range(n):
            if k == i:
                continue
            home = store_home(grid, work, k)
            cheaper = asks[k] <= asks[i] if k < i else asks[k] < asks[i]
            outbids = bids[i] <= bids[k] if k < i else bids[i] < bids[k]
            at_ask[home] += where(cheaper, available[k], 0.0) - where(
                asks[i] < bids[k], room[k], 0.0
            )
            at_bid[home] += where(asks[k] < bids[i], available[k], 0.0) - where(
                outbids, room[k], 0.0
            )
        for k in range(len(offers.sizes)):
            price = _plant_price(work, k, generators)
            at_ask[home_of(grid, k)] += where(price < asks[i], offers.sizes[k], 0.0)
            at_bid[home_of(grid, k)] += where(price < bids[i], offers.sizes[k], 0.0)
        home = store_home(grid, work, i)
        work.discharge[i] = within(wanted_in(sets, grid.cuts, at_ask, home), available[i])
        work.charge[i] = within(0.0 - wanted_in(sets, grid.cuts, at_bid, home), room[i])


@inlined
def clear_regions(grid: GridWork, work: Work, generators: float) -> None:
    """Set the flows from the offers and bids, as `flows_by_price` does."""
    _clear(grid.wiring.sets, grid, work, grid.free, generators)


@inlined
def project_regions(grid: GridWork, work: Work) -> None:
    """Make the flows feasible and greedy, as `flows_as_proposed` does."""
    size, sizes, wholes, offers = len(grid.free), grid.sizes, grid.prices, work.supply.offers
    demand, homes = stack_bank(grid.free, 0), grid.wiring.tier_homes
    for k in range(len(homes)):
        sizes[k] = maximum(grid.free[k], 0.0) if k < size else spread(demand, 0.0)
    for region in range(size):
        demand[region] = maximum(0.0 - grid.free[region], 0.0)
    for i in range(len(work.levels)):
        home = store_home(grid, work, i)
        demand[home] += work.room[i]
        sizes[size + home] += work.room[i] - work.charge[i]
        sizes[2 * size + home] += work.discharge[i]
        sizes[4 * size + home] += work.charge[i]
        sizes[5 * size + home] += work.available[i] - work.discharge[i]
    for k in range(len(offers.sizes)):
        sizes[3 * size + home_of(grid, k)] += offers.sizes[k]
    for k in range(size, len(homes)):
        wholes[k] = maximum(sizes[k], TINY)
    take_in_turn(grid, demand, homes)
    for k in range(size, len(homes)):
        sizes[k] = sizes[k] / wholes[k]
    for i in range(len(work.levels)):
        home, charge, discharge = store_home(grid, work, i), work.charge[i], work.discharge[i]
        more = (work.room[i] - charge) * (1.0 - sizes[size + home])
        work.charge[i] = within(more + charge * (1.0 - sizes[4 * size + home]), work.room[i])
        more = (work.available[i] - discharge) * sizes[5 * size + home]
        work.discharge[i] = within(more + discharge * sizes[2 * size + home], work.available[i])


@inlined
def step_size(grid: GridWork, work: Work) -> Pack:
    """The scale of the step's flows, by which its rounding errors go."""
    size = spread(grid.free, 0.0)
    for region in range(len(grid.free)):
        size += maximum(grid.free[region], 0.0 - grid.free[region])
    for i in range(len(work.levels)):
        size += work.charge[i] + work.discharge[i]
    return size


@inlined
def _cover(grid: GridWork, work: Work, surplus: Bank, rounding: Pack) -> None:
    """As `cover`. It leaves each region's surplus as it is after the generators and the spill."""
    size, sizes, queue, offers = len(surplus), grid.sizes, grid.wiring.queue, work.supply.offers
    demand, unmet = stack_bank(surplus, 0), stack_bank(surplus, 0)
    for region in range(size):
        sizes[region] = maximum(surplus[region], 0.0)
        demand[region] = unmet[region] = maximum(0.0 - surplus[region], 0.0)
    _copy(offers.sizes, offers.taken)
    for place in range(len(queue)):
        k, at_home = queue[place, 0], queue[place, 1]
        home = home_of(grid, k)
        part = sizes[size + place] = (
            minimum(offers.taken[k], unmet[home]) if at_home else offers.taken[k]
        )
        offers.taken[k], unmet[home] = offers.taken[k] - part, maximum(unmet[home] - part, 0.0)
    take_in_turn(grid, demand, grid.wiring.queue_homes)
    for region in range(size):
        unused = maximum(surplus[region], 0.0) - sizes[region]
        grid.spilled[region] = where(unused > rounding, unused, 0.0)
        surplus[region] -= grid.spilled[region]
    for place in range(len(queue)):
        k, part = queue[place, 0], where(sizes[size + place] > rounding, sizes[size + place], 0.0)
        offers.taken[k] += part
        surplus[home_of(grid, k)] += part
    add_must_run(work.supply.terms, work.supply)


@inlined
def balance_regions(grid: GridWork, work: Work, traced: bool) -> Pack:
    """Run the generators, and return the unserved energy. `traced` finds where, and the flows."""
    most, surplus, offers = stack_bank(grid.free, 0), stack_bank(grid.free, 0), work.supply.offers
    _copy(grid.free, most)
    _copy(grid.free, surplus)
    for i in range(len(work.levels)):
        most[store_home(grid, work, i)] += work.available[i]
        surplus[store_home(grid, work, i)] += work.discharge[i] - work.charge[i]
    for k in range(len(offers.sizes)):
        most[home_of(grid, k)] += offers.sizes[k]
    unserved, rounding = shortfall(grid, most), ROUNDING_SHARE * step_size(grid, work)
    _cover(grid, work, surplus, rounding)
    if traced:
        share_shortfall(grid, most, unserved)
        for region in range(len(surplus)):
            surplus[region] += grid.unserved[region]
        route(grid, surplus, rounding)
    return unserved


@inlined
def _spillable(terms: Any, work: Work, store: int) -> Pack:
    if terms is None:
        return work.supply.overflow[store]
    return (1.0 - terms.burns[store]) * work.supply.overflow[store]


@inlined
def pass_overflow_in_regions(grid: GridWork, work: Work) -> Pack:
    """As `pass_overflow`: each region lets its water go before any of its surplus."""
    supply, used, spilled = work.supply, stack_bank(grid.free, 0), spread(grid.free, 0.0)
    for i in range(len(work.levels)):
        used[store_home(grid, work, i)] += _spillable(supply.terms, work, i)
    for region in range(len(used)):
        unused = minimum(grid.spilled[region], used[region])
        used[region] = 1.0 - unused / maximum(used[region], TINY)
        grid.spilled[region] -= unused
        spilled += grid.spilled[region]
    for i in range(len(work.levels)):
        deliver_overflow(work, i, used[store_home(grid, work, i)])
    return spilled
