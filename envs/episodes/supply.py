"""The generators and the inflow of many episodes, each with outages of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...compute.arrays import Flags, Floats, Ints
from ...compute.draws import uniform
from ...compute.simd import Layout
from ...fileio.errors import InputError, check_count
from ..compiled.outages import new_outages, redraw_outages
from ..compiled.physics import fleet_rows
from ..compiled.plant import inputs_at, new_plant, with_series
from ..compiled.stepping import RATES, StepSettings
from ..compiled.system_stepping import move_outages, step_systems
from ..compiled.twins import OwnSupply
from ..model.dynamics import EnvParams, EnvState, system_transition
from ..model.observations import State, with_supply
from ..model.supply import Supply
from .fleets import Backend
from .weather import Seeds, WeatherSource

_OUTAGES = 0x6F757461676573  # keeps these draws apart from those of the episode's window
_MOST_ENVS, _MOST_UNITS = 100_000, 20_000_000


class EpisodeSupply:
    """Each episode is a block of one lane."""

    def __init__(self, count: int, weather: WeatherSource, backend: Backend) -> None:
        self._fleet = fleet = weather.scenario.fleet
        if not len(fleet):
            raise InputError("With no store an agent has nothing to decide. Use `evaluate`.")
        units = max(1, sum(generator.units for generator in fleet.generators))
        check_count("With generators, num_envs", count, most=min(_MOST_ENVS, _MOST_UNITS // units))
        self._hours, self._compiled = weather.scenario.trace.step_hours, backend == "numba"
        self._rows = fleet_rows(fleet.store_limits(self._hours))
        self._layouts = Layout(len(fleet), 1), Layout(len(fleet.generators), 1)
        streams = np.zeros((count, 1), np.int64)
        self._plant = new_plant([fleet], weather.series, self._hours, 0, streams)
        self._steps = np.zeros(count, np.int64)  # that each one's outages have reached

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints) -> None:
        """Its units start in their long run, and depend only on its seed and its number."""
        streams = (uniform(seeds, episodes, _OUTAGES) * 2**53).astype(np.int64)[:, None]
        plant, rows = self._plant, self._plant.rows[envs]
        drawn = new_outages(self._fleet.generators, self._hours, 0, streams, rows)
        plant.rows[envs], self._steps[envs] = rows, 0
        plant.outages.slots[envs], plant.outages.units[envs] = drawn.slots, drawn.units

    def lay(self, series: Mapping[str, Floats]) -> None:
        """Take up the series of a tape that has been laid anew."""
        self._plant = with_series(self._plant, self._fleet, series)

    def redraw(self, env: int, seed: int) -> None:
        redraw_outages(self._plant.outages, env, self._steps[env], seed)

    def of(self, envs: Ints, series: Mapping[str, Floats] | None = None) -> OwnSupply:
        """A copy of these episodes' own, on the tape's series or on those given."""
        plant = self._plant if series is None else with_series(self._plant, self._fleet, series)
        return OwnSupply(plant, self._steps).copy(envs)

    def take_back(self, envs: Ints, own: OwnSupply, steps: Ints) -> None:
        """Go on from a copy that has since been followed through so many steps."""
        plant, moved = self._plant, own.plant
        plant.rows[envs], self._steps[envs] = moved.rows, own.steps + steps
        plant.outages.slots[envs], plant.outages.units[envs] = moved.outages[:2]

    def shown(self, state: State, envs: Any, positions: Ints) -> State:
        """The state of these episodes, once the step's inflow has arrived."""
        plant = self._plant._replace(rows=np.atleast_2d(self._plant.rows[envs]))
        return with_supply(state, *inputs_at(plant, 1, np.atleast_1d(positions)))

    def step(
        self,
        params: EnvParams,
        levels: Floats,
        residual_gw: Floats,
        actions: Floats,
        positions: Ints,
        live: Flags,
    ) -> tuple[Floats, Floats]:
        """The next levels, and a row for each number of `Outcome`. Only live units move on."""
        inputs = inputs_at(self._plant, 1, positions)
        outcomes = np.empty((RATES + levels.shape[1], len(levels)))
        if self._compiled:
            levels, plant = np.array(levels, order="C"), self._plant
            given = tuple(np.array(each, order="C") for each in (residual_gw, actions, *inputs))
            settings = StepSettings.of(params, False)
            step_systems(*self._layouts, settings, self._rows, plant, given, levels, outcomes)
        else:
            supply = Supply(inputs[0], self._fleet.log_prices, inputs[1])
            now = EnvState(levels, residual_gw)
            after, outcome = system_transition(params, supply, self._fleet.prices, now, actions)
            outcomes[:RATES], outcomes[RATES:] = outcome[:RATES], outcome.rates_gw.T
            levels = after.levels
        if self._plant.outages.units.size:
            move_outages(self._plant, live, self._steps)
        return levels, outcomes
