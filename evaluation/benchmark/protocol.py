"""The weather on which each task is scored. Any change to it is a new version of the task."""

from functools import cache

from ...compute.arrays import Floats
from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.model.scenario import forecasting
from ...envs.tasks.catalogue import Task
from ...policies.interface import Policy, with_climate
from ...traces.ensemble import Ensemble
from ...traces.generator.generate import generate_trace
from ...traces.trace import Trace
from ..simulation.rollouts import run_policies
from .fleet_protocol import unserved_by_region

# Streams are independent, so sums over groups of them are what an interval resamples.
GROUPS = 128
# No training weather is drawn with this seed.
_SEED = 0x73636F72696E67
_GENERATED_YEARS = 1000


@cache
def _generated_years() -> Trace:
    return generate_trace(_GENERATED_YEARS, seed=_SEED)


@cache
def scoring_weather(task: Task) -> Ensemble:
    """Drawn from the task's chain; or whole years, picked at random from 1,000 generated ones."""
    warm_up, counted, streams, _ = task.scoring
    trace = _generated_years() if task.scenario.trace.chain is None else task.scenario.trace
    weather = Ensemble(
        trace, streams * counted, seed=_SEED, block_days=365, streams=streams, warm_up_years=warm_up
    )
    return forecasting(task.scenario, weather)


def unserved_by_group(
    task: Task, policy: Policy, workers: Workers, advance: Advance = silent
) -> Floats:
    """Unserved GWh a year in each group of streams. The groups are equally long."""
    if task.varied:
        return unserved_by_region(task, policy, workers, advance)
    fleet, weather = task.scenario.fleet, scoring_weather(task)
    policy = with_climate(policy, weather, task.scenario)
    (result,) = run_policies(fleet, [policy], weather, workers=workers, advance=advance)
    totals: Floats = result.yearly_unserved_gwh.reshape(GROUPS, -1).sum(axis=1)
    return totals * (GROUPS / result.years)
