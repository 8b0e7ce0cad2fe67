"""Short runs from many levels and times, under a value function's own exact step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import VECTORS, bank_at, fixed_bank, gather, stack_bank
from ...envs.compiled.inputs import table_reader
from ...envs.compiled.loop import Period, Recording, Simulations
from ...envs.compiled.physics import Work, fleet_rows, reached
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.actions import as_numbers
from ...envs.model.capabilities import require
from ...envs.model.exact_step import exact_step
from ...envs.model.observations import CONTEXT_SIZE, MEAN_HOURS
from ...envs.model.physics import Step
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike
from ...envs.model.stores import Limits
from ...envs.tasks.catalogue import Task
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, check_count
from ...policies.dense import Singles
from ...policies.values.marginal import Marginal, Tables, offer_at, take_step
from ...traces.splits import Split
from ..stage import new_config, scenario_for
from .targets import OF_GENERATOR, OF_STORE, PricedSteps, Sums, back_up_priced, layout_for_runs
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


class Savings(NamedTuple):
    """What more of each size would have saved: totals over some runs, in GWh of the objective."""

    prices: Floats  # of a GWh at each step: (steps, runs)
    stores: Floats  # for each GWh of E, of P dt and of Q dt: (stores, 3)
    generators: Floats  # from doubling each one, at the rate that the first GWh saves
    generated: Floats  # their energy


def savings_along(runs: Runs) -> Savings:
    """Beyond the last step, stored energy is worth what the runs' own values say."""
    (length, stores, count), (generators, _) = runs._priced.offers.shape, runs._reader
    rows = OF_STORE * stores + OF_GENERATOR * (generators.stores if generators else 0)
    sums = Sums(np.empty((length, count)), layout_for_runs(stores, count).rows(rows))
    last = np.exp(np.minimum(runs._priced.offers[-1:], 0.0))
    back_up_priced(runs._limits, runs._priced, last, 1.0, runs._reader, sums)
    of_stores, of_generators = np.split(sums.savings.sum(axis=-1), [OF_STORE * stores])
    rents, generated = of_generators.reshape(-1, OF_GENERATOR).T
    return Savings(sums.prices, of_stores.reshape(stores, OF_STORE), rents, generated)


def _swapped(array: Floats) -> Floats:
    """Compiled code has the runs last."""
    return array.swapaxes(1, -1)


def sample_runs(
    values: LogValues,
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
    (samples, every), (count, n), (streams, length) = shape, levels.shape, weather.surplus.shape
    if (total := samples * every) > length:
        raise InputError(f"A run may have up to {length:,} steps; got {total:,}.")
    if isinstance(starts, np.random.Generator):
        chosen = starts.integers(streams, size=count)
        starts = chosen * length + starts.integers(length - total + 1, size=count)
    surplus, features = weather.surplus.ravel(), weather.features.reshape(streams * length, -1)
    reader: tuple[Any, Any] = None, None
    if type(values) is Marginal and VECTORS and iterations is None:
        layout, rows = layout_for_runs(n, count), weather.supply.reshape(len(surplus), -1)
        reader = table_reader(weather.fleet, rows, layout.width, count)
        own = features.ravel(), starts * features.shape[1], np.array([features.shape[1], every])
        program = Program(_SAMPLING, np.zeros(1), (*values.tables, *own))
        # The pool is in GWh already, so a step counts as an hour.
        lanes = Simulations(layout, count, 1.0, fleet_rows(limits)[None], [program], reader)
        lanes.keep_scratch(len(values.needs))
        lanes.restart(levels, np.zeros(len(MEAN_HOURS)))
        priced = PricedSteps.beside(Recording.empty(total, weather.fleet, count))
        lanes.advance(Period.along(surplus, starts, total), priced)
    else:
        places = starts + np.arange(total)[:, None]
        priced = _asked(values, limits, levels, surplus[places], features[places], iterations)
    flows, times = priced.flows, np.arange(every - 1, total, every)
    steps = Step(_swapped(priced.ended), _swapped(flows.rates), flows.unserved, flows.spilled)
    parts = steps.levels[times] / limits.capacity, features[starts + times[:, None]]
    observations = np.concatenate(parts, axis=-1, dtype=np.float32)
    return Runs(observations, _swapped(priced.offers[times]), steps, priced, limits, reader)


def _asked(
    values: LogValues,
    limits: Limits,
    levels: Floats,
    surplus: Floats,
    features: Singles,
    iterations: int | None,
) -> PricedSteps:
    """Runs of stores alone, in NumPy. The weather has a row for each step, of all the runs."""
    by_store, by_run = np.empty((3, len(surplus), *levels.T.shape)), np.empty((2, *surplus.shape))
    for t, seen in enumerate(features):

        def at(levels: Floats, seen: Singles = seen) -> Any:
            given = values(np.hstack([levels / limits.capacity, seen], dtype=np.float32))
            found = as_numbers(given, levels.shape, "What log_values gives")
            if not np.isfinite(found).all():
                raise InputError(
                    "log_values must give finite numbers. Is the learning rate too high?"
                )
            return found

        step = exact_step(limits, levels, surplus[t], at, iterations)
        ended = np.minimum(levels + step.rates, limits.capacity)
        by_store[:, t], by_run[:, t] = (ended.T, step.rates.T, at(ended).T), step[2:]
        levels = step.levels
    return PricedSteps.of(limits, Step(by_store[0], by_store[1], *by_run), by_store[2])


# After a `Marginal`'s tables: the features laid flat, each run's place in them, and two counts.
_NEEDS, _FEATURES = Tables._fields.index("needs"), len(Tables._fields)
_FIRSTS, _COUNTS = _FEATURES + 1, _FEATURES + 2


@inlined
def _sampling(work: Work, context: Context, parameters: Floats) -> None:
    """A `Marginal`'s step, on features from a table. A sample's offers are those at its end."""
    like, tables = work.levels, context.tables
    features, firsts = tables[_FEATURES], tables[_FIRSTS]
    width, every = tables[_COUNTS][0], tables[_COUNTS][1]
    seen, needs = fixed_bank(like, CONTEXT_SIZE), bank_at(like, context.scratch, 0)
    place = context.offset * width
    for k in range(CONTEXT_SIZE):
        seen[k] = gather(like, features, firsts, context.block, place + k)
    for k in range(len(tables[_NEEDS])):
        needs[k] = gather(like, features, firsts, context.block, place + CONTEXT_SIZE + k)
    take_step(work, context.surplus, tables, seen, needs)
    if (context.offset + 1) % every == 0:
        ended = stack_bank(like, 0)
        reached(work, ended)
        offer_at(work, ended, tables, seen, needs)


_SAMPLING = Decision(_sampling, takes_supply=True)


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
