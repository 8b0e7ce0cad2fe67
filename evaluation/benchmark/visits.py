"""The states that a policy meets on a task, and what any step from them loses.

`regret`, `plot_choices` and `value_errors` are sums over these.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...compute.progress import Advance, silent
from ...envs.compiled.inputs import SupplyFlows
from ...envs.compiled.loop import Recording
from ...envs.model.actions import ActionMode
from ...envs.model.inputs import supply_with
from ...envs.model.observations import (
    MEAN_HOURS,
    State,
    calendar,
    mean_gains,
    running_means,
    supply_in,
    with_supply,
)
from ...envs.model.physics import cost_of, system_step
from ...envs.model.scenario import forecasting
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...fileio.errors import InputError
from ...policies.interface import Policy, decide
from ...policies.outlook import outlook_for, paths_at
from ...policies.trained import TrainedPolicy
from ...policies.values.interface import ValuePolicy, log_values_in
from ...policies.values.solved.policy import Solved, action_values
from ...traces.ensemble import Ensemble
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Weather
from ..simulation.batch import Batch, lanes_for
from .agents import best_for
from .protocol import scoring_weather

STREAMS, YEARS, SEED = 32, 4, 0x726567726574
APPROXIMATE = "approximate, since the values of a learned reference stand in for the optimum's"


class Visit(NamedTuple):
    """Some steps of one year of one stream."""

    stream: int
    state: State
    ended: Floats  # the levels at the end of each step, before any leakage
    weight: float  # how many steps each stands for
    years: float


def reference_for(task: Task, jobs: int | None, progress: bool) -> TrainedPolicy:
    """The policy whose values are taken to be true: the optimum, or else the best that has any."""
    if task.varied:
        raise InputError(
            f"{task.id} has a new fleet in each episode, so no values are known for it. Use a task "
            "that has one fleet."
        )
    best = best_for(task, jobs, progress)
    if isinstance(best.rule, Solved | ValuePolicy):  # any other learned only their ratios
        return best
    return best_for(task, jobs, progress, "marginal")


def is_approximate(reference: TrainedPolicy) -> bool:
    return not isinstance(reference.rule, Solved)


def weather_apart(task: Task, years: int, seed: int = SEED) -> Ensemble:
    """So many years for each stream. They are drawn as validation weather is, with another seed."""
    like = scoring_weather(task, True)
    own, record = task.scenario.trace, like.record
    source = own if own.fingerprint == record.fingerprint else record.to_trace()
    shape = {"block_days": like.block_days, "warm_up_years": max(1, like.warm_up_years)}
    shape |= {"seed": seed, "streams": STREAMS}
    weather = Ensemble(source, STREAMS * years, split=record.split, **shape)
    return forecasting(task.scenario, weather)


def groups_of_streams(policy: Policy, fleet: Fleet) -> list[range]:
    width = lanes_for(policy, fleet)
    return [range(first, first + width) for first in range(0, STREAMS, width)]


def visits(
    policy: Policy,
    fleet: Fleet,
    weather: Weather,
    streams: range,
    most: float = math.inf,
    advance: Advance = silent,
) -> Iterator[Visit]:
    """Run a policy, and give a step from each of `most` equal parts of each counted year."""
    hours, count = weather.record.step_hours, len(streams)
    lanes = Batch([fleet], [policy], count, hours, weather=weather, streams=streams)
    # The loop keeps the running means only for a policy that reads them.
    means, kept = np.zeros((count, len(MEAN_HOURS))), 1 - mean_gains(hours)
    for leg in weather.legs_ahead(streams):
        first_step, opening, positions = lanes.steps, lanes.levels, leg.positions()
        record = Recording.empty(leg.steps * int(leg.counted[0]), fleet, lanes.all_lanes)
        lanes.run(weather, leg, record)
        flows, fading = record.flows(fleet), kept ** np.arange(leg.steps + 1)[:, None]
        outlook = weather.forecaster and outlook_for(weather, leg, count)
        for lane, stream in enumerate(streams):
            running = running_means(weather.pool[positions[:, lane]], hours) + fading * means[lane]
            means[lane] = running[-1]
            if not leg.counted[0]:
                continue
            steps = _some_of(leg.steps, most, weather.seed, first_step, stream)
            places, clock = positions[steps, lane], leg.clock_hours + hours * steps
            levels = np.vstack([opening[:, lane], record.levels[..., lane]])[steps]
            known = weather.pool[places], running[steps], calendar(clock), clock
            seen = -1 if weather.states is None else weather.states[places]
            state = State(fleet, hours, first_step + steps, levels, *known, seen)
            if outlook:
                own = outlook._replace(starts=outlook.starts[[lane % len(outlook.starts)]])
                paths = paths_at(own, steps[:, None], 1)  # type: ignore[arg-type]
                state.forecast_gw, state.forecast_error_gw = paths
            ended = levels + record.rates[steps, :, lane]
            if not fleet.stores_alone:
                met = SupplyFlows(*(each[steps, :, lane] for each in flows))
                of_regions = met.lines, met.residuals
                with_supply(
                    state, supply_with(fleet, met.available, met.inflow, hours, *of_regions)
                )
                ended += met.inflow - met.water_spilled
            ended, years = ended.clip(0, fleet.deliverable_gwh), leg.steps * hours / HOURS_PER_YEAR
            yield Visit(stream, state, ended, leg.steps / len(steps), years)
        advance(count / weather.leg_count)


def _some_of(steps: int, most: float, *keys: int) -> Ints:
    if most >= steps:
        return np.arange(steps)
    parts = np.arange(int(most))
    return ((parts + uniform(*keys, parts)) * (steps / most)).astype(np.int64)


def _step(state: State, mode: ActionMode, decision: Floats) -> tuple[Floats, Floats]:
    """The levels at which a step ends, before any leakage, and its cost in GWh."""
    fleet, hours = state.fleet, state.step_hours
    limits = fleet.store_limits(hours)
    limits = limits._replace(retention=np.ones_like(limits.retention))
    supply = supply_in(state)
    step = system_step(limits, supply, state.levels, state.residual_gw * hours, mode, decision)
    return step.levels.clip(0), cost_of(step, fleet.prices, supply)


def ends_under(policy: Policy, state: State) -> Floats:
    """The levels at which a policy would end these steps, before any leakage."""
    decision = decide(policy, state)
    hours = state.step_hours if policy.action == "rates" else 1.0
    return _step(state, policy.action, decision * hours)[0]


def worth_between(policy: Policy, state: State, start: Floats, end: Floats, points: int) -> Floats:
    """V(end) - V(start) in each state: the marginal values, integrated along a straight line."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    along = (replace(state, levels=start + (end - start) * (1 + node) / 2) for node in nodes)
    mean = sum(
        w / 2 * np.exp(log_values_in(policy, at)) for w, at in zip(weights, along, strict=True)
    )
    worth: Floats = (mean * (end - start)).sum(axis=-1)
    return worth


def losses(reference: TrainedPolicy, state: State, *ends: Floats) -> list[Floats]:
    """For each way to end these steps, the GWh by which it falls short of the best step."""
    if isinstance(reference.rule, Solved):
        known = np.column_stack([state.clock_hours, state.weather_state, state.residual_gw])
        rates = np.stack(ends, axis=1) - state.levels[:, None]
        found = action_values(reference.rule, known, state.levels, rates, True, supply_in(state))
        return list(-found.advantage.T)
    best = ends_under(reference, state)
    least, *costs = (_step(state, "rates", each - state.levels)[1] for each in (best, *ends))
    # The reference's own step is best only to within its tolerance.
    return [
        np.maximum(cost - least + worth_between(reference, state, ended, best, points=3), 0)
        for cost, ended in zip(costs, ends, strict=True)
    ]
