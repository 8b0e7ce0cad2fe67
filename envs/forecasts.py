"""The forecasts that a set of episodes see."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compute.arrays import Floats, Ints
from ..traces.forecasts.forecaster import Forecaster
from .model.observations import forecast_spans

# Given the first of some steps for each row, and a count: the truth at them, and their times.
Truth = Callable[[Ints, int], tuple[Floats, Floats]]


class EpisodeForecasts:
    """Keeps each episode's latest issue, which serves until the next.

    Attributes:
        names: of the features that it adds to the observation.
    """

    def __init__(self, forecaster: Forecaster, truth: Truth, count: int) -> None:
        self._forecaster, self._truth = forecaster, truth
        spans = forecast_spans(forecaster.horizon, forecaster.step_hours)
        self.names = list(spans)
        self._edges = np.array([0, *(span.stop for span in spans.values())])
        self._envs, self._issued = np.arange(count), np.full(count, -1)
        self._paths, self._sums = np.zeros((2, count, len(forecaster.stages)))

    def _ages(self, envs: Ints, steps: Ints) -> Ints:
        """Steps since each episode's issue, which is brought up to date."""
        ages = steps % self._forecaster.issue_steps
        stale = np.flatnonzero(self._issued[envs] != steps - ages)
        if stale.size:
            rows, issues, stages = envs[stale], (steps - ages)[stale], self._forecaster.stages
            ahead = issues[:, None] + np.arange(len(stages))
            paths = self._forecaster.values(*self._truth(issues, len(stages)), ahead, stages)
            self._issued[rows], self._paths[rows], self._sums[rows] = issues, paths, paths.cumsum(1)
        return ages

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
