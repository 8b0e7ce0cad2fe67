"""From the arguments of `StorageDispatch-v0` to the episodes that they ask for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...fileio.ceilings import MAX_ENVS
from ...fileio.errors import InputError, check_count, check_positive
from ...traces.ensemble import choose_weather
from ...traces.forecast import ForecastLike
from ...traces.memory import BLOCK_DAYS
from ...traces.splits import Split
from ..episodes.core import Episodes
from ..episodes.fleets import Backend, EpisodeFleets
from ..episodes.windows import RandomWindows, Windows
from ..model.actions import ActionMode, as_numbers, boxed_action
from ..model.observations import ObservationMode, State, supply_in
from ..model.physics import system_step
from ..model.random_fleets import RandomFleets
from ..model.scenario import DEFAULT_SCENARIO, ScenarioLike, forecasting
from ..model.stores import Fleet
from .base import fleets_from
from .scenario_data import scenario_from

Fleets = Sequence[Fleet] | RandomFleets | None

_ACTION_TYPES = np.dtype(np.float32), np.dtype(np.float64)


class WeatherArguments(NamedTuple):
    """Random fleets bring their own weather, so with them these must keep their defaults."""

    scenario: ScenarioLike = DEFAULT_SCENARIO
    split: Split = None
    ensemble: int | None = None
    ensemble_seed: int = 0
    block_days: int | None = None
    forecast: ForecastLike = None


class StoreActions:
    """For each store, a value, or a rate as a share of its full power."""

    def __init__(self, mode: ActionMode, stores: int) -> None:
        self.mode, self._stores = mode, stores
        self.space: Space[Any] = Box(-1.0, 1.0, (stores,), np.float32)

    def read(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Floats:
        shape = *batch, self._stores
        ready = type(given) is np.ndarray and given.shape == shape and given.dtype in _ACTION_TYPES
        return given if ready else as_numbers(given, shape, what)  # type: ignore[return-value]

    def nearest(self, state: State, mode: ActionMode, decision: Floats) -> Any:
        if mode == "rates" and self.mode == "values":
            raise InputError('This policy gives rates. Make the env with action="rates".')
        if mode != self.mode:
            hours, supply = state.step_hours, supply_in(state)
            limits, surplus = state.fleet.store_limits(hours), state.residual_gw * hours
            step = system_step(limits, supply, state.levels, surplus, mode, decision)
            # Proposed rates leave out the overflow that is delivered.
            passed = 0.0 if supply is None else supply.inflow - step.water_spilled
            decision = (step.rates + passed) / hours
        return boxed_action(state.fleet, self.mode, decision)


def dispatch_episodes(
    count: int,
    of_weather: WeatherArguments,
    fleets: Fleets,
    action: ActionMode,
    observation: ObservationMode,
    episode_hours: float | None,
    reward_scale: float,
    backend: Backend,
    max_episode_steps: int | None,
) -> Episodes:
    count, chosen = check_count("num_envs", count, most=MAX_ENVS), fleets_from(fleets)
    listed = chosen if isinstance(chosen, list) else []
    if isinstance(chosen, RandomFleets):
        for key, usual in WeatherArguments._field_defaults.items():
            if type(given := getattr(of_weather, key)) is not type(usual) or given != usual:
                raise InputError(f"RandomFleets brings its own weather. Leave out {key}.")
        source: Windows = RandomWindows(count, chosen, episode_hours)
    else:
        name, split, years, seed, days, forecast = of_weather
        scenario = scenario_from(name).with_forecast(forecast)
        scenario = scenario.with_fleet(listed[0]) if listed else scenario
        if days is None and years is not None and scenario.trace.chain is None:
            days = BLOCK_DAYS  # whatever the record, since a released env's episodes never change
        weather = choose_weather(scenario.trace, split, years, seed, days, unbroken=True)
        source = Windows(count, scenario, forecasting(scenario, weather, seed), episode_hours)
    lost_load = {fleet.lost_load_per_mwh for fleet in listed or [source.scenario.fleet]}
    return Episodes(
        source,
        EpisodeFleets(count, source, backend, listed),
        StoreActions(action, len(source.scenario.fleet)),
        observation,
        reward_scale=check_positive("reward_scale", reward_scale),
        max_episode_steps=max_episode_steps,
        lost_load_per_mwh=lost_load.pop() if action == "values" and len(lost_load) == 1 else None,
    )
