"""The fixed rules of the paper's section 3.2, and random decisions, which any rule should beat."""

import math
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import check_seed, uniform
from ...compute.jit import inlined
from ...compute.simd import (
    Bank,
    Pack,
    any_positive,
    bank_at,
    maximum,
    minimum,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled import physics as compiled
from ...envs.compiled.physics import Work
from ...envs.compiled.program import Context, Decision, Program
from ...envs.compiled.regional import grid_of
from ...envs.compiled.supply import with_all_supply, within
from ...envs.model.actions import LOG_VALUE_PER_ACTION
from ...envs.model.observations import State, left_to_stores, supply_in
from ...envs.model.physics import TINY, headroom, merit_order, ranked_rates
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..interface import OpenLoop, Policy
from .exponential import on_grid, pack_on_grid

# Durations are compared to about 1e-12 steps, so that rounding in the levels breaks no tie.
_DURATION_GRID = 4096.0


class Hybrid(Policy):
    """`GRTEF`, but `GGDDF` while any store is close to empty.

    That is, while it holds less than `fraction` of its capacity and less than `hours` of output.
    Any generators run before the stores do, and their spare power refills the stores.
    """

    action = "rates"
    batched = True
    _generators_first = True

    def __init__(self, fraction: float = 0.25, hours: float = 24.0) -> None:
        if not (fraction >= 0 and hours >= 0):
            raise InputError(f"fraction and hours must be 0 or more; got {fraction} and {hours}.")
        self.fraction, self.hours = fraction, hours

    def _low_levels(self, fleet: Fleet) -> Floats:
        return np.minimum(self.fraction * fleet.deliverable_gwh, self.hours * fleet.output_gw)

    def _order(self, state: State) -> tuple[Floats, Floats]:
        """Stores discharge from the lowest first number up, and charge from the highest second."""
        low = (state.levels < self._low_levels(state.fleet)).any(axis=-1, keepdims=True)
        short, efficient = GGDDF._order(self, state), GRTEF._order(self, state)
        return np.where(low, short[0], efficient[0]), np.where(low, short[1], efficient[1])

    def act(self, state: State) -> Floats:
        limits, surplus = left_to_stores(state, self._generators_first)
        if state.fleet.regions:
            supply: Any = supply_in(state)
            ranked = state.levels, self._order(state), self._generators_first
            return ranked_rates(limits, supply, *ranked) / state.step_hours
        step = merit_order(limits, state.levels, surplus, *self._order(state))
        return step.rates / state.step_hours

    def compiled_form(self, fleet: Fleet) -> Program:
        return Program(
            _SWITCHED if self._generators_first else _STORES_FIRST, self._low_levels(fleet)
        )


class GGDDF(Hybrid):
    """Greatest discharge duration first. A store's duration is its level over its output power.

    The longest store discharges first and the shortest charges first; none charges another.
    """

    def __init__(self) -> None:
        super().__init__(fraction=np.inf, hours=np.inf)

    def _order(self: Hybrid, state: State) -> tuple[Floats, Floats]:
        steps_left = state.levels * (1 / state.fleet.store_limits(state.step_hours).max_output)
        shortness = on_grid(-steps_left, _DURATION_GRID)
        return shortness, shortness


class GRTEF(Hybrid):
    """Greatest round-trip efficiency first, in and out. Optimal without power limits."""

    def __init__(self) -> None:
        super().__init__(fraction=0.0)

    def _order(self: Hybrid, state: State) -> tuple[Floats, Floats]:
        return -state.fleet.efficiency, state.fleet.efficiency


class StoresFirst(Hybrid):
    """`Hybrid`, but generators run only for what the stores cannot serve, and charge none."""

    _generators_first = False


@inlined
def _rank(work: compiled.Work, parameters: Floats) -> None:
    """Rank the stores as `Hybrid` does. `GGDDF` and `GRTEF` are special cases, and share it."""
    low_levels, margin = bank_at(work.levels, parameters, 0), spread(work.levels, math.inf)
    for i in range(len(work.levels)):
        margin = minimum(margin, work.levels[i] - low_levels[i])
    for i in range(len(work.levels)):
        shortness = pack_on_grid(0.0 - work.levels[i] * work.per_output[i], _DURATION_GRID)
        work.offers[i] = where(margin < 0.0, shortness, 0.0 - work.efficiency[i])
        work.bids[i] = where(margin < 0.0, shortness, work.efficiency[i])


@inlined
def _switched(work: compiled.Work, context: Context, parameters: Floats) -> None:
    _rank(work, parameters)
    compiled.by_rank(grid_of(work.supply), work, context.surplus, True)


@inlined
def _stores_first(work: compiled.Work, context: Context, parameters: Floats) -> None:
    _rank(work, parameters)
    compiled.by_rank(grid_of(work.supply), work, context.surplus, False)


_SWITCHED = Decision(_switched, takes_supply=True)
_STORES_FIRST = Decision(_stores_first, takes_supply=True)


class GGDDFLevel(Policy):
    """GGDDF that levels the durations within the step.

    Optimal on a discharge-only trace, among policies that do not cross-charge. With regions it
    plans as if on one node, and the step then makes its rates fit the lines.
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
    compiled.within_lines(grid_of(work.supply), work)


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


class Random(OpenLoop):
    """Values drawn uniformly from the action box, by the seed and the step's number."""

    def __init__(self, seed: int = 0) -> None:
        self.seed = check_seed(seed)

    def decisions(self, steps: Ints, stores: int) -> Floats:
        return -2 * LOG_VALUE_PER_ACTION * uniform(self.seed, steps[..., None], np.arange(stores))
