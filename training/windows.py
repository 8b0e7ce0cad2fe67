"""Fresh training weather, concentrated where the fleet is under stress.

Most years teach nothing, since every sensible policy serves them. So resampled years are screened
with a slightly undersized fleet, and windows are drawn more often where that fleet fell short.
Each carries the inverse of its chance as a weight, so means over windows stay unbiased.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..envs.stores import Fleet
from ..evaluation.lanes import Lanes, lanes_for
from ..policies.interface import Policy
from ..traces.resampler import Ensemble
from ..traces.trace import Floats
from ..traces.weather import Leg

# Years that let a candidate reach its own levels, then years that count.
LEAD_YEARS, SCORED_YEARS = 2, 2
_PROBE_CAPACITY = 0.9
_UNIFORM_SHARE = 0.2


class Window(NamedTuple):
    """A few years of one stream, the state it starts in, and its importance weight."""

    legs: list[Leg]
    memory: Floats
    weight: float

    def unserved_per_year(self, lanes: Lanes, pool: Floats) -> Floats:
        """Each lane's weighted unserved energy."""
        lanes.memory[:] = self.memory[:, None]
        yearly = [lanes.run(pool, leg) for leg in self.legs]
        weighted: Floats = self.weight * np.mean(yearly[-SCORED_YEARS:], axis=0)
        return weighted


class StressedWindows:
    """Screens every year of `weather` under `policy`, and draws windows from it."""

    def __init__(self, fleet: Fleet, policy: Policy, weather: Ensemble) -> None:
        smaller = [replace(s, capacity_gwh=s.capacity_gwh * _PROBE_CAPACITY) for s in fleet]
        probe, record = Fleet(smaller, fleet.capacity_basis), weather.record
        streams = range(min(weather.streams, lanes_for(policy, fleet)))
        lanes = Lanes([probe], [policy], len(streams), record.step_hours)
        self._legs = list(weather.legs(streams))
        memories, unserved = [], []
        for leg in self._legs:
            memories.append(lanes.memory[:, : len(streams)].copy())
            unserved.append(lanes.run(record.pool, leg))
        self._memories = np.array(memories)
        self._memories[:, : len(fleet)] /= _PROBE_CAPACITY
        self._memories[:, : len(fleet)] = np.minimum(
            self._memories[:, : len(fleet)], fleet.deliverable_gwh[:, None]
        )

        self._first = weather.warm_up_years
        scored = np.array(unserved)[self._first + LEAD_YEARS :]
        # The square root, since candidates differ less in a great shortfall than its size.
        stress = np.sqrt(np.lib.stride_tricks.sliding_window_view(scored, SCORED_YEARS, 0).sum(-1))
        relative = stress / stress.mean() if stress.any() else np.ones_like(stress)
        self._likelihood = _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * relative

    def draw(self, count: int, rng: np.random.Generator) -> list[Window]:
        # One from each equal slice of the ranked windows, so every draw spans the range of stress.
        order = np.argsort(self._likelihood, axis=None, kind="stable")
        reach = np.cumsum(self._likelihood.flat[order])
        places = np.searchsorted(reach, (np.arange(count) + rng.random(count)) / count * reach[-1])
        windows = []
        for year, stream in zip(
            *np.unravel_index(order[places], self._likelihood.shape), strict=True
        ):
            first = self._first + year
            legs = self._legs[first : first + LEAD_YEARS + SCORED_YEARS]
            own = [leg._replace(starts=leg.starts[:, stream : stream + 1].copy()) for leg in legs]
            weight = 1 / self._likelihood[year, stream]
            windows.append(Window(own, self._memories[first, :, stream], weight))
        return windows
