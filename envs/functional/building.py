"""From an id and its settings to the tables of weather that an environment in JAX reads."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import check_seed
from ...compute.simd import Layout
from ...fileio.errors import InputError, check_count, suggestion
from ...traces.generator.regions import training_seed
from ...traces.trace import HOURS_PER_YEAR
from ..compiled.twin import follow_order
from ..model.observations import MEAN_HOURS, calendar
from ..model.stores import Fleet
from ..single import StorageDispatchEnv
from ..tasks.catalogue import TASKS, Task, load_task, task_id
from ..tasks.episodes import TaskEpisodes, twins_on
from ..tasks.fleets import systems_in
from ..tasks.interfaces import TaskEnv
from ..tasks.streams import ChainStream, GeneratedStream
from ..windows import WindowEpisodes
from .drawn import StorageFleets
from .environment import StorageDispatch, StorageTask
from .timeline import Chained, Recorded, Regional, Starts, forecast_means_gw

_DISPATCH = "StorageDispatch-v0"
# The tables are compiled into each function that uses the environment.
_MOST_STEPS = 2**23
_CHAIN_STEPS, _GENERATED_STEPS = 2**18, 2**20
_MOST_SYSTEMS = 512
_STEPS_BETWEEN_STARTS = 61  # a prime, so that starts fall at every hour of the day


def build(id: str, settings: Mapping[str, Any]) -> StorageDispatch:
    """The Gymnasium environment is made first, so that it checks the settings."""
    for key in {"backend", "render_mode"} & set(settings):
        raise InputError(f"An environment in JAX takes no {key}. Leave it out.")
    if settings.get("fleets") is not None or settings.get("observation") == "fleet":
        raise InputError(
            "In JAX, only StorageFleets-v0 draws and observes fleets. To give each env its own, "
            "vmap over params; or use the Gymnasium environment."
        )
    if task_id(id):
        task = load_task(id)
        return (_drawn_task if task.varied else _task)(task, **settings)
    if str(id).removeprefix("tideover:") != _DISPATCH:
        raise InputError(f"Unknown environment {id!r}. {suggestion(id, [_DISPATCH, *TASKS])}")
    model = StorageDispatchEnv(**settings, backend="numpy")._episodes
    assert isinstance(model, WindowEpisodes)
    return _dispatch(model, windows=settings.get("episode_hours") is not None)


def _dispatch(model: WindowEpisodes, windows: bool) -> StorageDispatch:
    source = model.source
    check_count("In JAX, the number of steps of weather", source.steps, most=_MOST_STEPS)
    _, positions, means = source.seek(np.arange(source.steps + 1))
    shown: list[Any] = [source.tape.calendar[positions]]
    if model.forecaster is not None:
        shown.append(forecast_means_gw(model.forecaster, source.truth, len(positions)))
    weather = Recorded(source.tape.pool[positions], np.hstack(shown))
    return StorageDispatch(model, weather, Starts(means if windows else means[:1]))


def _episodes_of(task: Task, settings: Mapping[str, Any]) -> TaskEpisodes:
    model = TaskEnv(task.id, **settings)._episodes
    assert isinstance(model, TaskEpisodes)
    return model


def _task(task: Task, weather_seed: int = 0, **settings: Any) -> StorageTask:
    model, chain = _episodes_of(task, settings), task.scenario.trace.chain
    key, hours = (check_seed(weather_seed), 0, 0), model.params.step_hours
    stream = GeneratedStream(*key) if chain is None else ChainStream(chain, *key)
    steps, clock = _GENERATED_STEPS if chain is None else _CHAIN_STEPS, stream.clock_hours
    residuals, states = stream.draw(steps)
    shown = calendar(clock + hours * np.arange(steps))
    if model.forecaster is not None:

        def truth(firsts: Any, count: int) -> Any:
            places = firsts[:, None] + np.arange(count)
            return residuals.take(places, mode="wrap"), clock + hours * places

        shown = np.hstack([shown, forecast_means_gw(model.forecaster, truth, steps)])
    weather = Recorded(residuals, shown) if chain is None else Chained(chain, clock, shown)
    first = round(task.warm_up_hours / hours)
    positions = np.arange(first, len(residuals), _STEPS_BETWEEN_STARTS)
    fractions, means = _passed_through(task, model.fleet, residuals, positions)
    starts = Starts(means, positions, fractions=fractions)
    if chain is not None:
        starts = starts._replace(weather_states=np.asarray(states)[starts.positions])
    return StorageTask(model, weather, starts, task)


def _drawn_task(
    task: Task, weather_seed: int = 0, systems: int = 256, **settings: Any
) -> StorageFleets:
    model, seed = _episodes_of(task, settings), check_seed(weather_seed)
    count = check_count("systems", systems, most=_MOST_SYSTEMS)
    drawn = list(islice(systems_in(training_seed(seed, number) for number in range(count)), count))
    rest, hours = drawn[0].rest, model.params.step_hours
    shown = calendar(rest.start_hours + hours * np.arange(len(rest)))
    weather = Regional(np.array([each.rest.values for each in drawn]), shown)

    # As in Gymnasium, an episode starts in the first year after the system's past.
    later, states = np.arange(0, round(HOURS_PER_YEAR / hours), _STEPS_BETWEEN_STARTS), []
    for each in drawn:
        residuals = np.append(each.past.values, each.rest.values)
        states.append(_passed_through(task, each.sizes.fleet(0), residuals, len(each.past) + later))
    fractions, means = (
        np.concatenate(np.stack(part, axis=1)) for part in zip(*states, strict=True)
    )
    numbers = np.tile(np.arange(systems), len(later))
    starts = Starts(means, np.repeat(later, systems), numbers, fractions)
    return StorageFleets(model, weather, starts, task, drawn)


def _passed_through(
    task: Task, fleet: Fleet, residuals: Floats, positions: Ints
) -> tuple[Floats, Floats]:
    """How full the task's first twin is at each of these positions, and its running means."""
    n, (constants, values) = len(fleet), twins_on(task, fleet)
    memory, kept = np.append(fleet.initial_levels, np.zeros(len(MEAN_HOURS))), []
    for part in np.split(residuals, positions)[:-1]:
        follow_order(Layout(n, 1), constants, values[0], part, memory, 0.0, np.empty_like(part))
        kept.append(memory.copy())
    levels, means = np.split(np.array(kept), [n], axis=1)
    return levels / fleet.deliverable_gwh, means
