"""The market of a step, where lines join regions. `compiled/regional.py` is this file, compiled.

Count each store's room as demand. Then all that can happen is an offer of supply in some region: a
surplus, charging less, discharging or generating. A set of regions can take in no more than its
demand and its lines out. That limit is submodular, so it is still best to take offers from the
cheapest up, each as far as it can go (Edmonds, 1970). With one region this is the merit order.

Every quantity is GWh over one step. Any leading axes are a batch.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints, in_library, library_of, positive, share_of, within
from .network import Network


class Grid(NamedTuple):
    """What a step has of regions and lines."""

    network: Network
    lines: Floats  # their columns of inputs
    residuals: Floats  # of each region

    @property
    def capacity(self) -> Floats:
        """Of each line forward, and then back: (..., lines, 2)."""
        return self.lines[..., None] * self.like(self.network.shares)

    def like(self, table: Any) -> Floats:
        """A table of the network's, in the library of the inputs."""
        same: Floats = in_library(library_of(self.residuals), self.residuals, table)[1]
        return same

    def by_region(self, amounts: Floats, first: int | None = None) -> Floats:
        """Totals of an amount for each store; or for each of `Network.homes`, from `first` on."""
        members, count = self.network.members, amounts.shape[-1]
        first = len(members) - count if first is None else first
        return amounts @ self.like(members[first : first + count])

    def at_stores(self, amounts: Floats) -> Floats:
        """For each store, the amount of its region."""
        return amounts[..., self.network.store_homes]


def _side_by_side(*parts: Floats) -> Any:
    xp = library_of(*parts)
    batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return xp.concat([xp.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)


def by_paths(grid: Grid, demand: Floats, sizes: Floats, homes: Ints) -> tuple[Floats, ...]:
    """Take offers in turn, in NumPy: what is taken of each, the demand unmet, and the flows."""
    from ...compute.flows import Graph, push_in_turn

    batch = np.broadcast_shapes(*(each.shape[:-1] for each in (grid.lines, demand, sizes, homes)))

    def rows(array: Any) -> Any:
        whole = np.broadcast_to(array, (*batch, array.shape[-1]))
        return whole.reshape(int(np.prod(batch)), array.shape[-1]).copy()

    network = grid.network
    capacity = rows(grid.lines).repeat(2, axis=-1) * network.shares.ravel()
    found = taken, unmet, flows = rows(sizes), rows(demand), rows(grid.lines)
    push_in_turn(Graph.of(network.size, network.ends), capacity, unmet, taken, rows(homes), flows)
    return tuple(each.reshape(*batch, each.shape[-1]) for each in found)


def _take(grid: Grid, demand: Floats, sizes: Floats, homes: Any) -> tuple[Floats, Floats]:
    """What is taken of each offer in turn, and all the demand that is left.

    JAX and torch take the closed form, which has no branch: what is left is the most by which any
    set of regions outruns its own offers and its lines in.
    """
    xp, network = library_of(demand, sizes), grid.network
    if xp is np:
        taken, unmet, _ = by_paths(grid, demand, sizes, homes)
        return taken, unmet.sum(axis=-1)
    sets, entering = map(grid.like, network.sets)
    lines_in = (grid.capacity[..., None] * entering).sum(axis=(-3, -2))
    offered = (sizes[..., None] * grid.like(np.eye(network.size))[homes]).cumsum(-2)
    short = (demand[..., None, :] - offered) @ sets - lines_in[..., None, :]
    left = _side_by_side(demand.sum(axis=-1, keepdims=True), xp.max(short, axis=-1))
    return within(xp, left[..., :-1] - left[..., 1:], sizes), left[..., -1]


def shortfall(grid: Grid, surplus: Floats) -> Floats:
    """The deficits that the regions' surpluses cannot reach. If there is none, it is exactly 0."""
    xp, regions = library_of(surplus), np.arange(grid.network.size)
    return _take(grid, positive(xp, -surplus), positive(xp, surplus), regions)[1]


def flows_by_price(
    grid: Grid,
    free: Floats,
    most: tuple[Floats, Floats],
    quotes: tuple[Floats, Floats],
    plants: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """What each store delivers, and what it draws. Ties go as they do on one node.

    Args:
        free: each region's surplus, with all that costs nothing.
        most, quotes: the most that each store can deliver and draw; and its ask and its bid.
        plants: the sizes and the prices of what is on offer at fixed prices.
    """
    (available, room), (asks, bids), (sizes, prices) = most, quotes, plants
    xp, network, n = library_of(room), grid.network, room.shape[-1]
    stores, count = network.store_homes, network.size
    homes = np.r_[:count, stores[::-1], stores, network.homes[: sizes.shape[-1]]]
    sizes = _side_by_side(positive(xp, free), xp.flip(room, axis=-1), available, sizes)
    prices = _side_by_side(xp.full_like(free, -np.inf), xp.flip(bids, axis=-1), asks, prices)
    sizes, prices = xp.broadcast_arrays(sizes, prices)
    order = np.argsort(prices, kind="stable") if xp is np else xp.argsort(prices, stable=True)
    ranked = xp.take_along_axis(sizes, order, axis=-1), xp.asarray(homes)[order]
    taken, _ = _take(grid, positive(xp, -free) + grid.by_region(room), *ranked)
    taken = xp.take_along_axis(taken, xp.argsort(order), axis=-1)[..., count:]
    return taken[..., n : 2 * n], room - xp.flip(taken[..., :n], axis=-1)


def flows_as_proposed(
    grid: Grid,
    free: Floats,
    most: tuple[Floats, Floats],
    proposed: tuple[Floats, Floats],
    backing: Floats,
) -> tuple[Floats, Floats]:
    """The same for proposed flows, beside each region's generators.

    As on one node, an imbalance first shrinks the flows that cause it, and then grows the opposite
    ones. The stores of a region move in proportion, and earlier regions' offers are taken first.
    """
    (available, room), (discharge, charge) = most, proposed
    xp, count = library_of(room), grid.network.size
    parts = room - charge, discharge, charge, available - discharge
    tiers = [grid.by_region(part) for part in parts]
    sizes = _side_by_side(positive(xp, free), *tiers[:2], backing, *tiers[2:])
    demand = positive(xp, -free) + grid.by_region(room)
    taken, _ = _take(grid, demand, sizes, np.tile(np.arange(count), 6))
    shares = [
        grid.at_stores(share_of(xp, taken[..., k * count : (k + 1) * count], tier))
        for k, tier in zip((1, 2, 4, 5), tiers, strict=True)
    ]
    delivered = parts[1] * shares[1] + parts[3] * shares[3]
    drawn = parts[0] * (1 - shares[0]) + parts[2] * (1 - shares[2])
    return xp.minimum(delivered, available), xp.minimum(drawn, room)


def cover(grid: Grid, surplus: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """What each plant gives and each region spills, if the stores leave it this surplus."""
    xp, network, count = library_of(surplus), grid.network, grid.network.size
    (plants, at_home), offered = network.queue.T, sizes.shape[-1]
    spare, demand = positive(xp, surplus), positive(xp, -surplus)
    ahead = sizes @ grid.like(network.ahead[:offered, :offered])
    home = within(xp, demand[..., network.homes[:offered]] - ahead, sizes)
    home = home * grid.like(np.bincount(plants, at_home, offered))
    parts = _side_by_side(sizes - home, home)[..., plants + offered * at_home]
    homes = np.r_[:count, network.homes[plants]]
    taken, _ = _take(grid, demand, _side_by_side(spare, parts), homes)
    return taken[..., count:] @ grid.like(np.eye(offered)[plants]), spare - taken[..., :count]


def downstream(grid: Grid, flows: Floats, near: Floats) -> Any:
    """(..., regions, regions): whether the first could send more to the second, by any route."""
    network, regions = grid.network, np.eye(grid.network.size)
    has_room = grid.capacity - flows[..., None] * [1, -1] > near[..., None, None]
    joins = regions[network.ends, :, None] * regions[network.ends[:, ::-1], None, :]
    reach = np.tensordot(has_room, joins, 2) + regions
    for _ in range(network.size.bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return reach > 0
