"""Training weather, made from the training years alone: blends of them, and stressed windows.

A few decades hold only a handful of long lulls, and resampling repeats them. A search that is
given time learns when those fell, and holds no reserve for any other. Blends have new lulls.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Floats, Ints
from ..compute.workers import SERIAL, Workers
from ..envs.model.physics import power_floor
from ..envs.model.stores import Fleet
from ..evaluation.simulation.batch import Batch, lanes_for
from ..policies.interface import Policy
from ..traces.ensemble import Ensemble, year_like
from ..traces.splits import days_of
from ..traces.trace import EPOCH, Trace, regions_in, with_yearly
from ..traces.weather import Record, Weather, WeatherYear

_MONTHS = 12
_FIRST_YEAR = 2001
_MOST_YEARS = 300
_MOST_VALUES = 8_000_000
# Blends thin out the rare seasons that were extreme, so the given years keep a large share.
_GIVEN_SHARE = 0.4
_PROBE_CAPACITY = 0.96
_UNIFORM_SHARE = 0.1
# A window starts when the fleet was last this full, since little before that matters to it.
_NEARLY_FULL = 0.9
_MOST_LEAD_YEARS = 4
_ROUNDING = 1e-9
_LEAST_YEARS_IN_A_SPAN = 40


def blending(
    years: Floats, rng: np.random.Generator, in_order: bool = False
) -> Callable[[], Floats]:
    """A task that makes as many new years, from (years, days, steps of a day).

    Each adds or subtracts two years' departures from the mean year, which keeps their
    persistence. The given values are then dealt out in that order of rank, within each month and
    time of day. So no value is new, and the mean and the power floor are exactly as they were.
    The draws are made now, so that the tasks may be done in any order.

    With `in_order`, the whole record is blended with itself some years later, which keeps its
    persistence from year to year too.
    """
    count = len(years)
    if in_order:
        order, later = np.arange(count), int(rng.integers(count // 4, count - count // 4)) or 1
        return partial(_blended, years, order, later, rng.choice([-1, 1], (1, 1, 1)))
    return partial(_blended, years, rng.permutation(count), 1, rng.choice([-1, 1], (count, 1, 1)))


def _blended(years: Floats, order: Ints, later: int, signs: Ints) -> Floats:
    mean = years.mean(axis=0)
    first, second = years[order] - mean, years[np.roll(order, later)] - mean
    pattern = mean + (first + signs * second) / np.sqrt(2)
    blended = np.empty_like(years)
    for days in np.array_split(np.arange(years.shape[1]), _MONTHS):
        given, wanted = (each[:, days].reshape(-1, years.shape[2]) for each in (years, pattern))
        dealt = np.empty_like(given)
        np.put_along_axis(dealt, wanted.argsort(0, kind="stable"), np.sort(given, axis=0), axis=0)
        blended[:, days] = dealt.reshape(len(years), len(days), -1)
    return blended


def with_blends(
    record: Record,
    wanted: int,
    rng: np.random.Generator,
    workers: Workers = SERIAL,
    in_order: bool = False,
) -> Trace:
    """The record's complete years, and blends of them to make up about `wanted`, or 300.

    Every series that the calendar does not fix is blended from the same pairs of years as the
    residual, so that they still rise and fall together. With regions, the total is then their sum.
    """
    per_day, common = days_of(record.step_hours)
    steps = record.starts[record.complete, None] + np.arange(common * per_day)
    moved = {name: each for name, each in record.series.items() if name not in record.series.yearly}
    years = np.concatenate(
        [each[steps].reshape(-1, common, per_day) for each in (record.pool, *moved.values())], -1
    )
    sets = max(1, min(min(wanted, _MOST_YEARS) // len(years), _MOST_VALUES // years.size))
    given = max(1, round(_GIVEN_SHARE * sets))
    blends = workers.map([blending(years, rng, in_order) for _ in range(sets - given)])
    pool = np.concatenate([years] * given + blends)
    clocks, lengths = zip(
        *(year_like(record, _FIRST_YEAR + k) for k in range(len(pool))), strict=True
    )
    # A leap year repeats its last day.
    days = [year * common + np.arange(n).clip(max=common - 1) for year, n in enumerate(lengths)]
    rows = pool.reshape(-1, 1 + len(moved), per_day)[np.concatenate(days)]
    values, *series = (each.ravel() for each in rows.swapaxes(0, 1))
    named = dict(zip(moved, series, strict=True))
    if regions := regions_in(named):
        values = np.sum(list(regions.values()), axis=0)
    trace = Trace(values, EPOCH + timedelta(hours=clocks[0]), record.step_hours, generated=True)
    if moved:
        trace = trace.with_series(named)
    return with_yearly(trace, record.series.yearly)


class StressedYear(NamedTuple):
    """A year of one stream after those that lead to it, their starting state, and its weight."""

    weather: Ensemble
    years: list[WeatherYear]
    levels: Floats
    means: Floats
    weight: float

    def unserved_per_year(self, lanes: Batch) -> Floats:
        """Each lane's weighted unserved energy in the last year."""
        lanes.restart(self.levels, self.means)
        return self.weight * [lanes.run(self.weather, year) for year in self.years][-1]


class StressedYears:
    """Windows of `weather`, drawn mostly where the fleet is under stress: importance sampling.

    Most years teach nothing, since every sensible policy serves them. So each year is screened
    with a slightly undersized fleet under `policy`, and is drawn more often if that fell short.
    Each window has the inverse of its chance as a weight, so means over windows stay unbiased.
    """

    def __init__(
        self, fleet: Fleet, policy: Policy, weather: Ensemble, workers: Workers = SERIAL
    ) -> None:
        smaller = [replace(s, capacity_gwh=s.capacity_gwh * _PROBE_CAPACITY) for s in fleet]
        probe, record = fleet.with_stores(smaller), weather.record
        streams = range(min(weather.streams, lanes_for(policy, fleet)))
        new_batch = partial(Batch, [probe], [policy], len(streams), record.step_hours)
        # The power floor is the same for every candidate, so it is no reason to draw a year.
        beyond_power = power_floor(fleet.output_gw, weather.pool) * record.step_hours
        floor_before = np.concatenate([[0.0], np.cumsum(beyond_power)])
        self._weather, self._years = weather, list(weather.legs_ahead(streams))
        screened = screen(new_batch, weather, self._years, workers)
        levels, self._means, excess = map(np.array, zip(*screened, strict=True))
        for place, year in enumerate(self._years):
            floor = floor_before[year.starts + year.lengths[:, None]] - floor_before[year.starts]
            excess[place] -= floor.sum(axis=0)
        self._levels = levels = np.minimum(levels / _PROBE_CAPACITY, fleet.deliverable_gwh[:, None])
        self._starts_full = levels.sum(axis=1) >= _NEARLY_FULL * fleet.deliverable_gwh.sum()

        self._first = weather.warm_up_years
        # The square root, since candidates differ less in a great shortfall than its size.
        stress = np.sqrt(np.maximum(excess[self._first :] - _ROUNDING * floor_before[-1], 0))
        relative = stress / stress.mean() if stress.any() else np.ones_like(stress)
        self._likelihood = _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * relative

    def draw(self, count: int, rng: np.random.Generator) -> list[StressedYear]:
        # One from each equal slice of the ranked years, so every draw spans the range of stress.
        order = np.argsort(self._likelihood, axis=None, kind="stable")
        reach = np.cumsum(self._likelihood.flat[order])
        places = np.searchsorted(reach, (np.arange(count) + rng.random(count)) / count * reach[-1])
        years, streams = np.unravel_index(order[places], self._likelihood.shape)
        return [self._window(*place) for place in zip(years, streams, strict=True)]

    def _window(self, year: int, stream: int) -> StressedYear:
        first = last = self._first + year
        while first > max(last - _MOST_LEAD_YEARS, 0) and not self._starts_full[first, stream]:
            first -= 1
        own = [each.of_stream(stream) for each in self._years[first : last + 1]]
        weight = 1 / self._likelihood[year, stream]
        start = self._levels[first, :, stream], self._means[first, :, stream]
        return StressedYear(self._weather, own, *start, weight)


class ScreenedYear(NamedTuple):
    """The last axis is the stream."""

    levels: Floats
    means: Floats
    unserved: Floats


def screen(
    new_batch: Callable[[], Batch], weather: Weather, years: list[WeatherYear], workers: Workers
) -> list[ScreenedYear]:
    """The state before each year, and the energy unserved in it, found on several cores.

    Years follow one another, but a fleet forgets its past whenever it fills or empties. So each
    core runs a span of years from a guessed state. The start of each span is then run again from
    the true state, until the two agree to the last bit. The result is that of one unbroken run.
    """
    # A plan made from a forecast is state too, and is not compared.
    most = 1 if weather.forecaster else len(years) // _LEAST_YEARS_IN_A_SPAN
    edges = np.linspace(0, len(years), max(1, min(workers.local_jobs, most)) + 1, dtype=int)
    spans = [years[first:stop] for first, stop in pairwise(edges)]
    batches, steps = [new_batch() for _ in spans], 0
    for lanes, span in zip(batches, spans, strict=True):
        lanes.steps, steps = steps, steps + sum(year.steps for year in span)
    runs = (_run(lanes, weather, span) for lanes, span in zip(batches, spans, strict=True))
    guesses: list[list[ScreenedYear]] = workers.map([partial(list, run) for run in runs])

    screened, true = guesses[0], batches[0]
    for lanes, span, guessed in zip(batches[1:], spans[1:], guesses[1:], strict=True):
        for place, year in enumerate(_run(true, weather, span)):
            if all(map(np.array_equal, year, guessed[place])):
                true = lanes
                break
            guessed[place] = year
        screened += guessed
    return screened


def _run(lanes: Batch, weather: Weather, years: list[WeatherYear]) -> Iterator[ScreenedYear]:
    for year in years:
        yield ScreenedYear(lanes.levels, lanes.means, lanes.run(weather, year))
