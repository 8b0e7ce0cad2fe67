"""The forecasts that a set of episodes see, and the compiled form of what is done at every step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...compute.jit import inlined, kernel
from ...compute.simd import prefetch
from ...fileio.errors import InputError
from ...traces.forecast import Forecaster
from ..compiled.observations import scaled_power
from ..model.observations import SEASON_HOURS, Observations, forecast_spans

# As `WeatherSource.truth`.
Truth = Callable[[Ints, Ints, int], tuple[Floats, Floats]]
# Steps of forecast, over all envs. Each takes 16 bytes to hold, and far more while it is issued.
_MOST_HELD, _MOST_ISSUED_AT_ONCE = 50_000_000, 2**20
# An episode takes its forecasts' errors from one of this many places in the forecaster's noise.
_NOISE_STARTS = 2**20


def noise_steps(forecaster: Forecaster, seeds: Any, episodes: Any) -> Ints:
    return (uniform(seeds, episodes, 1) * _NOISE_STARTS).astype(np.int64) * forecaster.issue_steps


class EpisodeForecasts:
    """Keeps each episode's latest issue, which serves until the next.

    Attributes:
        names: of the features that it adds to the observation.
    """

    def __init__(
        self, forecaster: Forecaster, truth: Truth, count: int, compiled: bool = True
    ) -> None:
        self._forecaster, self._truth, length = forecaster, truth, len(forecaster.stages)
        if count * length > _MOST_HELD:
            raise InputError(
                f"With the forecast {forecaster.forecast}, num_envs must be at most "
                f"{_MOST_HELD // length:,}; got {count:,}. Use fewer envs, or a shorter forecast."
            )
        spans = forecast_spans(forecaster.horizon, forecaster.step_hours)
        self.names = list(spans)
        self._edges = np.array([0, *(span.stop for span in spans.values())])
        self._envs, self._issued = np.arange(count), np.full(count, -1)
        self._paths, self._sums = np.zeros((2, count, length))
        self._noise_steps = np.zeros(count, np.int64)
        self._compiled = compiled

    def begin(self, envs: Ints, noise_steps: Any) -> None:
        self._issued[envs], self._noise_steps[envs] = -1, noise_steps

    def redraw(self, env: int, step: int, seed: int) -> None:
        """Once the truth is redrawn. What has been shown stands, and later issues err anew."""
        forecaster, envs = self._forecaster, np.array([env])
        self._noise_steps[envs] = noise_steps(forecaster, seed, 0)
        if forecaster.forecast.kind == "perfect":
            rest = self._paths[env, step % forecaster.issue_steps :]
            rest[:] = self._truth(envs, np.array([step]), len(rest))[0][0]
            self._sums[env] = self._paths[env].cumsum()

    def _ages(self, envs: Ints, steps: Ints) -> Ints:
        """Steps since each episode's issue, which is brought up to date."""
        ages, stages = steps % self._forecaster.issue_steps, self._forecaster.stages
        (stale,) = (self._issued[envs] != steps - ages).nonzero()
        most = max(1, _MOST_ISSUED_AT_ONCE // len(stages))
        for first in range(0, len(stale), most):
            some = stale[first : first + most]
            self._issue(envs[some], steps[some] - ages[some])
        return ages

    def _issue(self, envs: Ints, steps: Ints) -> None:
        forecaster, self._issued[envs] = self._forecaster, steps
        stages, hours, normals = forecaster.stages, forecaster.step_hours, forecaster._normals
        truth, clocks = self._truth(envs, steps, len(stages))
        steps = steps + self._noise_steps[envs]
        if normals is None or not self._compiled:
            leads = np.arange(len(stages))
            times = clocks[:, None] + leads * hours
            paths = forecaster.values(truth, times, steps[:, None] + leads, stages)
            self._paths[envs], self._sums[envs] = paths, paths.cumsum(1)
            return
        tables = *normals.by_day, forecaster._noise, forecaster._trust, stages
        skill = Skill(*tables, float(hours), forecaster.issue_steps)
        starts, first = forecaster.ring_starts(steps.min(), steps.max() + len(stages))
        issue(skill, starts, steps - first, truth, clocks, envs, self._paths, self._sums)

    def show(self, seen: Observations, steps: Ints, per_power: Floats) -> None:
        """Put every episode's `means_gw` in the last columns of its observation."""
        every = self._forecaster.issue_steps
        given = steps, self._issued, every, self._edges, self._sums, per_power.ravel(), seen
        while not show_means(*given):
            self._ages(self._envs, steps)

    def means_gw(self, chosen: Any, steps: Any) -> Floats:
        """The mean of each span, for the episodes that an index or a slice chooses."""
        envs = np.atleast_1d(self._envs[chosen])
        places = self._ages(envs, np.atleast_1d(steps))[:, None] + self._edges
        means: Floats = np.diff(self._sums[envs[:, None], places]) / np.diff(self._edges)
        return means.reshape(*np.shape(steps), -1)

    def paths_gw(self, chosen: Any, steps: Any) -> tuple[Floats, Floats]:
        """The whole path, and its typical errors."""
        envs, shape = np.atleast_1d(self._envs[chosen]), (*np.shape(steps), -1)
        leads = self._ages(envs, np.atleast_1d(steps))[:, None] + 1 + np.arange(self._edges[-1])
        paths, errors = self._paths[envs[:, None], leads], self._forecaster.errors_gw[leads]
        return paths.reshape(shape), errors.reshape(shape)


class Skill(NamedTuple):
    """What `Forecaster.values` reads."""

    mean_gw: Floats  # (days, times of day)
    spread_gw: Floats
    noise: Any  # (stages, the ring)
    trust: Any
    stages: Ints
    step_hours: float
    issue_steps: int  # the length of a stage


@inlined
def _places(ring_starts: Ints, ring: int, step: int) -> tuple[int, int, int, int]:
    """A step's lap, how far into that it is, and where it reads the ring forward and backward."""
    lap, into = step // ring, step % ring
    return lap, into, (ring_starts[lap, 0] + into) % ring, (ring_starts[lap, 1] - into) % ring


@inlined
def _ask_for_noise(skill: Skill, ring_starts: Ints, step: int) -> None:
    """Each stage reads two short runs, too far apart for the processor to foresee."""
    (stages, ring), every = skill.noise.shape, skill.issue_steps
    _, _, ahead, back = _places(ring_starts, ring, step)
    for stage in range(stages):
        for lead in (stage * every + 1, (stage + 1) * every):
            prefetch(skill.noise, stage * ring + ahead + lead)
            prefetch(skill.noise, stage * ring + back - lead)


@kernel
def issue(
    skill: Skill,
    ring_starts: Ints,
    steps: Ints,
    truth: Floats,
    clocks: Floats,
    envs: Ints,
    paths: Floats,
    sums: Floats,
) -> None:
    """Set these envs' paths to `Forecaster.values`, and their running sums.

    `steps` and `clocks` are those of each path's first step, and `steps` counts from the lap of
    the first row of `ring_starts`.
    """
    ring, slots = skill.noise.shape[1], skill.mean_gw.shape[1]
    for row in range(len(envs)):
        _ask_for_noise(skill, ring_starts, steps[min(row + 1, len(envs) - 1)])
        lap, into, ahead, back = _places(ring_starts, ring, steps[row])
        env, season, total = np.uint64(envs[row]), clocks[row] % SEASON_HOURS, 0.0
        # Whole days are dropped, so that the time of day is a small and positive number of slots.
        first_slot = clocks[row] * (slots / 24) % slots + 1e-6
        for lead in range(np.uint64(paths.shape[1])):  # unsigned, so not tested for wrapping
            if into == ring:
                lap, into = lap + 1, 0
                ahead, back = ring_starts[lap, 0], ring_starts[lap, 1]
            later = np.int64(lead) * skill.step_hours
            hours = season + later
            day = np.uint32((hours if hours < SEASON_HOURS else hours % SEASON_HOURS) / 24)
            slot = np.uint32(first_slot + later * (slots / 24)) % np.uint32(slots)
            stage, mean = np.uint64(skill.stages[lead]), skill.mean_gw[day, slot]
            noise = skill.noise[stage, np.uint64(ahead)] + skill.noise[stage, np.uint64(back)]
            seen = truth[row, lead] - mean + skill.spread_gw[day, slot] * noise
            paths[env, lead] = mean + skill.trust[stage] * (seen if seen == seen else 0.0)
            sums[env, lead] = total = total + paths[env, lead]
            into += 1
            ahead, back = ahead + 1 if ahead < ring - 1 else 0, back - 1 if back else ring - 1


@kernel
def show_means(
    steps: Ints,
    issued: Ints,
    issue_steps: int,
    edges: Ints,
    sums: Floats,
    per_power: Floats,
    seen: Observations,
) -> bool:
    """Fill the last columns of `seen`, unless some env's issue is out of date."""
    first = seen.shape[1] - (len(edges) - 1)
    for env in range(len(seen)):
        age = steps[env] - issued[env]
        if issued[env] < 0 or age >= issue_steps:
            return False
        scale = per_power[env if len(per_power) > 1 else 0]
        for span in range(len(edges) - 1):
            total = sums[env, age + edges[span + 1]] - sums[env, age + edges[span]]
            seen[env, first + span] = scaled_power(total / (edges[span + 1] - edges[span]), scale)
    return True
