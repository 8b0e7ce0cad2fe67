"""Scoring on `StorageFleets`: fixed fleets in fixed regions, none of which training can draw."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...compute.workers import Workers
from ...envs.episodes.streams import SeparateStreams, Stream
from ...envs.interfaces.vector import BatchEnv
from ...envs.model.observations import Observations, State
from ...envs.tasks.catalogue import GROUPS, Task
from ...envs.tasks.episodes import task_episodes
from ...envs.tasks.regions import MIXES, RegionalSystem, systems_in
from ...policies.interface import Policy, program_of, with_given_climate
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record
from ..simulation.batch import Batch

REGIONS = GROUPS
_FIRST_REGION, _FIRST_VALIDATION_REGION = 1_000_000, 2_000_000
_STEPS_A_REPORT = 500


def scoring_systems(validation: bool = False, regions: int = REGIONS) -> list[RegionalSystem]:
    """Those of one region lie together."""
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
