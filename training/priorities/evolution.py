"""An evolution strategy on the network, with mirrored perturbations.

Each pass over a window of weather runs a whole population: 8 orthogonal directions, each tried
both ways. A pair's difference cancels the weather's luck, and every window has its own directions,
so a generation estimates the gradient from hundreds of them.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...envs.model.physics import TINY
from ...evaluation.simulation.batch import WIDTH, Batch, lanes_for
from ...fileio.tensor_files import Arrays
from ...policies.storable import Storable
from ..settings import EvolutionSettings
from ..stage import Assignment, Stage, Trainable
from ..weather.stressed_years import StressedYear, StressedYears
from .plan_space import PlanSpace
from .search_space import SearchSpace

_GENERATIONS_PER_SCREEN = 18
# A store that empties in a few steps passes through few levels, so small moves change nothing.
_FINE_SHARE_PER_STEP = 0.016
_MOST_COARSENESS = 8.0
# The search starts wide, since the tuned exponential may lie on a plateau.
_FIRST_WIDENING, _NARROWING_SHARE = 3.0, 0.15
_MOMENTUM = 0.8
_LARGEST_GRADIENT = 3.0  # times the usual one
_MOST_NETWORK_STORES = 1000  # built in one call; more would spill from the cache

# A window, and the directions to try on it.
Trial = tuple[StressedYear, Floats]


def mirrored_directions(windows: int, size: int, rng: np.random.Generator) -> Floats:
    """(windows, pairs, size), each coordinate with a mean square of 1."""
    pairs = WIDTH // 2
    noise = rng.standard_normal((windows, max(size, pairs), pairs))
    directions: Floats = np.linalg.qr(noise).Q[:, :size].swapaxes(1, 2) * np.sqrt(noise.shape[1])
    return directions


class Evolution(Stage):
    name = "evolve"
    _share_of_generations = 1.0

    def __init__(self, assignment: Assignment, start: Trainable) -> None:
        self._assignment, self._space = assignment, self._space_around(assignment, start)
        self._settings = assignment.settings(EvolutionSettings)
        self.rounds = self._settings.rounds
        share = (
            assignment.fleet.output_gw
            * assignment.record.step_hours
            / assignment.fleet.deliverable_gwh
        )
        coarseness = np.clip(share / _FINE_SHARE_PER_STEP, 1.0, _MOST_COARSENESS)
        self._coarseness = coarseness[self._space.stores]
        zeros = np.zeros((4, len(self._coarseness)))
        self._point, self._average, self._momentum, self._squares = zeros

    def _space_around(self, assignment: Assignment, start: Trainable) -> SearchSpace | PlanSpace:
        return SearchSpace(assignment, start)

    def _populations(self, trials: list[Trial]) -> Iterator[Floats]:
        """Each trial's networks. Threads queue for the interpreter, so many are built at once."""
        batch = max(1, _MOST_NETWORK_STORES // (WIDTH * len(self._assignment.fleet)))
        for first in range(0, len(trials), batch):
            moves = np.array([directions for _, directions in trials[first : first + batch]])
            points = self._point + np.concatenate([moves, -moves], axis=1)
            yield from self._space.parameters(points)

    def _slope_along(self, policy: Storable, trials: list[Trial]) -> list[Floats]:
        fleet = self._assignment.fleet
        width = lanes_for(policy, fleet)
        lanes = Batch([fleet], [policy], width, self._assignment.record.step_hours)
        gradients = []
        for (window, directions), population in zip(trials, self._populations(trials), strict=True):
            scores = []
            for group in population.reshape(WIDTH // width, width, -1):
                lanes.set_parameters(group)
                scores.append(window.unserved_per_year(lanes))
            forward, backward = np.reshape(scores, (2, -1))
            gradients.append((forward - backward) @ directions)
        return gradients

    def run_round(self, number: int, advance: Advance) -> Storable:
        assignment, rng = self._assignment, self._assignment.rng(self.name, number)
        settings, windows = self._settings, self._settings.stressed_years
        generations = assignment.scaled(
            settings.generations * self._share_of_generations / self.rounds
        )
        jobs = min(assignment.workers.local_jobs, windows)
        for k in range(generations):
            policy = self._space.policy(self._point)
            if k % _GENERATIONS_PER_SCREEN == 0:
                served = min(_GENERATIONS_PER_SCREEN, generations - k)
                weather = assignment.fresh_weather(
                    max(settings.screened_years * served, WIDTH), WIDTH, rng
                )
                stressed = StressedYears(assignment.fleet, policy, weather, assignment.workers)
            generation, total = number * generations + k, generations * self.rounds
            widening = _FIRST_WIDENING ** max(0, 1 - generation / total / _NARROWING_SHARE)
            spread = settings.perturbation * widening * self._coarseness
            directions = spread * mirrored_directions(windows, len(spread), rng)
            trials = list(zip(stressed.draw(windows, rng), directions, strict=True))
            # Dealt in turn, since the more stressed windows are the longer.
            shares = [trials[j::jobs] for j in range(jobs)]
            parts = assignment.workers.map([partial(self._slope_along, policy, s) for s in shares])
            gradient = np.sum([parts[w % jobs][w // jobs] for w in range(windows)], axis=0)
            self._descend(gradient / spread**2, generation, total)
            advance(1 / generations)
        return self._space.policy(self._average)

    def _descend(self, gradient: Floats, generation: int, generations: int) -> None:
        square, most = np.mean(gradient**2), _LARGEST_GRADIENT**2 * self._squares.mean()
        if square > most > 0:
            gradient = gradient * np.sqrt(most / square)
        self._squares += max(0.02, 1 / (generation + 1)) * (gradient**2 - self._squares)
        self._momentum = _MOMENTUM * self._momentum + (1 - _MOMENTUM) * gradient
        step = (
            self._settings.step * np.sqrt(self._coarseness) * (1 - 0.9 * generation / generations)
        )
        self._point = self._point - step * self._momentum / np.sqrt(self._squares + TINY)
        # The result is a mean of recent points, which is steadier than the last.
        self._average = self._average + (self._point - self._average) * 8 / (generation + 8)

    def state(self) -> Arrays:
        return {"search": np.array([self._point, self._average, self._momentum, self._squares])}

    def restore(self, state: Arrays) -> None:
        self._point, self._average, self._momentum, self._squares = state["search"].copy()


class BriefEvolution(Evolution):
    """From the general policy, which is good already. It is validated as fully, but less often."""

    _share_of_generations = 1 / 5

    def __init__(self, assignment: Assignment, start: Trainable) -> None:
        super().__init__(assignment, start)
        self.rounds = math.ceil(self.rounds * self._share_of_generations)


class PlanEvolution(Evolution):
    """Searches how a forecast is planned over, together with the end values."""

    def _space_around(self, assignment: Assignment, start: Trainable) -> PlanSpace:
        return PlanSpace(assignment, start, moves_values=True)


class BriefPlanEvolution(PlanEvolution):
    """Follows `Evolution`, whose steps are several times quicker and find good end values."""

    name = "plan"
    _share_of_generations = 1 / 5


class PlanTuning(Evolution):
    """Tunes how a forecast is planned over, for end values that another method has learned."""

    name = "plan"
    _share_of_generations = 1 / 3

    def _space_around(self, assignment: Assignment, start: Trainable) -> PlanSpace:
        return PlanSpace(assignment, start, moves_values=False)
