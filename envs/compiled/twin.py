"""A fleet that keeps to one merit order: it warms a task's episodes up, and shapes their reward."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ..model.observations import mean_gains
from ..model.stores import Fleet
from .physics import dispatch, fleet_rows, headroom, new_work, settle, total


class Constants(NamedTuple):
    fleet: Floats  # from `fleet_rows`
    step_hours: float
    fast_gain: float  # of the two running means
    slow_gain: float

    @classmethod
    def of(cls, fleet: Fleet, step_hours: float) -> Constants:
        fast, slow = mean_gains(step_hours).tolist()
        return cls(fleet_rows(fleet.limits(step_hours)), float(step_hours), fast, slow)


@kernel
def follow_order(
    layout: Any,
    constants: Constants,
    log_values: Floats,
    residuals: Floats,
    memory: Floats,
    price: float,
    gains: Floats,
) -> None:
    """Take `memory`, the levels and then the running means, through these residuals.

    Each step's gain is the rise in stored energy times `price`, less the energy unserved.
    """
    n, work = len(layout), new_work(layout, constants.fleet)
    fast, slow = memory[n], memory[n + 1]
    for i in range(n):
        work.levels[i], work.offers[i] = memory[i], log_values[i]
    for step in range(len(residuals)):
        residual, before = residuals[step], total(work.levels)
        headroom(work)
        dispatch(work, residual * constants.step_hours)
        unserved, _ = settle(work, residual * constants.step_hours)
        gains[step] = price * (total(work.levels) - before) - unserved
        fast += constants.fast_gain * (residual - fast)
        slow += constants.slow_gain * (residual - slow)
    for i in range(n):
        memory[i] = work.levels[i]
    memory[n], memory[n + 1] = fast, slow
