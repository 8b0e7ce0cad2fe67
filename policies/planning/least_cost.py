"""The least running cost and lost load over known weather, for any fleet.

Costs are over the price of lost load, and so in GWh.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...envs.model.inputs import InputTable, supply_with
from ...envs.model.physics import receive
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from .banded import Iterate, iterates
from .least_release import add_choice_of_dry, add_when_dry, always_dry, branch, levels_before
from .programmes import Builder, StorageBlocks, add_stores, add_supply

_BYTES_A_COLUMN, _MOST_BYTES = 400, 8e9
# Of all the deficits together: a smaller gap is lost in rounding.
_LEAST_GAP = 1e-14


class CostPlan(NamedTuple):
    """A schedule, and a bound that none can beat. Time is the first axis."""

    rates: Floats  # to propose at each step, once its inflow has arrived
    shadow_prices: Floats  # what a further GWh in each store would save
    lower: float


def plan_least_cost(
    fleet: Fleet,
    step_hours: float,
    known: InputTable,
    tolerance: float,
    deadline: float = math.inf,
    with_costs: bool = True,
    with_bound: bool = True,
) -> CostPlan:
    """The optimum to within this share of itself, or as near as the deadline allows.

    Where a store may run dry beside a least release, the bound is looser, and takes further work.
    """
    check_memory(known)
    limits, start, inflow = fleet.store_limits(step_hours), fleet.initial_levels, known.inflow
    unit = float(np.abs(known.surplus).max()) or 1.0
    least_gap = _LEAST_GAP * max(float(np.maximum(-known.surplus, 0).sum()) / unit, 1.0)

    def programme() -> tuple[Builder, StorageBlocks]:
        lp = Builder()
        blocks = add_stores(lp, limits, known.surplus, unit)
        add_supply(lp, blocks, known, fleet, step_hours, float(with_costs))
        lp.row_data[:, blocks.carried[0]] = start / unit
        return lp, blocks

    def solved(lp: Builder, order: Ints) -> tuple[Iterate, float]:
        lower = 0.0
        for found in iterates(lp, order):
            lower = max(lower, found.lower)
            if found.gap <= tolerance * lower + least_gap or time.time() >= deadline:
                break
        return found, lower

    (lp, blocks), least = programme(), fleet._minimums_gw[len(fleet.generators) :] * step_hours
    if (inflow >= least).all():
        found, lower = solved(lp, blocks.by_step())
    else:
        dry, lower = always_dry(limits, start, inflow, least), 0.0
        if with_bound:
            open_lp, _ = programme()
            rows, choices = add_choice_of_dry(open_lp, blocks, limits, start, inflow, least)
            lower, chosen = branch(open_lp, choices, tolerance, deadline)
            lower = max(lower, solved(open_lp, blocks.by_step(rows))[1])
            if chosen is not None:
                dry[:, least > 0] = chosen
        found, _ = solved(lp, blocks.by_step(add_when_dry(lp, blocks, inflow, least, dry)))
    charge, discharge, kept = found.columns[blocks.flows] * unit
    levels = np.vstack([start, kept])
    if fleet._burning.any():  # a programme may spill at will, which a rate would burn instead
        changes = inflow + limits.efficiency * charge - discharge
        levels = levels_before(limits, start, changes, 0 * least)
    before = receive(limits, levels[:-1], supply_with(fleet, known.available, inflow, step_hours))
    rates = levels[1:] / limits.retention - before.levels
    return CostPlan(rates, -found.duals[blocks.carried], lower * unit)


def check_memory(known: InputTable) -> None:
    (steps, stores), generators = known.inflow.shape, known.available.shape[1]
    needed = steps * (_BYTES_A_COLUMN * (4 * stores + generators + 2) + 24 * (stores + 2) ** 2)
    if needed > _MOST_BYTES:
        raise InputError(
            f"Solving {steps:,} steps with foresight would take about {needed / 1e9:,.0f} GB. "
            "Use fewer years with a split, or a longer step."
        )
