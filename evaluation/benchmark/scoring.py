"""The score: 0 for the better fixed rule, and 1 for the best policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.draws import uniform
from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.tasks.catalogue import Task, load_task
from ...envs.tasks.scale import Scale
from ...fileio.errors import InputError
from ..intervals import interquartile_mean
from .agents import Agent, policy_for
from .protocol import unserved_by_group
from .references import reference_for

_RESAMPLES = 2000
_ENDS = (2.5, 97.5)
_LEAST_GWH = 1e-9  # keeps the score finite for a policy that leaves nothing


@dataclass(frozen=True)
class Score:
    """How an agent did on a task. For several seeds, figures are interquartile means.

    Attributes:
        task: the task's id.
        score: log(rule / agent) / log(rule / best), of the unserved energies.
        low, high: its 95% interval, over the weather and any seeds.
        unserved_gwh_per_year: what the agent leaves.
        rule_gwh_per_year: what the better of GGDDF and GRTEF leaves.
        best_gwh_per_year: what the optimum leaves, or the best known policy if there is none.
        by_seed: each seed's own score.
    """

    task: str
    score: float
    low: float
    high: float
    unserved_gwh_per_year: float
    rule_gwh_per_year: float
    best_gwh_per_year: float
    by_seed: tuple[float, ...]

    @property
    def interval(self) -> tuple[float, float]:
        """`low` and `high`."""
        return self.low, self.high

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain data."""
        return asdict(self) | {"by_seed": list(self.by_seed)}

    def __str__(self) -> str:
        seeds = f" over {len(self.by_seed)} seeds" if len(self.by_seed) > 1 else ""
        return (
            f"{self.task}: score {self.score:z.2f}{seeds} (95% interval {self.low:z.2f} to "
            f"{self.high:z.2f}), leaving {self.unserved_gwh_per_year:,.1f} GWh a year unserved"
        )


def score(
    task: str | Task,
    agent: Agent | Sequence[Agent],
    *,
    jobs: int | None = None,
    progress: bool = False,
) -> Score:
    """Run an agent on the task's fixed scoring weather, which no training episode meets.

    Args:
        task: such as `"tideover:StorageDays-v0"`. A changed `Task` has no scale, and is refused.
        agent: any of these, or a list with one for each training seed.

            - A function or torch module from float32 observations, of shape (streams, features),
              to the task's actions. Their shape tells whether they are discrete or continuous.
              Each row is always the same stream of weather.
            - A Stable-Baselines3 model. It acts deterministically, through the `VecNormalize`
              of its env if it has one.
            - A `Policy`, a built-in policy's name, a policy file or `file.py:name`.

            An agent with memory is told when the streams begin: its `reset()` is called if it
            has one, and a function of two arguments also gets a boolean for each row.
        jobs: local cores for a compiled policy; all by default.
        progress: show it on stderr.

    >>> round(score("tideover:StorageDays-v0", "grtef").score, 3) == 0
    True
    """
    task, workers = load_task(task), Workers(jobs)
    scale, agents = reference_for(task), list(agent) if isinstance(agent, list | tuple) else [agent]
    if not agents:
        raise InputError("The list of agents is empty. Give one for each training seed.")
    with progress_bar(f"Scoring on {task.id}", len(agents), progress) as advance:
        runs = [unserved_by_group(task, policy_for(task, one), workers, advance) for one in agents]
    return score_of(task, runs, scale)


def score_of(task: Task, by_seed: Sequence[Floats], reference: Scale) -> Score:
    """From each seed's unserved energy in each group of streams.

    The interval is a percentile bootstrap. It draws the same groups for the agent, the rule and
    the best policy, so that the luck of the weather mostly cancels.
    """
    rows = np.array([reference.rule_by_group, reference.best_by_group, *by_seed])
    draws, (groups, seeds) = np.arange(_RESAMPLES)[:, None], (rows.shape[1], len(by_seed))
    picks = (uniform(0, draws, np.arange(groups)) * groups).astype(np.intp)
    resampled = _scores(rows[:, picks].mean(axis=-1)).T
    picks = (uniform(1, draws, np.arange(seeds)) * seeds).astype(np.intp)
    middles = [interquartile_mean(row) for row in np.take_along_axis(resampled, picks, axis=1)]
    low, high = np.percentile(middles, _ENDS).tolist()
    means = rows.mean(axis=1)
    scores = _scores(means)
    return Score(
        task.id,
        interquartile_mean(scores),
        low,
        high,
        unserved_gwh_per_year=interquartile_mean(means[2:]),
        rule_gwh_per_year=float(means[0]),
        best_gwh_per_year=float(means[1]),
        by_seed=tuple(scores.tolist()),
    )


def _scores(means: Floats) -> Floats:
    """The first axis holds the rule, the best policy and then the agents."""
    logs = np.log(np.maximum(means, _LEAST_GWH))
    scores: Floats = (logs[0] - logs[2:]) / (logs[0] - logs[1])
    return scores
