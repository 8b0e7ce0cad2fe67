"""Twins: copies of a fleet that meet its weather and outages, and keep to one merit order each.

One sets the levels at which an episode starts, and their gains shape its reward.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ..compiled.stepping import NO_GAINS
from ..compiled.twins import Followers, OwnSupply, Runs
from ..model.observations import MEAN_HOURS
from .endless import EndlessWeather
from .fleets import EpisodeFleets
from .supply import EpisodeSupply


class Twins(NamedTuple):
    """`log_values` gives (twins, envs, stores), from the logs of the envs' efficiencies."""

    weather: EndlessWeather
    fleets: EpisodeFleets
    log_values: Callable[[Floats], Floats]
    supply: EpisodeSupply | None = None

    def follow(
        self,
        envs: Ints,
        runs: Runs,
        memory: Floats,
        supply: OwnSupply | None,
        gains: Floats = NO_GAINS,
        price: float = 0.0,
    ) -> None:
        """Take the first twins through their runs. `memory` is (twins, envs, its numbers).

        Their gains are added to any `gains`. The last of them moves the `supply` on.
        """
        fleets, rows = self.fleets, self.fleets.rows(envs)
        orders, width = self.log_values(fleets.log_efficiency[envs]), fleets.layout.width
        supplies = [*(supply and supply.copy() for _ in memory[1:]), supply]
        for order, own, its in zip(orders, memory, supplies, strict=False):
            twins = Followers(rows, fleets.step_hours, order, own, its, width)
            twins.follow(runs, gains, price)
            own[:] = twins.memory

    def warm_up(self, envs: Ints, memory: Floats) -> None:
        """Leave these columns as the first twin is after each episode's past."""
        for some in self.weather.in_batches(envs):
            (runs, series), own = self.weather.past(some), memory.T[None, some].copy()
            supply = self.supply.of(some, series) if self.supply else None
            self.follow(some, runs, own, supply)
            memory.T[some] = own[0]
            if self.supply and supply:
                self.supply.take_back(some, supply, runs.lengths)


class ShapedReward:
    """A step's gain less the twins' mean gain, which is worked out as the tape is laid.

    A gain is the rise in stored energy times `price`, less unserved energy and running costs.

    Attributes:
        gains: the twins' mean, at each position on the tape.
    """

    def __init__(self, twins: Twins, count: int, price: float) -> None:
        self._twins, self.count, self.price = twins, count, price
        envs, stores = twins.fleets.shape
        # The twins where the laid tape ends and where it begins, and the outages at its beginning.
        self._memory, self._at_first = np.zeros((2, count, envs, stores + len(MEAN_HOURS)))
        self._supplies: dict[int, tuple[OwnSupply, int]] = {}
        self.gains = np.zeros_like(twins.weather.tape.pool)

    def begin(self, envs: Ints, memory: Floats) -> None:
        self._memory[:, envs] = memory.T[envs]

    def look_ahead(self, envs: Ints) -> None:
        """Call it for the envs whose tape has been laid anew."""
        twins, gains = self._twins, self.gains.reshape(self._memory.shape[1], -1)
        memory, supply = self._memory[:, envs], twins.supply.of(envs) if twins.supply else None
        if supply:
            self._supplies.update((env, (supply, k)) for k, env in enumerate(envs.tolist()))
        self._at_first[:, envs], gains[envs] = memory, 0.0
        runs = twins.weather.laid(envs)
        twins.follow(envs, runs, memory, supply and supply.copy(), self.gains, self.price)
        self._memory[:, envs] = memory
        if self.count > 1:
            gains[envs] /= self.count

    def rewind(self, env: int, position: int) -> None:
        """Bring the twins back from the end of the laid tape, to be laid anew from here."""
        envs, (supply, place) = np.array([env]), self._supplies.get(env, (None, 0))
        runs, memory = self._twins.weather.laid(envs), self._at_first[:, envs]
        passed = runs._replace(lengths=position - runs.starts)
        self._twins.follow(envs, passed, memory, supply and supply.copy([place]))
        self._memory[:, envs] = memory
