"""A whole schedule of rates, run through the compiled step, which makes it feasible and greedy."""

import numpy as np

from ..envs.observations import State
from ..envs.stores import Fleet
from ..policies.interface import Policy
from ..traces.trace import Floats
from ..traces.weather import Leg, Record
from .compiled import run_pieces
from .lanes import Lanes


class _Schedule(Policy):
    action = "rates"
    foresight = True

    def __init__(self, rates_gw: Floats) -> None:
        self.rates_gw = rates_gw

    def act(self, state: State) -> Floats:
        return np.asarray(self.rates_gw[state.step])


class _ScheduledLane(Lanes):
    """Hands the kernel a year of decisions at once, where `Lanes` would ask for each."""

    _policy: _Schedule

    def _run_asking(self, pool: Floats, leg: Leg, recording: Floats) -> None:
        given = self._policy.rates_gw[self.steps : self.steps + leg.steps, :, None].copy()
        pieces = (np.ascontiguousarray(leg.starts), leg.lengths, float(leg.clock_hours))
        run_pieces(*self._arguments, pool, *pieces, given, recording)


def replay(fleet: Fleet, record: Record, legs: list[Leg], rates: Floats) -> list[Floats]:
    """What `Lanes.record` gives for each leg, when `rates` (GWh a step) are proposed."""
    lane = _ScheduledLane([fleet], [_Schedule(rates / record.step_hours)], 1, record.step_hours)
    return [lane.record(record.pool, leg)[..., 0] for leg in legs]
