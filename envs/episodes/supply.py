"""The generators and the inflow of many episodes, each with outages of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...compute.arrays import Flags, Floats, Ints
from ...compute.draws import uniform
from ...compute.simd import Layout
from ...fileio.errors import InputError, check_count
from ..compiled.outages import new_outages, redraw_outages
from ..compiled.plant import Plant, inputs_at, new_plant, with_series
from ..compiled.system_stepping import Systems, move_outages
from ..compiled.twins import OwnSupply
from ..model.dynamics import EnvParams, EnvState, Outcome, system_transition
from ..model.observations import State, with_supply
from ..model.supply import Supply
from .weather import Seeds, WeatherSource

_OUTAGES = 0x6F757461676573  # keeps these draws apart from those of the episode's window
_MOST_ENVS, _MOST_UNITS = 100_000, 20_000_000


class EpisodeSupply:
    """Each episode is a block of one lane."""

    def __init__(self, count: int, weather: WeatherSource) -> None:
        self._fleet = fleet = weather.scenario.fleet
        if not len(fleet):
            raise InputError("With no store an agent has nothing to decide. Use `evaluate`.")
        units = max(1, sum(generator.units for generator in fleet.generators))
        check_count("With generators, num_envs", count, most=min(_MOST_ENVS, _MOST_UNITS // units))
        self._hours = weather.scenario.trace.step_hours
        streams = np.zeros((count, 1), np.int64)
        self.systems = Systems(
            Layout(len(fleet.generators), 1),
            new_plant([fleet], weather.series, self._hours, 0, streams),
            np.zeros(count, np.int64),
            np.array([each.capacity_gw or 1.0 for each in fleet.generators], np.float64),
            np.flatnonzero([store.has_inflow for store in fleet]).copy(),
        )

    @property
    def _plant(self) -> Plant:
        return self.systems.plant

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints) -> None:
        """Its units start in their long run, and depend only on its seed and its number."""
        streams = (uniform(seeds, episodes, _OUTAGES) * 2**53).astype(np.int64)[:, None]
        plant, rows = self._plant, self._plant.rows[envs]
        drawn = new_outages(self._fleet.generators, self._hours, 0, streams, rows)
        plant.rows[envs], self.systems.steps[envs] = rows, 0
        plant.outages.slots[envs], plant.outages.units[envs] = drawn.slots, drawn.units

    def lay(self, series: Mapping[str, Floats]) -> None:
        """Take up the series of a tape that has been laid anew."""
        self.systems = self.systems._replace(plant=with_series(self._plant, self._fleet, series))

    def redraw(self, env: int, seed: int) -> None:
        redraw_outages(self._plant.outages, env, self.systems.steps[env], seed)

    def of(self, envs: Ints, series: Mapping[str, Floats] | None = None) -> OwnSupply:
        """A copy of these episodes' own, on the tape's series or on those given."""
        plant = self._plant if series is None else with_series(self._plant, self._fleet, series)
        return OwnSupply(plant, self.systems.steps).copy(envs)

    def take_back(self, envs: Ints, own: OwnSupply, steps: Ints) -> None:
        """Go on from a copy that has since been followed through so many steps."""
        plant, moved = self._plant, own.plant
        plant.rows[envs], self.systems.steps[envs] = moved.rows, own.steps + steps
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
    ) -> tuple[Floats, Outcome]:
        """In NumPy: the next levels and the `Outcome`. Only live units move on."""
        available, inflow = inputs_at(self._plant, 1, positions)
        supply, now = (
            Supply(available, self._fleet.log_prices, inflow),
            EnvState(levels, residual_gw),
        )
        after, outcome = system_transition(params, supply, self._fleet.prices, now, actions)
        if self._plant.outages.units.size:
            move_outages(self.systems, live)
        return after.levels, outcome
