"""The least running cost and lost load over known weather, for any fleet.

Costs are over the price of lost load, and so in GWh.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.inputs import InputTable
from ...envs.model.stores import Limits
from ...fileio.errors import InputError
from .banded import iterates
from .programmes import Builder, add_stores, add_supply

_BYTES_A_COLUMN, _MOST_BYTES = 400, 8e9
# Of all the deficits together: a smaller gap is lost in rounding.
_LEAST_GAP = 1e-14


class CostPlan(NamedTuple):
    """A schedule, and a bound that none can beat. Time is the first axis."""

    rates: Floats  # to propose at each step, once its inflow has arrived
    shadow_prices: Floats  # what a further GWh in each store would save
    lower: float


def plan_least_cost(
    limits: Limits,
    prices: Floats,
    start: Floats,
    known: InputTable,
    tolerance: float,
    deadline: float = math.inf,
) -> CostPlan:
    """The optimum to within this share of itself, or as near as the deadline allows."""
    check_memory(known)
    lp, unit = Builder(), float(np.abs(known.surplus).max()) or 1.0
    blocks = add_stores(lp, limits, known.surplus, unit)
    add_supply(lp, blocks, known, prices)
    lp.row_data[:, blocks.carried[0]] = start / unit
    least_gap = _LEAST_GAP * max(float(np.maximum(-known.surplus, 0).sum()) / unit, 1.0)
    lower = 0.0
    for found in iterates(lp, np.column_stack([blocks.carried, blocks.balance]).ravel()):
        lower = max(lower, found.lower)
        if found.gap <= tolerance * lower + least_gap or time.time() >= deadline:
            break
    levels = found.columns[blocks.flows[-1]] * unit
    before = np.minimum(np.vstack([start, levels[:-1]]) + known.inflow, limits.capacity)
    return CostPlan(levels / limits.retention - before, -found.duals[blocks.carried], lower * unit)


def check_memory(known: InputTable) -> None:
    (steps, stores), generators = known.inflow.shape, known.available.shape[1]
    needed = steps * (_BYTES_A_COLUMN * (4 * stores + generators + 2) + 24 * (stores + 2) ** 2)
    if needed > _MOST_BYTES:
        raise InputError(
            f"Solving {steps:,} steps with foresight would take about {needed / 1e9:,.0f} GB. "
            "Use fewer years with a split, or a longer step."
        )
