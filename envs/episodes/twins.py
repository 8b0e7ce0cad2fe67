"""Twins: copies of a fleet that meet its weather and outages, and keep to one merit order each.

One sets the levels at which an episode starts. Their gains are the baseline of its shaped reward,
as a control variate.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import Layout, bank_at, fixed_bank, lane_of, lanes_of
from ..compiled.inputs import InputStreams
from ..compiled.loop import Moment, Period, Simulations
from ..compiled.outages import Outages
from ..compiled.physics import Settled, Work, dispatch
from ..compiled.program import Context, Decision, Program
from ..compiled.supply import total
from ..model.observations import MEAN_HOURS
from .endless import EndlessWeather
from .fleets import EpisodeFleets

NO_GAINS = np.empty(0)


@inlined
def _fixed_order(work: Work, context: Context, log_values: Floats) -> None:
    for i in range(len(work.levels)):
        work.offers[i] = bank_at(work.levels, log_values, 0)[i]
    dispatch(work, context.surplus)


_FIXED_ORDER = Decision(_fixed_order, uses_means=True, takes_supply=True)


class _Gains(NamedTuple):
    """A recorder that adds each step's gain to any `gains`, at the step's place in the pool."""

    gains: Floats
    starts: Ints  # of the lanes in use
    price: float

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        if len(self.gains):
            gain, first = fixed_bank(work.levels, 1), now.block * lanes_of(work.levels)
            cost = settled.unserved + settled.running_cost
            gain[0] = self.price * (total(work.levels) - now.stored) - cost
            for lane in range(min(lanes_of(gain), len(self.starts) - first)):
                place = np.uint64(self.starts[first + lane] + now.offset)
                self.gains[place] += lane_of(gain, 0, lane)


class Followers(Simulations):
    """Fleets that each keep to a merit order.

    Args:
        fleets, log_values: a row of `fleet_rows`, and one of log v_i, for each or for all.
        memory: a row for each: its levels, and then the running means.
        inputs: as `Simulations` takes them. Their outages move on with these fleets.
    """

    def __init__(
        self,
        fleets: Floats,
        step_hours: float,
        log_values: Floats,
        memory: Floats,
        inputs: tuple[Any, Any] = (None, None),
        width: int = 1,
    ) -> None:
        n, programs = log_values.shape[-1], [Program(_FIXED_ORDER, np.zeros(1))]
        rows = np.atleast_2d(fleets)
        super().__init__(Layout(n, width), len(memory), step_hours, rows, programs, inputs)
        self.set_parameters(np.atleast_2d(log_values))
        self.restart(memory[:, :n], memory[:, n:])

    @property
    def memory(self) -> Floats:
        return np.vstack([self.levels, self.means]).T

    def follow(
        self, pool: Floats, starts: Ints, steps: int, gains: Floats = NO_GAINS, price: float = 0.0
    ) -> Floats:
        """Go so many steps from each start. Returns each one's unserved energy and running cost.

        A step's gain is the rise in stored energy times `price`, less that cost.
        """
        period = Period.along(pool, np.resize(starts, self.all_lanes), steps)
        totals = self.advance(period, _Gains(gains, starts, float(price)))
        costs: Floats = self.by_lane(totals).sum(axis=0)
        return costs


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
        self._follow(envs, position - self._twins.weather.first_positions(envs)[0], NO_GAINS)

    def _follow(self, envs: Ints, steps: int, gains: Floats) -> None:
        """Take every twin through the first steps of the laid tape."""
        twins, weather = self._twins, self._twins.weather
        for twin, memory in enumerate(self._at_first[:, envs]):
            own = twins.followers(twin, envs, memory, twins.inputs(envs, self._outages))
            own.follow(weather.tape.pool, weather.first_positions(envs), steps, gains, self.price)
            self._memory[twin, envs] = own.memory
