"""Section 4 of the paper, and the learned policy, on any weather."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...compute.draws import check_seed
from ...compute.workers import Workers
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from ...fileio.atomic import PathLike
from ...fileio.errors import check_effort
from ...traces.forecasts.forecast import ForecastLike
from .folder import check_folder
from .published import EXAMPLES, STANDARD_GWH_PER_YEAR
from .result import Study
from .steps import Result, Steps

_log = logging.getLogger(__name__)


def study(
    trace: ScenarioLike = DEFAULT_SCENARIO,
    *,
    out: PathLike,
    forecast: ForecastLike = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Study:
    """Run the paper's examples, and write `report.html`, figures, tables and fleets in `out`.

    Each finished step is kept in `out`, so the same call resumes an interrupted study.

    Args:
        trace: a scenario that gives the weather, and the standard if it has one. Its stores are
            not used.
        forecast: also size Example 2 for an operator who has this forecast.
        seed, effort, jobs, cluster, progress: as for `size`.
    """
    from .checkpoint import StudyCheckpoint
    from .report import save_study

    check_effort(effort)
    seed, workers, base = check_seed(seed), Workers(jobs, cluster), load_scenario(trace)
    ahead, base = base.with_forecast(forecast).forecast, base.with_forecast("none")
    if base.reliability_gwh_per_year is None:
        base = replace(base, reliability_gwh_per_year=STANDARD_GWH_PER_YEAR)
    folder = Path(out)
    check_folder(folder, base)
    identity = {
        "trace": base.trace.fingerprint,
        "standard": base.reliability_gwh_per_year,
        "seed": seed,
        "effort": float(effort),
    }
    checkpoint = StudyCheckpoint(folder / "checkpoint.json", identity)
    steps = Steps(base, folder / "fleets", seed, effort, workers, progress)
    plan = _plan(steps, checkpoint.steps)
    if ahead is not None:
        plan[f"unseen-learned with {ahead}"] = partial(steps.for_unseen_weather, "learned", ahead)
    for place, (name, step) in enumerate(plan.items(), 1):
        done = name in checkpoint.steps
        if progress:
            _log.info("Step %d of %d: %s%s", place, len(plan), name, " (already done)" * done)
        if not done:
            checkpoint.add(name, step())
    result = Study(base, seed, float(effort), checkpoint.steps)
    save_study(result, folder)
    return result


def _plan(steps: Steps, done: dict[str, Result]) -> dict[str, Callable[[], Result]]:
    return {
        "single-store": steps.single_stores,
        **{f"example-{k}": partial(steps.as_given_and_resized, k) for k in EXAMPLES},
        **{f"lower-overcapacity-{k}": partial(steps.with_less_generation, k) for k in (1, 2)},
        "foresight": lambda: steps.medium_store_with_foresight(done["example-2"]["resized"]),
        "unseen-exponential": partial(steps.for_unseen_weather, "exponential"),
        "unseen-learned": partial(steps.for_unseen_weather, "learned"),
    }
