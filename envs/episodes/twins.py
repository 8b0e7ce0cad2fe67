"""Twins: copies of a fleet that meet its weather and outages, and keep to one merit order each.

One sets the levels at which an episode starts, and their gains shape its reward.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ..compiled.stepping import POSITION, Progress
from ..compiled.twins import OwnSupply, follow_order
from .endless import EndlessWeather
from .fleets import EpisodeFleets
from .supply import EpisodeSupply


class Twins(NamedTuple):
    """`log_values` gives a row for each twin, from the logs of a fleet's efficiencies."""

    weather: EndlessWeather
    fleets: EpisodeFleets
    log_values: Callable[[Floats], Floats]
    supply: EpisodeSupply | None = None

    def follow(
        self,
        env: int,
        residuals: Floats,
        memory: Floats,
        price: float = 0.0,
        supply: OwnSupply | None = None,
    ) -> Floats:
        """Take the first twins through these residuals, one for each row of `memory`.

        Returns their mean gain at each step. The last of them moves the `supply` on.
        """
        fleets, rows = self.fleets, self.fleets.rows(env)
        values = self.log_values(np.log(fleets.of(fleets.limits.efficiency, env)))
        supplies = [*(supply and supply.copy() for _ in memory[1:]), supply]
        gains = [
            follow_order(rows, fleets.step_hours, order, residuals, own, price, its_supply)
            for order, own, its_supply in zip(values, memory, supplies, strict=False)
        ]
        return sum(gains[1:], gains[0]) / len(gains)

    def warm_up(self, envs: Ints, memory: Floats) -> None:
        """Leave these columns as the first twin is after each episode's past."""
        for env in envs.tolist():
            own, (residuals, series) = memory[None, :, env].copy(), self.weather.past(env)
            supply = self.supply and self.supply.for_past(env, len(residuals), series)
            self.follow(env, residuals, own, supply=supply)
            memory[:, env] = own


class ShapedReward:
    """A step's gain less the twins' mean gain, which is worked out as the tape is laid.

    A gain is the rise in stored energy times `price`, less unserved energy and running costs.
    """

    def __init__(self, twins: Twins, count: int, price: float) -> None:
        self._twins, self.count, self.price = twins, count, price
        self._memory: dict[int, Floats] = {}
        # The twins and the outages, as they were where the laid tape begins.
        self._at_first: dict[int, tuple[Floats, OwnSupply | None]] = {}
        self._gains = np.zeros_like(twins.weather.tape.pool)

    def begin(self, envs: Ints, memory: Floats) -> None:
        for env in envs.tolist():
            self._memory[env] = np.tile(memory[:, env], (self.count, 1))

    def look_ahead(self, envs: list[int]) -> None:
        weather, supply = self._twins.weather, self._twins.supply
        for env in envs:
            laid, memory = weather.laid(env), self._memory[env]
            own = supply and supply.of(env, laid.start).copy()
            self._at_first[env] = memory.copy(), own and own.copy()
            residuals = weather.tape.pool[laid]
            self._gains[laid] = self._twins.follow(env, residuals, memory, self.price, own)

    def rewind(self, env: int, position: int) -> None:
        """Bring the twins back from the end of the laid tape, to be laid anew from here."""
        weather, (self._memory[env], supply) = self._twins.weather, self._at_first.pop(env)
        passed = weather.tape.pool[weather.laid(env).start : position]
        self._twins.follow(env, passed, self._memory[env], supply=supply)

    def note(self, progress: Progress) -> None:
        """Call it before a step."""
        count, n = self._twins.fleets.shape
        self._before = progress.cursors[POSITION, :count].copy(), progress.memory[:n, :count].copy()

    def added(self, progress: Progress) -> Floats:
        """What that step adds to the plain reward."""
        (positions, levels), (count, n) = self._before, self._twins.fleets.shape
        theirs = self._gains[positions] * (progress.cursors[POSITION, :count] != positions)
        added: Floats = self.price * (progress.memory[:n, :count] - levels).sum(axis=0) - theirs
        return added
