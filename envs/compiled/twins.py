"""A fleet that keeps to one merit order, through many steps."""

from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ...compute.simd import Layout, fixed_bank
from ..model.observations import MEAN_HOURS, mean_gains
from .observations import update_means
from .physics import dispatch, headroom, new_work, settle, total

_MEAN_COUNT = len(MEAN_HOURS)


def follow_order(
    fleet: Floats,
    step_hours: float,
    log_values: Floats,
    residuals: Floats,
    memory: Floats,
    price: float = 0.0,
) -> Floats:
    """Take `memory`, the levels and then the running means, through these residuals.

    `fleet` is from `fleet_rows`. Returns each step's gain: the rise in stored energy times `price`,
    less the energy unserved.
    """
    layout, gains = Layout(len(log_values), 1), np.empty(len(residuals))
    fixed = float(step_hours), tuple(mean_gains(step_hours).tolist()), price
    _follow(layout, fleet, fixed, log_values, residuals, memory, gains)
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
) -> None:
    n, work, means = len(layout), new_work(layout, fleet), fixed_bank(layout, _MEAN_COUNT)
    step_hours, gains_of_means, price = fixed
    for i in range(n):
        work.levels[i], work.offers[i] = memory[i], log_values[i]
    for k in range(_MEAN_COUNT):
        means[k] = memory[n + k]
    for step in range(len(residuals)):
        residual, before = residuals[step], total(work.levels)
        headroom(work)
        dispatch(work, residual * step_hours)
        unserved, _ = settle(work, residual * step_hours)
        gains[step] = price * (total(work.levels) - before) - unserved
        update_means(means, gains_of_means, residual)
    for i in range(n):
        memory[i] = work.levels[i]
    for k in range(_MEAN_COUNT):
        memory[n + k] = means[k]
