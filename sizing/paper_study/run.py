"""Section 4 of the paper, and the learned policy, on any weather."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ... import __version__
from ...compute.draws import check_seed
from ...compute.workers import Workers
from ...envs.model.capabilities import require
from ...envs.model.scenario import (
    DEFAULT_SCENARIO,
    Scenario,
    ScenarioLike,
    load_scenario,
    side_files,
)
from ...evaluation.reports.saving import (
    Files,
    Marks,
    Printed,
    check_files,
    report_marks,
    save_files,
)
from ...fileio.atomic import PathLike
from ...fileio.checkpoints import CheckpointFile, CheckpointFormat
from ...fileio.errors import check_effort
from ...fileio.guard import csv_mark, json_mark, tensor_mark
from ...fileio.inputs import sources_of
from ...traces.forecast import ForecastLike
from ...traces.signatures import rounded_fingerprint, told_apart_by_rounding
from ...traces.weather import Record
from ..summary import Result
from .published import EXAMPLES, STANDARD_GWH_PER_YEAR
from .steps import Steps
from .summary import TITLE, StudySummary

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT_VERSION = 1
FORMAT = CheckpointFormat("study", None, 1)
_FLEET_MARK = rb'\Aformat_version = \d+\nname = "Example \d"'
_FLEETS = [
    *(f"example-{k}" for k in EXAMPLES),
    *(f"example-{k}-lower-overcapacity" for k in (1, 2)),
    *(
        f"example-2-{kind}"
        for kind in ("foresight", "exponential-ensemble", "learned-ensemble", "forecast-ensemble")
    ),
]
_FIGURES = [
    *("costs", "residual", "single-store"),
    *(f"example-{k}-{kind}" for k in EXAMPLES for kind in ("unserved", "levels")),
]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Study:
    """What `study` found. `steps` holds each step's result, or under `skipped` why it has none."""

    scenario: Scenario
    seed: int
    effort: float
    steps: dict[str, Result]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each example: the published cost, and the fleet as given and re-sized."""
        import pandas as pd

        rows = []
        for number, example in EXAMPLES.items():
            row = {"example": number, "title": example.title, "published_cost_bn": example.cost_bn}
            for kind, fleet in self.steps[f"example-{number}"].items():
                keys = ("cost_bn", "unserved_gwh_per_year", "verdict")
                row |= {f"{kind}_{key}": fleet.get(key) for key in keys}
            rows.append(row)
        return pd.DataFrame(rows).set_index("example")

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data: what `--json` prints."""
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "weather": Record(self.scenario.trace).describe(),
            "years": self.scenario.trace.years,
            "reliability_gwh_per_year": self.scenario.reliability_gwh_per_year,
            "seed": self.seed,
            "effort": self.effort,
            "published": {f"example-{k}": example._asdict() for k, example in EXAMPLES.items()},
            "steps": self.steps,
        }

    @property
    def _summary(self) -> StudySummary:
        return StudySummary(self.scenario, self.steps)

    def _printed(self) -> Printed:
        return [*self._summary.answer(), self._summary.overview().bare()]

    def _files(self) -> Files:
        from .report import study_document

        yield "result.json", self.to_dict()
        yield "examples.csv", self.table
        yield "report.html", study_document(self._summary, self.seed, self.effort)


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
    check_effort(effort)
    seed, workers, base = check_seed(seed), Workers(jobs, cluster), load_scenario(trace)
    require("study", base, "The paper's study")
    ahead, base = base.with_forecast(forecast).forecast, base.with_forecast("none")
    if base.reliability_gwh_per_year is None:
        base = replace(base, reliability_gwh_per_year=STANDARD_GWH_PER_YEAR)
    folder = Path(out)
    check_files(folder, _marks(folder, base), sources_of(base))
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
            remark = " (already done)" if kept else ""
            _log.info("Step %d of %d: %s%s", place, len(plan), name, remark)
        if not kept:
            # Through JSON, so that a resumed study holds just what an unbroken one does.
            done[name] = json.loads(json.dumps(step()))
            checkpoint.save({"steps": done})
    result = Study(base, seed, float(effort), done)
    save_files(folder, _marks(folder, base), result._files(), sources_of(base))
    return result


def _marks(folder: Path, base: Scenario) -> Marks:
    """The marks of all the files that a study of `base` may write in `folder`."""
    marks = report_marks(TITLE, json_mark("weather"), *(f"figures/{name}.png" for name in _FIGURES))
    marks["examples.csv"] = csv_mark("example", "title")
    for kind in ("learned", "forecast"):
        marks[f"fleets/example-2-{kind}-ensemble.safetensors"] = tensor_mark("policy")
    for name in _FLEETS:
        marks[f"fleets/{name}.toml"] = _FLEET_MARK
        beside = side_files(base, folder / "fleets" / f"{name}.toml")
        marks |= {str(file.absolute()): mark for file, mark in beside.items()}
    return {"checkpoint.json": None, **marks}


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
