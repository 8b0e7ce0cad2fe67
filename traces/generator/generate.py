"""Any number of years of generated wind, solar and demand, as a residual-energy trace.

`Anomalies` is the random part: correlated Gaussian anomalies of a given spectrum. Each is the sum
of a fast part (hours to weeks), drawn hourly, and a slow part (months to years), drawn daily. The
slow part's share of the variance follows the season, since calm months are likelier in some
seasons than in others. The sum always has variance 1.

`SeasonalClimate` then turns an anomaly into wind, sun or demand.
"""

import calendar
import itertools
import numbers
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats
from ...fileio.atomic import PathLike
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, check_count
from ...fileio.inputs import one_run, with_sources
from ..trace import DEMAND, HOURS_PER_YEAR, NOMINAL_START, Parts, Trace, with_parts
from .model import PERIODS_HOURS, SCORES, SeriesModel, WeatherModel

_MAX_YEARS = MAX_STEPS // (366 * 24)

_CROSSOVER_HOURS = 20 * 24.0
_FILTER_STEPS = 2048  # 85 days for the fast part, 5.6 years for the slow


def generate_trace(
    years: int = 37,
    *,
    seed: int | None = None,
    wind_share: float = 0.8,
    overcapacity: float = 0.3,
    annual_twh: float = 600.0,
    model: WeatherModel | PathLike | None = None,
) -> Trace:
    """Hourly generation minus demand on generated weather, from a nominal 1 January 2001 UTC.

    The shares and totals hold in the long run, and not exactly in any one trace. So a longer
    trace with the same seed begins with the shorter one, and a change of mix keeps the weather.

    Args:
        years: whole calendar years.
        seed: picks the weather; by default the model's own, a typical one.
        wind_share: wind's share of the energy generated. Solar gives the rest.
        overcapacity: mean generation over mean demand, less 1.
        annual_twh: mean demand in a year of 8,766 hours.
        model: a fitted model or its file; by default that of Great Britain.

    >>> trace = generate_trace(4, seed=1)
    >>> trace.years, trace.generated
    (4.0, True)
    """
    years = check_count("years", years, most=_MAX_YEARS)
    _check_range("wind_share", wind_share, 0, 1, example=0.8)
    _check_range("overcapacity", overcapacity, -1, 100, example=0.3)
    _check_range("annual_twh", annual_twh, 1e-12, 1e6, example=600)
    with one_run(model) as files:
        if not isinstance(model, WeatherModel):
            model = WeatherModel.load(model)
    seed = model.default_seed if seed is None else check_count("seed", seed, least=0)
    mean_gw = signed_means_gw(model, wind_share, overcapacity, annual_twh)

    days = 365 * years + calendar.leapdays(NOMINAL_START.year, NOMINAL_START.year + years)
    # Single precision halves the buffer that Trace copies, and hides platforms' last-bit noise.
    residual = np.empty(24 * days, dtype=np.float32)
    filled = 0
    for year in itertools.islice(GeneratedYears(model, seed), years):
        values = sum(mean_gw[name] * series for name, series in year.items())
        hours = len(year["demand"])
        residual[filled : filled + hours] = values
        filled += hours
    parts = Parts(partial(_parts, model, seed, years, mean_gw))
    return with_sources(with_parts(Trace(residual, NOMINAL_START, generated=True), parts), files)


def _parts(
    model: WeatherModel, seed: int, years: int, mean_gw: dict[str, float]
) -> dict[str, Floats]:
    """The same years again, series by series. They give the residual to single precision."""
    drawn = list(itertools.islice(GeneratedYears(model, seed), years))
    names = sorted(model.series, key=lambda name: name != DEMAND)
    return {n: abs(mean_gw[n]) * np.concatenate([year[n] for year in drawn]) for n in names}


class GeneratedYears(Iterator[dict[str, Floats]]):
    """Endless calendar years of each of the model's hourly series, with long-run means of 1.

    Unlike a generator it can be pickled, as an environment that holds it must be.
    """

    def __init__(self, model: WeatherModel, seed: int) -> None:
        self._model, self._anomalies = model, Anomalies(model, seed)
        self._year, self._weekday = NOMINAL_START.year, NOMINAL_START.weekday()

    def __next__(self) -> dict[str, Floats]:
        days, model, weekday = 365 + calendar.isleap(self._year), self._model, self._weekday
        self._year, self._weekday = self._year + 1, (weekday + days) % 7
        drawn = zip(
            model.series, _climates(model, days), self._anomalies.next_year(days), strict=True
        )
        return {name: climate.values(anomaly, weekday).ravel() for name, climate, anomaly in drawn}


def signed_means_gw(
    model: WeatherModel, wind_share: float, overcapacity: float, annual_twh: float
) -> dict[str, float]:
    shares = {"wind": wind_share, "solar": 1 - wind_share}
    for name, share in shares.items():
        if share > 0 and name not in model.series:
            raise InputError(
                f"The weather model was fitted without {name}, so wind_share cannot be "
                f"{wind_share}. Set wind_share = {int(name == 'solar')}, or fit it with {name}."
            )
    demand_gw = annual_twh * 1e3 / HOURS_PER_YEAR
    generation_gw = (1 + overcapacity) * demand_gw
    return {name: share * generation_gw for name, share in shares.items()} | {"demand": -demand_gw}


def _check_range(what: str, given: object, least: float, most: float, example: float) -> None:
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not (is_number and least <= float(given) <= most):  # type: ignore[arg-type]
        raise InputError(
            f"{what} must be a number from {least:g} to {most:g}, such as {example}; got {given!r}."
        )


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
        # Powers are slow, so they are skipped at night.
        self._powered = (self._profile > 0) & (series.swing != 1)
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


@lru_cache(maxsize=8)
def _climates(model: WeatherModel, days: int) -> list[SeasonalClimate]:
    return [SeasonalClimate(series, days) for series in model.series.values()]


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
