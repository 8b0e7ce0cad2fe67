"""The price at which a step cleared. `compiled/prices.py` is this file, compiled."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, library_of, positive
from .physics import (
    AT_LIMIT,
    BY_STORES,
    ROUNDING_SHARE,
    AnySupply,
    Supply,
    SystemStep,
    TermedSupply,
    _asks,
    _joined,
    _offers,
    grid_in,
    headroom,
    receive,
)
from .regional import Grid, by_paths, downstream
from .stores import Limits


class Price(NamedTuple):
    """The price at which a step cleared, as a share of the value of lost load.

    With regions, each field but `marginal` has a last axis for them.
    """

    log: Floats
    fixed: Floats  # the price itself, if lost load, a spill or a generator set it; or `BY_STORES`
    marginal: Floats  # 1 for each store whose flow would change with a little more supply, else 0
    source: Any = None  # with regions, the first region of the zone whose offer set the price

    @property
    def share(self) -> Floats:
        """The price itself. Nobody pays more than lost load costs, whatever a store asks."""
        return np.where(self.fixed == BY_STORES, np.exp(np.minimum(self.log, 0.0)), self.fixed)


class _Margin(NamedTuple):
    """The offers on which a price may rest."""

    quotes: Floats  # each store's offer at the margin, as a log
    taken: Floats  # the same, or minus infinity if none of it was taken
    weights: Floats  # the capacity of each store that is between its limits
    running: Any  # whether each plant runs
    has_more: Any
    log_prices: Floats


def price_of(
    limits: Limits, supply: AnySupply | None, levels: Floats, step: SystemStep, log_values: Floats
) -> Price:
    """The price of a step from these levels, given the log values by which it was decided.

    The last offer taken sets it. The exact step leaves several stores between their limits, at
    values that are nearly equal, and then it is their mean. Regions are priced only in NumPy.
    """
    xp, rates, grid = library_of(levels), step.rates, grid_in(supply)
    near = AT_LIMIT * xp.minimum(limits.max_output, limits.capacity)
    asks, made, let_go = _asks(xp, supply, log_values), step.generated, xp.zeros_like(rates)
    if supply is None:
        supply = Supply(made, made, let_go)
    else:
        limits, levels, overflow, excess = receive(limits, levels, supply)
        passed = excess - step.water_spilled
        if isinstance(supply, TermedSupply):
            burnt, unused = supply.burns * passed, overflow * (1 - supply.burns)
            (supply, firm), overflow = _offers(xp, supply, overflow), unused
            made = _joined(xp, (made, burnt)) - firm
            made = made * (made > ROUNDING_SHARE * (firm + supply.available))
        rates, let_go = rates + passed, positive(xp, overflow - passed - near)
    available, room = headroom(limits, levels)
    gives, has_room = rates < -near, limits.efficiency * room - rates > near
    quotes = xp.where(gives, asks, log_values + xp.log(limits.efficiency))
    in_part = has_room & (rates + available > near) & (xp.abs(rates) > near)
    taken = xp.where(gives | has_room, quotes, xp.full_like(quotes, -np.inf))
    plants = made > 0, made < (1 - AT_LIMIT) * supply.available, supply.log_prices
    # A large store's value moves least with its flow, so it does most to set the price.
    margin = _Margin(quotes, taken, in_part * limits.capacity, *plants)
    if grid is not None:
        given = np.maximum(-rates, 0) - np.maximum(rates, 0) / limits.efficiency + passed
        net = grid.by_region(given) + grid.by_region(step.generated, 0)
        return _in_regions(grid, margin, net, grid.by_region(let_go), step.unserved)
    log, fixed, some = _cleared(xp, margin, step.unserved, step.spilled + let_go.sum(axis=-1))
    set_alone = (~some & (fixed == BY_STORES))[..., None] & (taken == log[..., None])
    return Price(log, fixed, (in_part | set_alone) * xp.ones_like(rates))


def _cleared(xp: Any, margin: _Margin, unserved: Floats, spilled: Floats) -> tuple[Any, Any, Any]:
    """The `log` and the `fixed` of one zone's price, and whether a store is between its limits."""
    total, last = margin.weights.sum(axis=-1), xp.max(margin.taken, axis=-1)
    some, weighted = total > 0, (margin.weights * margin.quotes).sum(axis=-1)
    log = xp.where(some, weighted / xp.where(some, total, xp.ones_like(last)), last)
    fixed = BY_STORES * xp.isfinite(log)
    # It is no lower than that of a generator which runs, nor higher than that of one with more.
    for k in range(margin.running.shape[-1]):
        own = margin.log_prices[..., k]
        sets = (margin.running[..., k] & (log < own)) | (margin.has_more[..., k] & (log > own))
        log, fixed = xp.where(sets, own, log), xp.where(sets, xp.exp(own), fixed)
    for sets, log_price in ((spilled > 0, -np.inf), (unserved > 0, 0.0)):
        own = xp.full_like(log, log_price)
        log, fixed = xp.where(sets, own, log), xp.where(sets, xp.exp(own), fixed)
    return log, fixed, some


def _in_regions(grid: Grid, margin: _Margin, net: Floats, let_go: Floats, short: Floats) -> Price:
    """Regions that could each send the other more are a zone, which is priced as one node is.

    Where no store is between its limits, more supply would go to the dearest zone within reach.
    """
    network, surplus = grid.network, grid.residuals + net
    spare, size = np.maximum(surplus, 0), (np.abs(grid.residuals) + np.abs(net)).sum(axis=-1)
    used, unmet, flows = by_paths(grid, spare - surplus, spare, np.arange(network.size))
    rounding = ROUNDING_SHARE * size[..., None]
    reach = downstream(grid, flows, AT_LIMIT * size)
    joined = reach & reach.swapaxes(-1, -2)
    unserved, spilled = (
        (joined & flags[..., None, :]).any(axis=-1)
        for flags in ((unmet > rounding) & (short[..., None] > 0), spare - used + let_go > rounding)
    )
    stores, plants = joined[..., network.store_homes], joined[..., network.homes]
    quotes, taken, weights, running, has_more = (each[..., None, :] for each in margin[:-1])
    inside = np.where(stores, taken, -np.inf), stores * weights, plants & running, plants & has_more
    log, fixed, some = _cleared(np, _Margin(quotes, *inside, margin.log_prices), unserved, spilled)
    ranks = np.where(unserved, np.inf, log)
    within_reach = np.where(reach, ranks[..., None, :], -np.inf)
    is_dearer = ~some & (within_reach.max(axis=-1) > ranks)
    setter = np.where(is_dearer, within_reach.argmax(axis=-1), np.arange(network.size))
    zones = joined.argmax(axis=-1).astype(float)
    log, fixed, source = (np.take_along_axis(each, setter, -1) for each in (log, fixed, zones))
    set_alone = grid.at_stores(np.where(~some & (fixed == BY_STORES), log, np.inf)) <= margin.taken
    return Price(log, fixed, np.where(margin.weights > 0, 1.0, set_alone), source)
