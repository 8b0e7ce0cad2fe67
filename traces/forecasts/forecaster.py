"""Turning the true future into a forecast of it.

A simulated forecast sees the true departure from the seasonal mean through noise, and reports its
best estimate. Each longer lead adds more noise to that of the lead before. So an older issue
holds nothing that a newer one lacks, and no mixture of them comes nearer to the truth. The noise
persists as the weather does, so smoothing along the path gains nothing either.
"""

from __future__ import annotations

import copy
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...fileio.errors import InputError
from ..splits import complete_years
from ..weather import Record, SomeWeather, Weather, WeatherYear
from .forecast import Forecast, steps_between_issues
from .normals import fit_normals, noise_like

if TYPE_CHECKING:
    from ..trace import Trace

# Each stream adds two readings of one ring of noise, from places that change at every lap.
_RING_STEPS = 2**17
_MOST_RING_NUMBERS = 2**23
_NOISE_KEY = 16
_LEAST_CORRELATION = 1e-3


@lru_cache(maxsize=4096)
def _ring_starts(seed: int, stream: int, lap: int, ring: int) -> tuple[int, int]:
    ahead, back = (uniform(seed, _NOISE_KEY, stream, lap, np.arange(2)) * ring).astype(int).tolist()
    return ahead, back


class Forecaster:
    """Makes one kind of forecast, for any weather like that of `climate`.

    Attributes:
        horizon: how many steps after the present one are shown.
        issue_steps: a new forecast is issued at every step whose number this divides.
        stages: for each number of steps since an issue, from 0, which row of `table` holds it.
            The skill is the same throughout a stage.
        errors_gw: for the same, the typical error.
    """

    def __init__(self, forecast: Forecast, step_hours: float, climate: Record | None) -> None:
        self.forecast, self.step_hours, self.seed = forecast, step_hours, 0
        self.horizon = forecast.steps(step_hours)
        if not self.horizon:
            raise InputError(f"The forecast {forecast} is shorter than a step of {step_hours:g} h.")
        self.issue_steps = every = steps_between_issues(self.horizon, step_hours)
        leads = np.arange(every + self.horizon)
        self.stages: Ints = np.zeros_like(leads)
        self.errors_gw: Floats = np.zeros(len(leads))
        self._normals = None
        if forecast.kind == "perfect":
            return
        assert climate is not None
        self._normals = normals = fit_normals(climate)
        self.stages = np.maximum(leads - 1, 0) // every
        middles = (np.arange(self.stages[-1] + 1) * every + (every + 1) / 2) * step_hours
        explained = np.maximum(forecast.correlation(middles), _LEAST_CORRELATION) ** 2
        self.errors_gw = np.sqrt(np.mean(normals.spread_gw**2) * (1 - explained[self.stages]))
        self._trust = explained.astype(np.float32)
        ring = min(_RING_STEPS, _MOST_RING_NUMBERS // len(explained))
        rng, added = np.random.default_rng(_NOISE_KEY), np.diff(1 / explained, prepend=1.0)
        parts = [np.sqrt(variance / 2) * noise_like(normals, ring, rng) for variance in added]
        self._noise = np.cumsum(parts, axis=0).astype(np.float32)

    @classmethod
    def for_trace(cls, forecast: Forecast, trace: Trace) -> Forecaster:
        if forecast.kind == "perfect":
            return cls(forecast, trace.step_hours, None)
        complete_years(trace, 2, "simulate a forecast, which needs a seasonal mean")
        return cls(forecast, trace.step_hours, Record(trace, forecast.climate_split))

    def given_to(self, weather: SomeWeather, seed: int | None = None) -> SomeWeather:
        """A copy of the weather that comes with this forecast. By default the seed is its own."""
        forecaster, weather = copy.copy(self), copy.copy(weather)
        forecaster.seed = getattr(weather, "seed", 0) if seed is None else seed
        weather.forecaster = forecaster
        return weather

    def values(self, truth: Floats, clock: Floats, steps: Ints, stages: Ints) -> Floats:
        """The forecast of these steps of stream 0, at these stages. NaN truth is past the end."""
        if self._normals is None:
            return np.nan_to_num(truth)
        ring, places = self._noise.shape[1], self._normals.places(clock)
        mean, spread = self._normals.mean_gw[places], self._normals.spread_gw[places]
        starts, first = self.ring_starts(steps.min(), steps.max())
        ahead, back = starts.T[:, (steps - first) // ring]
        noise = self._noise[stages, (ahead + steps) % ring]
        noise += self._noise[stages, (back - steps) % ring]
        forecast: Floats = mean + self._trust[stages] * np.nan_to_num(truth - mean + spread * noise)
        return forecast

    def ring_starts(self, first: int, last: int) -> tuple[Ints, int]:
        """Stream 0's, with a row for each lap that these steps touch; and where those begin."""
        ring = self._noise.shape[1]
        laps = range(first // ring, last // ring + 1)
        return np.array([_ring_starts(self.seed, 0, lap, ring) for lap in laps]), laps[0] * ring

    def table(self, weather: Weather, leg: WeatherYear) -> NDArray[Any]:
        """`values` for each stream, stage and step of a leg, and of the horizon after it."""
        assert leg.ahead is not None, "take legs from Weather.legs_ahead"
        following, streams, first_step = leg.ahead
        known = [leg.positions(), *([following.positions(self.horizon)] if following else [])]
        length = leg.steps + self.horizon
        truth = weather.pool[np.concatenate(known)].T
        if self._normals is None:
            return np.ascontiguousarray(
                np.pad(truth, [(0, 0), (0, length - truth.shape[1])])[:, None]
            )
        places = self._normals.places(leg.clock_hours + np.arange(length) * self.step_hours)
        mean, spread = (table[places].astype(np.float32) for table in self._normals[:2])
        table = np.empty((len(streams), len(self._trust), length), np.float32)
        for rows, stream, own in zip(table, streams.tolist(), truth, strict=True):
            self._read_noise(stream, first_step, rows)
            rows *= spread
            rows[:, : len(own)] += own.astype(np.float32) - mean[: len(own)]
            rows[:, len(own) :] = 0.0
            rows *= self._trust[:, None]
            rows += mean
        return table

    def _read_noise(self, stream: int, first_step: int, rows: NDArray[np.float32]) -> None:
        ring, done = self._noise.shape[1], 0
        while done < rows.shape[1]:
            lap, into = divmod(first_step + done, ring)
            ahead, back = _ring_starts(self.seed, stream, lap, ring)
            ahead, back = (ahead + into) % ring, (back - into) % ring
            count = min(rows.shape[1] - done, ring - into, ring - ahead, back + 1)
            forward, backward = self._noise[:, ahead:], self._noise[:, back::-1]
            np.add(forward[:, :count], backward[:, :count], out=rows[:, done : done + count])
            done += count
