"""Generated training years, made by blending the given ones.

A few decades hold only a handful of long lulls, and resampling repeats them. A search that is
given time learns when those fell, and holds no reserve for any other. Blends have new lulls.
"""

from collections.abc import Callable
from datetime import timedelta
from functools import partial

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.workers import SERIAL, Workers
from ...traces.splits import july_hours
from ...traces.trace import EPOCH, Trace, with_yearly
from ...traces.weather import Record

_DAYS, _MONTHS = 365, 12
_FIRST_YEAR = 2001
_MOST_YEARS = 300
_MOST_VALUES = 8_000_000
# Blends thin out the rare seasons that were extreme, so the given years keep a large share.
_GIVEN_SHARE = 0.4


def blending(years: Floats, rng: np.random.Generator) -> Callable[[], Floats]:
    """A task that makes as many new years, from (years, days, steps of a day).

    Each adds or subtracts two years' departures from the mean year, which keeps their
    persistence. The given values are then dealt out in that order of rank, within each month and
    time of day. So no value is new, and the mean and the power floor are exactly as they were.
    The draws are made now, so that the tasks may be done in any order.
    """
    order = rng.permutation(len(years))
    return partial(_blended, years, order, rng.choice([-1, 1], (len(years), 1, 1)))


def _blended(years: Floats, order: Ints, signs: Ints) -> Floats:
    mean = years.mean(axis=0)
    first, second = years[order] - mean, years[np.roll(order, 1)] - mean
    pattern = mean + (first + signs * second) / np.sqrt(2)
    blended = np.empty_like(years)
    for days in np.array_split(np.arange(years.shape[1]), _MONTHS):
        given, wanted = (each[:, days].reshape(-1, years.shape[2]) for each in (years, pattern))
        dealt = np.empty_like(given)
        np.put_along_axis(dealt, wanted.argsort(0, kind="stable"), np.sort(given, axis=0), axis=0)
        blended[:, days] = dealt.reshape(len(years), len(days), -1)
    return blended


def with_blends(
    record: Record, wanted: int, rng: np.random.Generator, workers: Workers = SERIAL
) -> Trace:
    """The record's complete years, and blends of them to make up about `wanted`, or 300.

    A record with series gives just its own years, since a blend would part them from the weather,
    unless the calendar fixes them all.
    """
    per_day = round(24 / record.step_hours)
    steps = record.starts[record.complete, None] + np.arange(_DAYS * per_day)
    years = record.pool[steps].reshape(-1, _DAYS, per_day)
    sets = max(1, min(min(wanted, _MOST_YEARS) // len(years), _MOST_VALUES // years.size))
    moved = {name: each for name, each in record.series.items() if name not in record.series.yearly}
    sets = 1 if moved else sets
    given = max(1, round(_GIVEN_SHARE * sets))
    blends = workers.map([blending(years, rng) for _ in range(sets - given)])
    pool = np.concatenate([years] * given + blends)
    julys = july_hours(_FIRST_YEAR + np.arange(len(pool) + 1))
    # A leap year repeats its last day.
    lengths = np.rint(np.diff(julys) / 24).astype(np.int64)
    days = [year * _DAYS + np.minimum(np.arange(n), _DAYS - 1) for year, n in enumerate(lengths)]
    values = pool.reshape(-1, per_day)[np.concatenate(days)].ravel()
    start = EPOCH + timedelta(hours=float(julys[0] + record.clock_hours[0] % 24))
    trace = Trace(values, start, record.step_hours, generated=True)
    if moved:
        places = steps.reshape(-1, per_day)[np.concatenate(days)].ravel()
        trace = trace.with_series({name: each[places] for name, each in moved.items()})
    return with_yearly(trace, record.series.yearly)
