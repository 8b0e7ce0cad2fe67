"""The state before each year of some weather, and the energy unserved in it, on several cores.

Years follow one another, but a fleet forgets its past whenever it fills or empties. So each core
runs a span of years from a guessed state. The start of each span is then run again from the true
state, until the two agree to the last bit. The result is that of one unbroken run.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.workers import Workers
from ...evaluation.simulation.batch import Batch
from ...traces.weather import Weather, WeatherYear

_LEAST_YEARS_IN_A_SPAN = 40


class ScreenedYear(NamedTuple):
    """The last axis is the stream."""

    levels: Floats
    means: Floats
    unserved: Floats


def screen(
    new_batch: Callable[[], Batch], weather: Weather, legs: list[WeatherYear], workers: Workers
) -> list[ScreenedYear]:
    """One for each leg."""
    # A plan made from a forecast is state too, and is not compared.
    most = 1 if weather.forecaster else len(legs) // _LEAST_YEARS_IN_A_SPAN
    edges = np.linspace(0, len(legs), max(1, min(workers.local_jobs, most)) + 1, dtype=int)
    spans = [legs[first:stop] for first, stop in pairwise(edges)]
    batches, steps = [new_batch() for _ in spans], 0
    for lanes, span in zip(batches, spans, strict=True):
        lanes.steps, steps = steps, steps + sum(leg.steps for leg in span)
    runs = (_run(lanes, weather, span) for lanes, span in zip(batches, spans, strict=True))
    guesses: list[list[ScreenedYear]] = workers.map([partial(list, run) for run in runs])

    years, true = guesses[0], batches[0]
    for lanes, span, guessed in zip(batches[1:], spans[1:], guesses[1:], strict=True):
        for place, year in enumerate(_run(true, weather, span)):
            if all(map(np.array_equal, year, guessed[place])):
                true = lanes
                break
            guessed[place] = year
        years += guessed
    return years


def _run(lanes: Batch, weather: Weather, legs: list[WeatherYear]) -> Iterator[ScreenedYear]:
    for leg in legs:
        yield ScreenedYear(lanes.levels, lanes.means, lanes.run(weather, leg))
