"""The observations of many episodes: their names, their space, and how they are filled in."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import Floats, Ints
from ..fileio.errors import check_choice
from ..traces.summary import ClimateSummary
from .compiled.stepping import Tape
from .fleets.descriptors import BOUND, descriptor_names, descriptors
from .fleets.held import HeldFleets
from .model.observations import (
    CALENDAR,
    CONTEXT_SIZE,
    MEANS,
    POWER_BOUND,
    RESIDUAL,
    ObservationMode,
    Observations,
    observation_bounds,
    observation_names,
)
from .model.stores import Fleet


class Observer:
    """For `count` episodes. The kernel's rows fill whole blocks, so it has `padded` of them."""

    def __init__(
        self, fleet: Fleet, held: HeldFleets, mode: ObservationMode, count: int, padded: int
    ) -> None:
        check_choice("observation", mode, ["full", "bare", "fleet"])
        self._fleet, self._held, self._mode, self._count = fleet, held, mode, count
        self._shape = padded, len(self.names_and_space([])[0])
        self._described = np.zeros(self._shape, np.float32) if mode == "fleet" else None

    def names_and_space(self, forecast_names: list[str]) -> tuple[list[str], Any]:
        shown = self._fleet, self._mode, forecast_names
        names, (low, high) = observation_names(*shown), observation_bounds(*shown)
        added = descriptor_names(self._fleet.names) * (self._mode == "fleet")
        place, most = len(names) - len(forecast_names), np.full(len(added), BOUND)
        space = Box(np.insert(low, place, -most), np.insert(high, place, most))
        return names[:place] + added + names[place:], space

    def describe(self, envs: Ints, climates: ClimateSummary) -> None:
        """Take note of these episodes' new fleets and climates."""
        if self._described is not None:
            figures = descriptors(self._held.sizes(envs), climates)
            self._described[envs, len(self._fleet) + CONTEXT_SIZE :] = figures

    def blank(self) -> Observations:
        """For the kernel to fill in. It holds only what lasts through an episode."""
        if self._described is None:
            return np.empty(self._shape, np.float32)
        return self._described.copy()

    def observe(self, envs: Any, tape: Tape, positions: Ints, memory: Floats) -> Observations:
        """As `State.observation` gives it, less any forecast. The last two are those of `envs`."""
        n, held = len(self._fleet), self._held
        if self._described is None:
            seen = np.empty((*np.shape(positions), self._shape[1]), np.float32)
        else:
            seen = self._described[: self._count][envs].copy()
        powers = np.array([tape.pool.take(positions), *memory.T[n:]])
        powers *= held.of(held.per_output, envs)
        np.minimum(np.maximum(powers, -POWER_BOUND, out=powers), POWER_BOUND, out=powers)
        # A feature at a time, which NumPy does far faster than short rows.
        levels = memory[..., :n] * (1 / held.of(held.limits.capacity, envs))
        columns = [*levels.T, powers[RESIDUAL]]
        if self._mode != "bare":
            columns += [*powers[MEANS:CALENDAR], *tape.calendar.take(positions, axis=0).T]
        for place, column in enumerate(columns):
            seen[..., place] = column
        return seen
