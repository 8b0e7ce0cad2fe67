"""Remaking the figures that fix each benchmark task's scale."""

from collections.abc import Sequence
from typing import Any

from ..compute.workers import Workers
from ..envs.tasks.catalogue import TASKS, Task, is_built_in, load_task
from ..envs.tasks.scale import Scale, write_by_task
from ..evaluation.benchmark.agents import policy_for
from ..evaluation.benchmark.protocol import scoring_weather, unserved_by_group
from ..evaluation.benchmark.scoring import score_of
from ..evaluation.foresight.bound import bound_on
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.guard import check_outputs
from ..policies.interface import Policy
from .optimum.solver import solve

_RULES = ("ggddf", "grtef")
_UNTRAINED = (*_RULES, "ggddf-level", "hybrid", "exponential", "random", "general")


def remake_references(
    path: PathLike,
    tasks: Sequence[str | Task] | None = None,
    *,
    jobs: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Solve each task, run the heuristics and the best policy, and write the figures as JSON.

    Args:
        path: the file to write, in the format of those that Tideover ships.
        tasks: their ids; all by default.
        jobs: local cores; all by default.
        progress: show it on stderr.

    Returns:
        The figures, by task's id.
    """
    chosen = [load_task(task) for task in tasks or TASKS]
    for task in chosen:
        if not is_built_in(task):
            raise InputError(f"This {task.id} is not a benchmark task. Give the id of one that is.")
    check_outputs(path)
    figures = {task.id: _reference(task, Workers(jobs), progress)._asdict() for task in chosen}
    write_by_task(figures, path)
    return figures


def _reference(task: Task, workers: Workers, progress: bool) -> Scale:
    contenders, bound = _contenders(task, workers, progress)
    policies = {name: policy_for(task, name) for name in _UNTRAINED} | contenders
    runs = {name: unserved_by_group(task, each, workers) for name, each in policies.items()}
    rule, best = (min(names, key=lambda name: runs[name].mean()) for names in (_RULES, contenders))
    scale = Scale(rule, best, runs[rule].tolist(), runs[best].tolist(), bound, {})
    results = {name: score_of(task, [run], scale).to_dict() for name, run in runs.items()}
    return scale._replace(results=results)


def _contenders(
    task: Task, workers: Workers, progress: bool
) -> tuple[dict[str, Policy], dict[str, Any]]:
    """The policies of which the best scores 1, and limits on what any policy can do."""
    if task.varied:
        least = {"kind": "none", "lower": 0.0, "upper": None}
        return {"general": policy_for(task, "general")}, least
    if task.scenario.trace.chain is None:
        found = bound_on(task.scenario.fleet, scoring_weather(task), (), None, workers, progress)
        limits = {"lower": found.lower_gwh / found.years, "upper": found.upper_gwh / found.years}
        names = ["learned", "lookahead", "learned-no-forecast"] if task.forecast else ["learned"]
        return {name: policy_for(task, name) for name in names}, {"kind": "foresight", **limits}
    points = list(task.scoring.points) or None
    solution = solve(task.scenario, points=points, jobs=workers.jobs, progress=progress)
    limits = {"lower": solution.lower_gwh_per_year, "upper": solution.upper_gwh_per_year}
    return {"optimum": solution}, {"kind": "optimum", **limits}
