"""`make_task`: from any scenario to a task, with settings that suit it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...fileio.errors import InputError
from ...traces.calendars import steps_a_year
from ...traces.forecast import ForecastLike
from ...traces.trace import HOURS_PER_YEAR
from ..compiled.inputs import InputStreams
from ..compiled.physics import fleet_rows
from ..episodes.twins import Followers
from ..model.observations import MEAN_HOURS
from ..model.scenario import ScenarioLike, load_scenario, note_cap_price
from .catalogue import GROUPS, Scoring, Task, is_reserved
from .systems import OwnSystem

_TRIALS, _SEED = 32, 0x64656661756C74
_WEEK_HOURS = 168.0
_LONGEST_MEMORY_HOURS, _LONGEST_EPISODE_HOURS = 10 * HOURS_PER_YEAR, 20 * HOURS_PER_YEAR
# Two starts this close, as a share of the fleet's capacity, are as good as the same.
_FORGOTTEN = 0.01
_LEAST_PRICE = 0.01
_SCORING_STEPS = 4e7


def make_task(
    scenario: ScenarioLike,
    *,
    name: str | None = None,
    episode_hours: float | None = None,
    warm_up_hours: float | None = None,
    price: float | None = None,
    twins: Sequence[int] | None = None,
    forecast: ForecastLike = None,
) -> Task:
    """A task of your own, for `StorageTask-v0`, `StorageVecEnv`, JAX, `score` and `train`.

    Markov weather is drawn afresh. Any other is resampled: episodes from its `"train"` years, and
    the score from its `"test"` years. Generated weather is first extended to 128 years.

    Args:
        scenario: with two or more stores, or with one beside a generator that has a cost.
        name: the task's id; by default the scenario's name.
        episode_hours: by default twice the fleet's memory, from 4 weeks to 20 years. The memory
            is how long GRTEF takes to bring full and empty stores to the same levels.
        warm_up_hours: by default the memory.
        price: of a stored GWh in the shaped reward; by default what one saves under GRTEF.
        twins: their discrete actions; by default GRTEF, and any fixed order that does better.
            Where the orders are too many to list, 0 is GRTEF, and there is no other. With
            running costs, the best fixed order takes GRTEF's place in all these defaults.
        forecast: by default the scenario's own.
    """
    given = load_scenario(scenario).with_forecast(forecast)
    note_cap_price(given)
    if len(given.fleet) + given.fleet._has_running_costs < 2:
        raise InputError(
            f"{given.name} has {'one' if len(given.fleet) else 'no'} store, so every action would "
            "give the same step. A task needs two or more, or one beside a generator with a cost."
        )
    if name is None:
        name = f"own-{given.name}" if is_reserved(given.name) else given.name
    elif isinstance(name, str) and is_reserved(name):
        raise InputError(f"Names such as {name} are kept for Tideover's tasks. Choose another.")
    shown: str = given.forecast  # type: ignore[assignment]
    draft = Task(name, 1.0, 0.0, 0.0, (0,), OwnSystem.of(given), shown)
    trials = _Trials.of(draft)
    episode = min(max(2 * trials.memory_hours, 4 * _WEEK_HOURS), _LONGEST_EPISODE_HOURS)
    task = replace(
        draft,
        episode_hours=episode if episode_hours is None else episode_hours,
        warm_up_hours=trials.memory_hours if warm_up_hours is None else warm_up_hours,
        price=trials.price() if price is None else price,
        twins=trials.twins() if twins is None else twins,  # type: ignore[arg-type]
        scoring=_scoring(trials.memory_hours, given.trace.step_hours),
    )
    _ = task.twin_actions  # a wrong one is refused now, and not when an env is made
    return task


def _scoring(memory_hours: float, step_hours: float) -> Scoring:
    warm_up = math.ceil(memory_hours / HOURS_PER_YEAR)
    years = max(4, 2 * warm_up)
    in_each = _SCORING_STEPS / GROUPS / ((warm_up + years) * HOURS_PER_YEAR / step_hours)
    return Scoring(warm_up, years, GROUPS * min(max(round(in_each), 1), 8))


class _TrialWeather(NamedTuple):
    """Of all the trials, for some steps."""

    residuals: Floats  # a row for each
    inputs: InputStreams


def _followed(
    task: Task, order: int, levels: Floats, weather: _TrialWeather
) -> tuple[Floats, float]:
    """Under a fixed order, each trial's last levels, and the mean cost in GWh."""
    fleet, hours, trials = task.scenario.fleet, task.scenario.trace.step_hours, np.arange(_TRIALS)
    rows, (residuals, inputs) = fleet_rows(fleet.store_limits(hours)), weather
    values = task.orders.log_values(task.orders.table[order])
    memory, steps = np.pad(levels, [(0, 0), (0, len(MEAN_HOURS))]), residuals.shape[1]
    inputs = inputs.with_outages(inputs.outages.of_lanes(trials))
    twins = Followers(rows, hours, values, memory, inputs.compiled)
    costs = twins.follow(residuals.ravel(), steps * trials, steps)
    return twins.levels.T, float(costs.mean())


class _Trials(NamedTuple):
    """Some streams of training weather, and the levels at which the `usual` order enters them."""

    task: Task
    usual: int
    memory_hours: float
    levels: Floats
    weather: _TrialWeather

    @classmethod
    def of(cls, task: Task) -> "_Trials":
        fleet, trace = task.scenario.fleet, task.scenario.trace
        capacity, hours, numbers = fleet.deliverable_gwh, trace.step_hours, itertools.count()
        streams, trials = task._streams(_TRIALS), np.arange(_TRIALS)
        firsts = (trials * HOURS_PER_YEAR / hours / _TRIALS).astype(np.int64)
        streams.begin(trials, np.full(_TRIALS, _SEED, np.uint64), trials, firsts)

        def drawn(span: float) -> _TrialWeather:
            residuals, _, series = streams.draw(trials, math.ceil(span / hours))
            flat = {name: values.ravel() for name, values in series.items()}
            outages = _TRIALS * next(numbers) + trials[:, None]
            return _TrialWeather(residuals, InputStreams([fleet], 1, hours, flat, _SEED, outages))

        full, usual, memory = np.tile(capacity, (_TRIALS, 1)), task.orders.efficient_first, 0.0
        if fleet._has_running_costs:  # GRTEF then burns fuel to stay full, far from any good policy
            usual = cls(task, usual, 0.0, full / 2, drawn(2 * HOURS_PER_YEAR)).twins()[-1]
        empty = 0 * full
        while memory < _LONGEST_MEMORY_HOURS:
            span = min(
                _WEEK_HOURS * (1 + memory // _WEEK_HOURS // 4), _LONGEST_MEMORY_HOURS - memory
            )
            span = hours * math.ceil(span / hours) if steps_a_year(hours) else span
            weather, memory = drawn(span), memory + span
            full, empty = (_followed(task, usual, each, weather)[0] for each in (full, empty))
            if np.abs(full - empty).sum(axis=1).mean() <= _FORGOTTEN * capacity.sum():
                break
        return cls(task, usual, memory, full, drawn(max(memory, HOURS_PER_YEAR)))

    def _cost(self, order: int, share: float = 1.0) -> float:
        return _followed(self.task, order, share * self.levels, self.weather)[1]

    def price(self) -> float:
        """The cost that the upper half of the starting levels saves, for each GWh."""
        half = self.levels.sum(axis=1).mean() / 2
        saved = self._cost(self.usual, 0.5) - self._cost(self.usual)
        prices = self.task.scenario.fleet._plant_prices
        least = prices[prices > 0].min(initial=2 * _LEAST_PRICE) / 2
        return float(f"{min(max(saved / half if half else 1.0, least), 1.0):.2g}")

    def twins(self) -> tuple[int, ...]:
        left = [self._cost(order) for order in range(len(self.task.orders.table))]
        better = min(left) < 0.99 * left[self.usual]
        return (self.usual, int(np.argmin(left))) if better else (self.usual,)
