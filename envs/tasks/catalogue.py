"""What a task is, and the built-in ones. Any change to one of those is a new version of its id."""

from __future__ import annotations

import json
import math
import numbers
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import _BACKUP, _HORIZON, _MANY, _OWN_TASK, _REGIONS, _TASK_FILES, __version__
from ...compute.arrays import Floats
from ...fileio.atomic import PathLike, write_text
from ...fileio.ceilings import MAX_ENSEMBLE_YEARS, MAX_FILE_BYTES, TOO_DEEP, is_too_deep, parse_json
from ...fileio.errors import InputError, check_count, check_positive, suggestion
from ...fileio.guard import check_outputs, has_mark
from ...fileio.inputs import note_input
from ...traces.forecast import as_forecast
from ...traces.trace import HOURS_PER_YEAR, Trace
from ...traces.weather import Record
from ..episodes.streams import (
    ChainStreams,
    SeparateStreams,
    Stream,
    Streams,
    british_stream,
    resampled_stream,
)
from ..model.scenario import Scenario, load_scenario
from . import regions
from .orders import MeritOrders
from .scale import Scale, kept_scale, read_by_task
from .systems import MarkovSystem, OwnSystem, fingerprint_of

FORMAT_VERSION = 1
# Streams are independent, so sums over groups of them are what an interval resamples.
GROUPS = 128
MOST_STRETCH, _USUAL_STRETCH = 256, 16
_HORIZON_FILE = Path(__file__).parent / "builtin" / f"{_HORIZON}.toml"
_FILE_MARK = rb'\A\{\s*"format": "tideover-task"'
_MOST_TWINS = 1000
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
    """`load_task` gives one of the benchmark's, `make_task` your own, and `replace` varies either.

    Every form of the environment runs a changed task. `score` refuses one with a built-in's id.

    Attributes:
        id: its name. Gymnasium knows a built-in task by it.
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
    _system: MarkovSystem | OwnSystem | str | None = field(repr=False)
    forecast: str | None = None
    varied: bool = False
    scoring: Scoring = field(default=Scoring(), repr=False)
    # `replace` does not copy it, so a changed task cannot keep a scale that was not measured on it.
    _scale_file: Path | None = field(default=None, init=False, repr=False, compare=False)
    _scale: Scale | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id:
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
        check_count("The number of twins", len(self.twins), most=_MOST_TWINS)
        warm_up, years, streams, _ = self.scoring
        check_count(
            "The years of a score, in all streams,",
            (warm_up + years) * streams,
            most=MAX_ENSEMBLE_YEARS,
        )
        if self.varied != (self._system is None):
            raise InputError("varied says what kind of task it is. Begin from a task of that kind.")
        fixed = {"warm_up_hours": regions.PAST_HOURS, "twins": (0,), "forecast": None}
        for key, value in fixed.items() if self.varied else ():
            if checked[key] != value:
                raise InputError(f"Where fleets are varied, {key} is fixed. Leave it as {value}.")

    def __reduce__(self) -> tuple[object, tuple[Any]]:
        return load_task, (task_data(self),)

    def __deepcopy__(self, memo: Any) -> Task:
        return self

    @cached_property
    def fingerprint(self) -> str:
        """Of all that defines it. Any change to the task changes it."""
        return self._digest(*(f.name for f in fields(self) if f.init))[:16]

    @cached_property
    def _scale_key(self) -> str:
        """Of all that its scale depends on, which the episode and the reward are not."""
        return self._digest("_system", "forecast", "scoring")[:32]

    def _digest(self, *names: str) -> str:
        parts = (getattr(self, name) for name in names)
        return fingerprint_of([getattr(part, "fingerprint", part) for part in parts])

    def save(self, path: PathLike) -> None:
        """Write a JSON file for `load_task`, with all the weather, and the scale if it is found."""
        check_outputs(sides={Path(path): _FILE_MARK})
        content = {"task": task_data(self), "scale": self.scale and self.scale._asdict()}
        head = {"format": "tideover-task", "tideover_version": __version__}
        write_text(path, json.dumps(head | {"sha256": fingerprint_of(content)} | content) + "\n")

    @cached_property
    def scenario(self) -> Scenario:
        """The fleet with some years of its weather, for `train`, `solve` and `evaluate`.

        Where fleets are varied, it is just one example of them, with five years.
        """
        if self._system is None:
            example = regions.training_system(0, 0)
            return Scenario(example.sizes.fleet(0), example.rest, self.id)
        if isinstance(self._system, str):
            return load_scenario(self._system).with_forecast(self.forecast)
        if isinstance(self._system, OwnSystem):
            return replace(self._system.scenario, name=self.id).with_forecast(self.forecast)
        trace = Trace.from_chain(self._system.chain())
        return Scenario(self._system.fleet(), trace, self.id).with_forecast(self.forecast)

    @property
    def scale(self) -> Scale | None:
        """What scores 0 and what scores 1. It is None until it is measured, as `score` does."""
        if self._scale is None and not passes_for_built_in(self):
            file = self._scale_file
            shipped = read_by_task(file).get(self.id) if file and file.exists() else None
            vars(self)["_scale"] = Scale(**shipped) if shipped else kept_scale(self._scale_key)
        return self._scale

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

    def _streams(self, count: int) -> Streams:
        """The weather of so many envs' episodes, and of the warm-up before each."""
        trace = self.scenario.trace
        if trace.chain is not None:
            return ChainStreams(count, trace.chain, round(self.warm_up_hours / trace.step_hours))
        return SeparateStreams(count, trace, self._stream, not isinstance(self._system, OwnSystem))

    def _stream(self, seed: int, episode: int, first_step: int) -> Stream:
        if self.varied:
            return regions.training_system(np.uint64(seed), episode).stream(first_step)
        if isinstance(self._system, OwnSystem):
            stream = resampled_stream(self._system.training_years, seed, episode, first_step)
        elif self._system == _BRITAIN:
            stream = british_stream(seed, episode, first_step)
        else:
            raise InputError(f"A task needs Markov weather, or the scenario {_BRITAIN}.")
        stream.past_steps = round(self.warm_up_hours / stream.step_hours)
        stream.like = self._like
        return stream

    def _like(self) -> Record:
        """Years like those of an episode, and apart from those of the score."""
        if isinstance(self._system, OwnSystem):
            return self._system.training_years.record
        return _record_of(self.scenario.trace)


_record_of = lru_cache(maxsize=1)(Record)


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
    if isinstance(task._system, OwnSystem):
        tables["system"] = {"scenario": task._system.data}
    return {"format_version": FORMAT_VERSION, **data, **tables}


def _from_data(data: Mapping[str, Any]) -> Task:
    if is_too_deep(data):
        raise InputError(f"The task {TOO_DEEP}. Give an id or a Task.")
    given = {key: _frozen(value) for key, value in data.items()}
    if (version := given.pop("format_version", None)) != FORMAT_VERSION:
        raise InputError(
            f"The task has format_version {version!r}, and this Tideover reads {FORMAT_VERSION}. "
            "If a later release stored it, upgrade Tideover."
        )
    try:
        system, scoring = given.pop("system", None), Scoring(**given.pop("scoring", {}))
        if isinstance(system, Mapping):
            own = data["system"].get("scenario")
            system = MarkovSystem(**system) if own is None else OwnSystem.from_data(own)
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
_FIXED = TASKS | {
    name: _built_in(name, _HORIZON_FILE.with_stem(name)) for name in (_BACKUP, _MANY, _REGIONS)
}
BUILT_IN_IDS = (*_FIXED, _HORIZON)


@cache
def _stretched(stretch: int) -> Task:
    base = _built_in(_HORIZON, _HORIZON_FILE)
    assert isinstance(base._system, MarkovSystem)
    # Scores grow noisier with the stretch, since weather in proportion would take too long.
    years = {"warm_up_years": math.ceil(stretch / 64), "years": math.ceil(stretch / 32)}
    task = replace(
        base,
        id=_HORIZON.replace("-", f"{stretch}-"),
        episode_hours=base.episode_hours * stretch,
        warm_up_hours=base.warm_up_hours * stretch,
        _system=base._system._replace(stretch=stretch),
        scoring=base.scoring._replace(**years),  # type: ignore[arg-type]
    )
    vars(task)["_scale_file"] = base._scale_file
    return task


def _named(name: str) -> Task | None:
    found = re.fullmatch(_HORIZON.replace("-", r"([1-9]\d{0,2})-"), name)
    return (
        _stretched(int(found[1])) if found and int(found[1]) <= MOST_STRETCH else _FIXED.get(name)
    )


def is_reserved(name: str) -> bool:
    """Whether it has the form of a built-in task's id."""
    return re.fullmatch(r"(?i)\s*(tideover:)?Storage\w+-v\d+\s*", name) is not None


def is_built_in(task: Task) -> bool:
    return _named(task.id) == task


def passes_for_built_in(task: Task) -> bool:
    return is_reserved(task.id) and not is_built_in(task)


def changes_in(task: Task) -> list[str]:
    """The keys in which it differs from the built-in task with its id."""
    stock = task_data(_named(task.id) or task)
    return [key for key, value in task_data(task).items() if value != stock[key]]


@lru_cache(maxsize=16)
def _first_equal(task: Task) -> Task:
    """So that equal tasks share the work of making their scenario."""
    stock = _named(task.id)
    return stock if stock == task else task


def _read(path: Path) -> Task:
    note_input(path)
    if not has_mark(path, _FILE_MARK):
        raise InputError(
            f"{path} is not a file that Task.save wrote. For a scenario, use make_task first."
        )
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over {MAX_FILE_BYTES / 1024**3:g} GiB, the limit. Check the path."
        )
    try:
        document = parse_json(path.read_bytes())
        content = {key: document[key] for key in ("task", "scale")}
        if fingerprint_of(content) != document["sha256"]:
            raise ValueError("its checksum does not match")
        scale = content["scale"] and Scale(**content["scale"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy it again.") from error
    task = _from_data(content["task"])
    if is_reserved(task.id) or not scale:
        return _first_equal(task)
    vars(task)["_scale"] = scale
    return task


def load_task(task: PathLike | Task | Mapping[str, Any], stretch: int | None = None) -> Task:
    """A task by its id, from its file, or from the data in a stored spec. A `Task` passes through.

    Args:
        stretch: for `StorageHorizon-v0`, from 1 to 256; by default 16. The task's id then holds it.

    >>> load_task("tideover:StorageWeeks-v0").scenario.fleet.names
    ['hydrogen', 'acaes', 'battery']
    >>> load_task("StorageHorizon-v0", stretch=4).id
    'StorageHorizon4-v0'
    """
    name = task.removeprefix("tideover:") if isinstance(task, str) else None
    if name == _HORIZON:
        given = _USUAL_STRETCH if stretch is None else stretch
        return _stretched(check_count("stretch", given, most=MOST_STRETCH))
    if stretch is not None:
        raise InputError(f"Only {_HORIZON} takes a stretch. Leave it out, or use that id.")
    if isinstance(task, Task) and not is_reserved(task.id):  # which may hold a scale from its file
        return task
    if isinstance(task, Task | Mapping):
        return _first_equal(task if isinstance(task, Task) else _from_data(task))
    if name == _OWN_TASK:
        raise InputError(f"{_OWN_TASK} runs a task of your own. Give task=make_task(scenario).")
    if found := _named(name or ""):
        return found
    if isinstance(task, str | os.PathLike) and os.path.isfile(task):  # noqa: PTH113 (long names)
        return _read(Path(task))
    raise InputError(
        f"Unknown task {task!r}. {suggestion(task, BUILT_IN_IDS)} Or give a task's file, or "
        "make_task(scenario)."
    )
