"""Twins: copies of a fleet that meet its weather, and keep to one merit order each.

One sets the levels at which an episode starts, and their gains shape its reward.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ..compiled.stepping import POSITION, Progress
from ..compiled.twins import follow_order
from .endless import EndlessWeather
from .fleets import EpisodeFleets


class Twins(NamedTuple):
    """`log_values` gives a row for each twin, from the logs of a fleet's efficiencies."""

    weather: EndlessWeather
    fleets: EpisodeFleets
    log_values: Callable[[Floats], Floats]

    def follow(self, env: int, residuals: Floats, memory: Floats, price: float = 0.0) -> Floats:
        """Take the first twins through these residuals, one for each row of `memory`.

        Returns their mean gain at each step.
        """
        fleets, rows = self.fleets, self.fleets.rows(env)
        values = self.log_values(np.log(fleets.of(fleets.limits.efficiency, env)))
        gains = [
            follow_order(rows, fleets.step_hours, order, residuals, own, price)
            for order, own in zip(values, memory, strict=False)
        ]
        return sum(gains[1:], gains[0]) / len(gains)

    def warm_up(self, envs: Ints, memory: Floats) -> None:
        """Leave these columns as the first twin is after each episode's past."""
        for env in envs.tolist():
            own = memory[None, :, env].copy()
            self.follow(env, self.weather.past(env), own)
            memory[:, env] = own


class ShapedReward:
    """A step's gain less the twins' mean gain, which is worked out as the tape is laid.

    A gain is the rise in stored energy times `price`, less the energy unserved.
    """

    def __init__(self, twins: Twins, count: int, price: float) -> None:
        self._twins, self.count, self.price = twins, count, price
        self._memory: dict[int, Floats] = {}
        self._at_first: dict[int, Floats] = {}  # as the twins were where the laid tape begins
        self._gains = np.zeros_like(twins.weather.tape.pool)

    def begin(self, envs: Ints, memory: Floats) -> None:
        for env in envs.tolist():
            self._memory[env] = np.tile(memory[:, env], (self.count, 1))

    def look_ahead(self, envs: list[int]) -> None:
        weather = self._twins.weather
        for env in envs:
            laid, memory = weather.laid(env), self._memory[env]
            self._at_first[env] = memory.copy()
            self._gains[laid] = self._twins.follow(env, weather.tape.pool[laid], memory, self.price)

    def rewind(self, env: int, position: int) -> None:
        """Bring the twins back from the end of the laid tape, to be laid anew from here."""
        weather, self._memory[env] = self._twins.weather, self._at_first[env].copy()
        passed = weather.tape.pool[weather.laid(env).start : position]
        self._twins.follow(env, passed, self._memory[env])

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
