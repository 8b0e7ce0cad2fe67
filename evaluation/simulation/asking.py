"""Running a Python policy: it is asked at each step, for all the lanes at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...compute.arrays import Floats
from ...compute.simd import Layout
from ...envs.compiled.plant import Plant, inputs_at
from ...envs.model.observations import CONTEXT_SIZE, State, calendar, with_supply
from ...envs.model.stores import Fleet
from ...policies.adapters.agent import AgentPolicy
from ...policies.interface import Policy, checked, decide
from ...policies.outlook import paths_at
from .kernel import Lanes, Period, observe_lanes
from .recording import Recording

_ONE_STEP = np.ones(1, np.int64)


class Asked(Protocol):
    """What asking needs of a `Batch`."""

    policy: Policy
    fleet: Fleet
    lanes: Lanes
    layout: Layout
    plant: Plant | None
    count: int
    stores: int
    step_hours: float

    @property
    def levels(self) -> Floats: ...
    @property
    def means(self) -> Floats: ...
    def advance(self, period: Period, recording: Recording) -> Floats: ...


def ask_each_step(batch: Asked, period: Period, recording: Recording) -> Floats:
    """Take a batch through a period, and return its unserved energy in blocks of lanes."""
    (blocks, width), count = batch.lanes.unserved.shape, batch.count
    ask = _asker(batch, period)
    given = batch.layout.rows(blocks, 1, batch.stores)
    decisions = np.zeros((blocks * width, batch.stores))
    by_block = decisions.reshape(blocks, 1, width, -1).swapaxes(2, 3)
    unserved, records, step = np.zeros((blocks, width)), len(recording.levels) > 0, 0
    pool, states, starts, lengths, clock_hours, first_step, *_ = period
    for firsts, length in zip(starts[:, None], lengths.tolist(), strict=True):
        for offset in range(length):
            clock = clock_hours + step * batch.step_hours
            own = firsts + offset, _ONE_STEP, clock, first_step + step, given, None
            now = Period(pool, states, *own, period.yearly[:, step : step + 1].copy())
            decisions[:count] = ask(now)
            given[:] = by_block
            row = recording.during(slice(step, step + 1)) if records else recording
            unserved += batch.advance(now, row)
            step += 1
    return unserved


def _asker(batch: Asked, period: Period) -> Callable[[Period], Floats]:
    """Gives the policy's decisions for a period of one step."""
    policy, fleet, count = batch.policy, batch.fleet, batch.count
    steps = np.arange(period.lengths.sum())
    times = calendar(period.clock_hours + steps * batch.step_hours)
    shortcut = None
    if isinstance(policy, AgentPolicy) and period.outlook is None:
        shortcut = policy.shortcut(fleet)

    def from_observations(now: Period) -> Floats:
        assert shortcut is not None
        observations = np.empty((batch.lanes.unserved.size, len(fleet) + CONTEXT_SIZE), np.float32)
        observe_lanes(batch.layout, batch.lanes, now, observations)
        decision = shortcut(observations[:count])
        return checked(decision, policy, fleet, (count, len(fleet)), now.first_step)

    def from_state(now: Period) -> Floats:
        # Copies, so that no array leads a policy to later weather.
        time = times[now.first_step - period.first_step]
        if count == 1:
            places, time = now.starts[0, 0], time.copy()
            levels, means = batch.lanes.levels.flatten(), batch.lanes.means.flatten()
        else:
            places, time = np.resize(now.starts[0], count), np.tile(time, (count, 1))
            levels, means = batch.levels.T, batch.means.T
        weather_state = now.states[places] if len(now.states) else -1
        known = levels, now.pool[places], means, time, now.clock_hours, weather_state
        state = State(fleet, batch.step_hours, now.first_step, *known)
        if period.outlook is not None:
            paths = paths_at(period.outlook, now.first_step - period.first_step, count)
            state.forecast_gw, state.forecast_error_gw = (p if count > 1 else p[0] for p in paths)
        if batch.plant is not None:
            inputs = inputs_at(batch.plant, batch.layout.width, np.atleast_1d(places))
            if len(now.yearly):
                factors = np.split(now.yearly[:, 0], [len(fleet.generators)])
                inputs = inputs[0] * factors[0], inputs[1] * factors[1]
            with_supply(state, *inputs)
        return decide(policy, state)

    return from_state if shortcut is None else from_observations
