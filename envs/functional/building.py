"""From an id and its settings to the tables of weather that an environment in JAX reads."""

import os
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import check_seed
from ...fileio.errors import InputError, check_count, suggestion
from ...traces.generator.regions import training_seed
from ...traces.summary import stacked
from ...traces.trace import HOURS_PER_YEAR
from ..compiled.inputs import InputStreams
from ..compiled.physics import fleet_rows
from ..episodes.twins import Followers
from ..episodes.windows import Windows
from ..model.network import MOST_REGIONS_IN_SETS
from ..model.observations import MEAN_HOURS, calendar
from ..model.random_fleets import FleetSizes, descriptors
from ..model.stores import Fleet
from ..single import StorageDispatchEnv
from ..tasks.catalogue import BUILT_IN_IDS, Task, is_reserved, load_task
from ..tasks.interfaces import TaskEnv
from ..tasks.regions import systems_in
from .environment import JaxEnv
from .tables import EpisodeStarts, WeatherTables, with_forecasts

_DISPATCH = "StorageDispatch-v0"
# The tables are compiled into each function that uses the environment.
_MOST_STEPS = 2**23
_CHAIN_STEPS, _GENERATED_STEPS = 2**18, 2**20
_MOST_SYSTEMS = 512
_STEPS_BETWEEN_STARTS = 61  # a prime, so that starts fall at every hour of the day


def build(id: str | Task, settings: dict[str, Any]) -> JaxEnv:
    """The Gymnasium environment is made first, so that it checks the settings."""
    for key in {"backend", "render_mode", "action_repeat"} & set(settings):
        raise InputError(f"An environment in JAX takes no {key}. Leave it out.")
    if settings.get("fleets") is not None or settings.get("observation") == "fleet":
        raise InputError(
            "In JAX, only StorageFleets-v0 draws and observes fleets. To give each env its own, "
            "vmap over params; or use the Gymnasium environment."
        )
    if str(id).removeprefix("tideover:") == _DISPATCH:
        model = StorageDispatchEnv(**settings, backend="numpy")._episodes
        assert isinstance(model.weather, Windows)
        _check_regions(model.scenario.fleet)
        return JaxEnv(model, _windows(model.weather, settings.get("episode_hours") is not None))
    if isinstance(id, str) and not is_reserved(id) and not os.path.isfile(id):  # noqa: PTH113
        raise InputError(
            f"Unknown environment {id!r}. {suggestion(id, [_DISPATCH, *BUILT_IN_IDS])}"
        )
    task = load_task(settings.pop("task", id), settings.pop("stretch", None))
    _check_regions(task.scenario.fleet)
    seed = check_seed(settings.pop("weather_seed", 0))
    weather = partial(_systems, settings.pop("systems", 256)) if task.varied else _stream
    return JaxEnv(TaskEnv(task, **settings)._episodes, weather(task, seed), task)


def _check_regions(fleet: Fleet) -> None:
    if len(fleet.regions) > MOST_REGIONS_IN_SETS:
        raise InputError(
            f"In JAX a step looks at every set of regions, so it takes {MOST_REGIONS_IN_SETS} at "
            f"most; got {len(fleet.regions)}. Merge some, or use the Gymnasium environment."
        )


def _windows(weather: Windows, anywhere: bool) -> WeatherTables:
    check_count("In JAX, the number of steps of weather", weather.steps, most=_MOST_STEPS)
    every, (pool, times, _) = weather.index.seek(np.arange(weather.steps + 1)), weather.tape
    shown = with_forecasts(times[every.positions], weather.forecaster, weather.truth)
    starts = EpisodeStarts(every.means_gw if anywhere else every.means_gw[:1])
    series = {name: each[every.positions] for name, each in weather.series.items()}
    return WeatherTables(pool[every.positions], shown, starts, series=series)


def _stream(task: Task, seed: int) -> WeatherTables:
    streams, scenario, only = task._streams(1), task.scenario, np.zeros(1, np.int64)
    streams.begin(only, np.array([seed], np.uint64), only, only)
    clock, past_steps = float(streams.clock_hours[0]), int(streams.past_steps[0])
    hours, chain = scenario.trace.step_hours, scenario.trace.chain
    steps = _GENERATED_STEPS if chain is None else _CHAIN_STEPS
    steps = max(steps, past_steps + round(1.2 * task.episode_hours / hours), 2 * past_steps)
    steps = min(steps, _MOST_STEPS)
    check_count("In JAX, the number of steps of warm-up", past_steps, 0, steps // 2)
    drawn = streams.draw(only, steps)
    residuals, series = drawn.residuals[0], {name: each[0] for name, each in drawn.series.items()}
    inputs = InputStreams([scenario.fleet], 1, hours, series, seed, only[None]).compiled

    def truth(_: Ints, firsts: Ints, count: int) -> Any:
        places = firsts[:, None] + np.arange(count)
        return residuals.take(places, mode="wrap"), clock + hours * firsts

    shown = with_forecasts(calendar(clock + hours * np.arange(steps)), scenario._forecaster, truth)
    positions = np.arange(past_steps, steps, _STEPS_BETWEEN_STARTS)
    fractions, means = _passed_through(task, scenario.fleet, residuals, positions, inputs)
    starts = EpisodeStarts(means, positions, fractions=fractions)
    # A forecast is of the weather that was drawn here, so then the episodes must meet that.
    if chain is None or scenario.forecast is not None:
        return WeatherTables(residuals, shown, starts, series=series)
    starts = starts._replace(weather_states=drawn.states[0, positions])
    return WeatherTables(residuals, shown, starts).drawn_from(chain, clock)


def _systems(systems: Any, task: Task, seed: int) -> WeatherTables:
    count = check_count("systems", systems, most=_MOST_SYSTEMS)
    drawn = list(islice(systems_in(training_seed(seed, number) for number in range(count)), count))
    rest, hours = drawn[0].rest, drawn[0].rest.step_hours
    shown: Any = calendar(rest.start_hours + hours * np.arange(len(rest))).astype(np.float32)

    # As in Gymnasium, an episode starts in the first year after the system's past.
    later, states = np.arange(0, round(HOURS_PER_YEAR / hours), _STEPS_BETWEEN_STARTS), []
    for each in drawn:
        residuals = np.append(each.past.values, each.rest.values)
        states.append(_passed_through(task, each.sizes.fleet(0), residuals, len(each.past) + later))
    fractions, means = (
        np.concatenate(np.stack(part, axis=1)) for part in zip(*states, strict=True)
    )
    numbers = np.tile(np.arange(count), len(later))
    starts = EpisodeStarts(means, np.repeat(later, count), numbers, fractions)
    sizes = FleetSizes.stacked([each.sizes for each in drawn])
    figures: Any = descriptors(sizes, stacked([each.climate for each in drawn])).astype(np.float32)
    pool = np.concatenate([each.rest.values for each in drawn])
    return WeatherTables(pool, shown, starts, stride=len(rest), systems=(sizes, figures))


def _passed_through(
    task: Task, fleet: Fleet, residuals: Floats, positions: Ints, inputs: Any = (None, None)
) -> tuple[Floats, Floats]:
    """How full the task's first twin is at each of these positions, and its running means."""
    hours = task.scenario.trace.step_hours
    rows = fleet_rows(fleet.store_limits(hours))
    order = task.orders.log_values(task.twin_actions[0], np.log(fleet.efficiency))
    memory, kept = np.append(fleet.initial_levels, np.zeros(len(MEAN_HOURS))), []
    twin = Followers(rows, hours, order, memory[None], inputs)
    for first, stop in pairwise([0, *positions.tolist()]):
        twin.follow(residuals, np.array([first]), stop - first)
        kept.append(twin.memory[0])
    levels, means = np.split(np.array(kept), [len(fleet)], axis=1)
    return levels / fleet.deliverable_gwh, means
