"""The exponential policy's lambdas: a scan of their whole range, then CMA-ES."""

import warnings
from functools import partial

import numpy as np
from scipy.stats import qmc

from ..evaluation.lanes import WIDTH, Lanes, lanes_for
from ..evaluation.progress import Advance
from ..policies.baselines import Exponential
from ..policies.tensor_files import Arrays
from ..traces.trace import Floats
from .task import Stage, Task
from .windows import StressedWindows, Window

# Searched as the log of lambda E / P, the fall in log v from empty to full.
_RANGE = np.log([1e-4, 100.0])
_SCAN_RANGE = np.log([0.02, 20.0])
_SCAN_POINTS = 128
_GENERATIONS = 10
_WINDOWS = 400
_SCREENED_YEARS = 8000


class Tuning(Stage):
    """Each round restarts CMA-ES from the last result, on fresh weather and with a finer step."""

    name = "exponential"
    rounds = 3

    def __init__(self, task: Task, start: Exponential) -> None:
        self._task = task
        self._per_duration = task.fleet.output_gw / task.fleet.deliverable_gwh
        falls = start.lambdas_for(task.fleet) / self._per_duration
        self._point: Floats = np.log(np.clip(falls, *np.exp(_RANGE)))

    def _policy(self, point: Floats) -> Exponential:
        return Exponential(np.exp(np.clip(point, *_RANGE)) * self._per_duration)

    def _scores(self, points: Floats, windows: list[Window]) -> Floats:
        task = self._task
        width = lanes_for(Exponential(), task.fleet)

        def score(group: Floats, share: list[Window]) -> Floats:
            policies = [self._policy(point) for point in group]
            lanes = Lanes([task.fleet], policies, len(group), task.record.step_hours)
            each = (window.unserved_per_year(lanes) for window in share)
            return sum(each, np.zeros(len(group)))

        shares = [windows[first::4] for first in range(4)]
        groups = [points[first : first + width] for first in range(0, len(points), width)]
        totals = task.workers.map([partial(score, g, share) for share in shares for g in groups])
        scores: Floats = np.concatenate(totals).reshape(len(shares), -1).sum(axis=0)
        return scores

    def run_round(self, number: int, advance: Advance) -> Exponential:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of plotting features that go unused
            import cma

        task, rng = self._task, self._task.rng(self.name, number)
        weather = task.fresh_weather(task.scaled(_SCREENED_YEARS, 10 * WIDTH), WIDTH, rng)
        stressed = StressedWindows(task.fleet, self._policy(self._point), weather)
        windows = stressed.draw(task.scaled(_WINDOWS * 2**number / 2, 4), rng)
        if number == 0:
            spread = qmc.Halton(len(task.fleet), seed=rng).random(_SCAN_POINTS - 1)
            points = np.vstack([self._point, _SCAN_RANGE[0] + spread * np.ptp(_SCAN_RANGE)])
            self._point = points[self._scores(points, windows).argmin()]

        options = {
            "popsize": WIDTH,
            "verbose": -9,
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
        }
        search = cma.CMAEvolutionStrategy(self._point, 0.4 / 2**number, options)
        best = np.inf
        generations = _GENERATIONS + 2 * min(len(task.fleet) - 2, 10)
        for _ in range(generations):
            points = np.array(search.ask())
            scores = self._scores(points, windows)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of flat scores, when all demand is served
                search.tell(list(points), scores.tolist())
            if scores.min() < best:
                best, self._point = scores.min(), np.clip(points[scores.argmin()], *_RANGE)
            advance(1 / generations)
        return self._policy(self._point)

    def state(self) -> Arrays:
        return {"point": self._point}

    def restore(self, state: Arrays) -> None:
        self._point = state["point"]
