"""Section 4 of the paper, and the learned policy, on any weather."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...compute.draws import check_seed
from ...compute.workers import Workers
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from ...fileio.atomic import PathLike
from ...fileio.checkpoints import CheckpointFile, CheckpointFormat
from ...fileio.errors import check_effort
from ...traces.forecasts.forecast import ForecastLike
from ...traces.rounded import rounded_fingerprint, told_apart_by_rounding
from .folder import check_folder
from .published import EXAMPLES, STANDARD_GWH_PER_YEAR
from .result import Study
from .steps import Result, Steps

FORMAT = CheckpointFormat("study", None, 1)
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
    from .report import save_study

    check_effort(effort)
    seed, workers, base = check_seed(seed), Workers(jobs, cluster), load_scenario(trace)
    base.fleet.require_stores_alone("The paper's study")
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
    rounded = identity | {"trace": rounded_fingerprint(base.trace)}
    known = [identity, rounded] if told_apart_by_rounding(base.trace) else [identity]
    checkpoint = CheckpointFile(folder / "checkpoint.json", FORMAT, *known)
    done = _finished(checkpoint)
    steps = Steps(base, folder / "fleets", seed, effort, workers, progress)
    plan = _plan(steps, done)
    if ahead is not None:
        plan[f"unseen-learned with {ahead}"] = partial(steps.for_unseen_weather, "learned", ahead)
    for place, (name, step) in enumerate(plan.items(), 1):
        kept = name in done
        if progress:
            _log.info("Step %d of %d: %s%s", place, len(plan), name, " (already done)" * kept)
        if not kept:
            # Through JSON, so that a resumed study holds just what an unbroken one does.
            done[name] = json.loads(json.dumps(step()))
            checkpoint.save({"steps": done})
    result = Study(base, seed, float(effort), done)
    save_study(result, folder)
    return result


def _finished(checkpoint: CheckpointFile) -> dict[str, Result]:
    saved = checkpoint.resume()
    if saved and not saved.same_results:
        message = "%s is from Tideover %s, so every step is done again."
        _log.warning(message, checkpoint.path, saved.release)
    return dict(saved.header.get("steps", {})) if saved and saved.same_results else {}


def _plan(steps: Steps, done: dict[str, Result]) -> dict[str, Callable[[], Result]]:
    return {
        "single-store": steps.single_stores,
        **{f"example-{k}": partial(steps.as_given_and_resized, k) for k in EXAMPLES},
        **{f"lower-overcapacity-{k}": partial(steps.with_less_generation, k) for k in (1, 2)},
        "foresight": lambda: steps.medium_store_with_foresight(done["example-2"]["resized"]),
        "unseen-exponential": partial(steps.for_unseen_weather, "exponential"),
        "unseen-learned": partial(steps.for_unseen_weather, "learned"),
    }
