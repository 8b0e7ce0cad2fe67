"""Fit the weather generator to the demand and generation that a scenario names.

Each series gives its daily, weekly and seasonal shape, which leaves an hourly anomaly. The
anomalies give their spectra, their coherence, and the season of their slow part.
"""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ...compute.arrays import Floats, Ints
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, warn
from ...fileio.inputs import one_run, with_sources
from ...fileio.toml_tables import parse, read_toml
from ..calendars import month_and_day
from ..recipes.assembly import Assembly
from ..recipes.recipe import TraceRecipe
from ..trace import HOURS_PER_YEAR
from .generate import (
    by_season,
    generate_trace,
    harmonics,
    long_run_mean,
    middays,
    period_weights,
    quantile_table,
    slow_share,
)
from .model import (
    PERIODS_HOURS,
    PROFILE_HARMONICS,
    QUANTILE_HARMONICS,
    SCORES,
    SERIES,
    FittedData,
    SeriesModel,
    WeatherModel,
)

_LEAST_DAYS = 728  # two years, less the part days that a time zone leaves at the ends
_ENOUGH_YEARS = 10
_SOLAR_NAME = re.compile(r"solar|photovolt|(?<![a-z])pv(?![a-z])", re.IGNORECASE)
_DECIMALS = 3

_CANDIDATES = 64
_WINDOWS_HOURS = (1, 24, 168, 720, 8766)

_SEASONS = 24
_SEASON_HALF_WIDTH = 1 / 16  # of a year
_TWILIGHT = 0.25  # of the day's peak; below it, a ratio to the usual value is mostly noise
_POLAR_NIGHT = 0.01  # of the year's peak
_SATURDAY = 5
_TINY = 1e-9  # keeps a series with no variation from giving 0 / 0

_LEAST_CYCLES = 12  # a period is fitted only if the record holds this many of it
_LEAST_POWER = 1e-9
_MOST_SLOW_SEASON = 0.9


@dataclass(frozen=True)
class Days:
    """Whole UTC days of one series: `values` has a row of 24 hours for each of `dates`."""

    values: Floats
    dates: Ints  # days since 1970-01-01

    @property
    def year_fraction(self) -> Floats:
        years = self.dates.astype("M8[D]").astype("M8[Y]")
        first, last = (edge.astype("M8[D]").astype(np.int64) for edge in (years, years + 1))
        fraction: Floats = (self.dates - first + 0.5) / (last - first)
        return fraction

    @property
    def weekday(self) -> Ints:
        return (self.dates + 3) % 7


def fit_weather_model(scenario: PathLike, *, credit: str = "") -> WeatherModel:
    """A model of the weather in a scenario file, for `generate_trace` and `[trace.generated]`.

    The file's `[trace]` needs `demand` and `generation`, with at least two years of generation.
    Demand may be one repeated year. Generation that is dark every night counts as solar, and all
    the rest as wind.

    Args:
        scenario: the TOML file. Only its `[trace]` table is read.
        credit: the sources of the data, to be kept with the coefficients.
    """
    path = Path(scenario)
    if not path.suffix and not path.exists():
        raise InputError(
            f"There is no file {path}. Built-in scenarios hold no data to fit: give a TOML file "
            "with [trace.demand] and [[trace.generation]]."
        )
    tables = {name.casefold(): table for name, table in read_toml(path).items()}
    if tables.get("regions"):
        raise InputError(
            f"{path} has regions, and the generator is fitted to one node. Give a scenario with "
            "[trace.demand], or resample these regions' record with an ensemble."
        )
    if not isinstance(tables.get("trace"), dict):
        raise InputError(
            f"{path} names no data to fit. Add [trace.demand] and [[trace.generation]] to it."
        )
    recipe = parse(TraceRecipe, tables["trace"], f"{path}: trace")
    try:
        with one_run() as data:
            model = fit_parts(recipe.parts(path.resolve().parent), credit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return with_sources(replace(model, default_seed=typical_seed(model)), [path.absolute(), *data])


def fit_parts(parts: Assembly, credit: str = "") -> WeatherModel:
    """The model of aligned series, with a default seed of 0."""
    record = _hourly_record(parts)
    summary = _summary(record)
    _warn_if_thin(summary.years, parts.step_hours)
    if parts.demand_repeated:
        record["demand"] = _one_year(record["demand"])

    series, anomalies = {}, {}
    for name, days in record.items():
        series[name], anomalies[name] = _fit_series(days, is_demand=name == "demand")
    week = series["demand"].week
    if parts.demand_repeated and week is not None:
        # A repeated year has lost its weekdays, and any link with the weather.
        series["demand"] = replace(series["demand"], week=_with_quiet_weekend(week))
        del anomalies["demand"]
    linked = _fit_coherence(list(anomalies.values()), [series[n].log_spectrum for n in anomalies])
    coherence = np.tile(np.eye(len(series)), (len(linked), 1, 1))
    coherence[:, : len(anomalies), : len(anomalies)] = _rounded(linked)

    series = {name: replace(s, mean=round(long_run_mean(s), 6)) for name, s in series.items()}
    return WeatherModel(credit, summary, 0, series, coherence)


def _fit_series(days: Days, *, is_demand: bool) -> tuple[SeriesModel, Floats]:
    days = replace(days, values=days.values / days.values.mean())
    profile = _fit_profile(days)
    usual, week = by_season(profile, days.year_fraction), None
    if is_demand:
        week = _rounded(_fit_week(days, usual))
        usual *= week[days.weekday]
    swing, factor = _fit_swing(days, usual)
    quantiles, anomaly = _fit_ratio(days, usual * factor, swing)
    # One spectrum serves all year, so the seasons that move the most energy count the most.
    weighted = anomaly * _energy_weights(days, usual)
    model = SeriesModel(
        profile=_rounded(profile * factor[:, None]),
        week=week,
        swing=_rounded(swing),
        quantiles=_rounded(quantiles),
        log_spectrum=_rounded(_fit_log_spectrum(weighted)),
        slow_season=_rounded(_fit_slow_season(anomaly, days.year_fraction)),
        ceiling=None if is_demand else round(float(days.values.max()), _DECIMALS),
        mean=1.0,
    )
    return model, weighted


def _rounded(coefficients: Floats) -> Floats:
    return np.round(coefficients, _DECIMALS) + 0.0  # adding 0 turns -0 into 0


def _hourly_record(parts: Assembly) -> dict[str, Days]:
    """Total wind, total solar and demand in GW, in the order of `SERIES`."""
    if parts.step_hours > 24:
        raise InputError(
            f"The data has steps of {parts.step_hours:g} hours, too long to show the weather. "
            "Give steps of a day or less; an hour is best."
        )
    record = {"demand": _whole_days(parts.demand, parts)}
    if not record["demand"].values.any():
        raise InputError("Demand is never above zero. Check its column and its sign.")
    for column, values in parts.generation:
        days = _whole_days(values, parts)
        if values.any() and not np.ptp(values):
            warn(f"Generation {column!r} never varies, so the weather model leaves it out.")
        elif days.values.any():
            name = "solar" if _is_solar(column, days, parts.step_hours) else "wind"
            earlier = record[name].values if name in record else 0.0
            record[name] = replace(days, values=earlier + days.values)
    if len(record) == 1:
        raise InputError("Generation is never above zero. Check its columns and their scale.")
    return {name: record[name] for name in SERIES if name in record}


def _whole_days(values: Floats, parts: Assembly) -> Days:
    """Hourly means over the whole UTC days that the series covers, with none below zero."""
    edges = parts.start.timestamp() / 3600 + parts.step_hours * np.arange(len(values) + 1)
    dates = np.arange(math.ceil(edges[0] / 24 - 1e-6), math.floor(edges[-1] / 24 + 1e-6))
    if len(dates) < _LEAST_DAYS:
        raise InputError(
            f"The series share only {len(dates):,} whole days, too few to tell weather from "
            "season. Give at least 2 years of generation, with demand for the same years or for "
            "exactly one year."
        )
    energy = np.concatenate([[0.0], np.cumsum(np.maximum(values, 0))]) * parts.step_hours
    hours = 24 * dates[0] + np.arange(24 * len(dates) + 1)
    return Days(np.diff(np.interp(hours, edges, energy)).reshape(-1, 24), dates)


def _is_solar(column: str, days: Days, step_hours: float) -> bool:
    by_hour = days.values.mean(axis=0)
    if by_hour.min() < 0.1 * by_hour.mean():
        return True
    return step_hours > 3 and bool(_SOLAR_NAME.search(column))  # long steps can hide the night


def _one_year(demand: Days) -> Days:
    """The 365 days that a repeated demand is made of, from 1 January."""
    month, day = month_and_day(demand.dates)
    found, first = np.unique(100 * month + day, return_index=True)
    return Days(demand.values[first[found != 229]], np.arange(365))


def _summary(record: dict[str, Days]) -> FittedData:
    mean_gw = dict.fromkeys(SERIES, 0.0) | {n: float(d.values.mean()) for n, d in record.items()}
    generation_gw = mean_gw["wind"] + mean_gw["solar"]
    return FittedData(
        years=round(record["demand"].values.size / HOURS_PER_YEAR, 1),
        wind_share=round(mean_gw["wind"] / generation_gw, 4),
        overcapacity=round(generation_gw / mean_gw["demand"] - 1, 4),
        annual_twh=float(f"{mean_gw['demand'] * HOURS_PER_YEAR / 1e3:.5g}"),
    )


def _warn_if_thin(years: float, step_hours: float) -> None:
    if years < _ENOUGH_YEARS:
        warn(
            f"{years:g} years say little about rare calm years, which decide the size of long-term "
            f"storage. Fit to {_ENOUGH_YEARS} years or more before sizing on generated weather."
        )
    if step_hours > 1:
        warn(
            f"The data has steps of {step_hours:g} hours, so generated weather will miss the peaks "
            "within a step. Give hourly data if short-term storage matters."
        )


def _fit_profile(days: Days) -> Floats:
    """Harmonics of the year for each hour of the day, by least squares with a floor at zero."""
    basis = harmonics(days.year_fraction, PROFILE_HARMONICS)
    return np.array([_floored_least_squares(basis, hour) for hour in days.values.T])


def _floored_least_squares(basis: Floats, values: Floats) -> Floats:
    # A dark hour is met by any curve that is negative there, which lets dawn be sharp.
    counted = np.ones(len(values), dtype=bool)
    ridge = 1e-6 * len(values) * np.eye(basis.shape[1])
    for _ in range(8):
        rows = basis[counted]
        coefficients = np.linalg.solve(rows.T @ rows + ridge, rows.T @ values[counted])
        counted = (values > 0) | (basis @ coefficients > 0)
    return coefficients.astype(np.float64)


def _fit_week(days: Days, usual: Floats) -> Floats:
    """The factor on the `usual` values in each hour of the week, Monday first."""
    on_weekday = days.weekday == np.arange(7)[:, None]
    expected = on_weekday @ usual
    week = np.ones((7, 24))
    np.divide(on_weekday @ days.values, expected, out=week, where=expected > 0)
    return week


def _with_quiet_weekend(week: Floats) -> Floats:
    """`week` turned by whole days, so that its quietest two are Saturday and Sunday."""
    daily = week.mean(axis=1)
    return np.roll(week, _SATURDAY - int(np.argmin(daily + np.roll(daily, -1))), axis=0)


def _ratio(days: Days, usual: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Values over the `usual` ones, and the hours when those are large enough to divide by."""
    daily_peak = usual.max(axis=1, keepdims=True)
    lit = usual > np.maximum(_TWILIGHT * daily_peak, _POLAR_NIGHT * usual.max())
    return np.divide(days.values, usual, out=np.ones_like(usual), where=lit), lit


def _fit_swing(days: Days, usual: Floats) -> tuple[Floats, Floats]:
    """For each hour of the day, its relative spread against all hours', and a profile factor.

    A power moves the mean as well as the spread. The factor makes up for that.
    """
    ratio, lit = _ratio(days, usual)
    weight = lit * usual**2 + _TINY
    scatter = (ratio - 1) ** 2 + _TINY
    swing = np.sqrt(np.average(scatter, 0, weight) / np.average(scatter, weights=weight))
    swing = np.where(lit.any(axis=0), swing.clip(0.5, 2), 1.0)
    mean = np.average(ratio ** (1 / swing), 0, weight) / np.average(ratio, 0, weight)
    return swing, mean**swing


def _fit_ratio(days: Days, usual: Floats, swing: Floats) -> tuple[Floats, Floats]:
    """Harmonics of the quantiles of the ratio, and the hourly anomaly that they imply."""
    ratio, lit = _ratio(days, usual)
    ratio **= 1 / swing
    fraction = days.year_fraction
    lit_fraction = np.broadcast_to(fraction[:, None], lit.shape)[lit]
    quantiles = _seasonal_quantiles(ratio[lit], usual[lit], lit_fraction)

    table = quantile_table(quantiles, fraction)
    scores = np.array([np.interp(day, row, SCORES) for day, row in zip(ratio, table, strict=True)])
    hours, ranks = np.arange(lit.size), rankdata(scores[lit])
    # Cloud cannot be seen at night, so the anomaly is bridged from dusk to dawn.
    return quantiles, np.interp(hours, hours[lit.ravel()], ndtri((ranks - 0.5) / len(ranks)))


def _energy_weights(days: Days, usual: Floats) -> Floats:
    """For each hour, the seasonal spread of the series in energy, with a mean square of 1."""
    basis = harmonics(days.year_fraction, QUANTILE_HARMONICS)
    spread = np.abs(days.values - usual).mean(axis=1) + _TINY
    smooth = np.maximum(basis @ np.linalg.lstsq(basis, spread, rcond=None)[0], 0)
    return np.repeat(smooth / np.sqrt(np.mean(smooth**2)), 24)


def _seasonal_quantiles(ratio: Floats, weight: Floats, year_fraction: Floats) -> Floats:
    order = np.argsort(ratio, kind="stable")
    ratio, weight, year_fraction = ratio[order], weight[order], year_fraction[order]
    seasons = middays(_SEASONS)
    table = []
    for season in seasons:
        distance = np.abs((year_fraction - season + 0.5) % 1 - 0.5)
        near = distance <= distance.min() + _SEASON_HALF_WIDTH
        below = (np.cumsum(weight[near]) - weight[near] / 2) / weight[near].sum()
        table.append(np.interp(ndtr(SCORES), below, ratio[near]))
    knots = np.array(table)
    # Chords cut a curve's bends, and so its variance. This puts them on the curve on average.
    knots[:, 1:-1] -= np.diff(knots, 2, axis=1) / 12
    solution = np.linalg.lstsq(harmonics(seasons, QUANTILE_HARMONICS), knots, rcond=None)
    return np.asarray(solution[0].T, dtype=np.float64)


def _transform(anomaly: Floats) -> tuple[Floats, NDArray[np.complex128], Floats]:
    """Frequencies, the anomaly's Fourier transform at them, and their weights on the knots."""
    hours = len(anomaly)
    frequency = np.fft.rfftfreq(hours).astype(np.float64)
    # The seasonal fit took the variance at the first harmonics of the year with it.
    taken = np.rint(np.arange(PROFILE_HARMONICS + 1) * hours / HOURS_PER_YEAR).astype(int)
    frequency = np.delete(frequency, taken)
    transform = np.delete(np.fft.rfft(anomaly), taken) / np.sqrt(hours)
    knots = np.count_nonzero(hours >= _LEAST_CYCLES * PERIODS_HOURS)
    return frequency, transform, period_weights(frequency, int(knots))


def _levelled_off(at_knots: Floats) -> Floats:
    """Values for all of `PERIODS_HOURS`: those too long to be fitted repeat the last."""
    return at_knots[np.minimum(np.arange(len(PERIODS_HOURS)), len(at_knots) - 1)]


def _fit_log_spectrum(anomaly: Floats) -> Floats:
    """The log spectral density, piecewise linear in log period, by Whittle's likelihood."""
    _, transform, weights = _transform(anomaly)
    power = np.abs(transform) ** 2 + _LEAST_POWER
    averaging = weights.T / weights.sum(axis=0)[:, None]
    log_spectrum = np.log(averaging @ power)
    for _ in range(30):
        # At the optimum, periodogram over spectrum averages 1 around every knot.
        log_spectrum += np.log(averaging @ (power / np.exp(weights @ log_spectrum)))
    return _levelled_off(log_spectrum)


def _fit_coherence(anomalies: list[Floats], log_spectra: list[Floats]) -> Floats:
    """The correlation matrix of simultaneous anomalies around each of `PERIODS_HOURS`."""
    whitened = []
    for anomaly, log_spectrum in zip(anomalies, log_spectra, strict=True):
        _, transform, weights = _transform(anomaly)
        whitened.append(transform / np.exp(weights @ log_spectrum[: weights.shape[1]] / 2))
    rows = np.array(whitened)
    covariance = np.array([((rows * weight) @ rows.conj().T).real for weight in weights.T])
    covariance += _LEAST_POWER * np.eye(len(rows))
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return _levelled_off(covariance / (spread[:, :, None] * spread[:, None, :]))


def _fit_slow_season(anomaly: Floats, year_fraction: Floats) -> Floats:
    """The cos and sin terms of the slow part's relative variance, shrunk by their noise."""
    daily = anomaly.reshape(-1, 24).mean(axis=1)
    share = slow_share(np.fft.rfftfreq(len(daily), 24).astype(np.float64))
    slow = np.fft.irfft(np.fft.rfft(daily) * np.sqrt(share), len(daily))
    relative_variance = slow**2 / (np.mean(slow**2) + _LEAST_POWER)
    terms = np.linalg.lstsq(harmonics(year_fraction, 1), relative_variance, rcond=None)[0][1:]

    # Were there no season, each term would have variance 4 sum(autocorrelation^2) / days.
    covariance = np.fft.irfft(np.abs(np.fft.rfft(slow)) ** 2, len(slow))[:60]
    memory = 2 * np.sum((covariance / (covariance[0] + _LEAST_POWER)) ** 2)
    noise = 2 * 4 * memory / len(slow)
    amplitude = float(np.hypot(*terms))
    if amplitude**2 <= noise:
        return np.zeros(2)
    shrunk: Floats = terms * min(1 - noise / amplitude**2, _MOST_SLOW_SEASON / amplitude)
    return shrunk


def typical_seed(model: WeatherModel) -> int:
    """Of seeds 0 to 63, the one whose 37 years are the most middling.

    The traces, at the mix of the record, are ranked on each of eight measures. The winner is the
    one whose furthest rank from the median is nearest to it; of equals, the lowest seed. No store
    and no policy enters the choice.
    """
    record = model.record
    traces = (
        generate_trace(
            seed=seed, wind_share=record.wind_share, overcapacity=record.overcapacity, model=model
        )
        for seed in range(_CANDIDATES)
    )
    measures = np.array([_measures(trace.values) for trace in traces])
    ranks = measures.argsort(axis=0, kind="stable").argsort(axis=0)
    return int(np.abs(ranks - (_CANDIDATES - 1) / 2).max(axis=1).argmin())


def _measures(residual: Floats) -> list[float]:
    """The mean, the total deficit, the deepest cumulative fall, and the worst hour to year."""
    total = np.cumsum(residual)
    deepest_fall = (np.maximum.accumulate(total) - total).max()
    worst = [(total[hours:] - total[:-hours]).min() for hours in _WINDOWS_HOURS]
    return [residual.mean(), np.minimum(residual, 0).sum(), deepest_fall, *worst]
