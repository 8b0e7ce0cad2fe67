"""`marginal`: one network learns every store's value from its own runs, and acts by the exact step.

Each sweep samples short runs under the network, carries values backward along them, and fits the
network to the result. The next sweep's runs are sampled while this one's are fitted, and the next
round's weather is drawn meanwhile.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..compute.arrays import Floats, Ints
from ..compute.progress import Advance
from ..compute.simd import VECTORS
from ..envs.model.exact_step import iterations_for
from ..envs.model.inputs import columns_of
from ..envs.model.observations import FEATURES
from ..fileio.errors import InputError
from ..fileio.tensor_files import Arrays
from ..policies.dense import MOST_UNITS, Layer, Singles
from ..policies.trained import Storable
from ..policies.values.marginal import Marginal, generators_seen, supply_units
from ..policies.values.needs import NO_NEEDS, need_sizes, needs_of
from ..traces.calendars import steps_a_year
from ..traces.trace import HOURS_PER_YEAR, beside_chain
from .settings import MarginalSettings
from .stage import Stage, TrainingConfig
from .values.fitting import Fitting, averaging_share, falling_rate
from .values.runs import FITTED_SAMPLES, RUNS, SAMPLES, Starts, steps_to_a_sample
from .values.weather import WeatherTable, weather_table

# Each hidden layer's units, for fleets of up to so many stores.
_UNITS = {3: 36, 6: 48, np.inf: 60}
_BATCH = 512
# Nearness to empty or full falls to a half over one step's flow, or over this share of the store.
_LEAST_NEARNESS = 0.03
_TD_LAMBDA = 0.75
# By default, runs in weeks or months cover no more than this in all.
_MOST_YEARS = 120_000

# A round's random numbers, where its runs start, and its weather.
Draws = tuple[np.random.Generator, list[Starts], WeatherTable]


def _td_lambda(steps_to_a_sample: int, priced: bool) -> float:
    """TD(lambda)'s lambda.

    The common level of a long store's values settles slowly. Among stores alone that changes no
    decision, but beside prices it says when to burn fuel, so targets then reach further ahead.

    >>> _td_lambda(15, priced=False), _td_lambda(2, priced=True), _td_lambda(15, priced=True)
    (0.75, 0.75, 0.95)
    """
    return max(_TD_LAMBDA, 1 - _TD_LAMBDA / steps_to_a_sample) if priced else _TD_LAMBDA


class ValueLoop(Stage):
    """The loop, for any network. A subclass sets `_fitting`, which is a `Fitting` or like one."""

    learns_values = True
    _fitting: Any
    _iterations: int | None = None  # of the exact step, unless the network knows its own
    _parts = 2  # of a sweep's runs, so that the cores have similar shares of the work
    _fitted = FITTED_SAMPLES
    least_averaging_share = 0.0  # above 0, the averaged weights keep up with a changing system

    def __init__(self, config: TrainingConfig, settings: MarginalSettings) -> None:
        self._config, self._settings, fleet = config, settings, config.fleet
        self._limits = fleet.store_limits(config.scenario.trace.step_hours)
        self._shape = RUNS // self._parts, SAMPLES, steps_to_a_sample(self._limits)
        self._lambda = _td_lambda(self._shape[-1], priced=fleet._has_running_costs)
        years = self._parts * math.prod(self._shape) * config.record.step_hours / HOURS_PER_YEAR
        is_limited = steps_a_year(config.record.step_hours) and not config.changed_settings
        sweeps = config.scaled(
            min(settings.sweeps, _MOST_YEARS / years) if is_limited else settings.sweeps
        )
        self.rounds = min(settings.rounds, sweeps)
        self._edges = np.linspace(0, sweeps, self.rounds + 1).round().astype(int).tolist()
        self._ahead: dict[int, Callable[[], Draws]] = {}

    def weather_for(
        self,
        number: int,
        config: TrainingConfig,
        rng: np.random.Generator | None = None,
        least: int = 0,
    ) -> WeatherTable:
        """Enough for a round, and at least this many steps as far as one table can hold."""
        steps = self.steps_in(number + 1) - self.steps_in(number)
        rng = rng or config.rng("weather", number)
        return self._table(config, max(steps, least), rng)

    @abstractmethod
    def _table(self, config: TrainingConfig, steps: int, rng: np.random.Generator) -> WeatherTable:
        """Fresh weather, as the network observes it."""

    def _batches(self, rng: np.random.Generator, samples: int) -> Ints:
        """The samples that each update of a sweep takes."""
        return rng.permutation(samples).reshape(-1, _BATCH)

    def steps_in(self, rounds: int) -> int:
        steps: int = self._edges[rounds] * self._parts * math.prod(self._shape)
        return steps

    def _draws(self, number: int, given: WeatherTable | None = None) -> Draws:
        rng = self._config.rng("marginal", number)
        parts = [Starts(self._limits, own) for own in rng.spawn(self._parts)]
        return rng, parts, given or self.weather_for(number, self._config, rng)

    def run_round(self, number: int, advance: Advance, given: WeatherTable | None = None) -> Any:
        config, fitting = self._config, self._fitting
        sweeps = range(*self._edges[number : number + 2])
        rng, parts, weather = self._ahead.pop(number, partial(self._draws, number, given))()

        # These products are too small for more threads, which would only wait for one another.
        with threadpool_limits(1), config.workers.threads() as begin:

            def sampling() -> list[Any]:
                policy = fitting.policy()
                return [partial(self._samples, part, policy, weather) for part in parts]

            def done(tasks: list[Any]) -> list[Any]:
                return [result() for result in list(map(begin, tasks))]

            if given is None and number + 1 < self.rounds:
                self._ahead[number + 1] = begin(partial(self._draws, number + 1))
            sampled = done(sampling())
            for sweep in sweeps:
                observations, targets = map(np.concatenate, zip(*sampled, strict=True))
                batches = self._batches(rng, len(targets))
                rate = self._settings.learning_rate * falling_rate(sweep / self._edges[-1])
                tasks = [partial(fitting.fit, observations, targets, batches, rate)]
                if sweep < sweeps[-1]:
                    tasks += sampling()
                sampled = done(tasks)[1:]
                fitting.average(max(averaging_share(sweep), self.least_averaging_share))
                advance(1 / len(sweeps))
            return fitting.policy(averaged=True)

    def _samples(
        self, starts: Starts, policy: Any, weather: WeatherTable
    ) -> tuple[Singles, Floats]:
        runs = starts.sample(policy, weather, self._shape, self._iterations)
        seen = runs.observations[: self._fitted]
        targets = runs.targets(self._lambda)[: self._fitted]
        return seen.reshape(-1, seen.shape[-1]), targets.reshape(-1, targets.shape[-1])

    def state(self) -> Arrays:
        return {name: array.copy() for name, array in self._fitting.state.items()}

    def restore(self, state: Arrays) -> None:
        # In place, since the layout of an array decides how its products round.
        for name, array in self._fitting.state.items():
            array[:] = state[name]


class MarginalLearning(ValueLoop):
    name = "marginal"
    _fitting: Fitting

    def __init__(self, config: TrainingConfig, start: Storable) -> None:
        super().__init__(config, config.settings(MarginalSettings))
        fleet = config.fleet
        self._needs = needs_of(fleet) if config.scenario.forecast else NO_NEEDS
        if not VECTORS:
            fleet.require_stores_alone("Without its vector kernels, the marginal method")
        with threadpool_limits(1):
            centre, factor = self._scaling()
            if len(centre) > MOST_UNITS:
                raise InputError(
                    f"{len(fleet):,} stores are too many for one network. Merge any that are alike."
                )
            own = start if isinstance(start, Marginal) else self._untrained(centre, factor)
            own = replace(own, iterations=iterations_for(self._limits), needs=self._needs)
            own._check(fleet)
            self._fitting = Fitting(own, centre, factor)
        self._at_first = centre, factor, supply_units(fleet)

    def _table(self, config: TrainingConfig, steps: int, rng: np.random.Generator) -> WeatherTable:
        return weather_table(config, steps, rng, self._needs)

    def _scaling(self) -> tuple[Floats, Floats]:
        """What brings each input to about unit size. Those that are not to be used get nothing."""
        config, n = self._config, len(self._config.fleet)
        seen = weather_table(config, 1, config.rng("scaling"), self._needs).features
        centre, spread = seen.mean(axis=(0, 1), dtype=float), seen.std(axis=(0, 1), dtype=float)
        used, first = np.ones(len(centre)), len(FEATURES)
        used[:first] = config.input_mask[n:] * _informative(config)
        if not config.fleet.stores_alone:  # a weight on what never changes would stay at random
            varies = [bool(each.series or each.outage_rate) for each in columns_of(config.fleet)]
            used[-len(varies) :] = varies
        # A need or an outage may be rare, and is then measured against its store or its generator.
        sizes = np.append(need_sizes(self._needs), centre[first + len(self._needs) :])
        spread[first:] = np.maximum(spread[first:], 0.1 * sizes)
        factor = np.divide(
            used, spread, out=np.zeros_like(spread), where=spread > 1e-6 * np.abs(centre)
        )
        return np.r_[[0.5] * n, [0.3] * 2 * n, centre], np.r_[[4.0] * n, [3.0] * 2 * n, factor]

    def _untrained(self, centre: Floats, factor: Floats) -> Marginal:
        """It dispatches much as the exponential policy does."""
        limits, rng = self._limits, self._config.rng("weights")
        n = len(limits.capacity)
        units = next(units for most, units in _UNITS.items() if n <= most)
        first, second, last = (
            rng.normal(0, inputs**-0.5, (outputs, inputs))
            for inputs, outputs in pairwise([len(centre), units, units, n])
        )
        layers = [
            (first * factor, -(first * factor) @ centre, "silu"),
            (second, np.zeros(units), "silu"),
            (0.1 * last, np.full(n, -2.0), "none"),
        ]
        moves = np.array([limits.max_output, limits.efficiency * limits.max_input])
        nearness = (moves / limits.capacity).clip(_LEAST_NEARNESS, 1)
        return Marginal(
            tuple(Layer(w.astype(np.float32), b.astype(np.float32), kind) for w, b, kind in layers),
            np.vstack([nearness, -2 * limits.efficiency]),
            trained_forecast=self._config.scenario.forecast,
            needs=self._needs,
            generators=generators_seen(self._config.fleet),
        )

    def follow(self, config: TrainingConfig, factor: float) -> None:
        """Go on learning for the same system at other sizes and prices, from values times this."""
        self._fitting.scale_values(factor)
        (centre, per_unit, units), shares = self._at_first, np.ones(len(self._at_first[0]))
        own = shares[len(shares) - len(units) :]
        np.divide(supply_units(config.fleet), units, out=own, where=units > 0)
        per_unit = np.divide(per_unit, shares, out=np.zeros(len(shares)), where=shares > 0)
        self._fitting.scale_inputs(centre * shares, per_unit)
        self._config, self._ahead = config, {}
        self._limits = config.fleet.store_limits(config.scenario.trace.step_hours)


def _informative(config: TrainingConfig) -> list[bool]:
    """For each feature, whether it can tell anything of the future. On a chain, some cannot."""
    chain = config.scenario.trace.chain
    if chain is None or beside_chain(config.scenario.trace):
        return [True] * len(FEATURES)
    tables = [chain.regions[name] for name in config.fleet.regions] or [chain.residual_gw]
    seen = np.stack(tables, axis=-1).reshape(-1, chain.state_count, len(tables))
    hidden = any(len(np.unique(states, axis=0)) < len(states) for states in seen)
    tells = {
        "mean": hidden,
        "day": chain.cycle_steps > 1,
        "year": chain.period_steps * chain.step_hours > 24,
    }
    return [tells.get(feature.name.partition("_")[0], True) for feature in FEATURES]
