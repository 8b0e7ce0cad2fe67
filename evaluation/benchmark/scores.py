"""The score: 0 for the better fixed rule, and 1 for the best policy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy import special

from ... import __version__
from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...envs.tasks.catalogue import GROUPS, Task, is_built_in, is_reserved
from ...envs.tasks.scale import Scale
from ...fileio.errors import InputError
from ..intervals import interquartile_mean
from ..reports.document import money
from .seeds import margin_of, middle_weights

_RESAMPLES = 2000
_TAIL = 0.025
_LEAST_GWH = 1e-9  # keeps the score finite for a policy that leaves nothing


@dataclass(frozen=True)
class Score:
    """How an agent did on a task. For several seeds, figures are interquartile means.

    Attributes:
        task: the task's id.
        score: log(rule / agent) / log(rule / best), of the unserved energies, or else of
            the operating costs where there are running costs.
        low, high: its 95% interval, over the weather and any seeds.
        unserved_gwh_per_year: what the agent leaves.
        rule_gwh_per_year: what the better of GGDDF and GRTEF leaves. With running costs,
            `stores-first` is a third rule, and this and the next are costs over the price of lost
            load.
        best_gwh_per_year: what the optimum leaves, or the best known policy if there is none.
        by_seed: each seed's own score.
        best: the policy that scores 1. `"optimum"` is solved, and any other is the best known.
        weather, effort: `"scoring"` or `"validation"`, and the share of it that was run.
        task_version: such as `"v0"`, or `"own"` for a task that is not one of Tideover's.
        task_fingerprint: of all that defines the task. Compare scores only where it is the same.
        tideover_version: the release that gave the score.
        operating_cost_per_year: with running costs, those and lost load at its price; or else None.
        read_as: what the agent's outputs were taken to mean. Check that it is what you meant.
        by_group: what the rule, the best policy and then each seed leave in each group of streams.
    """

    task: str
    score: float
    low: float
    high: float
    unserved_gwh_per_year: float
    rule_gwh_per_year: float
    best_gwh_per_year: float
    by_seed: tuple[float, ...]
    best: str = ""
    weather: str = "scoring"
    effort: float = 1.0
    task_version: str = ""
    task_fingerprint: str = ""
    tideover_version: str = __version__
    operating_cost_per_year: float | None = None
    read_as: str = ""
    by_group: Sequence[Sequence[float]] = field(default=(), repr=False, compare=False)

    @property
    def interval(self) -> tuple[float, float]:
        """`low` and `high`."""
        return self.low, self.high

    def to_dict(self, by_group: bool = False) -> dict[str, Any]:
        """The attributes, as plain data, from which `Score(**data)` makes it again.

        `by_group` is long, and only `versus` needs it, so it is left out unless you ask.
        """
        own = {key: value for key, value in asdict(self).items() if value is not None}
        if not by_group:
            del own["by_group"]
        return own | {"by_seed": list(self.by_seed)}

    def versus(self, other: Score) -> ScoreDifference:
        """This score less another, on the same task and weather.

        Both met the same weather, so most of its luck cancels. Their seeds are taken to be
        independent. An agent with one seed is taken as it is, with no spread of seeds.
        """
        _check_paired(self, other)
        rows, count = np.array([*self.by_group, *other.by_group[2:]]), len(self.by_seed)
        resampled = _scores(_resampled(rows)[0])
        first, second = (middle_weights(each.by_seed) for each in (self, other))
        groups, gaps = rows.shape[1], first @ resampled[:count] - second @ resampled[count:]
        variance = float(gaps.var()) * groups / (groups - 1)
        mean = self.score - other.score
        margin = margin_of(variance, groups, self.by_seed, other.by_seed)
        return ScoreDifference(mean, mean - margin, mean + margin)

    def __str__(self) -> str:
        seeds = f" over {len(self.by_seed)} seeds" if len(self.by_seed) > 1 else ""
        kind = "validation score" if self.weather == "validation" else "score"
        part = f" on {self.effort:.0%} of the weather" if self.effort < 1 else ""
        best = f"; 1 is the {self.best} policy" if self.task_version == "own" else ""
        cost = self.operating_cost_per_year
        costs = "" if cost is None else f", at an operating cost of {money(cost)} a year"
        read = f"; read as {self.read_as}" if self.read_as else ""
        return (
            f"{task_in_words(self.task, self.task_fingerprint)}: {kind} {self.score:z.2f}{seeds}"
            f"{part} (95% interval {self.low:z.2f} to {self.high:z.2f}{best}), leaving "
            f"{in_gwh(self.unserved_gwh_per_year)} GWh a year unserved{costs}{read}"
        )


@dataclass(frozen=True)
class ScoreDifference:
    """What `Score.versus` gives.

    Attributes:
        mean: the first score less the second.
        low, high: its 95% interval, over the weather and any seeds.
    """

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:+z.3f} in score (95% interval {self.low:+z.3f} to {self.high:+z.3f})"


def _check_paired(first: Score, second: Score) -> None:
    if not isinstance(second, Score):
        raise InputError(f"versus takes a Score, as in score(task, agent); got {second!r}.")
    for key in ("task", "task_fingerprint", "weather", "effort"):
        if (own := getattr(first, key)) != (other := getattr(second, key)):
            raise InputError(
                f"These scores differ in their {key}: {own} and {other}. Score both agents on the "
                "same task, with the same validation and effort."
            )
    if not (len(first.by_group) and len(second.by_group)):
        raise InputError(
            "versus needs each score's by_group, and one was stored without it. Score that agent "
            "again, and store to_dict(by_group=True)."
        )
    if not np.allclose(first.by_group[:2], second.by_group[:2], rtol=1e-5, atol=0):
        raise InputError("These scores rest on different scales. Score both agents again.")


def in_gwh(energy: float) -> str:
    return f"{energy:,.1f}" if energy >= 10 else f"{energy:.3g}"


def task_in_words(name: str, fingerprint: str) -> str:
    return name if is_reserved(name) else f"{name} (own task {fingerprint[:8]})"


def score_of(
    task: Task,
    by_seed: Sequence[Floats],
    reference: Scale,
    validation: bool = False,
    unserved: Sequence[Floats] | None = None,
    read_as: str = "",
) -> Score:
    """The score, from each seed's objective and `unserved` energy in each group of streams.

    The interval is a percentile bootstrap. It draws the same groups for the agent, the rule and
    the best policy, so that the luck of the weather mostly cancels.
    """
    ends = reference.validation if validation else reference._asdict()
    if ends is None:
        raise InputError(f"The scale of {task.id} has no validation weather. Make it again.")
    rule, best = (ends[key][: len(by_seed[0])] for key in ("rule_by_group", "best_by_group"))
    rows = np.array([rule, best, *by_seed])
    groups, seeds, means = rows.shape[1], len(by_seed), rows.mean(axis=1)
    resampled, draws = _resampled(rows)
    if len(draws) < (1 - _TAIL) * _RESAMPLES:
        raise _no_scale(task, reference, means, groups)
    resampled = _scores(resampled).T
    picks = (uniform(1, draws, np.arange(seeds)) * seeds).astype(np.intp)
    middles = [interquartile_mean(row) for row in np.take_along_axis(resampled, picks, axis=1)]
    low, high = np.quantile(middles, [_tail(groups), 1 - _tail(groups)]).tolist()
    scores, objective = _scores(means), interquartile_mean(means[2:])
    left = objective if unserved is None else interquartile_mean(np.mean(unserved, axis=1))
    return Score(
        task.id,
        interquartile_mean(scores),
        low,
        high,
        unserved_gwh_per_year=left,
        rule_gwh_per_year=float(means[0]),
        best_gwh_per_year=float(means[1]),
        by_seed=tuple(scores.tolist()),
        best=reference.best,
        weather="validation" if validation else "scoring",
        effort=groups / GROUPS,
        task_version=task.id.rpartition("-")[2] if is_built_in(task) else "own",
        task_fingerprint=task.fingerprint,
        operating_cost_per_year=cost_on(task, objective),
        read_as=read_as,
        by_group=rows.tolist(),
    )


def _resampled(rows: Floats) -> tuple[Floats, Ints]:
    """Each row's mean in those resamples of the groups that have a scale, and their numbers."""
    draws, groups = np.arange(_RESAMPLES)[:, None], rows.shape[1]
    picks = (uniform(0, draws, np.arange(groups)) * groups).astype(np.intp)
    means = rows[:, picks].mean(axis=-1)
    sound = (means[0] > means[1]) & (means[1] > 0)
    return means[:, sound], draws[sound]


def cost_on(task: Task, objective_gwh: float) -> float | None:
    """An objective in money, on a task with running costs; or else None."""
    if task.varied or not task.scenario.fleet._has_running_costs:
        return None
    return objective_gwh * task.scenario.fleet.lost_load_per_gwh


def _tail(groups: int) -> float:
    """Percentiles of few groups lie too close, so they are moved out to where Student's t is."""
    if groups == GROUPS:
        return _TAIL
    return float(
        special.ndtr(math.sqrt(groups / (groups - 1)) * special.stdtrit(groups - 1, _TAIL))
    )


def _no_scale(task: Task, scale: Scale, means: Floats, groups: int) -> InputError:
    mend = "Make the stores smaller, or less alike, so that the choice between them matters."
    rule, best = f"leaves {in_gwh(means[0])} GWh a year unserved", f"leaves {in_gwh(means[1])}"
    if price := cost_on(task, 1.0):
        rule, best = (f"costs {money(price * mean)} a year" for mean in means[:2])
    return InputError(
        f"On this weather, {scale.rule} {rule}, and the best policy ({scale.best}) {best}. A score "
        f"on {task.id} needs the second to be clearly below the first, and above zero. "
        + ("Raise effort." if groups < GROUPS else mend)
    )


def _scores(means: Floats) -> Floats:
    """The first axis holds the rule, the best policy and then the agents."""
    logs = np.log(np.maximum(means, _LEAST_GWH))
    scores: Floats = (logs[0] - logs[2:]) / (logs[0] - logs[1])
    return scores
