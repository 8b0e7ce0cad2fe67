"""The tasks. Any change to one of them is a new version of its id."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...compute.arrays import Floats
from ...fileio.errors import InputError, suggestion
from ...traces.markov.chain import MarkovChain
from ...traces.trace import HOURS_PER_YEAR, Trace
from ..model.scenario import Scenario, load_scenario
from ..model.stores import Fleet, Store
from .fleets import training_system
from .orders import MeritOrders

_WEEK = 168.0
_WIDEST_SPREADS = 2.5


class Climate(NamedTuple):
    """A residual in GW: a mean, a wave that peaks at noon, one that peaks in July, and wind.

    The wind is a first-order autoregression, rounded to a few levels. Each level gives another
    residual, so the residual and the calendar tell an agent the chain's whole state.
    """

    mean_gw: float
    daily_gw: float
    seasonal_gw: float
    wind_spread_gw: float
    hourly_correlation: float
    wind_levels: int
    step_hours: float

    def chain(self) -> MarkovChain:
        levels = np.linspace(-_WIDEST_SPREADS, _WIDEST_SPREADS, self.wind_levels)
        edges = np.array([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf])
        kept = self.hourly_correlation**self.step_hours
        below = special.ndtr((edges - kept * levels[:, None]) / np.sqrt(1 - kept**2))

        def wave(parts: int) -> np.ndarray:
            return -np.cos(2 * np.pi * (np.arange(parts) + 0.5) / parts)

        day = self.daily_gw * wave(round(24 / self.step_hours))[:, None]
        year = self.seasonal_gw * wave(12)[:, None, None] if self.seasonal_gw else 0.0
        residuals = self.mean_gw + year + day + self.wind_spread_gw * levels
        # Rounded, so that every platform has the same chain.
        transitions = np.diff(np.round(below, 6))
        return MarkovChain(np.round(residuals, 3), transitions, self.step_hours)


@dataclass(frozen=True, eq=False)
class Task:
    """A benchmark task. `load_task` gives one by its id.

    Attributes:
        id: as Gymnasium knows it.
        episode_hours: the length of an episode.
        warm_up_hours: how long the first twin runs before an episode, to set the starting levels.
        price: what a stored GWh is worth in the shaped reward, in GWh unserved.
        twins: for each twin in the shaped reward, the discrete action that it always takes.
        forecast: the forecast in the observation, if there is one.
        varied: whether each episode has a fleet and a climate of its own.
    """

    id: str
    episode_hours: float
    warm_up_hours: float
    price: float
    twins: tuple[int, ...]
    _system: tuple[list[Store], Climate] | str = field(repr=False)
    forecast: str | None = None
    varied: bool = False

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return load_task, (self.id,)

    @cached_property
    def scenario(self) -> Scenario:
        """The fleet with 37 years of its weather, for `train`, `solve` and `evaluate`.

        Where fleets are varied, it is just one example of them, with five years.
        """
        if self.varied:
            example = training_system(0, 0)
            return Scenario(example.sizes.fleet(0), example.rest, self.id)
        if isinstance(self._system, str):
            return load_scenario(self._system).with_forecast(self.forecast)
        stores, climate = self._system
        return Scenario(Fleet(stores, "deliverable"), Trace.from_chain(climate.chain()), self.id)

    @property
    def twin_actions(self) -> Floats:
        """Each twin's continuous action. On varied fleets there is one twin, which is GRTEF."""
        actions: Floats = self.orders.table[list(self.twins)]
        return np.zeros_like(actions) if self.varied else actions

    @cached_property
    def orders(self) -> MeritOrders:
        """What the actions mean."""
        if self.varied:
            named = zip(_WEEKS[0], self.scenario.fleet.names, strict=True)
            return MeritOrders(Fleet(replace(store, name=name) for store, name in named))
        return MeritOrders(self.scenario.fleet)


def _stores(**sizes: tuple[float, float, float, float]) -> list[Store]:
    """From deliverable GWh, output and input in GW, and round-trip efficiency."""
    return [Store(name, *numbers, initial_fraction=0.5) for name, numbers in sizes.items()]


_DAYS = (
    _stores(hydrogen=(96, 5, 6, 0.4), battery=(20, 10, 10, 0.9)),
    Climate(2.0, 3.0, 0.0, 5.0, hourly_correlation=0.6, wind_levels=11, step_hours=1.0),
)
_WEEKS = (
    _stores(hydrogen=(1200, 4, 6, 0.4), acaes=(250, 6, 3, 0.65), battery=(40, 8, 6, 0.9)),
    Climate(0.95, 2.0, 0.0, 4.0, hourly_correlation=0.9, wind_levels=9, step_hours=3.0),
)
_SEASONS = (
    _stores(hydrogen=(5000, 6, 5, 0.4), acaes=(400, 6, 6, 0.7)),
    Climate(1.55, 2.0, 2.5, 4.0, hourly_correlation=0.95, wind_levels=9, step_hours=6.0),
)
_YEAR = HOURS_PER_YEAR
_DECADES = Task("StorageDecades-v0", 20 * _YEAR, 3 * _YEAR, 0.02, twins=(1,), _system="gb2050")
TASKS = {
    task.id: task
    for task in [
        Task("StorageDays-v0", 4 * _WEEK, 2 * _WEEK, price=0.2, twins=(1, 2), _system=_DAYS),
        Task("StorageWeeks-v0", 26 * _WEEK, 52 * _WEEK, price=0.2, twins=(7, 13), _system=_WEEKS),
        Task("StorageSeasons-v0", 4 * _YEAR, 3 * _YEAR, price=0.1, twins=(1,), _system=_SEASONS),
        _DECADES,
        replace(_DECADES, id="StorageForecast-v0", forecast="realistic"),
        Task("StorageFleets-v0", 2 * _YEAR, 7 * _YEAR, 0.1, twins=(0,), _system="", varied=True),
    ]
}


def task_id(given: object) -> str | None:
    """The task that this names, with or without Gymnasium's `tideover:`; or None."""
    name = given.id if isinstance(given, Task) else given
    name = name.removeprefix("tideover:") if isinstance(name, str) else None
    return name if name in TASKS else None


def load_task(task: str | Task) -> Task:
    """A task by its id.

    >>> load_task("tideover:StorageWeeks-v0").scenario.fleet.names
    ['hydrogen', 'acaes', 'battery']
    """
    if (name := task_id(task)) is None:
        raise InputError(f"Unknown task {task!r}. {suggestion(task, TASKS)}")
    return TASKS[name]
