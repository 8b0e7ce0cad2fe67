"""The most that a store could earn for its cost, if it were too small to move some known prices."""

import time

import numpy as np

from ..compute.arrays import Floats
from ..envs.model.stores import Limits, Store
from ..policies.planning.banded import Wide, iterates
from ..policies.planning.programmes import Builder, add_stores
from .offer import Offer, cyclic_stores

_GAP = 1e-4
# The most of any size, when all of them together cost as much as a unit of each.
_MOST = 1e4


def best_payback(
    offer: Offer, store: Store, prices: Floats, running: float, hours: float, deadline: float
) -> float | None:
    """Its margin over its cost, in the best proportions. None if that is not found in time.

    Args:
        prices, running: of a GWh in each step, and of delivering one, in the terms of its cost.
    """
    place, steps = offer.scenario.fleet.names.index(store.name), len(prices)
    shares, cyclic = offer.split(offer.shares)[2][place], cyclic_stores(offer.scenario)[place]
    own = shares.any(axis=0)
    shares, costs = shares[:, own], offer.choice_prices[own]
    if not costs.any():
        return None
    retention = offer.scenario.fleet.store_limits(hours).retention[[place]]
    shares = shares * np.array([[offer.per_deliverable[place] * retention[0]], [hours], [hours]])
    # A unit of each choice is one that lets about a unit of energy flow or be held.
    costs, shares = costs / shares.max(axis=0), shares / shares.max(axis=0)

    lp, nothing = Builder(), np.zeros(1)
    limits = Limits(nothing, nothing, nothing, np.array([store.efficiency]), retention)
    blocks = add_stores(lp, limits, np.full(steps, 2 * _MOST), 1.0)
    charge, discharge, levels = blocks.flows[..., 0]
    lp.column_data[1, charge] = prices / costs.sum()
    lp.column_data[1, discharge] = (running - prices) / costs.sum()
    sizes = lp.columns(np.full(len(costs), _MOST))
    lp.add(lp.rows(-np.inf, 1.0), sizes, costs / costs.sum())
    for column, (capacity, output, intake) in zip(sizes, shares.T, strict=True):
        for flow, factor in (levels, capacity), (discharge, output), (charge, intake):
            if factor:
                lp.grow(flow, column, factor)
        # A cyclic store starts as it ends, and any other as the scenario has it.
        lp.add(blocks.carried[0], column, -store.initial_fraction * capacity * (not cyclic))
    order = blocks.by_step()
    if cyclic:
        lp.add(blocks.carried[0], levels[-1:], -1.0)
        order = order[1:]
    for found in iterates(lp, order, Wide(sizes, np.ones(len(sizes)))):
        if found.shortfall < _GAP and lp.column_data[1] @ found.columns - found.lower < _GAP:
            return -found.lower
        if time.time() >= deadline:
            break
    return None
