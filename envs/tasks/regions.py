"""`StorageFleets`: each episode has an invented region of its own, and a fleet drawn to suit it."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...traces.generator.regions import Region, training_seed
from ...traces.summary import ClimateSummary, stacked
from ...traces.trace import HOURS_PER_YEAR, Trace
from ...traces.weather import Record
from ..compiled.physics import fleet_rows
from ..episodes.streams import Stream
from ..episodes.twins import Followers
from ..model.observations import MEAN_HOURS
from ..model.random_fleets import FleetSizes, draw_fleets
from ..model.stores import Fleet, Store, limits_of

STORES, STEP_HOURS = 3, 3
MIXES = 4  # of one region, which share the work of generating it
_YEARS, _PAST_YEARS = 12, 7
PAST_HOURS = _PAST_YEARS * HOURS_PER_YEAR
# The discrete actions are the merit orders of this fleet.
TYPICAL_FLEET = Fleet(
    [
        Store("store 1", 1200, 4, 6, 0.4),
        Store("store 2", 250, 6, 3, 0.65),
        Store("store 3", 40, 8, 6, 0.9),
    ]
)
# Capacities are scaled until GRTEF leaves this share of the past deficit. It then fails in most
# years, and yet seldom where no policy could do better.
_SHARE_UNSERVED = 0.01
_WIDEST_SCALING, _HALVINGS = 16.0, 7

_region = lru_cache(maxsize=1)(Region)


class RegionalSystem(NamedTuple):
    """The `past` gives the figures of the climate, and warms the stores up. `rest` follows it."""

    sizes: FleetSizes
    climate: ClimateSummary
    past: Trace
    rest: Trace

    def stream(self, later: int) -> Stream:
        """For an episode that starts this many steps after the past. It all comes round again."""
        whole = partial(np.append, self.past.values, self.rest.values)
        stream = Stream(whole, self.past.start_hours, STEP_HOURS)
        stream.past_steps, stream.system = len(self.past) + later, (self.sizes, self.climate)
        stream.like = partial(Record, self.past)
        return stream


def system(region: int, mix: int) -> RegionalSystem:
    past, rest = _region(region, _YEARS).past_and_rest(mix, STEP_HOURS, _PAST_YEARS)
    climate = ClimateSummary.of(past)
    sizes = draw_fleets(stacked([climate]), STORES, region, mix)
    short = max(climate.peak_deficit_gw / sizes.output_gw.sum(), 1.0)
    sizes = _sized(sizes._replace(output_gw=sizes.output_gw * short), past)
    return RegionalSystem(sizes, climate, past, rest)


def systems_in(regions: Iterable[int]) -> Iterator[RegionalSystem]:
    """The `MIXES` of each region in turn."""
    return (system(region, mix) for region in regions for mix in range(MIXES))


def _sized(sizes: FleetSizes, past: Trace) -> FleetSizes:
    allowed = _SHARE_UNSERVED * STEP_HOURS * np.maximum(-past.values, 0).sum()
    grtef, first = -0.5 * np.log(sizes.efficiency[0]), np.zeros(1, np.int64)
    factor, stride = 1.0, _WIDEST_SCALING
    for _ in range(_HALVINGS):
        tried = sizes._replace(deliverable_gwh=sizes.deliverable_gwh * factor)
        memory = np.append(tried.deliverable_gwh, np.zeros(len(MEAN_HOURS)))
        rows = fleet_rows(limits_of(tried, STEP_HOURS))
        twin = Followers(rows, STEP_HOURS, grtef, memory[None])
        (unserved,) = twin.follow(past.values, first, len(past))
        stride **= 0.5
        factor *= stride if unserved > allowed else 1 / stride
    return sizes._replace(deliverable_gwh=sizes.deliverable_gwh * factor)


def training_system(seed: Any, episode: int) -> RegionalSystem:
    return system(training_seed(seed, episode), 0)
