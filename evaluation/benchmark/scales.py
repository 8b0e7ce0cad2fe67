"""Measuring a task's scale."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ...compute.workers import Workers
from ...envs.tasks.catalogue import Task, changes_in, passes_for_built_in
from ...envs.tasks.scale import Scale, kept_file, rounded, write_by_task
from ...fileio.errors import InputError
from ...policies.interface import Policy
from ...policies.trained import TrainedPolicy
from .agents import policy_for
from .best import best_for
from .protocol import losses_by_group
from .scores import score_of

RULES = ("ggddf", "grtef")
NO_BOUND = {"kind": "none", "lower": 0.0, "upper": None}
Contenders = tuple[dict[str, Policy], dict[str, Any]]
_log = logging.getLogger("tideover")


def rules_for(task: Task) -> tuple[str, ...]:
    """The best of these scores 0. The usual two burn fuel to keep the stores full."""
    priced = not task.varied and task.scenario.fleet.prices.any()
    return (*RULES, "stores-first") if priced else RULES


def check_scorable(task: Task) -> None:
    if passes_for_built_in(task):
        changed = changes_in(task)
        name = f"{task.id} with another {', '.join(changed)}" if changed else task.id
        raise InputError(
            f"{name} is not a benchmark task, and its scores would pass for those of one. Give it "
            'a name of its own, as in dataclasses.replace(task, id="mine").'
        )


def scale_for(task: Task, jobs: int | None = None, progress: bool = False) -> Scale:
    """The one that is shipped or kept. If there is none, it is measured now, and kept."""
    check_scorable(task)
    if task.scale is not None:
        return task.scale
    _log.info("Finding the scale of %s. It may take minutes, and later runs reuse it.", task.id)
    best = None if task.varied else best_for(task, jobs, progress)
    found = measured_scale(task, contenders_of(task, best), rules_for(task), Workers(jobs))
    # As it will be read back, so that the first score is the same as any later one.
    scale = vars(task)["_scale"] = Scale(**rounded(found._asdict()))
    with suppress(OSError, InputError):  # with nowhere to write, each run finds it again
        write_by_task({task._scale_key: scale._asdict()}, kept_file(task._scale_key, ".json"))
    return scale


def contenders_of(task: Task, best: TrainedPolicy | None) -> Contenders:
    """The policy that scores 1, by its name; and limits on what any policy can do."""
    if best is None:  # where fleets are varied
        return {"general": policy_for(task, "general")}, NO_BOUND
    if (made := best.provenance)["method"] != "solve":
        return {made["method"]: best}, NO_BOUND
    limits = {side: made[f"{side}_gwh_per_year"] for side in ("lower", "upper")}
    if best.fleet.prices.any():
        limits |= {f"{side}_cost": made[f"{side}_cost_per_year"] for side in ("lower", "upper")}
    return {"optimum": best}, {"kind": "optimum", **limits}


def measured_scale(
    task: Task, contenders: Contenders, others: Iterable[str], workers: Workers
) -> Scale:
    """Run the `others`, among them the rules; and the contenders, whose best scores 1."""
    named, bound = contenders
    policies = {name: policy_for(task, name) for name in others} | named
    losses = {name: losses_by_group(task, each, workers) for name, each in policies.items()}
    runs, sides = {name: each.objective for name, each in losses.items()}, (rules_for(task), named)
    rule, best = (min(names, key=lambda name: runs[name].mean()) for names in sides)
    validation = {
        key: losses_by_group(task, policies[name], workers, validation=True).objective.tolist()
        for key, name in [("rule_by_group", rule), ("best_by_group", best)]
    }
    scale = Scale(rule, best, runs[rule].tolist(), runs[best].tolist(), bound, {}, validation)
    with suppress(InputError):  # a scale too narrow to score on is kept, and `score` says why
        results = {
            name: score_of(task, [objective], scale, unserved=[unserved]).to_dict()
            for name, (objective, unserved) in losses.items()
        }
        scale = scale._replace(results=results)
    return scale
