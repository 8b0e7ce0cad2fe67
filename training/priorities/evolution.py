"""`evolve`: an evolution strategy on the value network, with mirrored perturbations.

Each pass over a window of weather runs a whole population: 8 orthogonal directions, each tried
both ways. A pair's difference cancels the weather's luck, and every window has its own directions,
so a generation estimates the gradient from hundreds of them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...envs.model.observations import CALENDAR, CONTEXT_SIZE, running_means
from ...envs.model.physics import TINY
from ...evaluation.simulation.batch import WIDTH, Batch, lanes_for
from ...fileio.tensor_files import Arrays
from ...policies.priorities.learned import Learned, monotone_weights, network_parameters
from ...policies.priorities.lookahead import (
    BREAKS_PER_PAIR,
    CAUTION,
    KEPT,
    MARGIN,
    MIX,
    TUNED_PER_BREAK,
    Lookahead,
    terminal_values,
)
from ...policies.rules.exponential import Exponential
from ...policies.trained import Storable
from ..settings import EvolutionSettings
from ..stage import Stage, TrainingConfig
from ..weather import StressedYear, StressedYears

Trainable = Exponential | Learned

_LEVEL_MEAN, _LEVEL_SPREAD = 0.5, 0.3
# A slide of 1 is a store's whole capacity. These make the other moves about as telling.
_TILT_STRIDE, _OUTPUT_STRIDE, _TURN_STRIDE = 4.0, 8.0, 2.0
# A flatter curve may cross no price, and then no small move changes any decision.
_LEAST_SLOPE = 1.5
_FIRST_UNITS = 5
_SEASON = slice(-2, None)


def _first_network(config: TrainingConfig, lambdas: Floats, largest: int) -> Learned:
    """An exponential policy, with idle units placed where they are likely to be needed."""
    fleet, n = config.fleet, len(config.fleet)
    idle, others = Learned.start(fleet, lambdas, _FIRST_UNITS), np.arange(n) != largest
    slope = np.where(others, np.maximum(idle.slope, _LEAST_SLOPE), idle.slope)
    hidden, hidden_bias = np.zeros_like(idle.hidden), np.zeros_like(idle.hidden_bias)
    # One acts while the store is dearer than the largest, and so within its reserve.
    hidden[:, 0, :n] = -np.diag(slope)
    hidden[:, 0, largest] += slope[largest]
    # Two, an eighth of a year apart, give the season a shape beyond one sine wave.
    hidden[:, 1:3, _SEASON] = [[0, 1], [np.sqrt(0.5), np.sqrt(0.5)]]
    if config.inputs == "weather":
        # Two act in a surplus, and in one that the largest store cannot take alone.
        hidden[:, 3:, n] = 1.0
        hidden_bias[:, 4] = -fleet.input_gw[largest] / fleet.output_gw.sum()
    else:
        hidden[:, 3:, largest], hidden_bias[:, 3:] = 1.0, [-1 / 3, -2 / 3]
    hidden *= others[:, None, None] * config.input_mask
    # An output's sign fixes that of the weight on the own level, even at zero.
    output = np.copysign(0.0, hidden[np.arange(n), :, np.arange(n)])
    return replace(idle, slope=slope, hidden=hidden, hidden_bias=hidden_bias, output=output)


def _centre_and_scale(config: TrainingConfig) -> tuple[Floats, Floats]:
    """What brings each input to about zero mean and unit spread."""
    n, unit = len(config.fleet), np.ones(CONTEXT_SIZE - CALENDAR)
    power = config.record.pool / config.fleet.output_gw.sum()
    powers = np.column_stack([power, running_means(power, config.record.step_hours)[1:]])
    centre = np.concatenate([np.full(n, _LEVEL_MEAN), powers.mean(axis=0), 0 * unit])
    spreads = [np.full(n, _LEVEL_SPREAD), np.maximum(powers.std(axis=0), 0.01), unit]
    return centre, 1 / np.concatenate(spreads)


class SearchSpace:
    """Maps points to networks, over any leading axes. Zero is the starting network.

    Dispatch turns on the levels at which a store's log v crosses prices set by the others. Raw
    weights move those levels well only along narrow, slanting valleys, which a noisy search follows
    slowly. So a point's coordinates are these moves of each store's curve:

    - a slide of the whole curve along its own level, by a linear function of the other inputs;
    - a tilt about the point where it meets the largest store's, which spreads the crossings above;
    - the output of each hidden unit;
    - a turn of each unit that sees neither the store's own level nor the season alone.

    Only ratios of values matter, so the largest store's curve stays as it is.

    Attributes:
        stores: for each coordinate, the store that it moves.
    """

    def __init__(self, config: TrainingConfig, start: Trainable) -> None:
        n, largest = len(config.fleet), int(config.fleet.deliverable_gwh.argmax())
        if not isinstance(start, Learned):
            start = _first_network(config, start.lambdas_for(config.fleet), largest)
        linear, hidden = monotone_weights(start.weights())
        self._origin = replace(start, slope=np.abs(start.slope), linear=linear, hidden=hidden)
        self._largest, self._own = largest, np.eye(*linear.shape, dtype=np.bool_)
        self._centre, self._scale = _centre_and_scale(config)

        whole = linear + self._own * self._origin.slope[:, None]
        self._largest_line, self._on_level = whole[largest], whole[self._own]
        self._units_on_level = (self._own[:, None] * hidden).sum(axis=-1)
        # Units that act at low levels undo a tilt there, so that it leaves the reserve alone.
        low = np.minimum(self._units_on_level, 0.0)
        self._undoing = -low * (self._on_level / np.maximum((low**2).sum(axis=-1), 1e-12))[:, None]
        self._seasonal = ~hidden[..., : _SEASON.start].any(axis=-1)

        # A slide or a turn has a coordinate for each other input, and one for a constant.
        always = np.ones((n, 1), np.bool_)
        affine = np.hstack([~self._own & (config.input_mask > 0), always])
        turning = (self._units_on_level == 0) & ~self._seasonal
        turns = (turning[..., None] & affine[:, None]).reshape(n, -1)
        kinds = [affine, always, hidden.any(axis=-1), turns]
        self._edges = np.cumsum([kind.shape[1] for kind in kinds])[:-1]
        self._free = np.hstack(kinds)
        self._free[largest] = False
        self.stores = np.nonzero(self._free)[0]

    def _affine(self, moves: Floats) -> tuple[Floats, Floats]:
        weights = moves[..., :-1] * self._scale
        return weights, moves[..., -1] - weights @ self._centre

    def policy(self, point: Floats) -> Learned:
        return Learned(**self.weights(point))

    def parameters(self, points: Floats) -> Floats:
        return network_parameters(self.weights(points))

    def weights(self, points: Floats) -> dict[str, Floats]:
        origin, on_level, units_on_level = self._origin, self._on_level, self._units_on_level
        moves = np.zeros((*points.shape[:-1], *self._free.shape))
        moves[..., self._free] = points
        slides, tilts, outputs, turns = np.split(moves, self._edges, axis=-1)
        slide, offset = self._affine(slides)
        tilt, added = np.expm1(_TILT_STRIDE * tilts), _OUTPUT_STRIDE * outputs
        turn, turn_offset = self._affine(_TURN_STRIDE * turns.reshape(*added.shape, -1))

        linear = origin.linear + on_level[:, None] * slide
        linear += tilt * np.where(self._own, linear, linear - self._largest_line)
        bias = origin.bias + on_level * offset
        bias += tilt[..., 0] * (bias - origin.bias[self._largest])
        # A seasonal unit adds only its bend: its mean and its sine wave are left to the slide.
        seasonal = (added * self._seasonal)[..., None]
        linear -= (seasonal * origin.hidden).sum(axis=-2) / 2
        bias -= (seasonal[..., 0] * np.linalg.norm(origin.hidden, axis=-1)).sum(axis=-1) / np.pi
        output = origin.output + tilt * self._undoing + added
        return {
            "slope": origin.slope * (1 + tilt[..., 0]),
            "bias": bias,
            "linear": linear,
            "hidden": origin.hidden + units_on_level[..., None] * slide[..., None, :] + turn,
            "hidden_bias": origin.hidden_bias + units_on_level * offset[..., None] + turn_offset,
            "output": np.where(units_on_level, np.copysign(output, units_on_level), output),
        }


# These make a move of each about as telling as one of `SearchSpace`.
_STRIDES = np.zeros(TUNED_PER_BREAK)
_STRIDES[[MIX, CAUTION, KEPT, MARGIN]] = 8.0, 16.0, 4.0, 1.0


class PlanSpace:
    """As `SearchSpace`, but of `Lookahead` policies: it also moves how the forecast is planned.

    Args:
        moves_values: whether the terminal values are searched too, or are kept as they start.
    """

    def __init__(
        self, config: TrainingConfig, start: Trainable | Lookahead, moves_values: bool = True
    ) -> None:
        fleet, self._forecast = config.fleet, config.scenario.forecast
        plan = start if isinstance(start, Lookahead) else Lookahead(start)
        values = terminal_values(start.values, fleet) if isinstance(start, Lookahead) else start
        # At the forecast's end, the weather of the moment is unknown.
        seen = replace(config, inputs="levels" if config.inputs == "levels" else "calendar")
        self._values, self._moves_values = SearchSpace(seen, values), moves_values
        self._tuning, self._order = plan._tuning_and_order(fleet)
        planned = np.repeat(self._order, np.arange(len(fleet)) * BREAKS_PER_PAIR * TUNED_PER_BREAK)
        self.stores = np.concatenate([planned, self._values.stores[: None if moves_values else 0]])

    def _parts(self, points: Floats) -> tuple[Floats, Floats]:
        own, rest = np.split(points, [self._tuning.size], axis=-1)
        tuning = self._tuning + _STRIDES * own.reshape(*own.shape[:-1], *self._tuning.shape)
        still = np.zeros((*points.shape[:-1], len(self._values.stores)))
        return tuning, rest if self._moves_values else still

    def policy(self, point: Floats) -> Lookahead:
        tuning, rest = self._parts(point)
        return Lookahead._of(self._values.policy(rest), tuning, self._order, self._forecast)

    def parameters(self, points: Floats) -> Floats:
        tuning, rest = self._parts(points)
        flat = tuning.reshape(*points.shape[:-1], -1)
        return np.concatenate([flat, self._values.parameters(rest)], axis=-1)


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
    """Momentum descent along gradients that are estimated from stressed years.

    Args:
        space: makes the coordinates of the search, around `start`.
        share: of the generations that the settings ask for.
        brief: whether it also takes only that share of the rounds, and so validates less often.
    """

    def __init__(
        self,
        config: TrainingConfig,
        start: Trainable,
        space: Callable[[TrainingConfig, Trainable], SearchSpace | PlanSpace] = SearchSpace,
        name: str = "evolve",
        share: float = 1.0,
        brief: bool = False,
    ) -> None:
        self._config, self._space, fleet = config, space(config, start), config.fleet
        self._settings = settings = config.settings(EvolutionSettings)
        self.name, self._generations = name, settings.generations * share
        self.rounds = math.ceil(settings.rounds * share) if brief else settings.rounds
        per_step = fleet.output_gw * config.record.step_hours / fleet.deliverable_gwh
        coarseness = np.clip(per_step / _FINE_SHARE_PER_STEP, 1.0, _MOST_COARSENESS)
        self._coarseness = coarseness[self._space.stores]
        zeros = np.zeros((4, len(self._coarseness)))
        self._point, self._average, self._momentum, self._squares = zeros

    def _populations(self, trials: list[Trial]) -> Iterator[Floats]:
        """Each trial's networks. Many are built in one call, since that holds Python's lock."""
        batch = max(1, _MOST_NETWORK_STORES // (WIDTH * len(self._config.fleet)))
        for first in range(0, len(trials), batch):
            moves = np.array([directions for _, directions in trials[first : first + batch]])
            points = self._point + np.concatenate([moves, -moves], axis=1)
            yield from self._space.parameters(points)

    def _slope_along(self, policy: Storable, trials: list[Trial]) -> list[Floats]:
        fleet = self._config.fleet
        width = lanes_for(policy, fleet)
        lanes = Batch([fleet], [policy], width, self._config.record.step_hours)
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
        config, rng = self._config, self._config.rng(self.name, number)
        settings, windows = self._settings, self._settings.stressed_years
        generations = config.scaled(self._generations / self.rounds)
        jobs = min(config.workers.local_jobs, windows)
        for k in range(generations):
            policy = self._space.policy(self._point)
            if k % _GENERATIONS_PER_SCREEN == 0:
                served = min(_GENERATIONS_PER_SCREEN, generations - k)
                weather = config.fresh_weather(
                    max(settings.screened_years * served, WIDTH), WIDTH, rng
                )
                stressed = StressedYears(config.fleet, policy, weather, config.workers)
            generation, total = number * generations + k, generations * self.rounds
            widening = _FIRST_WIDENING ** max(0, 1 - generation / total / _NARROWING_SHARE)
            spread = settings.perturbation * widening * self._coarseness
            directions = spread * mirrored_directions(windows, len(spread), rng)
            trials = list(zip(stressed.draw(windows, rng), directions, strict=True))
            # Dealt in turn, since the more stressed windows are the longer.
            shares = [trials[j::jobs] for j in range(jobs)]
            parts = config.workers.map([partial(self._slope_along, policy, s) for s in shares])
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
        decay = 1 - 0.9 * generation / generations
        step = self._settings.step * np.sqrt(self._coarseness) * decay
        self._point = self._point - step * self._momentum / np.sqrt(self._squares + TINY)
        # The result is a mean of recent points, which is steadier than the last.
        self._average = self._average + (self._point - self._average) * 8 / (generation + 8)

    def state(self) -> Arrays:
        return {"search": np.array([self._point, self._average, self._momentum, self._squares])}

    def restore(self, state: Arrays) -> None:
        self._point, self._average, self._momentum, self._squares = state["search"].copy()
