"""The fixed rules of the paper's section 3.2, which put the stores in an order and follow it."""

import math

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import bank_at, minimum, spread, where
from ...envs.compiled import physics as compiled
from ...envs.compiled.physics import with_all_supply, with_overflow
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.observations import State
from ...envs.model.physics import merit_order
from ...envs.model.stores import Fleet, Limits
from ...fileio.errors import InputError
from ..interface import Policy
from ..rounding import on_grid, pack_on_grid

# Durations are compared to about 1e-12 steps, so that rounding in the levels breaks no tie.
_DURATION_GRID = 4096.0


def left_to_stores(state: State, generators_first: bool = True) -> tuple[Limits, Floats]:
    """The stores' limits and the GWh that they share out, after any overflow and generators."""
    hours = state.step_hours
    limits, surplus = state.fleet.store_limits(hours), state.residual_gw * hours
    if state.overflow_gw is None:
        return limits, surplus
    overflow = state.overflow_gw * hours
    generation = state.available_gw.sum(axis=-1) * hours * generators_first
    limits = limits._replace(max_output=np.maximum(limits.max_output - overflow, 0))
    return limits, surplus + overflow.sum(axis=-1) + generation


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
    """All three orders, so that they are compiled once."""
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
    compiled.merit_order(work, with_all_supply(work.supply, context.surplus), False)


@inlined
def _stores_first(work: compiled.Work, context: Context, parameters: Floats) -> None:
    _rank(work, parameters)
    compiled.merit_order(work, with_overflow(work.supply, context.surplus), False)


_SWITCHED = Decision(_switched, takes_supply=True)
_STORES_FIRST = Decision(_stores_first, takes_supply=True)
