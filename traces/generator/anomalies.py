"""The random part of the weather model: correlated Gaussian anomalies of a given spectrum.

Each anomaly is the sum of a fast part (hours to weeks), drawn hourly, and a slow part (months to
years), drawn daily. The slow part's share of the variance follows the season, since calm months
are likelier in some seasons than in others. The sum always has variance 1.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats
from .climate import waves_by_day
from .model import PERIODS_HOURS, WeatherModel

_CROSSOVER_HOURS = 20 * 24.0
_FILTER_STEPS = 2048  # 85 days for the fast part, 5.6 years for the slow


def period_weights(frequency: Floats, knots: int = len(PERIODS_HOURS)) -> Floats:
    """Weights that interpolate in log period between the first `knots` of `PERIODS_HOURS`.

    Frequencies are in cycles an hour. Beyond the last knot the result is level.
    """
    log_period = -np.log(np.maximum(frequency, 1 / PERIODS_HOURS[-1]))
    log_knots = np.log(PERIODS_HOURS[:knots])
    return np.column_stack([np.interp(log_period, log_knots, unit) for unit in np.eye(knots)])


def slow_share(frequency: Floats) -> Floats:
    """The share of the variance at each frequency that belongs to the slow part."""
    return 1 / (1 + (frequency * _CROSSOVER_HOURS) ** 4)


@lru_cache(maxsize=8)
def _mixing(coherence: bytes, series: int, step_hours: int) -> tuple[Floats, Floats, Floats]:
    """Each frequency, its `period_weights` and its mixing. Invented regions all have the same."""
    frequency = np.fft.rfftfreq(_FILTER_STEPS, step_hours).astype(np.float64)
    weights, matrices = period_weights(frequency), np.frombuffer(coherence)
    matrices = np.tensordot(weights, matrices.reshape(-1, series, series), axes=1)
    return frequency, weights, _matrix_root(matrices)


@lru_cache(maxsize=8)
def _filter(model: WeatherModel, slow: bool) -> tuple[Floats, int, NDArray[np.complex128]]:
    """The variance, the size of the transform and the response, which many streams can share."""
    step_hours, coherence = 24 if slow else 1, np.asarray(model.coherence, np.float64).tobytes()
    frequency, weights, mixing = _mixing(coherence, len(model.series), step_hours)
    share = slow_share(frequency) if slow else 1 - slow_share(frequency)
    log_spectra = np.column_stack([series.log_spectrum for series in model.series.values()])
    amplitude = np.sqrt(np.exp(weights @ log_spectra) * share[:, None] / step_hours)
    response = (amplitude[:, :, None] * mixing).transpose(1, 2, 0)
    taps = np.fft.fftshift(np.fft.irfft(response), axes=-1)
    size = 2560 if slow else 11_520  # quick to transform; holds the taps and a year
    return (taps**2).sum(axis=(1, 2)), size, np.ascontiguousarray(np.fft.rfft(taps, size))


class _FilteredNoise:
    """An endless moving average of white noise: the slow or the fast part of every anomaly."""

    def __init__(self, model: WeatherModel, seed: np.random.SeedSequence, *, slow: bool) -> None:
        self.variance, self._size, self._response = _filter(model, slow)
        # NumPy freezes RandomState's stream across its releases, and not Generator's.
        self._random = np.random.RandomState(np.random.PCG64(seed))
        self._noise = self._random.standard_normal((len(self.variance), _FILTER_STEPS))

    def advance(self, steps: int) -> Floats:
        """The last value given before, then the next `steps`; a row for each series."""
        noise, stop = np.zeros((len(self._noise), self._size)), _FILTER_STEPS + steps
        noise[:, :_FILTER_STEPS] = self._noise
        noise[:, _FILTER_STEPS:stop] = self._random.standard_normal((len(noise), steps))
        self._noise = noise[:, steps:stop].copy()
        first, *others = np.fft.rfft(noise)
        transform = self._response[:, 0] * first
        for source, other in enumerate(others, 1):
            transform += self._response[:, source] * other
        return np.fft.irfft(transform, self._size)[:, _FILTER_STEPS - 1 : stop]


def _matrix_root(matrices: Floats) -> Floats:
    # The symmetric root is unique, so it does not depend on the signs that LAPACK picks.
    values, vectors = np.linalg.eigh(matrices)
    root: Floats = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)
    return root


class Anomalies:
    """The anomalies of all of a model's series, one calendar year after another."""

    def __init__(self, model: WeatherModel, seed: int) -> None:
        fast_seed, slow_seed = np.random.SeedSequence(seed).spawn(2)
        self._fast = _FilteredNoise(model, fast_seed, slow=False)
        self._slow = _FilteredNoise(model, slow_seed, slow=True)
        self._slow_season = np.array([[1, *s.slow_season] for s in model.series.values()])

    def next_year(self, days: int) -> Floats:
        """Standard Gaussian values of shape (series, days, 24)."""
        fast = self._fast.advance(24 * days)[:, 1:].reshape(-1, days, 24)
        daily = self._slow.advance(days)[:, :, None]
        anomalies: Floats = np.diff(daily, axis=1) * (np.arange(24) / 24)
        anomalies += daily[:, :-1]  # so far, the slow part

        season = self._slow_season @ waves_by_day(days, 1).T
        variance = self._fast.variance[:, None] + self._slow.variance[:, None] * season
        anomalies *= np.sqrt(season)[..., None]
        anomalies += fast
        anomalies /= np.sqrt(variance)[..., None]
        return anomalies
