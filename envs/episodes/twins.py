"""Twins: copies of a fleet that meet its weather and outages, and keep to one merit order each.

One sets the levels at which an episode starts, and their gains shape its reward.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ..compiled.inputs import InputStreams
from ..compiled.outages import Outages
from ..compiled.twins import Followers
from ..model.observations import MEAN_HOURS
from .endless import EndlessWeather
from .fleets import EpisodeFleets


class Twins(NamedTuple):
    """`log_values` gives (twins, envs, stores), from the logs of the envs' efficiencies."""

    weather: EndlessWeather
    fleets: EpisodeFleets
    log_values: Callable[[Floats], Floats]

    def inputs(self, envs: Ints, outages: Outages) -> InputStreams:
        """A copy for these envs, in whole blocks of lanes, that goes on from these outages."""
        lanes = np.resize(envs, len(envs) + -len(envs) % self.fleets.layout.width)
        return self.fleets.inputs.with_outages(outages.of_lanes(lanes))

    def followers(self, twin: int, envs: Ints, memory: Floats, inputs: InputStreams) -> Followers:
        """One of the twins of each of these envs."""
        fleets, order = self.fleets, self.log_values(self.fleets.log_efficiency[envs])[twin]
        rows, width = fleets.rows(envs), fleets.layout.width
        return Followers(rows, fleets.step_hours, order, memory, inputs.compiled, width)

    def warm_up(self, envs: Ints, memory: Floats) -> None:
        """Leave these columns, and the outages, as the first twin's are after each one's past."""
        outages = self.fleets.inputs.outages
        for some in self.weather.in_batches(envs):
            residuals, series, lengths = self.weather.past(some)
            inputs, starts = self.inputs(some, outages), residuals.shape[1] * np.arange(len(some))
            inputs.use({name: values.ravel() for name, values in series.items()})
            twins = self.followers(0, some, memory.T[some], inputs)
            for first, stop in pairwise([0, *np.unique(lengths).tolist()]):
                twins.follow(residuals.ravel(), starts + first, stop - first)
                (ended,) = np.nonzero(lengths == stop)
                memory.T[some[ended]] = twins.memory[ended]
                outages.put(some[ended], inputs.outages.of_lanes(ended))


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
        self._outages = twins.fleets.inputs.outages.of_lanes(np.arange(envs))
        self.gains = np.zeros_like(twins.weather.tape.pool)

    def begin(self, envs: Ints, memory: Floats) -> None:
        self._memory[:, envs] = memory.T[envs]

    def look_ahead(self, envs: Ints) -> None:
        """Call it for the envs whose tape has been laid anew."""
        gains = self.gains.reshape(self._memory.shape[1], -1)
        self._at_first[:, envs], gains[envs] = self._memory[:, envs], 0.0
        self._outages.put(envs, self._twins.fleets.inputs.outages.of_lanes(envs))
        self._follow(envs, self._twins.weather.steps_laid, self.gains)
        if self.count > 1:
            gains[envs] /= self.count

    def rewind(self, env: int, position: int) -> None:
        """Bring the twins back from the end of the laid tape, to be laid anew from here."""
        envs = np.array([env])
        self._follow(envs, position - self._twins.weather.first_positions(envs)[0], np.empty(0))

    def _follow(self, envs: Ints, steps: int, gains: Floats) -> None:
        """Take every twin through the first steps of the laid tape."""
        twins, weather = self._twins, self._twins.weather
        for twin, memory in enumerate(self._at_first[:, envs]):
            own = twins.followers(twin, envs, memory, twins.inputs(envs, self._outages))
            own.follow(weather.tape.pool, weather.first_positions(envs), steps, gains, self.price)
            self._memory[twin, envs] = own.memory
