"""Greatest discharge duration first, with the durations levelled inside each step."""

from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, any_positive, maximum, minimum, spread, stack_bank, where
from ...envs.compiled.physics import Work, with_all_supply, within
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.observations import State
from ...envs.model.physics import TINY, headroom
from ...envs.model.stores import Fleet
from ..interface import Policy
from .heuristics import left_to_stores


class GGDDFLevel(Policy):
    """GGDDF that levels the durations within the step.

    Optimal on a discharge-only trace, among policies that do not cross-charge.
    """

    action = "rates"
    batched = True

    def act(self, state: State) -> Floats:
        left, shared = left_to_stores(state)
        available, room = headroom(left, state.levels)
        limits, surplus = state.fleet.store_limits(state.step_hours), np.asarray(shared)[..., None]
        charging = surplus > 0
        durations = state.levels / limits.max_output
        flows = _fill(
            floors=np.where(charging, durations, -durations),
            widths=limits.max_output / np.where(charging, limits.efficiency, 1.0),
            most=np.where(charging, room, available),
            amount=np.abs(surplus),
        )
        return np.where(charging, limits.efficiency * flows, -flows) / state.step_hours

    def compiled_form(self, fleet: Fleet) -> Program:
        return Program(_LEVELLED, np.zeros(1))


def _fill(floors: Floats, widths: Floats, most: Floats, amount: Floats) -> Floats:
    """Pour `amount` into connected vessels, and return what each holds."""

    def held(heights: Floats) -> Floats:
        depths = heights[..., :, None] - floors[..., None, :]
        return np.clip(depths * widths[..., None, :], 0.0, most[..., None, :])

    # The total held is linear in the height between one floor or rim and the next.
    heights = np.sort(np.concatenate([floors, floors + most / widths], axis=-1), axis=-1)
    totals = held(heights).sum(axis=-1)
    below = np.minimum((totals <= amount).sum(axis=-1, keepdims=True) - 1, heights.shape[-1] - 2)
    low, high, low_total, high_total = (
        np.take_along_axis(array, below + side, axis=-1)
        for array in (heights, totals)
        for side in (0, 1)
    )
    rise = high_total - low_total
    share = np.minimum(amount - low_total, rise) / np.maximum(rise, TINY)
    return held(low + share * (high - low))[..., 0, :]


@inlined
def _levelled(work: Work, context: Context, parameters: Floats) -> None:
    per_output, surplus = work.per_output, with_all_supply(work.supply, context.surplus)
    floors, widths, most = stack_bank(per_output, 0), stack_bank(per_output, 0), work.rates
    charging, amount = surplus > 0.0, maximum(surplus, 0.0 - surplus)
    for i in range(len(floors)):
        floors[i] = where(charging, 1.0, -1.0) * work.levels[i] * per_output[i]
        widths[i] = work.max_output[i] * where(charging, work.per_efficiency[i], 1.0)
        most[i] = where(charging, work.room[i], work.available[i])
    height = _water_level(floors, widths, most, amount)
    for i in range(len(floors)):
        flow = within((height - floors[i]) * widths[i], most[i])
        work.charge[i] = where(charging, flow, 0.0)
        work.discharge[i] = where(charging, 0.0, flow)


@inlined
def _water_level(floors: Bank, widths: Bank, most: Bank, amount: Pack) -> Any:
    far = 1e100
    low, high = spread(floors, -far), spread(floors, far)
    low_total, high_total = spread(floors, 0.0), spread(floors, far)
    for corner in range(2 * len(floors)):
        i = corner // 2
        height = floors[i] + most[i] / widths[i] if corner % 2 else floors[i]
        # Corners outside the bracket tell nothing, so few of a large fleet's are summed.
        if len(floors) > 3 and not any_positive(minimum(height - low, high - height)):
            continue
        held = spread(floors, 0.0)
        for k in range(len(floors)):
            held += within((height - floors[k]) * widths[k], most[k])
        under = held <= amount
        low = where(under, maximum(low, height), low)
        low_total = where(under, maximum(low_total, held), low_total)
        high = where(under, high, minimum(high, height))
        high_total = where(under, high_total, minimum(high_total, held))
    share = (amount - low_total) / maximum(high_total - low_total, TINY)
    return low + share * (high - low)


_LEVELLED = Decision(_levelled, takes_supply=True)
