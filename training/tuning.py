"""Tuning lambdas, or a compiled function's parameters: a scan of their whole range, then CMA-ES."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..compute.arrays import Floats
from ..compute.progress import Advance
from ..envs.model.stores import Fleet
from ..evaluation.simulation.batch import WIDTH, Batch, lanes_for
from ..evaluation.simulation.rollouts import objective_per_year
from ..fileio.errors import InputError
from ..fileio.tensor_files import Arrays
from ..policies.adapters.compiled import CompiledPolicy
from ..policies.rules.exponential import Exponential
from ..policies.trained import Storable
from ..traces.weather import Weather
from .settings import TuningSettings
from .stage import Stage, TrainingConfig
from .weather import StressedYear, StressedYears

# Lambdas are searched as the log of lambda E / P, the fall in log v from empty to full.
_FALLS, _SCANNED_FALLS = np.log([1e-4, 100.0]), np.log([0.02, 20.0])
# A parameter's bounds span this many units, and the search's first step is 0.4 of one.
_SPAN = 6.0
_FARTHEST = 1e6
_LOGARITHMIC_RATIO = 100
_SHARES = 4  # of a round's weather, which are scored side by side


class _TunedNumbers(NamedTuple):
    """The coordinates in which a policy's few numbers are tuned.

    Ranges are (low, high), each one number or one for every coordinate.
    """

    start: Floats
    allowed: Floats
    scanned: Floats
    policy: Callable[[Floats], Storable]  # for a point that is allowed


def _lambdas_of(policy: Exponential, fleet: Fleet) -> _TunedNumbers:
    """Beside generators or inflow, each store's log v at half full is tuned too."""
    per_duration = fleet.output_gw / fleet.deliverable_gwh
    start = np.log(np.clip(policy.lambdas_for(fleet) / per_duration, *np.exp(_FALLS)))
    if fleet.stores_alone:
        tops = policy.values_when_empty
        return _TunedNumbers(
            start,
            _FALLS,
            _SCANNED_FALLS,
            lambda point: Exponential(np.exp(point) * per_duration, tops),
        )

    def at(point: Floats) -> Exponential:
        falls, middles = np.exp(point[: len(fleet)]), point[len(fleet) :]
        return Exponential(falls * per_duration, np.exp(middles + falls / 2))

    cheapest = np.log(fleet._plant_prices[fleet._plant_prices > 0].min(initial=1.0))
    allowed, scanned = (
        np.repeat(np.column_stack([falls, [cheapest - margin, margin - 1]]), len(fleet), axis=1)
        for falls, margin in [(_FALLS, 60), (_SCANNED_FALLS, 1)]
    )
    middles = policy.log_values_when_empty(fleet) - np.exp(start) / 2
    return _TunedNumbers(np.append(start, middles), allowed, scanned, at)


def _parameters_of(policy: CompiledPolicy, fleet: Fleet) -> _TunedNumbers:
    """Positive bounds far apart are searched in logs; with none, the default sets the scale."""
    values = policy._contents(fleet).arrays
    if not values:
        raise InputError(
            f"{policy.__name__} has nothing to tune. Give it arguments with defaults, as in "
            f"def {policy.__name__}(state, log_values, reserve=0.3)."
        )
    sizes = [value.size for value in values.values()]
    least, most = np.repeat([(p.low, p.high) for p in policy._declared.values()], sizes, axis=0).T
    rows = np.array([least, most, np.concatenate([value.ravel() for value in values.values()])])
    in_logs = (least > 0) & (most >= _LOGARITHMIC_RATIO * least) & np.isfinite(most)
    rows[:, in_logs] = np.log(rows[:, in_logs])
    low, high, start = rows
    bounded = np.isfinite(high - low)
    unit = np.where(bounded, (high - low) / _SPAN, np.where(start == 0, 1.0, np.abs(start) / 2))
    allowed = np.clip((rows[:2] - start) / unit, -_FARTHEST, _FARTHEST)
    scanned = np.where(bounded, allowed, np.clip(allowed, -_SPAN, _SPAN))

    def at(point: Floats) -> CompiledPolicy:
        numbers = start + unit * point
        numbers[in_logs] = np.exp(numbers[in_logs])
        parts = zip(
            values.items(), np.split(numbers.clip(least, most), np.cumsum(sizes)), strict=False
        )
        return policy.with_parameters(**{name: p.reshape(v.shape) for (name, v), p in parts})

    return _TunedNumbers(np.zeros(len(start)), allowed, scanned, at)


def cma_search(start: Floats, spread: float, population: int, rng: np.random.Generator) -> Any:
    """CMA-ES, drawing from `rng`. It needs two coordinates, so a lone one gets an idle partner."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of plotting features that go unused
        import cma

    options = {
        "popsize": population,
        "verbose": -9,
        "seed": np.nan,  # leaves NumPy's global generator alone
        "randn": lambda *shape: rng.standard_normal(shape),
    }
    return cma.CMAEvolutionStrategy(np.resize(start, max(len(start), 2)), spread, options)


class Tuning(Stage):
    """Each round restarts CMA-ES from the last result, on fresh weather and with a finer step."""

    def __init__(self, config: TrainingConfig, start: Exponential | CompiledPolicy) -> None:
        self._config, self._settings = config, config.settings(TuningSettings)
        self.name, self.rounds = start.kind, self._settings.rounds
        if isinstance(start, Exponential):
            self._numbers = _lambdas_of(start, config.fleet)
        else:
            self._numbers = _parameters_of(start, config.fleet)
        self._point = self._numbers.start

    def _allowed(self, point: Floats) -> Floats:
        allowed: Floats = np.clip(point, *self._numbers.allowed)
        return allowed

    def _policy(self, point: Floats) -> Storable:
        return self._numbers.policy(self._allowed(point))

    def _scorer(self, number: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        """Scores points on a round's fresh weather."""
        config, settings = self._config, self._settings
        years = config.scaled(settings.stressed_years * 2**number, _SHARES)
        if not config.fleet.stores_alone:  # every year has its costs, so none is screened out
            return partial(self._objectives, weather=config.fresh_weather(years, _SHARES, rng))
        weather = config.fresh_weather(
            config.scaled(settings.screened_years, 10 * WIDTH), WIDTH, rng
        )
        stressed = StressedYears(config.fleet, self._policy(self._point), weather, config.workers)
        return partial(self._scores, windows=stressed.draw(years, rng))

    def _objectives(self, points: Floats, weather: Weather) -> Floats:
        policies, config = [self._policy(point) for point in points], self._config
        return objective_per_year(config.fleet, policies, weather, config.workers)

    def _scores(self, points: Floats, windows: list[StressedYear]) -> Floats:
        config = self._config
        width = lanes_for(self._policy(self._point), config.fleet)

        def score(group: Floats, share: list[StressedYear]) -> Floats:
            policies = [self._policy(point) for point in group]
            lanes = Batch([config.fleet], policies, len(group), config.record.step_hours)
            each = (window.unserved_per_year(lanes) for window in share)
            return sum(each, np.zeros(len(group)))

        shares = [windows[first::_SHARES] for first in range(_SHARES)]
        groups = [points[first : first + width] for first in range(0, len(points), width)]
        totals = config.workers.map([partial(score, g, share) for share in shares for g in groups])
        scores: Floats = np.concatenate(totals).reshape(len(shares), -1).sum(axis=0)
        return scores

    def run_round(self, number: int, advance: Advance) -> Storable:
        from scipy.stats import qmc

        rng = self._config.rng(self.name, number)
        settings, size = self._settings, len(self._point)
        score = self._scorer(number, rng)
        if number == 0:
            spread = qmc.Halton(size, seed=rng).random(settings.scan_points - 1)
            low, high = self._numbers.scanned
            points = np.vstack([self._point, low + spread * (high - low)])
            self._point = points[score(points).argmin()]

        search = cma_search(self._point, 0.4 / 2**number, WIDTH, rng)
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
