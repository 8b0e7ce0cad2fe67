"""Fresh training weather, concentrated where the fleet is under stress.

Most years teach nothing, since every sensible policy serves them. So resampled years are screened
with a slightly undersized fleet, and windows are drawn more often where that fleet fell short.
Each carries the inverse of its chance as a weight, so means over windows stay unbiased.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.workers import SERIAL, Workers
from ...envs.model.physics import power_floor
from ...envs.model.stores import Fleet
from ...evaluation.simulation.batch import Batch, lanes_for
from ...policies.interface import Policy
from ...traces.ensemble import Ensemble
from ...traces.weather import WeatherYear
from .screening import screen

_PROBE_CAPACITY = 0.96
_UNIFORM_SHARE = 0.1
# A window starts when the fleet was last this full, since little before that matters to it.
_NEARLY_FULL = 0.9
_MOST_LEAD_YEARS = 4
_ROUNDING = 1e-9


class StressedYear(NamedTuple):
    """A year of one stream after those that lead to it, their starting state, and its weight."""

    weather: Ensemble
    legs: list[WeatherYear]
    levels: Floats
    means: Floats
    weight: float

    def unserved_per_year(self, lanes: Batch) -> Floats:
        """Each lane's weighted unserved energy in the last year."""
        lanes.restart(self.levels, self.means)
        return self.weight * [lanes.run(self.weather, leg) for leg in self.legs][-1]


class StressedYears:
    """Screens every year of `weather` under `policy`, and draws windows from it."""

    def __init__(
        self, fleet: Fleet, policy: Policy, weather: Ensemble, workers: Workers = SERIAL
    ) -> None:
        smaller = [replace(s, capacity_gwh=s.capacity_gwh * _PROBE_CAPACITY) for s in fleet]
        probe, record = fleet.with_stores(smaller), weather.record
        streams = range(min(weather.streams, lanes_for(policy, fleet)))
        new_batch = partial(Batch, [probe], [policy], len(streams), record.step_hours)
        # The power floor is the same for every candidate, so it is no reason to draw a year.
        beyond_power = power_floor(fleet.output_gw, weather.pool) * record.step_hours
        floor_before = np.concatenate([[0.0], np.cumsum(beyond_power)])
        self._weather, self._legs = weather, list(weather.legs_ahead(streams))
        years = screen(new_batch, weather, self._legs, workers)
        levels, self._means, excess = map(np.array, zip(*years, strict=True))
        for year, leg in enumerate(self._legs):
            floor = floor_before[leg.starts + leg.lengths[:, None]] - floor_before[leg.starts]
            excess[year] -= floor.sum(axis=0)
        self._levels = levels = np.minimum(levels / _PROBE_CAPACITY, fleet.deliverable_gwh[:, None])
        self._starts_full = levels.sum(axis=1) >= _NEARLY_FULL * fleet.deliverable_gwh.sum()

        self._first = weather.warm_up_years
        # The square root, since candidates differ less in a great shortfall than its size.
        stress = np.sqrt(np.maximum(excess[self._first :] - _ROUNDING * floor_before[-1], 0))
        relative = stress / stress.mean() if stress.any() else np.ones_like(stress)
        self._likelihood = _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * relative

    def draw(self, count: int, rng: np.random.Generator) -> list[StressedYear]:
        # One from each equal slice of the ranked years, so every draw spans the range of stress.
        order = np.argsort(self._likelihood, axis=None, kind="stable")
        reach = np.cumsum(self._likelihood.flat[order])
        places = np.searchsorted(reach, (np.arange(count) + rng.random(count)) / count * reach[-1])
        years, streams = np.unravel_index(order[places], self._likelihood.shape)
        return [self._window(*place) for place in zip(years, streams, strict=True)]

    def _window(self, year: int, stream: int) -> StressedYear:
        first = last = self._first + year
        while first > max(last - _MOST_LEAD_YEARS, 0) and not self._starts_full[first, stream]:
            first -= 1
        legs = self._legs[first : last + 1]
        own = [leg.of_stream(stream) for leg in legs]
        weight = 1 / self._likelihood[year, stream]
        start = self._levels[first, :, stream], self._means[first, :, stream]
        return StressedYear(self._weather, own, *start, weight)
