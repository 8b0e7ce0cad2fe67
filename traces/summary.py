"""A climate in a few figures, which is all that a policy for any fleet is told of the weather."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..compute.arrays import Floats
from .markov.chain import YEAR_HOURS
from .trace import Trace
from .weather import Record, step_times

SPREAD_HOURS = (24.0, 168.0, 720.0)
LEAST_YEARS = 0.9  # to tell the seasons

_SCORES = np.linspace(-3.5, 3.5, 29)
_CHANCES = np.diff(special.ndtr([-np.inf, *(_SCORES[1:] + _SCORES[:-1]) / 2, np.inf]))
_USUAL_EFFICIENCY = 0.5
_MOST_STEPS = 1_000_000
_DROUGHT_HOURS = 24.0 * np.array([1, 3, 7, 15, 30, 60, 90, 135, 180, 270, 550, 900])
_DROUGHT_SPREADS = 2.5
_LEAST_SHARE = 1e-6


class ClimateSummary(NamedTuple):
    """A few figures of the residual. Make one with `ClimateSummary.of`.

    A wave is its sine and cosine parts, against the time of day in UTC or the time of year. The
    gain is what a typical store would make of the residual: all of a deficit, and half of a
    surplus, as far as that is no greater than the deepest deficit.

    Attributes:
        quantiles_gw: from the deepest deficit of a typical half year to its greatest surplus.
        spreads_gw: of the mean gain over a day, a week and 30 days, apart from the seasons.
        day_gw: the daily wave of the residual.
        season_gw: the yearly wave of the gain.
        lean_season: the yearly wave of the squared deficit, over its mean. It points to the time
            of year with the deepest deficits.
        step_hours: the length of a step.
        years: how much weather the figures come from.
    """

    quantiles_gw: Floats
    spreads_gw: Floats
    day_gw: Floats
    season_gw: Floats
    lean_season: Floats
    step_hours: Any
    years: Any

    @classmethod
    def of(cls, weather: Trace | Record) -> ClimateSummary:
        """From a trace, or from some of its years, such as `Record(trace, "train")`."""
        record = weather if isinstance(weather, Record) else Record(weather)
        hours, values = record.step_hours, record.pool[:_MOST_STEPS]
        clock = step_times(record)[:_MOST_STEPS]
        years = len(values) * hours / YEAR_HOURS

        day = np.zeros(2)
        if hours < 24:
            quarter_hours = (clock * 4).astype(np.int64) % 96
            sums = np.bincount(quarter_hours, values - values.mean(), 96)
            day = 2 * sums @ _wave(np.arange(96) / 96) / len(values)

        per_day, quantiles = max(1, round(24 / hours)), np.quantile(values, special.ndtr(_SCORES))
        deficits = np.minimum(values, 0.0)
        gains = deficits + _USUAL_EFFICIENCY * np.clip(values, 0.0, abs(quantiles[0]))
        daily, times, squares = (_block_means(s, per_day) for s in (gains, clock, deficits**2))
        season, lean, rest = np.zeros(2), np.zeros(2), daily
        if years >= LEAST_YEARS:
            turns = times / YEAR_HOURS
            waves = np.column_stack([_wave(turns), _wave(2 * turns), np.ones(len(turns))])
            fit = np.linalg.lstsq(waves, np.column_stack([daily, squares]))[0]
            season, lean = fit[:2, 0], fit[:2, 1] / (squares.mean() or 1.0)
            rest = daily - waves @ fit[:, 0]
        blocks = (max(1, round(span / (per_day * hours))) for span in SPREAD_HOURS)
        spreads = np.array([_block_means(rest, block).std() for block in blocks])
        return cls(quantiles, spreads, day, season, lean, hours, years)

    @property
    def deficit_gw(self) -> Any:
        """The typical size of a deficit: the mean, weighted by energy. It is the unit of power."""
        deficits = np.maximum(-self.quantiles_gw, 0.0)
        least = _LEAST_SHARE * np.abs(self.quantiles_gw).max(axis=-1) + 1e-100
        return np.maximum(deficits**2 @ _CHANCES / np.maximum(deficits @ _CHANCES, least), least)

    @property
    def peak_deficit_gw(self) -> Any:
        return np.maximum(-self.quantiles_gw[..., 0], self.deficit_gw)

    @property
    def mean_gw(self) -> Any:
        return self.quantiles_gw @ _CHANCES

    def deficit_above(self, power_gw: Any) -> Any:
        """The mean, over all steps, of the deficit beyond this power."""
        beyond = np.maximum(-self.quantiles_gw - np.expand_dims(power_gw, -1), 0.0)
        return beyond @ _CHANCES + _LEAST_SHARE**2 * self.deficit_gw

    def surplus_above(self, power_gw: Any) -> Any:
        """The same for the surplus."""
        beyond = np.maximum(self.quantiles_gw - np.expand_dims(power_gw, -1), 0.0)
        return beyond @ _CHANCES + _LEAST_SHARE**2 * self.deficit_gw

    def returned_gw(self, efficiency: Any, input_gw: Any) -> Any:
        """The mean power that an endless store could give back."""
        return efficiency * (self.surplus_above(0.0) - self.surplus_above(input_gw))

    def drought_gwh(self, efficiency: Any, input_gw: Any) -> Any:
        """Roughly what one such store must hold, to last through the drought of a decade or so."""
        gain = self.returned_gw(efficiency, input_gw) - self.deficit_above(0.0)
        reach = 1 + (efficiency - _USUAL_EFFICIENCY) / 2
        spans, seasonal = _DROUGHT_HOURS, np.linalg.norm(self.season_gw, axis=-1, keepdims=True)
        near = np.array([np.interp(np.log(spans), np.log(SPREAD_HOURS), row) for row in np.eye(3)])
        chance = (self.spreads_gw * np.sqrt(SPREAD_HOURS)) @ near * np.sqrt(spans)
        season = seasonal * YEAR_HOURS / math.pi * np.abs(np.sin(math.pi * spans / YEAR_HOURS))
        swing = np.expand_dims(reach, -1) * (_DROUGHT_SPREADS * chance + season)
        night = 12 * self.deficit_gw
        return night + np.maximum((swing - np.expand_dims(gain, -1) * spans).max(axis=-1), 0.0)

    def scaled(self, factor: float) -> ClimateSummary:
        """For a residual this many times as large."""
        powers = ("quantiles_gw", "spreads_gw", "day_gw", "season_gw")
        return self._replace(**{name: getattr(self, name) * factor for name in powers})


def stacked(summaries: Sequence[ClimateSummary]) -> ClimateSummary:
    """Several as one, whose figures have a leading axis."""
    return ClimateSummary(*map(np.array, zip(*summaries, strict=True)))


def picked(summaries: ClimateSummary, rows: Any) -> ClimateSummary:
    return ClimateSummary(*(figure[rows] for figure in summaries))


def _wave(turns: Any) -> Floats:
    return np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])


def _block_means(values: Floats, size: int) -> Floats:
    size = min(size, len(values))
    means: Floats = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
    return means
