"""Foresight with generators and inflow, whose outages are known too.

The lower bound comes from the linear programme's duals. The upper is what its schedule gives when
it is run through the step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.physics import power_floor
from ...envs.model.stores import Fleet
from ...policies.interface import Policy, as_run, program_of
from ...policies.planning.least_cost import KnownWeather, plan_least_cost
from ...policies.rules.heuristics import GGDDF, Hybrid
from ...traces.weather import Weather, WeatherYear
from ..simulation.batch import Batch, ProposedRates
from ..simulation.recording import Recording, SupplyRecording

_TOLERANCE = 1e-8


class SystemRun(NamedTuple):
    """The counted years of one stream."""

    years: list[tuple[WeatherYear, Recording]]
    supplies: list[SupplyRecording]

    @property
    def yearly_unserved(self) -> list[float]:
        return [float(steps.unserved.sum()) for _, steps in self.years]

    def objective(self, prices: Floats) -> float:
        running = sum(float((supply.generated @ prices).sum()) for supply in self.supplies)
        return running + sum(self.yearly_unserved)


class StreamSolver:
    """One stream of weather and outages, from the fleet's initial levels."""

    def __init__(
        self, fleet: Fleet, weather: Weather, stream: int, rivals: Sequence[Policy]
    ) -> None:
        self._fleet, self._weather, self._stream = fleet, weather, stream
        self._legs = list(weather.legs(range(stream, stream + 1)))
        blind = [as_run(rival, fleet) for rival in rivals if rival.forecast_hours is None]
        self._guides = [GGDDF(), Hybrid(), *(rule for rule in blind if program_of(rule, fleet))]
        run, hours = self._run(self._guides[0]), weather.record.step_hours
        supply = SupplyRecording.joined(run.supplies)
        surplus = weather.values_in(leg for leg, _ in run.years) * hours
        self.known = KnownWeather(surplus, supply.available, supply.inflow)

    def solve(self, prices: Floats, deadline: float) -> tuple[float, SystemRun]:
        """A bound on `SystemRun.objective` at these prices, and the best run that was found."""
        fleet, known = self._fleet, self.known
        limits = fleet.store_limits(self._weather.record.step_hours)
        best = min(map(self._run, self._guides), key=lambda run: run.objective(prices))
        if not len(fleet):  # so there is nothing to decide
            return best.objective(prices), best
        beyond = known.surplus + known.available.sum(axis=1)
        floor = float(power_floor(limits.max_output, beyond).sum())
        if best.objective(prices) <= floor * (1 + _TOLERANCE):
            return floor, best
        plan = plan_least_cost(limits, prices, fleet.initial_levels, known, _TOLERANCE, deadline)
        warm_up = sum(leg.steps for leg in self._legs if not leg.counted[0])
        rates_gw = np.pad(plan.rates, [(warm_up, 0), (0, 0)]) / self._weather.record.step_hours
        planned = self._run(ProposedRates(rates_gw))
        return max(plan.lower, floor), min(planned, best, key=lambda run: run.objective(prices))

    def _run(self, policy: Policy) -> SystemRun:
        fleet, weather, run = self._fleet, self._weather, SystemRun([], [])
        hours = weather.record.step_hours
        lane = Batch([fleet], [policy], 1, hours, weather=weather, streams=[self._stream])
        for leg in self._legs:
            steps, supply = lane.record(weather, leg).of_lanes(0), lane.supply_recording
            assert supply is not None
            if leg.counted[0]:
                run.years.append((leg, steps))
                run.supplies.append(supply.of_lanes(0))
            else:  # a warm-up moves only the outages on
                lane.restart(fleet.initial_levels, lane.means.T)
        return run
