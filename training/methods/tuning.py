"""Lambdas, or a compiled function's parameters: a scan of their whole range, then CMA-ES."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import qmc

from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...evaluation.simulation.batch import WIDTH, Batch, lanes_for
from ...evaluation.simulation.rollouts import objective_per_year
from ...fileio.tensor_files import Arrays
from ...policies.adapters.compiled import CompiledPolicy
from ...policies.rules.exponential import Exponential
from ...policies.storable import Storable
from ...traces.weather import Weather
from ..settings import TuningSettings
from ..stage import Assignment, Stage
from ..weather.stressed_years import StressedYear, StressedYears
from .tuned_numbers import lambdas_of, parameters_of

_SHARES = 4  # of a round's weather, which are scored side by side


class Tuning(Stage):
    """Each round restarts CMA-ES from the last result, on fresh weather and with a finer step."""

    def __init__(self, assignment: Assignment, start: Exponential | CompiledPolicy) -> None:
        self._assignment, self._settings = assignment, assignment.settings(TuningSettings)
        self.name, self.rounds = start.kind, self._settings.rounds
        if isinstance(start, Exponential):
            self._numbers = lambdas_of(start, assignment.fleet)
        else:
            self._numbers = parameters_of(start, assignment.fleet)
        self._point = self._numbers.start

    def _allowed(self, point: Floats) -> Floats:
        allowed: Floats = np.clip(point, *self._numbers.allowed)
        return allowed

    def _policy(self, point: Floats) -> Storable:
        return self._numbers.policy(self._allowed(point))

    def _scorer(self, number: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        """Scores points on a round's fresh weather."""
        assignment, settings = self._assignment, self._settings
        years = assignment.scaled(settings.stressed_years * 2**number, _SHARES)
        if not assignment.fleet.stores_alone:  # every year has its costs, so none is screened out
            return partial(self._objectives, weather=assignment.fresh_weather(years, _SHARES, rng))
        weather = assignment.fresh_weather(
            assignment.scaled(settings.screened_years, 10 * WIDTH), WIDTH, rng
        )
        stressed = StressedYears(
            assignment.fleet, self._policy(self._point), weather, assignment.workers
        )
        return partial(self._scores, windows=stressed.draw(years, rng))

    def _objectives(self, points: Floats, weather: Weather) -> Floats:
        policies, assignment = [self._policy(point) for point in points], self._assignment
        return objective_per_year(assignment.fleet, policies, weather, assignment.workers)

    def _scores(self, points: Floats, windows: list[StressedYear]) -> Floats:
        assignment = self._assignment
        width = lanes_for(self._policy(self._point), assignment.fleet)

        def score(group: Floats, share: list[StressedYear]) -> Floats:
            policies = [self._policy(point) for point in group]
            lanes = Batch([assignment.fleet], policies, len(group), assignment.record.step_hours)
            each = (window.unserved_per_year(lanes) for window in share)
            return sum(each, np.zeros(len(group)))

        shares = [windows[first::_SHARES] for first in range(_SHARES)]
        groups = [points[first : first + width] for first in range(0, len(points), width)]
        totals = assignment.workers.map(
            [partial(score, g, share) for share in shares for g in groups]
        )
        scores: Floats = np.concatenate(totals).reshape(len(shares), -1).sum(axis=0)
        return scores

    def run_round(self, number: int, advance: Advance) -> Storable:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of plotting features that go unused
            import cma

        rng = self._assignment.rng(self.name, number)
        settings, size = self._settings, len(self._point)
        score = self._scorer(number, rng)
        if number == 0:
            spread = qmc.Halton(size, seed=rng).random(settings.scan_points - 1)
            low, high = self._numbers.scanned
            points = np.vstack([self._point, low + spread * (high - low)])
            self._point = points[score(points).argmin()]

        options = {
            "popsize": WIDTH,
            "verbose": -9,
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
        }
        # CMA-ES needs two coordinates, so a lone one is given an idle partner.
        search = cma.CMAEvolutionStrategy(
            np.resize(self._point, max(size, 2)), 0.4 / 2**number, options
        )
        best = np.inf
        generations = settings.generations + 2 * min(max(size - 2, 0), 10)
        for _ in range(generations):
            points = np.array(search.ask())
            scores = score(points[:, :size])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of flat scores, when all demand is served
                search.tell(list(points), scores.tolist())
            if scores.min() < best:
                best, self._point = scores.min(), self._allowed(points[scores.argmin(), :size])
            advance(1 / generations)
        return self._policy(self._point)

    def state(self) -> Arrays:
        return {"point": self._point}

    def restore(self, state: Arrays) -> None:
        self._point = state["point"]
