"""Weather that carries on from the present, where no chain says how: it follows like days."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...traces.markov.chain import YEAR_HOURS
from ...traces.trace import regions_in
from ...traces.weather import Record
from ..model.observations import running_means

FOLLOWED_DAYS, NEAR_DAYS = 14, 20


@lru_cache(maxsize=2)
def _features(record: Record) -> Floats:
    """Each step's residual, the running means before it, and each region's own residual."""
    means = running_means(record.pool, record.step_hours)[:-1]
    return np.column_stack([record.pool, means, *regions_in(record.series).values()])


@lru_cache(maxsize=2)
def _slopes(record: Record) -> Floats:
    """Of each region's residual against the total. They add up to 1."""
    total, own = record.pool - record.pool.mean(), regions_in(record.series).values()
    moves = np.array([(each - each.mean()) @ total for each in own])
    return moves / moves.sum() if moves.sum() > 0 else np.full(len(moves), 1 / len(moves))


def shared_out(record: Record, regions_gw: Floats, total_gw: Floats) -> Floats:
    """The regions' first steps, each moved by its usual share so that they have these totals."""
    first = regions_gw[: len(total_gw)]
    moved: Floats = first + (total_gw - first.sum(axis=1))[:, None] * _slopes(record)
    return moved


def steps_at(record: Record, places: Ints) -> Floats:
    """Residuals; or, if the weather has series, a row of the residual and those for each step."""
    columns = [each[places] for each in (record.pool, *record.series.values())]
    return np.column_stack(columns) if record.series else columns[0]


def most_alike(features: Floats, now: Floats) -> Ints:
    """The rows nearest to `now`, as many as the square root of their number."""
    distances = np.square((features - now) / (features.std(axis=0) + 1e-300)).sum(axis=1)
    return np.argsort(distances, kind="stable")[: math.isqrt(len(features))]


class Analogues:
    """A nearest-neighbour bootstrap, as a `Stream` calls it.

    Each block is what followed a step at the same hour, and near the same date, whose residuals and
    running means were close to those at the block's start.

    Args:
        years: gives the weather to take blocks from.
        clock_hours, features: the time of the last known step, and its row of `_features`.
    """

    def __init__(
        self, years: Callable[[], Record], clock_hours: float, features: Floats, seed: int
    ) -> None:
        self._years, self._clock_hours, self._now = years, clock_hours, features
        self._seed, self._blocks = seed, 0

    def __call__(self) -> Floats:
        record = self._years()
        length, features = max(1, round(FOLLOWED_DAYS * 24 / record.step_hours)), _features(record)
        places = self._same_time(record)
        places = places[(places >= 0) & (places + length < len(record.pool))]
        # The present may itself be copied from these years, and what followed it is the truth.
        others = record.pool[places] != self._now[0]
        places = places[others] if others.any() else places
        nearest = places[most_alike(features[places], self._now)]
        place = nearest[int(uniform(self._seed, self._blocks)[0] * len(nearest))]
        self._clock_hours += length * record.step_hours
        self._now, self._blocks = features[place + length], self._blocks + 1
        return steps_at(record, place + 1 + np.arange(length))

    def _same_time(self, record: Record) -> Ints:
        apart = self._clock_hours - record.clock_hours
        days = np.round((apart % YEAR_HOURS - apart % 24) / 24)
        hours = (24 * days + apart % 24)[:, None] + 24 * np.arange(-NEAR_DAYS, NEAR_DAYS + 1)
        steps = np.round(hours / record.step_hours).astype(np.int64)
        places: Ints = (record.starts[:, None] + steps)[record.complete].ravel()
        return places
