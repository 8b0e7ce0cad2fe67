"""What is usual for each time of year and of day, and how departures from it persist."""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ..weather import Record

_YEAR_HOURS, _DAYS, _HARMONICS = 365.2425 * 24, 366, 3
_LEAST_VARIANCE_SHARE = 0.01
_MEMORY_HOURS = 120 * 24


class Normals(NamedTuple):
    """Tables by day of the year and then by time of day, laid flat."""

    mean_gw: Floats
    spread_gw: Floats
    covariance: Floats  # of the departures in units of their spread, at each lag in steps

    @property
    def by_day(self) -> tuple[Floats, Floats]:
        """The mean and the spread, as (days, times of day)."""
        return self.mean_gw.reshape(_DAYS, -1), self.spread_gw.reshape(_DAYS, -1)

    def places(self, clock_hours: Floats) -> Ints:
        return _places(clock_hours, len(self.mean_gw) // _DAYS)


def _places(clock_hours: Floats, slots: int) -> Ints:
    days = (clock_hours % _YEAR_HOURS / 24).astype(np.int64)
    places: Ints = days * slots + np.floor(clock_hours * (slots / 24) + 1e-6).astype(int) % slots
    return places


def fit_normals(record: Record) -> Normals:
    """A few yearly harmonics for each time of day, for the mean and for the variance."""
    slots, values = max(1, round(24 / record.step_hours)), record.pool
    firsts = record.clock_hours - record.starts * record.step_hours
    clocks = np.repeat(firsts, record.lengths) + np.arange(len(values)) * record.step_hours
    places = _places(clocks, slots)
    angles = (
        np.outer(np.arange(_DAYS) + 0.5, np.arange(1, _HARMONICS + 1)) * 48 * np.pi / _YEAR_HOURS
    )
    waves = np.column_stack([np.ones(_DAYS), np.sin(angles), np.cos(angles)])
    counts = np.bincount(places, minlength=_DAYS * slots).reshape(_DAYS, slots)
    solver = np.linalg.pinv(np.einsum("ds,da,db->sab", counts, waves, waves))

    def smoothed(numbers: Floats) -> Floats:
        sums = np.bincount(places, numbers, _DAYS * slots).reshape(_DAYS, slots)
        table: Floats = (waves @ np.einsum("sab,bs->as", solver, waves.T @ sums)).ravel()
        return table

    mean = smoothed(values)
    departures = values - mean[places]
    least = _LEAST_VARIANCE_SHARE * np.mean(departures**2) + 1e-24
    spread = np.sqrt(np.maximum(smoothed(departures**2), least))
    size = 1 << (2 * len(values)).bit_length()
    power = np.abs(np.fft.rfft(departures / spread[places], size)) ** 2
    lags = min(len(values), round(_MEMORY_HOURS / record.step_hours))
    return Normals(mean, spread, np.fft.irfft(power)[:lags] / len(values))


def noise_like(normals: Normals, steps: int, rng: np.random.Generator) -> Floats:
    """A ring of Gaussian noise of unit variance that persists as the departures do."""
    lags = min(len(normals.covariance), steps // 2)
    ring = np.zeros(steps)
    ring[:lags] = normals.covariance[:lags] * (1 - np.arange(lags) / lags)
    power = np.maximum(2 * np.fft.rfft(ring).real - ring[0], 0) + 1e-12
    noise = np.fft.irfft(np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(power))), steps)
    scaled: Floats = (noise - noise.mean()) / noise.std()
    return scaled
