"""The weather on which each task is scored. Any change to it is a new version of the task."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

from ...compute.arrays import Floats
from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.model.scenario import forecasting
from ...envs.tasks.catalogue import GROUPS as GROUPS
from ...envs.tasks.catalogue import Task
from ...envs.tasks.own import OwnSystem
from ...policies.interface import Policy, with_climate
from ...traces.ensemble import BLOCK_DAYS, Ensemble
from ...traces.generator.generate import generate_trace
from ...traces.trace import Trace
from ..simulation.rollouts import run_policies
from .fleet_protocol import unserved_by_region

# No training weather is drawn with these seeds.
_SCORING_SEED, _VALIDATION_SEED = 0x73636F72696E67, 0x76616C6964
_GENERATED_YEARS = 1000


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
    """The groups are equally long."""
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
