"""Running agents on a task, to score them."""

import math
from collections.abc import Sequence

from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.tasks.catalogue import GROUPS, Task, load_task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_effort
from .agents import Agent, policy_for
from .best import BEST, best_for
from .protocol import losses_by_group
from .scales import check_scorable, scale_for
from .scores import Score, score_of

_FEWEST_GROUPS = 8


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
    agents = list(agent) if isinstance(agent, list | tuple) else [agent]
    if not agents:
        raise InputError("The list of agents is empty. Give one for each training seed.")
    policies = [
        best_for(task, jobs, progress, one)
        if isinstance(one, str) and one in BEST
        else policy_for(task, one)
        for one in agents
    ]
    scale = scale_for(task, jobs, progress)
    with progress_bar(f"Scoring on {task.id}", len(agents), progress) as advance:
        runs = [
            losses_by_group(task, policy, workers, advance, bool(validation), groups)
            for policy in policies
        ]
    objectives, unserved = zip(*runs, strict=True)
    return score_of(task, objectives, scale, validation, unserved)
