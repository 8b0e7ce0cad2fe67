"""Fleets that each keep to one merit order, through many steps."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import (
    Layout,
    bank_at,
    fixed_bank,
    gather,
    lane_of,
    lanes_of,
    set_lane,
    where,
)
from ..model.observations import MEAN_HOURS, mean_gains
from .observations import update_means
from .outages import Outages
from .physics import dispatch, headroom, new_work, settle, total
from .plant import Plant, begin_step, end_step, supply_of
from .stepping import NO_GAINS
from .supply import receive, with_running_cost

_MEAN_COUNT = len(MEAN_HOURS)


class OwnSupply(NamedTuple):
    """The generators and the inflow of some fleets. Its series are step for step with the pool."""

    plant: Plant  # a block of one lane for each
    steps: Any = 0  # that each one's outages have reached

    def copy(self, chosen: Any = None) -> "OwnSupply":
        """One that meets the same outages, and leaves this where it is."""
        rows, (slots, units, waits) = self.plant.rows, self.plant.outages
        chosen = np.arange(len(rows)) if chosen is None else chosen
        outages = Outages(slots[chosen], units[chosen], waits)
        plant = self.plant._replace(rows=rows[chosen], outages=outages)
        return OwnSupply(plant, np.resize(self.steps, len(rows))[chosen])


class Runs(NamedTuple):
    """Where in a pool of residuals each fleet begins, and for how many steps it goes on.

    From each start, the pool must hold as many steps as the longest run has.
    """

    pool: Floats
    starts: Ints
    lengths: Any  # one for each, or one for all


class Followers:
    """Fleets that each keep to a merit order.

    Args:
        fleets, log_values: a row of `fleet_rows`, and one of log v_i, for each or for all.
        memory: a row for each: its levels, and then the running means.
        supply: their generators and inflow, whose outages move on with them.
        width: how many go side by side, if there is no supply.
    """

    def __init__(
        self,
        fleets: Floats,
        step_hours: float,
        log_values: Floats,
        memory: Floats,
        supply: OwnSupply | None = None,
        width: int = 1,
    ) -> None:
        (plant, steps), self._count = supply or (None, 0), len(memory)
        self._layout = layout = Layout(log_values.shape[-1], width if plant is None else 1)
        self._plant = plant and Layout(len(plant.outages.waits), 1), plant
        self._fixed = float(step_hours), tuple(mean_gains(step_hours).tolist())
        # Spare lanes repeat the first ones, and take no steps.
        self._own = own = np.arange(self._count + -self._count % layout.width) % self._count
        self._steps: Ints = np.resize(steps, len(own)).astype(np.int64)
        self._lengths: Ints = np.zeros(len(own), np.int64)
        parts = map(np.atleast_2d, (memory, log_values, fleets))
        by_lane = np.hstack([part[own % len(part)] for part in parts])
        self._blocks = layout.rows(len(own) // layout.width, by_lane.shape[1])
        self._blocks[:] = by_lane.reshape(len(self._blocks), layout.width, -1).swapaxes(1, 2)

    @property
    def memory(self) -> Floats:
        rows = self._blocks[:, : self._layout.stores + _MEAN_COUNT]
        return rows.swapaxes(1, 2).copy().reshape(len(self._own), -1)[: self._count]

    def follow(self, runs: Runs, gains: Floats = NO_GAINS, price: float = 0.0) -> None:
        """Each step's gain is added to any `gains`, at its place in the pool.

        A gain is the rise in stored energy times `price`, less unserved energy and running cost.
        """
        self._lengths[: self._count] = runs.lengths
        places = runs.pool, runs.starts[self._own], self._lengths, self._steps
        given: Any = *self._fixed, float(price), self._blocks, *places, gains, *self._plant
        _follow(self._layout, *given)
        self._steps += self._lengths


def follow_order(
    fleet: Floats,
    step_hours: float,
    log_values: Floats,
    residuals: Floats,
    memory: Floats,
    supply: OwnSupply | None = None,
) -> float:
    """Take one fleet's `memory` through these. Returns its unserved energy and running cost."""
    one = Followers(fleet, step_hours, log_values, memory[None], supply)
    gains = np.zeros(len(residuals))
    one.follow(Runs(residuals, np.zeros(1, np.int64), len(residuals)), gains)
    memory[:] = one.memory[0]
    return -float(gains.sum())


@kernel
def _follow(
    layout: Any,
    step_hours: float,
    gains_of_means: tuple[float, ...],
    price: float,
    blocks: Floats,
    pool: Floats,
    starts: Ints,
    lengths: Ints,
    first_steps: Ints,
    gains: Floats,
    generators: Any,
    plant: Any,
) -> None:
    """A block's rows are the memory, the log values, and then the fleet."""
    n, width, means = len(layout), lanes_of(layout), fixed_bank(layout, _MEAN_COUNT)
    length, gain = fixed_bank(layout, 1), fixed_bank(layout, 1)
    for block in range(len(blocks)):
        rows, supply, longest = blocks[block], supply_of(plant, layout, generators, block), 0
        work = new_work(layout, rows[2 * n + _MEAN_COUNT :], supply)
        kept_levels, kept_means = bank_at(layout, rows, 0), bank_at(means, rows, n)
        for lane in range(width):
            set_lane(length, 0, lane, float(lengths[block * width + lane]))
            longest = max(longest, lengths[block * width + lane])
        for i in range(n):
            work.levels[i] = kept_levels[i]
            work.offers[i] = bank_at(layout, rows, n + _MEAN_COUNT)[i]
        for k in range(_MEAN_COUNT):
            means[k] = kept_means[k]
        for step in range(longest):
            residual, before = gather(layout, pool, starts, block, step), total(work.levels)
            begin_step(plant, supply, starts, block, step)
            receive(supply, work)
            headroom(work)
            dispatch(work, residual * step_hours)
            cost = with_running_cost(supply, settle(work, residual * step_hours)[0])
            end_step(plant, supply, block, first_steps[block] + step)
            update_means(means, gains_of_means, residual)
            live = length[0] > float(step)
            for i in range(n):
                kept_levels[i] = where(live, work.levels[i], kept_levels[i])
            for k in range(_MEAN_COUNT):
                kept_means[k] = where(live, means[k], kept_means[k])
            gain[0] = where(live, price * (total(work.levels) - before) - cost, 0.0)
            for lane in range(width if len(gains) else 0):
                gains[np.uint64(starts[block * width + lane] + step)] += lane_of(gain, 0, lane)
