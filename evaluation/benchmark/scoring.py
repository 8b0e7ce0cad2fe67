"""Running agents on a task to score them, and running the policies that set its scale."""

import logging
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.tasks.catalogue import GROUPS, Task, changes_in, load_task, passes_for_built_in
from ...envs.tasks.scale import Scale, kept_file, rounded, write_by_task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_effort
from ...policies.interface import Policy
from ...policies.trained import TrainedPolicy
from .agents import BEST, Agent, best_for, policy_for
from .protocol import losses_by_group
from .scores import Score, score_of
from .seeds import each_seed

_FEWEST_GROUPS = 8
RULES = ("ggddf", "grtef")
NO_BOUND = {"kind": "none", "lower": 0.0, "upper": None}
Contenders = tuple[dict[str, Policy], dict[str, Any]]
_log = logging.getLogger("tideover")


def groups_for(effort: float) -> int:
    check_effort(effort)
    if effort > 1:
        raise InputError(f"effort is a share of the task's weather, so at most 1; got {effort!r}.")
    return max(math.ceil(effort * GROUPS), _FEWEST_GROUPS)


def score(
    task: PathLike | Task,
    agent: Agent | Sequence[Agent],
    *,
    validation: bool = False,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool = False,
) -> Score:
    """Run an agent on the task's fixed scoring weather, which no training episode meets.

    Args:
        task: such as `"tideover:StorageDays-v0"`, or your own from `make_task`, or its file. The
            first score on your own finds its scale, which may take minutes, and keeps it.
        agent: any of these, or a list with one for each training seed.

            - A function or torch module from float32 observations, of shape (streams, features),
              to the task's actions. Their shape tells whether they are discrete or continuous.
              Each row is always the same stream of weather.
            - A Stable-Baselines3 model. It acts deterministically, through the `VecNormalize`
              of its env if it has one.
            - A `Policy`, a built-in policy's name, a policy file or `file.py:name`.
            - `"optimum"`, on a task that can be solved, or `"marginal"`. Each is found once.

            An agent with memory is told when the streams begin: its `reset()` is called if it
            has one, and a function of two arguments also gets a boolean for each row.
        validation: use other weather, as you should for every choice that precedes a result.
        effort: the share of the weather to run, down to a sixteenth.
        jobs: local cores for a compiled policy; all by default.
        progress: show it on stderr.

    >>> round(score("tideover:StorageDays-v0", "grtef").score, 3) == 0
    True
    """
    task, workers, groups = load_task(task), Workers(jobs), groups_for(effort)
    check_scorable(task)
    policies = policies_for(task, agent, jobs, progress)
    scale = scale_for(task, jobs, progress)
    with progress_bar(f"Scoring on {task.id}", len(policies), progress) as advance:
        runs = [
            losses_by_group(task, policy, workers, advance, bool(validation), groups)
            for policy in policies
        ]
    objectives, unserved = zip(*runs, strict=True)
    read_as = "; ".join(dict.fromkeys(policy._read_as() for policy in policies))
    return score_of(task, objectives, scale, validation, unserved, read_as)


def policies_for(task: Task, agent: Agent, jobs: int | None, progress: bool) -> list[Policy]:
    """One for each of an agent's seeds."""
    return [
        best_for(task, jobs, progress, one)
        if isinstance(one, str) and one in BEST
        else policy_for(task, one)
        for one in each_seed(agent)
    ]


def rules_for(task: Task) -> tuple[str, ...]:
    """The fixed rules, of which the best scores 0.

    With running costs there is a third, since the usual two burn fuel to keep the stores full.
    """
    priced = not task.varied and task.scenario.fleet._has_running_costs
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
    """The scale that is shipped or cached. If there is none, it is measured now, and cached."""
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
    if best.fleet._has_running_costs:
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
            name: score_of(task, [total], scale, False, [left], policies[name]._read_as()).to_dict()
            for name, (total, left) in losses.items()
        }
        scale = scale._replace(results=results)
    return scale
