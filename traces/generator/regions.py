"""Invented regions: the model of Great Britain, with its seasons, sun and persistence redrawn.

They stand for no real place. They give a policy for any fleet a wide range of weather to learn on.
"""

import itertools
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import optimize

from ...compute.arrays import Floats
from ...compute.draws import uniform
from ..trace import NOMINAL_START, Trace
from .generate import GeneratedYears, middays, waves_by_day
from .model import PERIODS_HOURS, PROFILE_HARMONICS, SeriesModel, WeatherModel

FIRST_TRAINING_SEED = 2**32
_HALF_YEAR_HOURS = 24 * 183
_SHAPE, _MIX = range(2)
_DEMAND_GW = 10.0
_HOURS = np.arange(24)


@cache
def _britain() -> WeatherModel:
    return WeatherModel.load()


def _between(low: float, high: float, draw: float) -> float:
    return low + (high - low) * draw


def _reseasoned(profile: Floats, strength: float, turns: float) -> Floats:
    """With the yearly waves scaled, and moved this share of a year later."""
    waves = profile[:, 1::2] + 1j * profile[:, 2::2]
    waves = waves * strength * np.exp(2j * np.pi * turns * np.arange(1, waves.shape[1] + 1))
    return np.column_stack([profile[:, 0], np.dstack([waves.real, waves.imag]).reshape(24, -1)])


def _wind(series: SeriesModel, draws: list[float]) -> SeriesModel:
    strength, shift, monsoon, octaves, swing, breeze, hour = draws
    turns = shift if monsoon < 0.25 else _between(-0.08, 0.08, shift)
    daily = 1 + 0.35 * breeze**2 * np.cos(2 * np.pi * (_HOURS / 24 - hour))
    knots = np.arange(len(PERIODS_HOURS))
    return replace(
        series,
        profile=_reseasoned(series.profile, 1.5 * strength, turns) * daily[:, None],
        log_spectrum=np.interp(knots + 3 * octaves**2 - 0.6, knots, series.log_spectrum),
        swing=series.swing * _between(0.6, 1.3, swing),
        ceiling=_between(2.0, 4.5, swing),
    )


def _solar(series: SeriesModel, draws: list[float]) -> SeriesModel:
    latitude, times = np.radians(_between(5, 62, draws[0] ** 0.7)), middays(365)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (times + 10 / 365))[:, None]
    noonward = np.cos(2 * np.pi * (_HOURS - 11.5) / 24) * np.cos(latitude) * np.cos(declination)
    height = np.maximum(np.sin(latitude) * np.sin(declination) + noonward, 0.0)
    # A low power stands for panels that are tilted, or that track the sun.
    light = height ** _between(0.6, 1.3, draws[1])
    profile = np.linalg.lstsq(waves_by_day(365, PROFILE_HARMONICS), light / light.mean())[0].T
    swing = series.swing * _between(0.3, 1.1, draws[2])
    return replace(series, profile=profile, swing=swing, ceiling=None)


def _demand(series: SeriesModel, draws: list[float]) -> SeriesModel:
    strength, daily, swing = draws
    # A negative strength is a summer peak, as where air conditioning leads.
    profile = _reseasoned(series.profile, _between(-0.8, 1.5, strength**0.7), 0.0)
    profile = profile * profile[:, :1] ** _between(-0.6, 0.7, daily)
    return replace(series, profile=profile, swing=series.swing * _between(0.6, 2.5, swing**2))


class Region:
    """Some years of generated wind, sun and demand, which `residual` mixes in many ways."""

    def __init__(self, seed: int, years: int) -> None:
        self._seed, britain = seed, _britain()
        draws = uniform(seed, _SHAPE, np.arange(15)).tolist()
        series = {
            "wind": _wind(britain.series["wind"], draws[:7]),
            "solar": _solar(britain.series["solar"], draws[7:10]),
            "demand": _demand(britain.series["demand"], draws[10:13]),
        }
        drawn = list(itertools.islice(GeneratedYears(replace(britain, series=series), seed), years))
        # Half lie south of the equator, and each in its own time zone.
        shift = (_HALF_YEAR_HOURS if draws[13] < 0.5 else 0) + int(24 * draws[14])
        hourly = (np.concatenate([year[name] for year in drawn]) for name in series)
        self._wind, self._solar, self._demand = (np.roll(s / s.mean(), shift) for s in hourly)

    def residual(self, mix: int, step_hours: int) -> Trace:
        """Generation less a mean demand of 10 GW. `mix` draws wind's share and the overcapacity."""
        share, kind, lean = uniform(self._seed, _MIX, mix, np.arange(3)).tolist()
        share = min(max(_between(-0.3, 1.1, share**0.7), 0.0), 1.0)
        # The efficiency at which an endless store would just break even. Most suit hydrogen.
        even = _between(0.38, 0.75, lean) if kind < 0.15 else 0.38 * np.exp(-1.8 * lean**2)
        made, used = (
            reduce(np.add, (each[hour::step_hours] for hour in range(step_hours))) / step_hours
            for each in (share * self._wind + (1 - share) * self._solar, self._demand)
        )

        def shortfall(factor: float) -> float:
            sample = factor * made[::7] - used[::7]
            return float(np.maximum(-sample, 0).sum() - even * np.maximum(sample, 0).sum())

        factor = round(optimize.brentq(shortfall, 0.5, 100, xtol=1e-5), 3)
        # Single precision hides platforms' last-bit noise.
        values = (_DEMAND_GW * (factor * made - used)).astype(np.float32)
        return Trace(values, NOMINAL_START, step_hours, generated=True)

    def past_and_rest(self, mix: int, step_hours: int, years: int) -> tuple[Trace, Trace]:
        """The `residual` in two parts, of which the first has this many calendar years."""
        cut = NOMINAL_START.replace(NOMINAL_START.year + years)
        steps = (cut - NOMINAL_START).days * 24 // step_hours
        past, rest = np.split(self.residual(mix, step_hours).values, [steps])
        return Trace(past, NOMINAL_START, step_hours, True), Trace(rest, cut, step_hours, True)


def training_seed(*keys: Any) -> int:
    """A region's seed, drawn from these keys. Regions that score a policy have lower seeds."""
    return FIRST_TRAINING_SEED + int(uniform(*keys)[0] * 2**52)
