"""A whole schedule of rates, run through the compiled step, which makes it feasible and greedy."""

from ...compute.arrays import Floats, Ints
from ...envs.model.stores import Fleet
from ...policies.interface import OpenLoop
from ...traces.weather import Leg, Weather
from .batch import Batch
from .recording import Recording


class _Schedule(OpenLoop):
    action = "rates"
    foresight = True

    def __init__(self, rates_gw: Floats) -> None:
        self.rates_gw = rates_gw

    def decisions(self, steps: Ints, stores: int) -> Floats:
        return self.rates_gw.take(steps, axis=0)


def replay(fleet: Fleet, weather: Weather, legs: list[Leg], rates: Floats) -> list[Recording]:
    """What `Batch.record` gives for each leg, when `rates` (GWh a step) are proposed."""
    step_hours = weather.record.step_hours
    lane = Batch([fleet], [_Schedule(rates / step_hours)], 1, step_hours)
    return [lane.record(weather, leg).of_lanes(0) for leg in legs]
