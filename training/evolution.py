"""An evolution strategy on the network, with mirrored perturbations.

Each pass over a window of weather runs a whole population: 8 random directions, each tried both
ways. A pair's difference cancels the weather's luck, and every window has its own directions, so
a generation estimates the gradient from over a hundred of them.
"""

from functools import partial

import numpy as np

from ..envs.observations import CALENDAR_NAMES, running_means
from ..evaluation.lanes import WIDTH, Lanes, lanes_for
from ..evaluation.progress import Advance
from ..policies.network import Learned, network_parameters
from ..policies.tensor_files import Arrays
from ..traces.trace import Floats
from .task import Rule, Stage, Task
from .windows import StressedWindows, Window

_GENERATIONS = 500
_WINDOWS = 16
_GENERATIONS_PER_SCREEN = 25
_SCREENED_YEARS = 4800
# In units where each weight moves log v about equally. Dispatch turns on differences of 0.1.
_PERTURBATION = 0.008
_STEP = 0.01
_MOMENTUM = 0.8
_LARGEST_GRADIENT = 3.0  # times the usual one
_LEVEL_MEAN, _LEVEL_SPREAD = 0.6, 0.3


class Evolution(Stage):
    name = "evolve"
    rounds = 10

    def __init__(self, task: Task, start: Rule) -> None:
        self._task, n = task, len(task.fleet)
        record = task.validation.record
        power = record.pool / task.fleet.output_gw.sum()
        powers = np.column_stack([power, running_means(power, record.step_hours)[1:]])
        unit = np.ones(len(CALENDAR_NAMES))
        self._centre = np.concatenate([np.full(n, _LEVEL_MEAN), powers.mean(axis=0), 0 * unit])
        spreads = [np.full(n, _LEVEL_SPREAD), np.maximum(powers.std(axis=0), 0.01), unit]
        self._scale = task.input_mask / np.concatenate(spreads)

        if isinstance(start, Learned):
            self._origin = start.weights()
        else:
            self._origin = Learned.start(task.fleet, start.lambdas_for(task.fleet)).weights()
            directions = task.rng("units").normal(0, 1 / 3, self._origin["hidden"].shape)
            self._origin["hidden"] = directions * self._scale
            self._origin["hidden_bias"] = -self._origin["hidden"] @ self._centre
        size = sum(array.size for array in self._origin.values())
        self._point, self._average, self._momentum = np.zeros((3, size))
        self._usual_square = 0.0

    def _weights(self, points: Floats) -> dict[str, Floats]:
        """The networks at these points of the search, over any leading axes."""
        origin = self._origin
        edges = np.cumsum([array.size for array in origin.values()])[:-1]
        moves = {
            name: part.reshape(*points.shape[:-1], *origin[name].shape)
            for name, part in zip(origin, np.split(points, edges, axis=-1), strict=True)
        }
        # A unit's weights act through its small output, so they take longer strides.
        linear, hidden = moves["linear"] * self._scale, 2 * moves["hidden"] * self._scale
        return {
            "slope": origin["slope"] * np.exp(2 * moves["slope"]),
            "bias": origin["bias"] + moves["bias"] - linear @ self._centre,
            "linear": origin["linear"] + linear,
            "hidden": origin["hidden"] + hidden,
            "hidden_bias": origin["hidden_bias"] + 2 * moves["hidden_bias"] - hidden @ self._centre,
            "output": origin["output"] + moves["output"],
        }

    def _slope_along(self, policy: Learned, trials: list[tuple[Window, Floats]]) -> list[Floats]:
        fleet, record = self._task.fleet, self._task.validation.record
        width = lanes_for(policy, fleet)
        lanes = Lanes([fleet], [policy], width, record.step_hours)
        gradients = []
        for window, directions in trials:
            points = self._point + _PERTURBATION * np.vstack([directions, -directions])
            scores = []
            for group in network_parameters(self._weights(points)).reshape(
                WIDTH // width, width, -1
            ):
                lanes.set_parameters(group)
                scores.append(window.unserved_per_year(lanes, record.pool))
            forward, backward = np.reshape(scores, (2, -1))
            gradients.append((forward - backward) @ directions)
        return gradients

    def run_round(self, number: int, advance: Advance) -> Learned:
        task, rng = self._task, self._task.rng(self.name, number)
        generations = task.scaled(_GENERATIONS / self.rounds)
        jobs = min(task.workers.local_jobs, _WINDOWS)
        for k in range(generations):
            policy = Learned(**self._weights(self._point))
            if k % _GENERATIONS_PER_SCREEN == 0:
                years = min(_SCREENED_YEARS, 200 * generations)
                weather = task.fresh_weather(years, WIDTH, rng)
                stressed = StressedWindows(task.fleet, policy, weather)
            noise = rng.standard_normal((_WINDOWS, WIDTH // 2, len(self._point)))
            trials = list(zip(stressed.draw(_WINDOWS, rng), noise, strict=True))
            shares = [
                trials[j * _WINDOWS // jobs : (j + 1) * _WINDOWS // jobs] for j in range(jobs)
            ]
            parts = task.workers.map([partial(self._slope_along, policy, s) for s in shares])
            gradient = np.concatenate(parts).sum(axis=0)
            self._descend(gradient, number * generations + k, generations * self.rounds)
            advance(1 / generations)
        return Learned(**self._weights(self._average))

    def _descend(self, gradient: Floats, generation: int, generations: int) -> None:
        square = float(np.mean(gradient**2))
        most = _LARGEST_GRADIENT**2 * self._usual_square
        if square > most > 0:
            gradient, square = gradient * np.sqrt(most / square), most
        self._usual_square += max(0.05, 1 / (generation + 1)) * (square - self._usual_square)
        self._momentum = _MOMENTUM * self._momentum + (1 - _MOMENTUM) * gradient
        if self._usual_square > 0:
            step = _STEP * (1 - 0.9 * generation / generations) / np.sqrt(self._usual_square)
            self._point = self._point - step * self._momentum
        # The result is a mean of recent points, which is steadier than the last.
        self._average = self._average + (self._point - self._average) * 8 / (generation + 8)

    def state(self) -> Arrays:
        vectors = np.array([self._point, self._average, self._momentum])
        return {"vectors": vectors, "usual_square": np.array(self._usual_square)}

    def restore(self, state: Arrays) -> None:
        self._point, self._average, self._momentum = state["vectors"]
        self._usual_square = float(state["usual_square"])
