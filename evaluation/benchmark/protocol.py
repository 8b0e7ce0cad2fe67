"""The weather on which each task is scored. Any change to it is a new version of the task.

`StorageFleets` is scored on fixed fleets in fixed regions, none of which training can draw.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.episodes.streams import SeparateStreams, Stream
from ...envs.interfaces.base import BatchEnv
from ...envs.model.observations import Observations, State
from ...envs.model.scenario import forecasting
from ...envs.tasks.catalogue import GROUPS as GROUPS
from ...envs.tasks.catalogue import Task
from ...envs.tasks.interfaces import task_episodes
from ...envs.tasks.regions import MIXES, RegionalSystem, systems_in
from ...envs.tasks.systems import OwnSystem
from ...policies.interface import Policy, program_of, with_climate, with_given_climate
from ...traces.ensemble import Ensemble
from ...traces.generator.generate import generate_trace
from ...traces.memory import BLOCK_DAYS
from ...traces.trace import HOURS_PER_YEAR, Trace
from ...traces.weather import Record
from ..simulation.batch import Batch
from ..simulation.rollouts import run_policies

# No training weather is drawn with these seeds.
_SCORING_SEED, _VALIDATION_SEED = 0x73636F72696E67, 0x76616C6964
_GENERATED_YEARS = 1000
REGIONS = GROUPS
_FIRST_REGION, _FIRST_VALIDATION_REGION = 1_000_000, 2_000_000
_STEPS_A_REPORT = 500


@cache
def _generated_years(seed: int) -> Trace:
    return generate_trace(_GENERATED_YEARS, seed=seed)


@lru_cache(maxsize=16)
def scoring_weather(task: Task, validation: bool = False, groups: int = GROUPS) -> Ensemble:
    """The first groups of streams, which are the same however many follow.

    They are drawn from the task's chain; or resampled from a user's own test years, or training
    years for validation; or they are whole years, picked at random from 1,000 generated ones.
    """
    warm_up, counted, streams, _ = task.scoring
    seed, streams = _VALIDATION_SEED if validation else _SCORING_SEED, streams * groups // GROUPS
    trace, split, days = task.scenario.trace, None, 365
    if trace.chain is None and isinstance(task._system, OwnSystem):
        split, days = "train" if validation else "test", BLOCK_DAYS
    elif trace.chain is None:
        trace = _generated_years(seed)
    shape = {"block_days": days, "streams": streams, "warm_up_years": warm_up}
    weather = Ensemble(trace, streams * counted, split=split, seed=seed, **shape)
    return forecasting(task.scenario, weather)


class Losses(NamedTuple):
    """GWh a year, in each group of streams."""

    objective: Floats  # with any running costs, as the unserved energy that would cost as much
    unserved: Floats


def losses_by_group(
    task: Task,
    policy: Policy,
    workers: Workers,
    advance: Advance = silent,
    validation: bool = False,
    groups: int = GROUPS,
) -> Losses:
    """What a policy loses in each of the first groups of streams, which are equally long."""
    if task.varied:
        found = unserved_by_region(task, policy, workers, advance, validation, groups)
        return Losses(found, found)
    fleet, weather = task.scenario.fleet, scoring_weather(task, validation, groups)
    policy = with_climate(policy, weather, task.scenario)
    (result,) = run_policies(fleet, [policy], weather, workers=workers, advance=advance)
    unserved, running = (
        yearly.reshape(groups, -1).sum(axis=1) * (groups / result.years)
        for yearly in (result.yearly_unserved_gwh, result.yearly_running_cost)
    )
    return Losses(unserved + running / (fleet.lost_load_per_gwh or 1.0), unserved)


def unserved_by_group(*arguments: Any, **keywords: Any) -> Floats:
    return losses_by_group(*arguments, **keywords).unserved


def scoring_systems(validation: bool = False, regions: int = REGIONS) -> list[RegionalSystem]:
    """The systems of `StorageFleets`, region by region. Training can draw none of them."""
    return _systems(_FIRST_VALIDATION_REGION if validation else _FIRST_REGION, regions)


@lru_cache(maxsize=3)
def _systems(first: int, regions: int) -> list[RegionalSystem]:
    return list(systems_in(range(first, first + regions)))


def _scoring_stream(systems: list[RegionalSystem], seed: int, *_: int) -> Stream:
    return systems[seed].stream(0)


def scoring_envs(task: Task, validation: bool = False, regions: int = REGIONS) -> BatchEnv:
    """Reset with seed 0, each runs one system from the end of its past to that of its weather."""
    systems = scoring_systems(validation, regions)
    rest, steps = systems[0].rest, len(systems[0].rest)
    streams = SeparateStreams(len(systems), rest, partial(_scoring_stream, systems))
    episodes = task_episodes(len(systems), task, "continuous", "plain", steps, streams)
    return BatchEnv(episodes, "Disabled", None)


def unserved_by_region(
    task: Task, policy: Policy, workers: Workers, advance: Advance, validation: bool, regions: int
) -> Floats:
    """Unserved GWh a year, as a mean over each region's systems."""
    envs, systems = scoring_envs(task, validation, regions), scoring_systems(validation, regions)
    observations = envs.reset(seed=0)[0]
    policy.reset()
    if hasattr(policy, "actions_for"):
        totals = _by_observations(envs, observations, policy.actions_for, advance)
    else:
        starts = envs.states
        pairs = zip(systems, starts, strict=True)
        runs = [
            partial(_by_rollout, policy, *pair, partial(advance, 1 / len(systems)))
            for pair in pairs
        ]
        first = with_given_climate(policy, lambda: systems[0].climate)
        compiled = program_of(first, starts[0].fleet) is not None
        totals = np.array(workers.map(runs) if compiled else [run() for run in runs])
    years = len(systems[0].rest) * systems[0].rest.step_hours / HOURS_PER_YEAR
    means: Floats = totals.reshape(regions, MIXES).mean(axis=1) / years
    return means


def _by_observations(
    envs: BatchEnv, observations: Observations, ask: Callable[[Any], Floats], advance: Advance
) -> Floats:
    totals, steps = np.zeros(envs.num_envs), envs._episodes.most_steps
    for step in range(steps):
        observations, rewards, *_ = envs.step(ask(observations))
        totals -= rewards
        if step % _STEPS_A_REPORT == 0:
            advance(min(_STEPS_A_REPORT, steps - step) / steps)
    return totals


def _by_rollout(
    policy: Policy, drawn: RegionalSystem, start: State, tick: Callable[[], Any]
) -> float:
    weather, told = Record(drawn.rest), with_given_climate(policy, lambda: drawn.climate)
    lane = Batch([start.fleet], [told], 1, start.step_hours)
    lane.restart(start.levels, start.means_gw)
    tick()
    return sum(float(lane.run(weather, leg)[0]) for leg in weather.legs(range(1)))
