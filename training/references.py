"""The policy that scores 1 on a task, and remaking the scales that Tideover ships."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .. import _MANY, _REGIONS
from ..compute.workers import Workers
from ..envs.model.capabilities import require, takes
from ..envs.tasks.catalogue import TASKS, Task, is_built_in, load_task
from ..envs.tasks.scale import kept_file, write_by_task
from ..evaluation.benchmark.agents import policy_for
from ..evaluation.benchmark.protocol import scoring_weather
from ..evaluation.benchmark.scoring import (
    NO_BOUND,
    Contenders,
    contenders_of,
    measured_scale,
    rules_for,
)
from ..evaluation.foresight.bound import bound_on
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.guard import check_outputs
from ..policies.dense import Layer
from ..policies.trained import TrainedPolicy
from .optimum.certificate import certify
from .optimum.solution import Solution
from .optimum.solver import solve
from .trainer import train

_UNTRAINED = ("ggddf-level", "hybrid", "exponential", "random", "general")
# For a task that names no grid: a few minutes at most.
_SOLVING_EFFORT = 0.25
# What scores 1 on these tasks, and the efforts of its training and of any certificate.
_LONG, _LONG_EFFORTS, _CERTIFYING_EFFORT = "marginal-long", {_MANY: 12.0, _REGIONS: 3.0}, 10.0
_LATEST: dict[tuple[str, str], TrainedPolicy] = {}


def best_policy(task: Task, jobs: int | None, progress: bool, name: str | None) -> TrainedPolicy:
    """The policy that scores 1. `best_for`, in the layer below, finds this function by name."""
    if name in (None, _LONG) and task.id in _LONG_EFFORTS and is_built_in(task):
        assert task._scale_file is not None
        return TrainedPolicy.load(task._scale_file.with_suffix(".safetensors"))
    if name == _LONG:
        tasks = " and ".join(_LONG_EFFORTS)
        raise InputError(f'{_LONG} is shipped only for {tasks}. On {task.id}, use "marginal".')
    if name != "marginal":
        try:
            return _kept(task, "optimum", jobs, progress)
        except InputError as error:
            if name == "optimum":
                raise InputError(f"No optimum is known for {task.id}: {error}") from None
    return _kept(task, "marginal", jobs, progress)


def _kept(task: Task, name: str, jobs: int | None, progress: bool) -> TrainedPolicy:
    key, file = (task._scale_key, name), kept_file(task._scale_key, f"-{name}.safetensors")
    if key in _LATEST:
        return _LATEST[key]
    try:
        policy = (Solution if name == "optimum" else TrainedPolicy).load(file)
    except InputError:
        if name == "optimum":
            policy = _solved(task, jobs, progress)
        else:
            policy = train(task, "marginal", jobs=jobs, progress=progress)
        with suppress(OSError, InputError):  # with nowhere to write, each run finds it again
            file.unlink(missing_ok=True)
            policy.save(file)
    _LATEST.clear()
    return _LATEST.setdefault(key, policy)


def _solved(task: Task, jobs: int | None, progress: bool) -> Solution:
    if task.varied:
        raise InputError("it has a new fleet in each episode. Use a task that has one fleet.")
    require("optimum", task.scenario, "The solver")
    points = list(task.scoring.points) or None
    effort = 1.0 if points else _SOLVING_EFFORT
    return solve(task.scenario, points=points, effort=effort, jobs=jobs, progress=progress)


def remake_references(
    path: PathLike,
    tasks: Sequence[str | Task] | None = None,
    *,
    jobs: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Solve each task, run the heuristics and the best policy, and write the figures as JSON.

    Args:
        path: the file to write, in the format of those that Tideover ships. The policy that is
            trained for `StorageMany-v0` or `StorageRegions-v0` is written beside it, with the
            suffix `.safetensors`.
        tasks: their ids; by default the six of the benchmark.
        jobs: local cores; all by default.
        progress: show it on stderr.

    Returns:
        The figures, by task's id.
    """
    chosen, workers = [load_task(task) for task in tasks or TASKS], Workers(jobs)
    for task in chosen:
        if not is_built_in(task):
            raise InputError(f"This {task.id} is not a benchmark task. Give the id of one that is.")
    weights = Path(path).with_suffix(".safetensors")
    if len(trained := {task.id for task in chosen} & set(_LONG_EFFORTS)) > 1:
        raise InputError(
            f"{_MANY} and {_REGIONS} would each write {weights}. Remake one at a time."
        )
    check_outputs(path, *(weights for _ in trained))
    figures = {}
    for task in chosen:
        contenders: Contenders
        if task.id in trained:
            (policy := _trained_long(task, jobs, progress)).save(weights)
            contenders = {_LONG: policy}, _certified(task, policy, jobs, progress)
        else:
            contenders = _contenders(task, workers, progress)
        others = *rules_for(task), *(name for name in _UNTRAINED if takes(name, task.scenario))
        figures[task.id] = measured_scale(task, contenders, others, workers)._asdict()
    write_by_task(figures, path)
    return figures


def _contenders(task: Task, workers: Workers, progress: bool) -> Contenders:
    """On Great Britain's weather, they are the shipped policies. Nothing kept is used."""
    if task.varied or task.scenario.trace.chain is not None:
        solution = None if task.varied else _solved(task, workers.jobs, progress)
        return contenders_of(task, solution)
    found = bound_on(task.scenario.fleet, scoring_weather(task), (), None, workers, progress)
    limits = {"lower": found.lower_gwh / found.years, "upper": found.upper_gwh / found.years}
    names = ["learned", "lookahead", "learned-no-forecast"] if task.forecast else ["learned"]
    return {name: policy_for(task, name) for name in names}, {"kind": "foresight", **limits}


def _trained_long(task: Task, jobs: int | None, progress: bool) -> TrainedPolicy:
    """For many stores, it starts from two barely trained networks side by side: twice the width."""
    long = partial(train, task, "marginal", effort=_LONG_EFFORTS[task.id], jobs=jobs)
    if task.id != _MANY:
        return long(progress=progress)
    halves: list[Any] = [train(task, "marginal", seed=k, effort=0.001, jobs=jobs) for k in (0, 1)]
    (a, b, c), (x, y, z) = (half.rule.layers for half in halves)
    layers = (
        Layer(np.vstack([a.weights, x.weights]), np.append(a.bias, x.bias), a.activation),
        Layer(block_diag(b.weights, y.weights), np.append(b.bias, y.bias), b.activation),
        Layer(np.hstack([c.weights, z.weights]) / 2, (c.bias + z.bias) / 2, c.activation),
    )
    start = replace(halves[0], rule=replace(halves[0].rule, layers=layers))
    return long(start=start, progress=progress)


def _certified(
    task: Task, policy: TrainedPolicy, jobs: int | None, progress: bool
) -> dict[str, Any]:
    if not takes("certify", task.scenario):
        return NO_BOUND
    found = certify(task, policy, effort=_CERTIFYING_EFFORT, jobs=jobs, progress=progress)
    limits = {"lower": found.lower_gwh_per_year, "upper": found.upper_gwh_per_year}
    return {"kind": "certificate", **limits, "certificate": found.to_dict()}
