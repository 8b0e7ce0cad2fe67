"""The fleet that each of many episodes holds, in the forms that the two backends read."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.simd import VECTORS, Layout
from ...fileio.ceilings import MAX_ENVS, MAX_STORES_IN_ENVS
from ...fileio.errors import InputError, check_choice, check_count
from ..compiled.inputs import InputStreams
from ..compiled.physics import fleet_rows
from ..model.capabilities import require
from ..model.random_fleets import FleetSizes
from ..model.stores import Fleet, Limits, limits_of
from .windows import WeatherSource

Backend = Literal["numba", "numpy"]
_WIDTH, _MOST_STORES_IN_LANES = 8, 64
_MOST_ENVS_WITH_GENERATORS, _MOST_UNITS = 100_000, 20_000_000


class EpisodeFleets:
    """The scenario's fleet, those that the weather draws, or `listed` ones, dealt in turn.

    Attributes:
        shared: whether all hold the same one. If not, its arrays have a row for each episode.
        shape: how many episodes there are, and how many stores in each.
        limits: over one step.
        log_efficiency: with a row for each episode, even if they share a fleet.
        per_power: 1 / a fleet's total output in GW.
        blocks: for each block of lanes, or for all, `fleet_rows` and then `per_power`.
        inputs: its generators and its inflow, with outages of each episode's own.
    """

    def __init__(
        self, count: int, weather: WeatherSource, backend: Backend, listed: Sequence[Fleet] = ()
    ) -> None:
        check_choice("backend", backend, ["numba", "numpy"])
        fleet, self.step_hours = weather.scenario.fleet, weather.scenario.trace.step_hours
        if not len(fleet):
            raise InputError("With no store an agent has nothing to decide. Use `evaluate`.")
        self.shape = count, n = check_count("num_envs", count, most=MAX_ENVS), len(fleet)
        check_count(f"With {n} stores, num_envs", count, most=MAX_STORES_IN_ENVS // n)
        if units := sum(generator.units for generator in fleet.generators):
            most = min(_MOST_ENVS_WITH_GENERATORS, _MOST_UNITS // units)
            check_count("With generators, num_envs", count, most=most)
        in_lanes = VECTORS and backend == "numba" and count >= _WIDTH
        in_lanes = in_lanes and n <= _MOST_STORES_IN_LANES
        self.backend, self.layout = backend, Layout(n, _WIDTH if in_lanes else 1)
        self.shared = len(listed) < 2 and not weather.draws_fleets
        self._own: list[Fleet | None] = [fleet] * (1 if self.shared else count)
        self.limits, self.initial_levels = fleet.store_limits(self.step_hours), fleet.initial_levels
        self.per_power = 1 / fleet.output_gw.sum(keepdims=True)
        self.log_efficiency = np.tile(np.log(fleet.efficiency), (count, 1))
        self._sizes = FleetSizes(*(getattr(fleet, name) for name in FleetSizes._fields))
        rows = np.append(fleet_rows(self.limits), self.per_power)
        self.blocks = self.layout.rows(-(-len(self._own) // self.layout.width), len(rows))
        self.blocks[:] = rows[:, None]
        if not self.shared:
            self._sizes = FleetSizes(*map(self._for_each, self._sizes))
            self.limits = Limits(*map(self._for_each, self.limits))
            self.initial_levels = self._for_each(self.initial_levels)
            self.per_power = self._for_each(self.per_power)
        if len(listed) > 1:
            require("fleets", fleet, "A list of fleets")
            self._deal(listed)
        streams = np.zeros((count + -count % self.layout.width, 1), np.int64)
        self.inputs = InputStreams(
            [fleet], self.layout.width, self.step_hours, weather.series, 0, streams
        )

    def _for_each(self, row: Floats) -> Floats:
        """Laid out a store at a time, which NumPy works on far faster than on short rows."""
        return np.tile(row, (self.shape[0], 1)).copy("F")

    def _deal(self, fleets: Sequence[Fleet]) -> None:
        envs = np.arange(self.shape[0])
        if len(fleets) > len(envs):
            raise InputError(
                f"There are {len(fleets):,} fleets for {len(envs):,} env(s). Give each fleet an "
                f'env, as in gymnasium.make_vec("tideover:StorageDispatch-v0", {len(fleets)}, '
                "fleets=fleets)."
            )
        turns = envs % len(fleets)
        self.give(envs, FleetSizes(*(figure[turns] for figure in FleetSizes.of(fleets))))
        self.initial_levels[:] = np.array([fleet.initial_levels for fleet in fleets])[turns]
        self._own = [fleets[turn] for turn in turns.tolist()]

    def give(self, envs: Ints, sizes: FleetSizes) -> None:
        """These fleets start full."""
        limits, width = limits_of(sizes, self.step_hours), self.layout.width
        for held, new in zip((*self._sizes, *self.limits), (*sizes, *limits), strict=True):
            held[envs] = new
        self.initial_levels[envs] = sizes.deliverable_gwh
        self.log_efficiency[envs] = np.log(sizes.efficiency)
        self.per_power[envs] = per_power = 1 / sizes.output_gw.sum(axis=1, keepdims=True)
        self.blocks[envs // width, :, envs % width] = np.hstack([fleet_rows(limits), per_power])
        for env in envs.tolist():
            self._own[env] = None

    def of(self, array: Any, envs: Any) -> Any:
        """The part of one of its arrays that belongs to these episodes."""
        return array if self.shared else array[envs]

    def sizes(self, envs: Any) -> FleetSizes:
        return self._sizes if self.shared else FleetSizes(*(figure[envs] for figure in self._sizes))

    def rows(self, envs: Ints) -> Floats:
        """These episodes' part of `blocks`, as a row for each."""
        blocks, lanes = np.divmod(0 * envs if self.shared else envs, self.layout.width)
        rows: Floats = self.blocks[blocks, :, lanes]
        return rows

    def fleet(self, env: int) -> Fleet:
        place = 0 if self.shared else env
        fleet = self._own[place] = self._own[place] or self._sizes.fleet(env)
        return fleet
