"""The least running cost and lost load over known weather, for any fleet.

Costs are over the price of lost load, and so in GWh.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Flags, Floats, Ints
from ...envs.model.inputs import InputTable
from ...envs.model.physics import receive
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from .banded import iterates
from .least_release import add_choice_of_dry, add_when_dry, branch, dry_choices, levels_before
from .programmes import Builder, StorageBlocks, add_lines, add_stores, add_supply, by_region

_BYTES_A_COLUMN, _MOST_BYTES = 400, 8e9
# Of all the deficits together: a smaller gap is lost in rounding.
_LEAST_GAP = 1e-14
# Beyond this multiple of the price of lost load, duals prove nothing but their own rounding.
_WILDEST_DUAL = 1e9


class CostPlan(NamedTuple):
    """A schedule, and a bound that none can beat. Time is the first axis."""

    rates: Floats  # to propose at each step, once its inflow has arrived
    shadow_prices: Floats  # what a further GWh in each store would save
    prices: Floats  # what a further GWh of supply would save in each region
    lower: float


class KnownSystem:
    """A fleet, and all that it will meet. Each plan is optimal to within `tolerance` of itself.

    Attributes:
        may_run_dry: whether some least release is ever above its inflow.
    """

    def __init__(
        self,
        fleet: Fleet,
        step_hours: float,
        known: InputTable,
        tolerance: float,
        with_costs: bool = True,
    ) -> None:
        check_memory(known)
        self._fleet, self._hours, self._known = fleet, step_hours, known
        self._tolerance, self._with_costs = tolerance, with_costs
        self._limits, self._start = fleet.store_limits(step_hours), fleet.initial_levels
        self._least = fleet._least_release_gw * step_hours
        self._residuals = by_region(known)
        self._unit = float(np.abs(self._residuals).max()) or 1.0
        self.may_run_dry = bool((known.inflow < self._least).any())

    def bounding_plan(self, deadline: float) -> CostPlan:
        """The best found by the deadline. If a store may run dry, its bound may be loose."""
        lp, blocks = self._programme()
        if not self.may_run_dry:
            return self._solved(lp, blocks, blocks.by_step(), deadline)
        given = self._limits, self._start, self._known.inflow, self._least
        rows, choices = add_choice_of_dry(lp, blocks, *given)
        lower, chosen = branch(lp, choices, self._tolerance, deadline)
        if chosen is None:
            return self._solved(lp, blocks, blocks.by_step(rows), deadline)
        dry = np.zeros(self._known.inflow.shape, np.bool_)
        dry[:, self._least > 0] = chosen
        return self.plan(dry, deadline)._replace(lower=lower * self._unit)

    def plan(self, dry: Flags | None = None, deadline: float = math.inf) -> CostPlan:
        """The best with stores `dry` in just these steps; by default, where they must be."""
        if not self.may_run_dry:
            return self.bounding_plan(deadline)
        (lp, blocks), inflow = self._programme(), self._known.inflow
        dry = self.dry_choices()[0] if dry is None else dry
        order = blocks.by_step(add_when_dry(lp, blocks, inflow, self._least, dry))
        return self._solved(lp, blocks, order, deadline)._replace(lower=0.0)

    def dry_choices(self) -> list[Flags]:
        return dry_choices(self._limits, self._start, self._known.inflow, self._least)

    def dry_in(self, levels: Floats) -> Flags:
        """The steps in which stores were dry, in a run that left them at these levels."""
        dry: Flags = np.vstack([self._start, levels[:-1]]) + self._known.inflow < self._least
        return dry

    def _programme(self) -> tuple[Builder, StorageBlocks]:
        lp, fleet, known, residuals = Builder(), self._fleet, self._known, self._residuals
        blocks = add_stores(
            lp, self._limits, residuals, self._unit, homes=fleet._network.store_homes
        )
        add_supply(lp, blocks, known, fleet, self._hours, float(self._with_costs))
        # No line need carry more than all the regions can use. Far more would be lost in rounding.
        usable = np.maximum(-residuals, 0).sum(axis=1) + self._limits.max_input.sum()
        room = known.lines[..., None] * fleet._network.shares
        add_lines(lp, blocks, fleet, np.minimum(room, (usable + self._unit)[:, None, None]))
        lp.row_data[:, blocks.carried[0]] = self._start / self._unit
        return lp, blocks

    def _solved(self, lp: Builder, blocks: StorageBlocks, order: Ints, deadline: float) -> CostPlan:
        known, limits, unit, lower = self._known, self._limits, self._unit, 0.0
        least_gap = _LEAST_GAP * max(float(np.maximum(-self._residuals, 0).sum()) / unit, 1.0)
        for found in iterates(lp, order):
            if np.abs(found.duals).max() > _WILDEST_DUAL:
                break
            lower = max(lower, found.lower)
            if found.gap <= self._tolerance * lower + least_gap or time.time() >= deadline:
                break
        charge, discharge, kept = found.columns[blocks.flows] * unit
        levels = np.vstack([self._start, kept])
        if self._fleet._burning.any():  # a programme may spill at will, where a rate would burn
            changes = known.inflow + limits.efficiency * charge - discharge
            levels = levels_before(limits, self._start, changes, 0 * self._start)
        supply = known.supply(self._fleet, self._hours)
        rates = levels[1:] / limits.retention - receive(limits, levels[:-1], supply).levels
        return CostPlan(
            rates, -found.duals[blocks.carried], -found.duals[blocks.balance], lower * unit
        )


def check_memory(known: InputTable) -> None:
    (steps, stores), generators = known.inflow.shape, known.available.shape[1]
    regions, lines = by_region(known).shape[1], known.lines.shape[1]
    columns = 4 * stores + generators + 2 * (regions + lines)
    needed = steps * (_BYTES_A_COLUMN * columns + 24 * (stores + regions + 1) ** 2)
    if needed > _MOST_BYTES:
        raise InputError(
            f"Solving {steps:,} steps with foresight would take about {needed / 1e9:,.0f} GB. "
            "Use fewer years with a split, or a longer step."
        )
