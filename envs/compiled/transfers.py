"""What the lines can carry between regions, in every lane at once.

A few regions take the closed form, which looks at each set of them: bit r of a set's number says
whether it holds region r. More regions take augmenting paths, a lane at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.flows import Graph, begin, is_closed, push
from ...compute.jit import inlined
from ...compute.simd import (
    Bank,
    Layout,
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
from ..model.network import MOST_REGIONS_IN_SETS, Network
from ..model.physics import ROUNDING_SHARE

# The tiers of offers by which proposed rates are made feasible.
TIERS = 6


class Wiring(NamedTuple):
    """A `Network`, as kernels read it. It has scratch space, so threads cannot share one."""

    regions: Any  # a `Layout`
    sets: Any  # a `Layout` of the sets of regions, or None if they are too many
    graph: Graph
    routes: Floats
    homes: Ints
    queue: Ints
    # The region of each offer in three lists: of tiers, of `queue`, and of all that has a price.
    tier_homes: Ints
    queue_homes: Ints
    market_homes: Ints
    market_order: Ints  # as the last lane left it, which is nearly sorted for the next
    first_row: int  # of `constants`, in a reader's rows

    @classmethod
    def of(cls, network: Network, offers: int, width: int, first_row: int) -> "Wiring":
        size, stores, homes = network.size, network.store_homes, network.homes
        sets = Layout(2**size, width) if size <= MOST_REGIONS_IN_SETS else None
        market = np.r_[:size, stores[::-1], stores, homes[:offers]]
        lists = np.tile(np.arange(size), TIERS), np.r_[:size, homes[network.queue[:, 0]]], market
        own = Graph.of(size, network.ends), network.routes, homes, network.queue
        return cls(Layout(size, width), sets, *own, *lists, np.arange(len(market)), first_row)

    @staticmethod
    def constants(network: Network) -> Floats:
        """One lane of the rows that `grid_at` reads: the lines' shares, and scratch space."""
        size, arcs = network.size, network.shares.size
        sets = 2**size if size <= MOST_REGIONS_IN_SETS else 0
        offers = TIERS * size + 3 * len(network.homes)
        return np.append(network.shares, np.zeros(2 * arcs + size + size**2 + sets + 2 * offers))


class GridWork(NamedTuple):
    """What regions and lines do in a step, in GWh. Up to `source`, it is part of `SupplyFlows`."""

    wiring: Wiring
    lines: Bank
    residuals: Bank
    flows: Bank
    unserved: Bank
    spilled: Bank
    log_price: Bank
    fixed_price: Bank
    source: Bank
    shares: Bank  # for each arc of the graph, as are the next two
    capacity: Bank
    carried: Bank
    free: Bank  # each region's surplus, with all that costs nothing
    reach: Bank  # (regions, regions)
    cuts: Bank  # the capacity out of each set of regions
    sizes: Bank  # a list of offers
    prices: Bank


@inlined
def grid_columns(wiring: Any) -> int:
    if wiring is None:
        return 0
    return len(wiring.graph.sent) + len(wiring.regions)


@inlined
def grid_results(wiring: Any) -> int:
    """The rows from `GridWork.flows` to its `source`."""
    if wiring is None:
        return 0
    return len(wiring.graph.sent) + 5 * len(wiring.regions)


@inlined
def _count(sets: Any) -> int:
    if sets is None:
        return 0
    return len(sets)


@inlined
def grid_at(wiring: Any, rows: Floats, inputs: int, results: int) -> Any:
    """A block's `GridWork`, or None. Its inputs and its results begin at these rows."""
    if wiring is None:
        return None
    like, lines, size = wiring.regions, len(wiring.graph.sent), len(wiring.regions)
    first, free = wiring.first_row, wiring.first_row + 6 * lines
    sizes = free + size + size**2 + _count(wiring.sets)
    return GridWork(
        wiring=wiring,
        lines=bank_at(like, rows, inputs),
        residuals=bank_at(like, rows, inputs + lines),
        flows=bank_at(like, rows, results),
        unserved=bank_at(like, rows, results + lines),
        spilled=bank_at(like, rows, results + lines + size),
        log_price=bank_at(like, rows, results + lines + 2 * size),
        fixed_price=bank_at(like, rows, results + lines + 3 * size),
        source=bank_at(like, rows, results + lines + 4 * size),
        shares=bank_at(like, rows, first),
        capacity=bank_at(like, rows, first + 2 * lines),
        carried=bank_at(like, rows, first + 4 * lines),
        free=bank_at(like, rows, free),
        reach=bank_at(like, rows, free + size),
        cuts=bank_at(like, rows, free + size + size**2),
        sizes=bank_at(like, rows, sizes),
        prices=bank_at(like, rows, (sizes + len(rows)) // 2),
    )


@inlined
def _without(others: int, region: int) -> int:
    """The set that holds these of the other regions, numbered as if this one were gone."""
    return (others >> region << (region + 1)) | (others & ((1 << region) - 1))


@inlined
def _left_by(graph: Graph, arc: int, others: int) -> int:
    """One of the sets that an arc leads out of. They are a quarter of all."""
    tail, head = int(graph.heads[arc ^ 1]), int(graph.heads[arc])
    return _without(_without(others, min(tail, head)), max(tail, head)) + (1 << tail)


@inlined
def _fill_cuts(sets: Any, graph: Graph, capacity: Bank, cuts: Bank) -> None:
    if sets is None:
        return
    for members in range(len(sets)):
        cuts[members] = spread(cuts, 0.0)
    for arc in range(len(graph.heads)):
        for others in range(len(sets) // 4):
            cuts[_left_by(graph, arc, others)] += capacity[arc]


@inlined
def open_lines(grid: GridWork) -> None:
    """Set the capacities from the step's inputs. The cuts last until one of those changes."""
    graph, change = grid.wiring.graph, spread(grid.free, 0.0)
    for arc in range(len(graph.heads)):
        capacity = grid.lines[arc >> 1] * grid.shares[arc]
        change = maximum(
            change, maximum(capacity - grid.capacity[arc], grid.capacity[arc] - capacity)
        )
        grid.capacity[arc] = capacity
    if any_positive(change):
        _fill_cuts(grid.wiring.sets, graph, grid.capacity, grid.cuts)


@inlined
def _sum_over_sets(amounts: Bank, count: int, sums: Bank) -> None:
    sums[0] = spread(amounts, 0.0)
    for region in range(count):
        for members in range(1 << region):
            sums[members + (1 << region)] = sums[members] + amounts[region]


@inlined
def wanted_in(sets: Any, cuts: Bank, surplus: Bank, region: int) -> Pack:
    """How much more would be taken from this region. If negative, that much is spare there."""
    others, sums = stack_bank(surplus, 0), stack_bank(sets, 0)
    for k in range(len(surplus) - 1):
        others[k] = surplus[k + (k >= region)]
    _sum_over_sets(others, len(surplus) - 1, sums)
    inside = outside = spread(surplus, math.inf)
    for k in range(len(sets) // 2):
        members = _without(k, region)
        inside = minimum(inside, cuts[members + (1 << region)] - sums[k])
        outside = minimum(outside, cuts[members] - sums[k])
    return inside - outside - surplus[region]


@inlined
def _begin_lane(graph: Graph, capacity: Bank, demand: Bank, lane: int) -> None:
    for arc in range(len(graph.spare)):
        graph.spare[arc] = lane_of(capacity, arc, lane)
    for region in range(len(graph.need)):
        graph.need[region] = lane_of(demand, region, lane)
    begin(graph)


@inlined
def _take_in_turn(
    sets: Any, graph: Graph, capacity: Bank, cuts: Bank, demand: Bank, sizes: Bank, homes: Ints
) -> None:
    if sets is None:
        for lane in range(lanes_of(sizes)):
            _begin_lane(graph, capacity, demand, lane)
            for k in range(len(homes)):
                set_lane(sizes, k, lane, push(graph, homes[k], lane_of(sizes, k, lane)))
        return
    slack = stack_bank(sets, 0)
    _sum_over_sets(demand, len(demand), slack)
    for members in range(len(sets)):
        slack[members] += cuts[members]
    for k in range(len(homes)):
        region, taken = homes[k], minimum(sizes[k], slack[len(sets) - 1])
        if any_positive(taken):
            for others in range(len(sets) // 2):
                taken = minimum(taken, slack[_without(others, region) + (1 << region)])
            for others in range(len(sets) // 2):
                slack[_without(others, region) + (1 << region)] -= taken
        sizes[k] = taken


@inlined
def take_in_turn(grid: GridWork, demand: Bank, homes: Ints) -> None:
    """Cut each of `grid.sizes`, from the first on, to what the regions' demand takes of it."""
    wiring = grid.wiring
    _take_in_turn(wiring.sets, wiring.graph, grid.capacity, grid.cuts, demand, grid.sizes, homes)


@inlined
def take_by_price(grid: GridWork, demand: Bank) -> None:
    """The same from the cheapest up, for the offers of `market_homes`. Ties go to the earlier."""
    graph, order, prices = grid.wiring.graph, grid.wiring.market_order, grid.prices
    for lane in range(lanes_of(prices)):
        for last in range(1, len(order)):
            own, place = order[last], last
            key = lane_of(prices, own, lane), own
            while place and key < (lane_of(prices, order[place - 1], lane), order[place - 1]):
                order[place], place = order[place - 1], place - 1
            order[place] = own
        _begin_lane(graph, grid.capacity, demand, lane)
        for k in order:
            taken = push(graph, grid.wiring.market_homes[k], lane_of(grid.sizes, k, lane))
            set_lane(grid.sizes, k, lane, taken)


@inlined
def _push_surpluses(graph: Graph, surplus: Bank, lane: int) -> float:
    """Returns the need that is left."""
    for region in range(len(graph.need)):
        push(graph, region, max(lane_of(surplus, region, lane), 0.0))
    unmet = 0.0
    for need in graph.need:
        unmet += need
    return unmet


@inlined
def _deficits(surplus: Bank, deficits: Bank) -> Pack:
    """Fill them in, and return the largest."""
    largest = spread(surplus, 0.0)
    for region in range(len(surplus)):
        deficits[region] = maximum(0.0 - surplus[region], 0.0)
        largest = maximum(largest, deficits[region])
    return largest


@inlined
def _shortfall(sets: Any, graph: Graph, capacity: Bank, cuts: Bank, surplus: Bank) -> Pack:
    deficits, found = stack_bank(surplus, 0), stack_bank(surplus, 0)
    if not any_positive(_deficits(surplus, deficits)):
        return found[0]
    if sets is None:
        for lane in range(lanes_of(surplus)):
            _begin_lane(graph, capacity, deficits, lane)
            set_lane(found, 0, lane, _push_surpluses(graph, surplus, lane))
        return found[0]
    sums, most = stack_bank(sets, 0), spread(surplus, 0.0)
    _sum_over_sets(surplus, len(surplus), sums)
    for members in range(1, len(sets)):
        most = maximum(0.0 - sums[members] - cuts[len(sets) - 1 - members], most)
    return most


@inlined
def shortfall(grid: GridWork, surplus: Bank) -> Pack:
    """The deficits that the regions' surpluses cannot reach. If there is none, it is exactly 0."""
    return _shortfall(grid.wiring.sets, grid.wiring.graph, grid.capacity, grid.cuts, surplus)


@inlined
def _share_lane(grid: GridWork, surplus: Bank, deficits: Bank, lane: int) -> None:
    """Find the regions that are worst served, fix their common share, and go on with the rest."""
    graph, size = grid.wiring.graph, len(surplus)
    served, weights, worst = stack_bank(surplus, 0), stack_bank(surplus, 0), stack_bank(surplus, 0)
    rounding = 0.0
    for region in range(size):
        served[region] = weights[region] = deficits[region]
        rounding += ROUNDING_SHARE * lane_of(deficits, region, lane)
    share = 1.0
    for _ in range((size + 2) ** 2):
        _begin_lane(graph, grid.capacity, served, lane)
        unmet, weight = _push_surpluses(graph, surplus, lane), 0.0
        for region in range(size):
            weight += where(is_closed(graph, region), 0.0, lane_of(weights, region, lane))
        if unmet > rounding and weight > 0.0:
            share = max(share - unmet / weight, 0.0)
            for region in range(size):
                set_lane(worst, region, lane, where(is_closed(graph, region), 0.0, 1.0))
        elif share == 1.0:
            break
        else:
            share = 1.0
            for region in range(size):
                weights[region] *= 1.0 - worst[region]
        for region in range(size):
            if lane_of(weights, region, lane) > 0.0:
                set_lane(served, region, lane, share * lane_of(weights, region, lane))
    for region in range(size):
        lost = lane_of(deficits, region, lane) - lane_of(served, region, lane)
        set_lane(grid.unserved, region, lane, lost)


@inlined
def share_shortfall(grid: GridWork, surplus: Bank, whole: Pack) -> None:
    """Set `grid.unserved`: as nearly the same share of each region's deficit as the lines allow."""
    deficits, totals = stack_bank(surplus, 0), stack_bank(surplus, 0)
    for region in range(len(surplus)):
        grid.unserved[region] = spread(surplus, 0.0)
    if any_positive(whole):
        totals[0] = whole
        _deficits(surplus, deficits)
        for lane in range(lanes_of(surplus)):
            if lane_of(totals, 0, lane) > 0.0:
                _share_lane(grid, surplus, deficits, lane)


@inlined
def _leave_room(sets: Any, grid: GridWork, exports: Bank) -> None:
    """Move each line's flow in turn, just so far that the later lines can carry the rest."""
    if sets is None:
        return
    graph, slack = grid.wiring.graph, stack_bank(sets, 0)
    _sum_over_sets(exports, len(exports), slack)
    for members in range(len(sets)):
        slack[members] = grid.cuts[members] - slack[members]
    for line in range(len(graph.sent)):
        forward, back = grid.capacity[2 * line], grid.capacity[2 * line + 1]
        least, most = 0.0 - back, forward
        for others in range(len(sets) // 4):
            least = maximum(least, forward - slack[_left_by(graph, 2 * line, others)])
            most = minimum(most, slack[_left_by(graph, 2 * line + 1, others)] - back)
        flow = grid.flows[line] = minimum(maximum(grid.flows[line], least), most)
        for others in range(len(sets) // 4):
            slack[_left_by(graph, 2 * line, others)] -= forward - flow
            slack[_left_by(graph, 2 * line + 1, others)] -= back + flow


@inlined
def _unsent(grid: GridWork, exports: Bank, left: Bank, deficits: Bank) -> Pack:
    """Keep the flows within their limits, and find the exports that they leave to be carried."""
    heads = grid.wiring.graph.heads
    for region in range(len(exports)):
        left[region] = exports[region]
    for line in range(len(heads) // 2):
        forward, back = grid.capacity[2 * line], grid.capacity[2 * line + 1]
        flow = grid.flows[line] = minimum(maximum(grid.flows[line], 0.0 - back), forward)
        grid.carried[2 * line], grid.carried[2 * line + 1] = forward - flow, back + flow
        left[heads[2 * line + 1]] -= flow
        left[heads[2 * line]] += flow
    return _deficits(left, deficits)


@inlined
def route(grid: GridWork, exports: Bank, rounding: Pack) -> None:
    """Set `grid.flows`. They follow `Network.routes`, and what does not fit goes round."""
    graph, routes = grid.wiring.graph, grid.wiring.routes
    left, deficits, excess = stack_bank(exports, 0), stack_bank(exports, 0), stack_bank(exports, 0)
    for line in range(len(routes)):
        flow = spread(exports, 0.0)
        for region in range(len(exports)):
            flow += routes[line, region] * exports[region]
        grid.flows[line] = flow
    _leave_room(grid.wiring.sets, grid, exports)
    excess[0] = _unsent(grid, exports, left, deficits) - rounding
    if not any_positive(excess[0]):
        return
    for lane in range(lanes_of(exports)):
        if lane_of(excess, 0, lane) > 0.0:
            _begin_lane(graph, grid.carried, deficits, lane)
            _push_surpluses(graph, left, lane)
            for line in range(len(routes)):
                set_lane(grid.flows, line, lane, lane_of(grid.flows, line, lane) + graph.sent[line])


@inlined
def spill_upstream(grid: GridWork, rounding: Pack) -> None:
    """Take back any flow into a region that spills, so that the nearer surplus is the one used."""
    heads, flows, spilled = grid.wiring.graph.heads, grid.flows, grid.spilled
    for _ in range(len(heads) + 1):
        most = spread(spilled, 0.0)
        for line in range(len(heads) // 2):
            end, start = heads[2 * line], heads[2 * line + 1]
            back = minimum(maximum(flows[line], 0.0 - spilled[start]), spilled[end])
            flows[line], most = flows[line] - back, maximum(most, maximum(back, 0.0 - back))
            spilled[end] -= back
            spilled[start] += back
        if not any_positive(most - rounding):
            return


@inlined
def fill_reach(grid: GridWork, near: Pack) -> None:
    """Set `grid.reach` to 1 where the first region could send more to the second, by any route."""
    heads, size, reach = grid.wiring.graph.heads, len(grid.free), grid.reach
    for k in range(size * size):
        reach[k] = spread(reach, where(k % (size + 1) == 0, 1.0, 0.0))
    for arc in range(len(heads)):
        room = grid.capacity[arc] - (1.0 - 2.0 * (arc & 1)) * grid.flows[arc >> 1]
        place = heads[arc ^ 1] * size + heads[arc]
        reach[place] = where(room > near, 1.0, reach[place])
    for via in range(size):
        for first in range(size):
            gets_there = reach[first * size + via]
            if first != via and any_positive(gets_there):
                for second in range(size):
                    onward = gets_there * reach[via * size + second]
                    reach[first * size + second] = maximum(reach[first * size + second], onward)


@inlined
def passed_between(grid: GridWork, given: Bank, drawn: Bank) -> Pack:
    """How much of what the regions drew can have come from what they gave, along the flows."""
    wiring, surplus, whole = grid.wiring, stack_bank(given, 0), spread(given, 0.0)
    for line in range(len(wiring.routes)):
        grid.carried[2 * line] = maximum(grid.flows[line], 0.0)
        grid.carried[2 * line + 1] = maximum(0.0 - grid.flows[line], 0.0)
    for region in range(len(given)):
        surplus[region], whole = given[region] - drawn[region], whole + drawn[region]
    return whole - _shortfall_along(wiring.sets, wiring.graph, grid.carried, surplus)


@inlined
def _shortfall_along(sets: Any, graph: Graph, capacity: Bank, surplus: Bank) -> Pack:
    if sets is None:
        return _shortfall(sets, graph, capacity, capacity, surplus)
    cuts = stack_bank(sets, 0)
    _fill_cuts(sets, graph, capacity, cuts)
    return _shortfall(sets, graph, capacity, cuts, surplus)
