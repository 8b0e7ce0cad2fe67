"""The seasonal part of the weather model: from a Gaussian anomaly to wind, sun or demand."""

from functools import lru_cache

import numpy as np

from ...compute.arrays import Floats
from .model import SCORES, SeriesModel


def harmonics(year_fraction: Floats, count: int) -> Floats:
    """Columns 1, cos, sin, cos 2, sin 2, ... up to harmonic `count` of the year."""
    angles = 2 * np.pi * np.outer(year_fraction, np.arange(1, count + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(angles), -1)
    return np.column_stack([np.ones(len(angles)), waves])


def middays(days: int) -> Floats:
    """The middle of each day of a year, as a fraction of the year."""
    return (np.arange(days, dtype=np.float64) + 0.5) / days


@lru_cache(maxsize=16)
def waves_by_day(days: int, count: int) -> Floats:
    """The `harmonics` of the `middays`."""
    waves = harmonics(middays(days), count)
    waves.flags.writeable = False
    return waves


def by_season(coefficients: Floats, year_fraction: Floats) -> Floats:
    """Each row of harmonics, floored at zero, as a column over the times of year."""
    values = harmonics(year_fraction, coefficients.shape[1] // 2) @ coefficients.T
    return np.maximum(values, 0.0)


def quantile_table(quantiles: Floats, year_fraction: Floats) -> Floats:
    """The ratio at each of `SCORES`, by time of year. Sorting uncrosses the smoothed curves."""
    return np.sort(by_season(quantiles, year_fraction), axis=1)


class SeasonalClimate:
    """One series' seasonal tables for a calendar year of 365 or 366 days."""

    def __init__(self, series: SeriesModel, days: int) -> None:
        self._series = series
        self._days = np.arange(days)
        self._profile = by_season(series.profile, middays(days))
        self._powered = (self._profile > 0) & (
            series.swing != 1
        )  # powers are dear, and nights many
        table = quantile_table(series.quantiles, middays(days))
        self._ratios = table.ravel()
        self._slopes = np.diff(table, axis=1, append=table[:, -1:]).ravel()

    def values(self, anomaly: Floats, first_weekday: int) -> Floats:
        """The year's values, with a long-run mean of 1, for anomalies of shape (days, 24)."""
        # In place, since making arrays would take longer than the arithmetic.
        position = np.clip(anomaly, SCORES[0], SCORES[-1])
        position -= SCORES[0]
        position /= SCORES[1] - SCORES[0]
        cell = position.astype(np.intp)
        position -= cell
        cell += len(SCORES) * self._days[:, None]
        values: Floats = self._slopes.take(cell)
        values *= position
        values += self._ratios.take(cell)
        np.power(values, self._series.swing, out=values, where=self._powered)
        values *= self._profile
        if self._series.week is not None:
            values *= self._series.week[(first_weekday + self._days) % 7]
        if self._series.ceiling is not None:
            np.minimum(values, self._series.ceiling, out=values)
        values /= self._series.mean
        return values


def long_run_mean(series: SeriesModel) -> float:
    """The expected value over the year, by quadrature over the anomaly."""
    climate = SeasonalClimate(series, 365)
    anomalies = np.linspace(-5, 5, 201)
    weekdays = range(1 if series.week is None else 7)
    means = [
        np.mean([climate.values(np.full((365, 24), anomaly), day).mean() for day in weekdays])
        for anomaly in anomalies
    ]
    return float(np.average(means, weights=np.exp(-(anomalies**2) / 2)))
