"""Any number of years of generated wind, solar and demand, as a residual-energy trace."""

import calendar
import itertools
import numbers
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache, partial

import numpy as np

from ...compute.arrays import Floats
from ...fileio.atomic import PathLike
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, check_count
from ...fileio.inputs import one_run, with_sources
from ..parts import DEMAND, Parts
from ..trace import HOURS_PER_YEAR, Trace, with_parts
from .anomalies import Anomalies
from .climate import SeasonalClimate
from .model import WeatherModel

_START = datetime(2001, 1, 1, tzinfo=UTC)
_MAX_YEARS = MAX_STEPS // (366 * 24)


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

    days = 365 * years + calendar.leapdays(_START.year, _START.year + years)
    # Single precision halves the buffer that Trace copies, and hides platforms' last-bit noise.
    residual = np.empty(24 * days, dtype=np.float32)
    filled = 0
    for year in itertools.islice(GeneratedYears(model, seed), years):
        values = sum(mean_gw[name] * series for name, series in year.items())
        hours = len(year["demand"])
        residual[filled : filled + hours] = values
        filled += hours
    parts = Parts(partial(_parts, model, seed, years, mean_gw))
    return with_sources(with_parts(Trace(residual, _START, generated=True), parts), files)


def _parts(
    model: WeatherModel, seed: int, years: int, mean_gw: dict[str, float]
) -> dict[str, Floats]:
    """The same years again, series by series. They give the residual to single precision."""
    drawn = list(itertools.islice(GeneratedYears(model, seed), years))
    names = sorted(model.series, key=lambda name: name != DEMAND)
    return {n: abs(mean_gw[n]) * np.concatenate([year[n] for year in drawn]) for n in names}


@lru_cache(maxsize=8)
def _climates(model: WeatherModel, days: int) -> list[SeasonalClimate]:
    return [SeasonalClimate(series, days) for series in model.series.values()]


class GeneratedYears(Iterator[dict[str, Floats]]):
    """Endless calendar years of each of the model's hourly series, with long-run means of 1.

    Unlike a generator it can be pickled, as an environment that holds it must be.
    """

    def __init__(self, model: WeatherModel, seed: int) -> None:
        self._model, self._anomalies = model, Anomalies(model, seed)
        self._year, self._weekday = _START.year, _START.weekday()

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
