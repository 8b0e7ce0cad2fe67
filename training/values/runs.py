"""Short runs from many levels and times, under a value function's own exact step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import VECTORS, Bank, Pack, bank_at, fixed_bank, gather, stack_bank
from ...envs.compiled.inputs import table_reader
from ...envs.compiled.loop import Period, Recording, Simulations
from ...envs.compiled.observations import Observable
from ...envs.compiled.physics import Work, fleet_rows, reached
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.actions import as_numbers
from ...envs.model.exact_step import MOST_ITERATIONS, iterations_for
from ...envs.model.observations import CONTEXT_SIZE, MEAN_HOURS
from ...envs.model.physics import Step, SystemStep, receive, system_step
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike
from ...envs.model.stores import Limits
from ...envs.tasks.catalogue import Task
from ...envs.tasks.scenarios import scenario_for
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, check_count
from ...policies.adapters.torch_modules import complaint_about, traced_or_none, trial_observations
from ...policies.adapters.value_modules import ValueModule
from ...policies.dense import Singles, set_input
from ...policies.graphs.policy import (
    ForecastShown,
    GraphValues,
    show_supply,
    slots_in,
    take_graph_step,
)
from ...policies.values.interface import best_rates
from ...policies.values.marginal import Marginal, Tables, offer_at, take_step
from ...traces.forecast import ForecastLike
from ...traces.splits import Split
from ..stage import check_learnable, new_config
from .targets import PricedSteps, back_up_priced, layout_for_runs
from .weather import WeatherTable, weather_table

LogValues = Callable[[NDArray[np.float32]], Any]


@dataclass(frozen=True, eq=False)
class Runs:
    """What `RunSampler.sample` returns. Time is the first axis, then the runs, then any stores.

    Attributes:
        observations: at each sample, the step's observation, but with the levels at which it ended.
        log_values: what the value function gave for those.
        steps: what every step did. Its levels are those before any leakage.
    """

    observations: NDArray[np.float32]
    log_values: Floats
    steps: Step
    _priced: PricedSteps
    _limits: Limits
    _reader: tuple[Any, Any] = (None, None)
    _weather: Any = None
    _starts: Any = None

    @cached_property
    def step_observations(self) -> NDArray[np.float32]:
        """As `observations`, for every step."""
        times = np.arange(len(self.steps.levels))
        return _observed(self._weather, self._limits, self._priced, self._starts, times)

    @property
    def prices(self) -> Floats:
        """What one more GWh of supply would have saved at each step, by the runs' own values.

        It is a share of the value of lost load: 1 in a shortfall, and 0 when energy is spilled.
        With regions, it has a last axis for them.
        """
        logs, fleet = self._priced.log_price, self._weather.fleet
        if fleet.regions:
            logs = _swapped(self._priced.flows.flows(fleet).log_price)
        prices: Floats = np.exp(np.minimum(logs, 0.0))
        return prices

    @property
    def costs(self) -> Floats:
        """Each step's unserved GWh, plus running costs over the value of lost load."""
        return self.steps.unserved + self._priced.flows.running_cost(self._weather.fleet)

    def targets(self, keep: float = 0.75) -> Floats:
        """For each sample, what one more GWh in each store turned out to be worth: v_i, not a log.

        The last sample has no future, so its targets are just its own values.

        Args:
            keep: TD(lambda)'s lambda, from one sample to the next. At 0 a target rests on the next
                sample's own values, and at 1 on the rest of the run.
        """
        if not 0 <= keep <= 1:
            raise InputError(f"keep must be from 0 to 1; got {keep!r}.")
        own = _swapped(np.exp(np.minimum(self.log_values, 0.0)))
        return _swapped(back_up_priced(self._limits, self._priced, own, keep, self._reader))


def _swapped(array: Floats) -> Floats:
    """Compiled code has the runs last."""
    return array.swapaxes(1, -1)


def sample_runs(
    values: LogValues | GraphValues,
    limits: Limits,
    weather: WeatherTable,
    levels: Floats,
    shape: tuple[int, int],
    iterations: int | None,
    starts: np.random.Generator | Ints,
) -> Runs:
    """A run from each row of `levels`. `shape` is its samples, and the steps to a sample.

    `starts` is where each begins, in the streams laid end to end; or it draws those places.
    """
    (samples, every), count, (streams, length) = shape, len(levels), weather.surplus.shape
    if (total := samples * every) > length:
        raise InputError(f"A run may have up to {length:,} steps; got {total:,}.")
    if isinstance(starts, np.random.Generator):
        chosen = starts.integers(streams, size=count)
        starts = chosen * length + starts.integers(length - total + 1, size=count)
    layout, fleet = layout_for_runs(levels.shape[1], count), weather.fleet
    rows = weather.supply.reshape(streams * length, -1)
    reader = table_reader(fleet, rows, weather.step_hours, layout.width, count)
    if sampling := _sampling_program(values, weather, starts, every, iterations):
        # The pool is in GWh already, so a step counts as an hour.
        lanes = Simulations(layout, count, 1.0, fleet_rows(limits)[None], [sampling[0]], reader)
        lanes.keep_scratch(sampling[1])
        lanes.lanes = lanes.lanes._replace(priced=True)
        lanes.restart(levels, np.zeros(len(MEAN_HOURS)))
        priced = PricedSteps.beside(Recording.empty(total, fleet, count))
        lanes.advance(Period.along(weather.surplus.ravel(), starts, total), priced)
    else:
        places = starts + np.arange(total)[:, None]
        priced = _asked(
            values, limits, weather, levels, places, iterations or iterations_for(limits)
        )
    flows, times = priced.flows, np.arange(every - 1, total, every)
    steps = Step(_swapped(priced.ended), _swapped(flows.rates), flows.unserved, flows.spilled)
    seen, own = _observed(weather, limits, priced, starts, times), _swapped(priced.offers[times])
    return Runs(seen, own, steps, priced, limits, reader, weather, starts)


def _observed(
    weather: WeatherTable, limits: Limits, priced: PricedSteps, starts: Ints, times: Ints
) -> Singles:
    overflow = _swapped(priced.flows.flows(weather.fleet).overflow[times])
    rest = weather.observed(starts + times[:, None], overflow)
    fractions = (_swapped(priced.ended[times]) / limits.capacity).clip(0, 1)
    return np.concatenate([fractions, rest], axis=-1, dtype=np.float32)


def _asked(
    values: Any,
    limits: Limits,
    weather: WeatherTable,
    levels: Floats,
    places: Ints,
    iterations: int,
) -> PricedSteps:
    """Runs in NumPy. `places` in the weather have a row for each step, of all the runs."""
    if isinstance(values, GraphValues):
        values = partial(values._from_observations, weather.fleet)

    def at(rest: Singles, levels: Floats) -> Floats:
        given = values(np.hstack([(levels / limits.capacity).clip(0, 1), rest], dtype=np.float32))
        found = as_numbers(given, levels.shape, "What log_values gives")
        if not np.isfinite(found).all():
            raise InputError("log_values must give finite numbers. Is the learning rate too high?")
        return found

    taken = []
    for now, surplus in zip(places, weather.surplus.ravel()[places], strict=True):
        supply = weather.inputs_at(now)
        stores = receive(limits, levels, supply)
        own = partial(at, weather.observed(now, stores.overflow))
        left = supply and supply._replace(inflow=stores.overflow)
        rates = best_rates(limits, left, stores.levels, surplus, own, iterations)
        step = system_step(limits, supply, levels, surplus, "rates", rates)
        ended = stores.levels + stores.excess + step.rates - step.water_spilled
        ended = np.minimum(ended, limits.capacity)
        taken.append((levels, own(ended), ended, *step[1:]))
        levels = step.levels
    before, offers, *steps = map(np.array, zip(*taken, strict=True))
    return PricedSteps.of(limits, weather.inputs_at(places), before, SystemStep(*steps), offers)


def _sampling_program(
    values: Any, weather: WeatherTable, starts: Ints, every: int, iterations: int | None
) -> tuple[Program, int] | None:
    """The program, if these values have one, and its rows of scratch space.

    After their own tables come the features, laid flat; each run's place in them; and some counts.
    """
    width = weather.features.shape[-1]
    own = weather.features.ravel(), starts * width, np.array([width, every])
    if VECTORS and type(values) is Marginal and iterations is None:
        return Program(_MARGINAL, np.zeros(1), (*values.tables, *own)), len(values.needs)
    if VECTORS and isinstance(values, GraphValues) and weather.shown:
        tables = *values._tables, np.array([weather.shown.step_hours]), *own
        return Program(_GRAPH, np.zeros(1), tables), values._scratch_rows()
    return None


_NEEDS, _HOURS, _FEATURES, _FIRSTS, _COUNTS = Tables._fields.index("needs"), -4, -3, -2, -1


@inlined
def _feature(like: Bank, context: Context, k: int) -> Pack:
    tables = context.tables
    place = context.offset * tables[_COUNTS][0] + k
    return gather(like, tables[_FEATURES], tables[_FIRSTS], context.block, place)


@inlined
def _is_sample(context: Context) -> bool:
    is_sample: bool = (context.offset + 1) % context.tables[_COUNTS][1] == 0
    return is_sample


@inlined
def _sampling(work: Work, context: Context, parameters: Floats) -> None:
    """A `Marginal`'s step, on features from a table. A sample's offers are those at its end."""
    like, tables = work.levels, context.tables
    seen, needs = fixed_bank(like, CONTEXT_SIZE), bank_at(like, context.scratch, 0)
    for k in range(CONTEXT_SIZE):
        seen[k] = _feature(like, context, k)
    for k in range(len(tables[_NEEDS])):
        needs[k] = _feature(like, context, CONTEXT_SIZE + k)
    take_step(work, context.surplus, tables, seen, needs)
    if _is_sample(context):
        ended = stack_bank(like, 0)
        reached(work, ended)
        offer_at(work, ended, tables, seen, needs)


@inlined
def _sampling_graph(work: Work, context: Context, parameters: Floats) -> None:
    """The same for a graph."""
    like, slots, hours = work.levels, slots_in(work, context), context.tables[_HOURS][0]
    for k in range(context.tables[_COUNTS][0]):
        set_input(like, slots, len(like) + k, _feature(like, context, k))
    now = Observable(context.surplus / hours, like, like, context.per_power * hours)
    show_supply(work.supply, now, hours, context.tables, slots)
    take_graph_step(work, context, slots, _is_sample(context))


_MARGINAL = Decision(_sampling, takes_supply=True)
_GRAPH = Decision(_sampling_graph, takes_supply=True)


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
        values: LogValues | GraphValues,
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
        scenario: or a task, or a task's id.
        split: the years to learn from; `"train"` by default.
        seed: the same seed gives the same runs.
        forecast: the one to observe, or `"none"`. By default it is the scenario's own, unless the
            function that is first sampled has too few inputs for that.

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
        forecast: ForecastLike = None,
    ) -> None:
        given = scenario_for(scenario).with_forecast(forecast)
        check_learnable("RunSampler", given)
        self._config = new_config(given, split, None, seed, 1.0, "weather", 1, source=scenario)
        self.fleet, self.step_hours = given.fleet, given.trace.step_hours
        self.limits = self.fleet.store_limits(self.step_hours)
        steps = given.forecast.steps(self.step_hours) if given.forecast else 0
        self._shown, self._settled = ForecastShown(steps, self.step_hours), forecast is not None
        self._rng = self._config.rng("runs")
        self._starts, self._steps_left = Starts(self.limits, self._rng), 0

    def sample(
        self,
        log_values: LogValues | ValueModule,
        runs: int = RUNS,
        samples: int = SAMPLES,
        every: int | None = None,
        iterations: int | None = None,
    ) -> Runs:
        """Run the exact step under these values. Half the runs go on from where the last ended.

        Args:
            log_values: maps float32 observations, as the env gives them, to log v_i (runs, stores).
                Or it is a `ValueModule`, whose runs are compiled and far quicker.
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
        values = self._values(log_values, iterations)
        if self._steps_left <= 0 or samples * every > self._weather.surplus.shape[1]:
            self._weather: WeatherTable = weather_table(
                self._config, 100 * math.prod(shape), self._rng, shown=self._shown
            )
            self._steps_left = _MOST_PASSES * self._weather.surplus.size
        self._steps_left -= math.prod(shape)
        return self._starts.sample(values, self._weather, shape, iterations)

    def _values(self, given: Any, iterations: int | None) -> LogValues | GraphValues:
        """In the form that `sample_runs` takes. The first that is given settles what is shown."""
        fleet, shown = self.fleet, self._shown
        if iterations is not None:
            check_count("iterations", iterations, most=MOST_ITERATIONS)
        if isinstance(given, Marginal):
            given._check(fleet)
            if given.trained_forecast or (not fleet.stores_alone and (iterations or not VECTORS)):
                raise InputError("This Marginal has inputs that no env observes. Give a function.")
            return given
        if isinstance(given, ValueModule):
            shown = given._forecast(fleet, shown)._replace(step_hours=self.step_hours)
        elif shown.steps and not self._settled:
            fails = complaint_about(given, trial_observations(fleet, shown))
            shown = shown._replace(steps=0) if fails else shown
        if shown != self._shown and (self._settled or shown.steps):
            raise InputError(
                f"The network sees {shown.hours or 0:g} hours of forecast, and these runs show "
                f"{self._shown.hours or 0:g}. Give RunSampler the forecast that it takes."
            )
        self._shown, self._settled = shown, True
        if not isinstance(given, ValueModule):
            return given  # type: ignore[no-any-return]
        if traced := traced_or_none(partial(given._offering(shown)._traced, fleet), given):
            return replace(traced, iterations=iterations) if iterations else traced
        return partial(given._from_observations, fleet)
