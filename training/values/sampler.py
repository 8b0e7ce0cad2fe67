"""`RunSampler`: runs on fresh training weather, sized for a fleet, for learning its values."""

from __future__ import annotations

import math

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.capabilities import require
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike
from ...envs.model.stores import Limits
from ...envs.tasks.catalogue import Task
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import check_count
from ...traces.splits import Split
from ..stage import new_config, scenario_for
from .runs import LogValues, Runs, sample_runs
from .weather import WeatherTable, weather_table

RUNS, SAMPLES = 256, 36
# The last samples of a run rest mostly on the network's own values, so they are not fitted.
FITTED_SAMPLES = 32
_RESTART_SHARE = 0.5
# Weather is drawn afresh once runs have covered it this many times.
_MOST_PASSES = 20
_MOST_STEPS_TO_A_SAMPLE = 64


def steps_to_a_sample(limits: Limits) -> int:
    """Half the root of the steps that the longest store lasts: errors grow as a random walk."""
    longest = (limits.capacity / limits.max_output).max()
    return min(max(1, round(math.sqrt(longest) / 2)), _MOST_STEPS_TO_A_SAMPLE)


class Starts:
    """Half the runs start at random levels, and the rest where the last ones ended.

    So values are learned everywhere, and best where the policy spends its time.
    """

    def __init__(self, limits: Limits, rng: np.random.Generator) -> None:
        self._limits, self._rng, self._ended = limits, rng, np.empty(0)

    def sample(
        self,
        values: LogValues,
        weather: WeatherTable,
        shape: tuple[int, int, int],
        iterations: int | None = None,
    ) -> Runs:
        """`shape` is the runs, the samples in each, and the steps to a sample."""
        limits, rng = self._limits, self._rng
        levels: Floats = rng.random((shape[0], len(limits.capacity))) * limits.capacity
        if self._ended.shape == levels.shape:
            levels = np.where(rng.random((shape[0], 1)) < _RESTART_SHARE, levels, self._ended)
        runs = sample_runs(values, limits, weather, levels, shape[1:], iterations, rng)
        self._ended = runs.steps.levels[-1].clip(0, limits.capacity)
        return runs


class RunSampler:
    """Short runs on a scenario's training weather, from which to learn values with your own loss.

    Args:
        scenario: or a task, or a task's id. Its forecast is not shown.
        split: the years to learn from; `"train"` by default.
        seed: the same seed gives the same runs.

    Attributes:
        fleet, step_hours, limits: the stores, and what they can do in one step.

    >>> runs = RunSampler("StorageDays-v0").sample(lambda seen: -2 * seen[:, :2], runs=8)
    >>> runs.observations.shape, runs.targets().shape
    ((36, 8, 9), (36, 8, 2))
    """

    def __init__(
        self,
        scenario: ScenarioLike | Task = DEFAULT_SCENARIO,
        *,
        split: Split = None,
        seed: int = 0,
    ) -> None:
        given = scenario_for(scenario).with_forecast("none")
        require("RunSampler", given, "A value network of your own")
        self._config = new_config(given, split, None, seed, 1.0, "weather", 1)
        self.fleet, self.step_hours = given.fleet, given.trace.step_hours
        self.limits = self.fleet.limits(self.step_hours)
        self._rng = self._config.rng("runs")
        self._starts, self._steps_left = Starts(self.limits, self._rng), 0

    def sample(
        self,
        log_values: LogValues,
        runs: int = RUNS,
        samples: int = SAMPLES,
        every: int | None = None,
        iterations: int | None = None,
    ) -> Runs:
        """Run the exact step under these values. Half the runs go on from where the last ended.

        Args:
            log_values: maps float32 observations (runs, stores + 7) to log v_i (runs, stores).
            runs, samples: how many runs, and how many samples in each.
            every: the steps to a sample. By default it grows with the longest store.
            iterations: of `exact_step`.
        """
        every = steps_to_a_sample(self.limits) if every is None else every
        shape = (
            check_count("runs", runs),
            check_count("samples", samples),
            check_count("every", every),
        )
        check_count("runs x samples x every", math.prod(shape), most=MAX_STEPS)
        if self._steps_left <= 0 or samples * every > self._weather.surplus.shape[1]:
            self._weather: WeatherTable = weather_table(
                self._config, 100 * math.prod(shape), self._rng
            )
            self._steps_left = _MOST_PASSES * self._weather.surplus.size
        self._steps_left -= math.prod(shape)
        return self._starts.sample(log_values, self._weather, shape, iterations)
