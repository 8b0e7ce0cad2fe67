"""A fleet that keeps to one merit order, through many steps."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import Layout, fixed_bank
from ..model.observations import MEAN_HOURS, mean_gains
from .observations import update_means
from .physics import dispatch, headroom, new_work, settle, total
from .plant import Plant, begin_step, end_step, supply_of
from .supply import receive, with_running_cost

_MEAN_COUNT = len(MEAN_HOURS)


class OwnSupply(NamedTuple):
    """The generators and the inflow of one fleet, where some steps begin."""

    plant: Plant  # one block of one lane
    place: int = 0  # in its series
    step: int = 0  # that its outages have reached

    def copy(self) -> "OwnSupply":
        """One that meets the same outages, and leaves this where it is."""
        rows, outages = deepcopy(self.plant[:2])
        return self._replace(plant=self.plant._replace(rows=rows, outages=outages))


def follow_order(
    fleet: Floats,
    step_hours: float,
    log_values: Floats,
    residuals: Floats,
    memory: Floats,
    price: float = 0.0,
    supply: OwnSupply | None = None,
) -> Floats:
    """Take `memory`, the levels and then the running means, through these residuals.

    `fleet` is from `fleet_rows`. Returns each step's gain: the rise in stored energy times `price`,
    less the energy unserved and any running cost. The outages of any `supply` move on.
    """
    layout, gains = Layout(len(log_values), 1), np.empty(len(residuals))
    plant, place, step = supply or (None, 0, 0)
    fixed = float(step_hours), tuple(mean_gains(step_hours).tolist()), price, int(step)
    beside = plant and Layout(len(plant.outages.waits), 1), plant, np.array([place], np.int64)
    _follow(layout, fleet, fixed, log_values, residuals, memory, gains, *beside)
    return gains


@kernel
def _follow(
    layout: Any,
    fleet: Floats,
    fixed: Any,
    log_values: Floats,
    residuals: Floats,
    memory: Floats,
    gains: Floats,
    generators: Any,
    plant: Any,
    firsts: Ints,
) -> None:
    supply = supply_of(plant, layout, generators, 0)
    n, work, means = len(layout), new_work(layout, fleet, supply), fixed_bank(layout, _MEAN_COUNT)
    step_hours, gains_of_means, price, first_step = fixed
    for i in range(n):
        work.levels[i], work.offers[i] = memory[i], log_values[i]
    for k in range(_MEAN_COUNT):
        means[k] = memory[n + k]
    for step in range(len(residuals)):
        residual, before = residuals[step], total(work.levels)
        begin_step(plant, supply, firsts, 0, step)
        receive(supply, work)
        headroom(work)
        dispatch(work, residual * step_hours)
        unserved, _ = settle(work, residual * step_hours)
        gains[step] = price * (total(work.levels) - before) - with_running_cost(supply, unserved)
        end_step(plant, supply, 0, first_step + step)
        update_means(means, gains_of_means, residual)
    for i in range(n):
        memory[i] = work.levels[i]
    for k in range(_MEAN_COUNT):
        memory[n + k] = means[k]
