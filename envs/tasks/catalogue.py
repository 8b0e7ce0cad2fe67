"""What a task is, and the built-in ones. Any change to one of those is a new version of its id."""

from __future__ import annotations

import math
import numbers
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _TASK_FILES
from ...compute.arrays import Floats
from ...fileio.errors import InputError, check_count, suggestion
from ...traces.forecasts.forecast import as_forecast
from ...traces.trace import HOURS_PER_YEAR, Trace
from ..episodes.endless import Stream, british_stream, chain_stream
from ..episodes.windows import check_positive
from ..model.scenario import Scenario, load_scenario
from . import regions
from .markov import MarkovSystem
from .orders import MeritOrders
from .scale import Scale, read_by_task

FORMAT_VERSION = 1
_BRITAIN = "gb2050"
_MOST_WARM_UP_HOURS = 100 * HOURS_PER_YEAR


class Scoring(NamedTuple):
    """How a task is scored: on independent streams of weather, each with a warm-up."""

    warm_up_years: int = 2
    years: int = 8
    streams: int = 1024
    # Levels for each store on the solver's last grid. They are fixed, so that the optimum is too.
    points: tuple[int, ...] = ()


@dataclass(frozen=True)
class Task:
    """A benchmark task. `load_task` gives one by its id, and `dataclasses.replace` varies it.

    Every form of the environment runs a changed task. It has no scale, so `score` refuses it.

    Attributes:
        id: as Gymnasium knows it.
        episode_hours: the length of an episode.
        warm_up_hours: how long the first twin runs before an episode, to set the starting levels.
        price: what a stored GWh is worth in the shaped reward, in GWh unserved.
        twins: for each twin in the shaped reward, the discrete action that it always takes.
        forecast: the forecast in the observation, if there is one.
        varied: whether each episode has a fleet and a climate of its own.
        scoring: the length of its scoring weather. Varied fleets are scored on fixed regions.
    """

    id: str
    episode_hours: float
    warm_up_hours: float
    price: float
    twins: tuple[int, ...]
    _system: MarkovSystem | str | None = field(repr=False)
    forecast: str | None = None
    varied: bool = False
    scoring: Scoring = field(default=Scoring(), repr=False)
    # `replace` does not copy it, so a changed task cannot keep a scale that was not measured on it.
    _scale_file: Path | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.id, str):
            raise InputError(f"A task's id must be text; got {self.id!r}.")
        if np.ndim(self.twins) != 1 or not len(self.twins):
            raise InputError(f"twins must list one or more discrete actions; got {self.twins!r}.")
        checked = {
            "episode_hours": check_positive("episode_hours", self.episode_hours),
            "warm_up_hours": _up_to("warm_up_hours", self.warm_up_hours, _MOST_WARM_UP_HOURS),
            "price": _up_to("price", self.price, math.inf),
            "twins": tuple(check_count("A twin's action", twin, least=0) for twin in self.twins),
            "forecast": _as_text(self.forecast),
        }
        vars(self).update(checked)
        if self.varied != (self._system is None):
            raise InputError("varied says what kind of task it is. Begin from a task of that kind.")
        fixed = {"warm_up_hours": regions.PAST_HOURS, "twins": (0,), "forecast": None}
        for key, value in fixed.items() if self.varied else ():
            if checked[key] != value:
                raise InputError(f"Where fleets are varied, {key} is fixed. Leave it as {value}.")

    def __reduce__(self) -> tuple[object, tuple[Any]]:
        return load_task, (task_data(self),)

    @cached_property
    def scenario(self) -> Scenario:
        """The fleet with 37 years of its weather, for `train`, `solve` and `evaluate`.

        Where fleets are varied, it is just one example of them, with five years.
        """
        if self._system is None:
            example = regions.training_system(0, 0)
            return Scenario(example.sizes.fleet(0), example.rest, self.id)
        if isinstance(self._system, str):
            return load_scenario(self._system).with_forecast(self.forecast)
        trace = Trace.from_chain(self._system.chain())
        return Scenario(self._system.fleet(), trace, self.id).with_forecast(self.forecast)

    @cached_property
    def scale(self) -> Scale | None:
        """What scores 0 and what scores 1, if that has been measured on this very task."""
        if self._scale_file is None or not self._scale_file.exists():
            return None
        return Scale(**read_by_task(self._scale_file)[self.id])

    @cached_property
    def orders(self) -> MeritOrders:
        """What the actions mean."""
        return MeritOrders(regions.TYPICAL_FLEET if self.varied else self.scenario.fleet)

    @property
    def twin_actions(self) -> Floats:
        """Each twin's continuous action. On varied fleets there is one twin, which is GRTEF."""
        table = self.orders.table
        check_count("A twin's action", max(self.twins), least=0, most=len(table) - 1)
        actions: Floats = table[list(self.twins)]
        return np.zeros_like(actions) if self.varied else actions

    def _stream(self, seed: int, episode: int, first_step: int) -> Stream:
        """An episode's weather, and the warm-up before it, from this step of the year."""
        if self.varied:
            return regions.training_system(np.uint64(seed), episode).stream(first_step)
        trace = self.scenario.trace
        if trace.chain is not None:
            stream = chain_stream(trace.chain, seed, episode, first_step)
        elif self._system == _BRITAIN:
            stream = british_stream(seed, episode, first_step)
        else:
            raise InputError(f"A task needs Markov weather, or the scenario {_BRITAIN}.")
        stream.past_steps = round(self.warm_up_hours / trace.step_hours)
        return stream


def _up_to(what: str, value: Any, most: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < most:
        raise InputError(f"{what} must be zero or more, and below {most:,g}; got {value!r}.")
    return float(value)


def _as_text(given: Any) -> str | None:
    forecast = as_forecast(given)
    if forecast and as_forecast(str(forecast)) != forecast:
        raise InputError(f"A task's forecast must be one that text gives, such as {forecast}.")
    return str(forecast) if forecast else None


def task_data(task: Task) -> dict[str, Any]:
    """As plain data, with the keys of a task's file."""
    data = {f.name.lstrip("_"): getattr(task, f.name) for f in fields(task) if f.init}
    tables = {key: value._asdict() for key, value in data.items() if hasattr(value, "_asdict")}
    return {"format_version": FORMAT_VERSION, **data, **tables}


def _from_data(data: Mapping[str, Any]) -> Task:
    given = {key: _frozen(value) for key, value in data.items()}
    if (version := given.pop("format_version", None)) != FORMAT_VERSION:
        raise InputError(
            f"The task has format_version {version!r}, and this Tideover reads {FORMAT_VERSION}. "
            "If a later release stored it, upgrade Tideover."
        )
    try:
        system, scoring = given.pop("system", None), Scoring(**given.pop("scoring", {}))
        system = MarkovSystem(**system) if isinstance(system, Mapping) else system
        return Task(**given, _system=system, scoring=scoring)
    except TypeError as error:
        raise InputError(f"The task is damaged ({error}). Give an id or a Task.") from error


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _frozen(each) for key, each in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _built_in(name: str, file: Path) -> Task:
    task = _from_data({"id": name, **tomllib.loads(file.read_text(encoding="utf-8"))})
    vars(task)["_scale_file"] = file.with_suffix(".json")
    return task


TASKS = {name: _built_in(name, file) for name, file in _TASK_FILES.items()}


def is_built_in(task: Task) -> bool:
    return TASKS.get(task.id) == task


@lru_cache(maxsize=16)
def _first_equal(task: Task) -> Task:
    """So that equal tasks share the work of making their scenario."""
    return TASKS[task.id] if is_built_in(task) else task


def load_task(task: str | Task | Mapping[str, Any]) -> Task:
    """A task by its id, or from the plain data in a stored spec. A `Task` passes through.

    >>> load_task("tideover:StorageWeeks-v0").scenario.fleet.names
    ['hydrogen', 'acaes', 'battery']
    """
    if isinstance(task, Task | Mapping):
        return _first_equal(task if isinstance(task, Task) else _from_data(task))
    if (name := str(task).removeprefix("tideover:")) not in TASKS:
        raise InputError(f"Unknown task {task!r}. {suggestion(task, TASKS)}")
    return TASKS[name]
