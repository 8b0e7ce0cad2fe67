"""The rolling horizon as a linear programme on HiGHS: the reference for `Lookahead`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.observations import CALENDAR, CONTEXT_SIZE, POWER_BOUND, State, calendar
from ...envs.model.stores import Fleet, Limits
from ...fileio.errors import InputError
from ...traces.forecasts.forecast import steps_between_issues
from ..interface import Policy, check_forecast
from ..planning.programmes import Builder, StorageBlocks, add_stores
from .lookahead import by_size, checked_hours, end_values

# Each store's end values are a staircase of this many steps.
_STAIRS = 64
# Only their ratios matter, so end values are scaled to lie well below that of unserved energy.
_USUAL_VALUE, _MOST_VALUE = 0.01, 0.5
_SAME = 1e-6  # of a step's output


class ExactLookahead(Policy):
    """Solves for the best schedule over the forecast, and follows it.

    It solves again when a forecast is issued, and whenever the residual or the levels are not as
    planned, which with a simulated forecast is at every step. So it is far slower than `Lookahead`.

    Args:
        values, hours: as for `Lookahead`.
    """

    action = "rates"
    forecast_hours = 0.0

    def __init__(self, values: Policy | None, hours: float | None = None) -> None:
        self.values, self.hours = values, checked_hours(hours)
        self.reset()

    def reset(self) -> None:
        self._solver: tuple[Any, Any] = None, None
        self._planned: dict[int, tuple[Floats, Floats]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The solver cannot be copied, and is built again when it is needed."""
        return vars(self) | {"_solver": (None, None)}

    def act(self, state: State) -> Floats:
        if state.forecast_gw is None:
            check_forecast(self, None)
        hours, step = state.step_hours, int(state.step)
        seen = np.append(state.levels, state.residual_gw * hours)
        expected, rates = self._planned.get(step, (np.inf + seen, seen))
        if np.abs(seen - expected).max() > _SAME * state.fleet.output_gw.sum() * hours:
            every = steps_between_issues(len(state.forecast_gw), hours)
            reach = max(int(self.hours / hours + 1e-9), every) if self.hours else None
            state = replace(state, forecast_gw=state.forecast_gw[:reach])
            surplus = np.append(state.residual_gw, state.forecast_gw) * hours
            levels, planned = self._solve(state, surplus)
            rates = planned[0]
            self._planned = {
                step + k: (np.append(levels[k - 1], surplus[k]), planned[k])
                for k in range(1, every - step % every)
            }
        return rates / hours

    def _solve(self, state: State, surplus: Floats) -> tuple[Floats, Floats]:
        fleet, steps = state.fleet, len(surplus)
        limits, key = fleet.limits(state.step_hours), (fleet, steps, state.step_hours)
        if self._solver[0] != key:
            self._solver = key, _programme(limits, steps)
        highs, blocks, stairs = self._solver[1]
        blocks.start_from(highs, state.levels)
        blocks.set_surplus(highs, surplus)
        highs.changeColsCost(len(stairs), stairs, -self._stairs(state, surplus).ravel())
        highs.run()
        if (status := highs.getModelStatus().name) != "kOptimal":
            raise InputError(f"The solver ended with {status} at step {state.step:,}.")
        levels, rates, _ = blocks.read(highs, limits)
        return levels, rates

    def _stairs(self, state: State, surplus: Floats) -> Floats:
        """Each store's end value at each stair, with the others held where they are expected."""
        fleet, n, hours = state.fleet, len(state.fleet), state.step_hours
        network, largest = end_values(self.values, fleet), by_size(fleet)[0]
        mean = np.clip(state.forecast_gw.mean() / fleet.output_gw.sum(), -POWER_BOUND, POWER_BOUND)
        season = calendar(state.clock_hours + len(state.forecast_gw) * hours) * [0, 0, 1, 1]
        expected = np.concatenate(
            [_end_fractions(fleet, state, surplus), [mean] * CALENDAR, season]
        )
        expected = np.pad(expected, (0, n + CONTEXT_SIZE - len(expected)))  # any later feature is 0
        features, stores = np.tile(expected, (n, _STAIRS, 1)), np.arange(n)
        features[stores, :, stores] = (np.arange(_STAIRS) + 0.5) / _STAIRS
        logs = (
            network.log_values(features)[stores, :, stores] - network.log_values(expected)[largest]
        )
        values: Floats = _USUAL_VALUE * np.exp(np.minimum(logs, np.log(_MOST_VALUE / _USUAL_VALUE)))
        return values


def _end_fractions(fleet: Fleet, state: State, surplus: Floats) -> Floats:
    """As now, but with the largest store where it would be if it acted alone."""
    limits, levels, k = fleet.limits(state.step_hours), state.levels.copy(), by_size(fleet)[0]
    flows = np.clip(surplus[1:], -limits.max_output[k], limits.max_input[k])
    levels[k] += np.where(flows > 0, limits.efficiency[k] * flows, flows).sum()
    fractions: Floats = np.clip(levels / limits.capacity, 0, 1)
    return fractions


def _programme(limits: Limits, steps: int) -> tuple[Any, StorageBlocks, Any]:
    """The solver, and the columns of the stairs that each store's last level climbs."""
    lp, unit = Builder(), float(limits.max_output.sum())
    # Of two equal shortfalls the later is preferred, since the forecast may yet change.
    urgency = 1 - 1e-3 * np.arange(steps) / steps
    blocks = add_stores(lp, limits, np.zeros(steps), unit, urgency)
    stairs = lp.columns(np.repeat(limits.capacity[:, None] / _STAIRS, _STAIRS, axis=1) / unit)
    climbed = lp.rows(np.zeros(len(stairs)), 0.0)
    lp.add(climbed[:, None], stairs)
    lp.add(climbed, blocks.flows[-1, -1], -1.0)
    return lp.solver(), blocks, stairs.ravel().astype(np.int32)
