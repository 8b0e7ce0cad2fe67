"""Running a Python policy: it is asked at each step, for all the lanes at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ...compute.simd import lane_of, lanes_of, stack_bank
from ...envs.compiled.inputs import InputStreams, read_pool
from ...envs.compiled.loop import Lanes, Period, Simulations, load_block, on_circle
from ...envs.compiled.observations import Observable, observe
from ...envs.compiled.physics import total
from ...envs.model.observations import (
    CONTEXT_SIZE,
    SEASON_HOURS,
    Observations,
    State,
    calendar,
    with_supply,
)
from ...envs.model.stores import Fleet
from ...policies.adapters.agent import AgentPolicy
from ...policies.interface import Policy, checked, decide
from ...policies.outlook import paths_at
from .accounts import Records

_ONE_STEP = np.ones(1, np.int64)


class Asked(NamedTuple):
    policy: Policy
    fleet: Fleet
    inputs: InputStreams


def ask_each_step(
    batch: Simulations, asked: Asked, period: Period, records: Records | None
) -> Floats:
    """As `Simulations.advance`, for a batch whose `Decision` carries out what it is given."""
    ask, (blocks, stores, width) = _asker(batch, asked, period), batch.lanes.levels.shape
    given, decisions = batch.layout.rows(blocks, 1, stores), np.zeros((blocks * width, stores))
    by_block = decisions.reshape(blocks, 1, width, -1).swapaxes(2, 3)
    totals, step, recorder = np.zeros_like(batch.lanes.totals), 0, records
    for firsts, length in zip(period.starts[:, None], period.lengths.tolist(), strict=True):
        for offset in range(length):
            row, clock = slice(step, step + 1), period.clock_hours + step * batch.step_hours
            weather = period.pool, firsts + offset, _ONE_STEP, period.states
            now = Period(*weather, clock, period.first_step + step, given, None, period.yearly[row])
            decisions[: batch.count] = ask(now)
            given[:] = by_block
            if records and len(records.recording.levels):
                recorder = Records(records.accounts, records.recording.during(row))
            totals += batch.advance(now, recorder)
            step += 1
    return totals


def _asker(batch: Simulations, asked: Asked, period: Period) -> Callable[[Period], Floats]:
    """Gives the policy's decisions for a period of one step."""
    (policy, fleet, inputs), count, steps = asked, batch.count, np.arange(period.lengths.sum())
    times = calendar(period.clock_hours + steps * batch.step_hours)
    shortcut = None
    if isinstance(policy, AgentPolicy) and period.outlook is None:
        shortcut = policy.shortcut(fleet)

    def from_observations(now: Period) -> Floats:
        assert shortcut is not None
        observations = np.empty((batch.all_lanes, len(fleet) + CONTEXT_SIZE), np.float32)
        _observe_lanes(batch.layout, batch.lanes, now, observations)
        decision = shortcut(observations[:count])
        return checked(decision, policy, fleet, (count, len(fleet)), now.first_step)

    def from_state(now: Period) -> Floats:
        # Copies, so that no array leads a policy to later weather.
        time, lanes = times[now.first_step - period.first_step], slice(count) if count > 1 else 0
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
        return decide(policy, with_supply(state, inputs.supply(lanes, places, now.yearly)))

    return from_state if shortcut is None else from_observations


@kernel
def _observe_lanes(layout: Any, lanes: Lanes, period: Period, observations: Observations) -> None:
    """Write each lane's observation of the period's first step."""
    times = on_circle(period.clock_hours, 24.0) + on_circle(period.clock_hours, SEASON_HOURS)
    features, width = stack_bank(layout, CONTEXT_SIZE), lanes_of(layout)
    for block in range(len(lanes.levels)):
        work, means = load_block(layout, lanes, block, None)
        residual = read_pool(layout, period.pool, period.starts[0], block, 0)
        per_power = lanes.step_hours / total(work.max_output)
        observe(work, Observable(residual, means, times, per_power), features)
        for lane in range(width):
            row = observations[block * width + lane]
            for k in range(len(features)):
                row[k] = lane_of(features, k, lane)
