"""Twins: copies of a fleet that each keep to one merit order. They are baselines for a reward."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import Layout, bank_at, fixed_bank, lane_of, lanes_of
from .loop import Moment, Period, Simulations
from .physics import Settled, Work, dispatch, total
from .program import Context, Decision, Program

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
