"""Forecasts: the kinds that a policy may be given, and making one from the true future.

A simulated forecast sees the true departure from the seasonal mean through noise, and reports its
best estimate. Each longer lead adds more noise to that of the lead before. So an older issue
holds nothing that a newer one lacks, and no mixture of them comes nearer to the truth. The noise
persists as the weather does, so smoothing along the path gains nothing either.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats, Ints
from ..compute.draws import uniform
from ..fileio.errors import InputError, check_choice
from .calendars import steps_a_year
from .markov.chain import YEAR_HOURS
from .splits import complete_years
from .trace import Trace
from .weather import Record, SomeWeather, Weather, WeatherYear, step_times

Kind = Literal["perfect", "realistic", "skill"]

MOST_HOURS = 2016
REALISTIC_HOURS = 192.0
# The realistic anomaly correlation is exp(-(lead / this)^2).
_FADING_HOURS = 170.0
# Chosen on generated weather: planning on less than this did more harm than good.
_SKILFUL = 0.8
_MOST_HOURS_BETWEEN_ISSUES, _ISSUES_IN_HORIZON = 12.0, 8
_FORMS = "perfect:48, realistic, realistic:96, skill:24=0.95,120=0.6 or none"

# Each stream adds two readings of one ring of noise, from places that change at every lap.
_RING_STEPS = 2**17
_MOST_RING_NUMBERS = 2**23
_NOISE_KEY = 16
_LEAST_CORRELATION = 1e-3

_DAYS, _HARMONICS = 366, 3
_LEAST_VARIANCE_SHARE = 0.01
_MEMORY_HOURS = 120 * 24


@dataclass(frozen=True)
class Forecast:
    """A kind of forecast. Wherever one is asked for, its text, such as `"perfect:48"`, will do.

    Args:
        kind: `"perfect"` shows the true future. The other two are simulated: `"realistic"` with
            a built-in skill, and `"skill"` with your own.
        hours: how far ahead it reaches. By default 192 for `"realistic"`, and the last lead time
            for `"skill"`.
        skill: pairs of a lead time in hours and the anomaly correlation at it. That is the
            correlation between forecast and truth, once the seasonal mean is taken from both.
        climate_split: the years that the seasonal mean and the size of errors are taken from.
    """

    kind: Kind
    hours: float = math.nan
    skill: tuple[tuple[float, float], ...] = ()
    climate_split: str = "train"

    def __post_init__(self) -> None:
        check_choice("kind of forecast", self.kind, ["perfect", "realistic", "skill"])
        if bool(self.skill) != (self.kind == "skill"):
            raise InputError('A forecast of the kind "skill", and no other, takes a skill.')
        try:
            skill = tuple(sorted((float(lead), float(value)) for lead, value in self.skill))
            hours = float(self.hours)
        except (TypeError, ValueError):
            raise InputError("A forecast's hours and skill must be numbers.") from None
        if math.isnan(hours) and self.kind != "perfect":
            hours = skill[-1][0] if skill else REALISTIC_HOURS
        if not 0 < hours <= MOST_HOURS:
            raise InputError(
                f"A forecast must reach more than 0 and at most {MOST_HOURS:,} hours ahead, as in "
                f"perfect:48; got {hours:g}."
            )
        falls = all(a < c and b >= d >= 0 for (a, b), (c, d) in pairwise([(0, 1), *skill]))
        if skill and not (falls and hours <= skill[-1][0] < math.inf):
            raise InputError(
                "A forecast's skill must be correlations from 1 down to 0 that never rise, at "
                f"distinct lead times above 0 that reach its {hours:g} hours; got {skill}."
            )
        object.__setattr__(self, "skill", skill)
        object.__setattr__(self, "hours", hours)

    def __str__(self) -> str:
        if self.kind == "skill":
            pairs = ",".join(f"{lead:g}={value:g}" for lead, value in self.skill)
            reach = f":{self.hours:g}" if self.hours < self.skill[-1][0] else ""
            return f"skill:{pairs}{reach}"
        usual = self.kind == "realistic" and self.hours == REALISTIC_HOURS
        return self.kind if usual else f"{self.kind}:{self.hours:g}"

    def in_words(self) -> str:
        if self.kind == "perfect":
            return f"a perfect forecast of {self.hours:g} hours"
        return f"a simulated forecast of {self.hours:g} hours ({self})"

    def correlation(self, lead_hours: Floats) -> Floats:
        """The anomaly correlation at these lead times."""
        if self.kind == "realistic":
            return np.exp(-((lead_hours / _FADING_HOURS) ** 2))
        leads, values = np.transpose([(0, 1), *self.skill])
        between: Floats = np.interp(lead_hours, leads, values)
        return between

    @property
    def skilful_hours(self) -> float:
        """How far ahead its anomaly correlation stays high enough to plan on."""
        leads = np.append(np.arange(1.0, self.hours), self.hours)
        return float(leads[self.correlation(leads) >= _SKILFUL].max(initial=leads[0]))

    def steps(self, step_hours: float) -> int:
        """How many whole steps after the present one it shows. A month counts as 720 hours."""
        usual = {52: 168, 12: 720}.get(steps_a_year(step_hours) or 0, step_hours)
        return math.floor(self.hours / usual + 1e-9)


ForecastLike = Forecast | str | Mapping[float, float] | None


def steps_between_issues(horizon: int, step_hours: float) -> int:
    """How often a forecast of this many steps is issued anew, and plans are remade."""
    most = math.floor(_MOST_HOURS_BETWEEN_ISSUES / step_hours + 1e-9)
    return max(1, min(most, horizon // _ISSUES_IN_HORIZON))


def as_forecast(given: ForecastLike) -> Forecast | None:
    """From its text, or from a mapping of lead hours to correlations."""
    if given is None or isinstance(given, Forecast):
        return given
    if isinstance(given, Mapping):
        return Forecast("skill", skill=tuple(given.items()))
    kind, *parts = str(given).strip().lower().split(":")
    if kind == "none" and not parts:
        return None
    try:
        pairs: list[Any] = (
            [p.split("=") for p in parts.pop(0).split(",")] if kind == "skill" else []
        )
        skill = tuple((float(lead), float(value)) for lead, value in pairs)
        if not parts and kind in ("realistic", "skill"):
            parts = ["nan"]  # for the default
        (hours,) = map(float, parts)
    except (IndexError, ValueError):
        raise InputError(f"Unknown forecast {given!r}. Give one like {_FORMS}.") from None
    return Forecast(kind, hours, skill)  # type: ignore[arg-type]


@lru_cache(maxsize=4096)
def _ring_starts(seed: int, stream: int, lap: int, ring: int) -> tuple[int, int]:
    ahead, back = (uniform(seed, _NOISE_KEY, stream, lap, np.arange(2)) * ring).astype(int).tolist()
    return ahead, back


class Forecaster:
    """Makes one kind of forecast, for any weather like that of `climate`.

    Attributes:
        horizon: how many steps after the present one are shown.
        issue_steps: a new forecast is issued at every step whose number this divides.
        stages: for each lead in steps, from 0, which row of `table` holds it. Leads are grouped
            into stages, and the skill is the same throughout a stage.
        errors_gw: the typical error at each lead.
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
        parts = [np.sqrt(variance / 2) * _noise_like(normals, ring, rng) for variance in added]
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
        """Where stream 0 reads the noise in each lap of these steps; and when those laps begin."""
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
    days = (clock_hours % YEAR_HOURS / 24).astype(np.int64)
    places: Ints = days * slots + np.floor(clock_hours * (slots / 24) + 1e-6).astype(int) % slots
    return places


def fit_normals(record: Record) -> Normals:
    """A few yearly harmonics for each time of day, for the mean and for the variance."""
    slots, values = max(1, round(24 / record.step_hours)), record.pool
    places = _places(step_times(record), slots)
    angles = (
        np.outer(np.arange(_DAYS) + 0.5, np.arange(1, _HARMONICS + 1)) * 48 * np.pi / YEAR_HOURS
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


def _noise_like(normals: Normals, steps: int, rng: np.random.Generator) -> Floats:
    """A ring of Gaussian noise of unit variance that persists as the departures do."""
    lags = min(len(normals.covariance), steps // 2)
    ring = np.zeros(steps)
    ring[:lags] = normals.covariance[:lags] * (1 - np.arange(lags) / lags)
    power = np.maximum(2 * np.fft.rfft(ring).real - ring[0], 0) + 1e-12
    noise = np.fft.irfft(np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(power))), steps)
    scaled: Floats = (noise - noise.mean()) / noise.std()
    return scaled
