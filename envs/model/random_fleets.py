"""Random fleets, the generated climates that they suit, and the figures that describe both.

Any change to the draws is a new version of `StorageFleets`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.draws import check_seed, uniform
from ...fileio.errors import InputError, check_count
from ...traces.generator.regions import Region, training_seed
from ...traces.summary import ClimateSummary, picked, stacked
from ...traces.trace import HOURS_PER_YEAR, Trace
from .capabilities import require
from .observations import FIGURE_BOUND, OF_CLIMATE
from .scenario import Scenario
from .stores import Fleet, Store

_LEAST_EFFICIENCY, _MOST_EFFICIENCY = 0.3, 0.97
# What the stores could give back, over what is asked of them.
_LEAST_MARGIN = 1.12


class FleetSizes(NamedTuple):
    """A row for each fleet, and a column for each store."""

    deliverable_gwh: Floats
    output_gw: Floats
    input_gw: Floats
    efficiency: Floats
    leakage_per_hour: Floats

    @classmethod
    def of(cls, fleets: Sequence[Fleet]) -> FleetSizes:
        for fleet in fleets:
            require("fleets", fleet, "A list of fleets")
        return cls(*(np.array([getattr(fleet, name) for fleet in fleets]) for name in cls._fields))

    @classmethod
    def stacked(cls, parts: Sequence[FleetSizes]) -> FleetSizes:
        return cls(*map(np.vstack, zip(*parts, strict=True)))

    def fleet(self, row: int) -> Fleet:
        rows = enumerate(np.array([figure[row] for figure in self]).T.tolist(), 1)
        stores = [
            Store(f"store {number}", capacity, output, intake, efficiency, leakage_per_hour=leakage)
            for number, (capacity, output, intake, efficiency, leakage) in rows
        ]
        return Fleet(stores, "deliverable")


def log_between(low: Any, high: Any, draw: Any) -> Any:
    """Evenly spread in its logarithm, for a `draw` from 0 to 1."""
    return low * (high / low) ** draw


def draw_fleets(climates: ClimateSummary, stores: int, *keys: Any) -> FleetSizes:
    """A fleet for each row of stacked `climates`, with about the energy and power that it needs.

    Its stores run from the longest to the shortest. The `keys`, each a number or one for each row,
    fix the draws.
    """
    rows = [np.expand_dims(key, -1) if np.ndim(key) else key for key in keys]
    draws = uniform(*rows, np.arange(6 * (stores + 1))).reshape(-1, 6, stores + 1)
    share, lossless, intake, tied, length, leak = draws[..., 1:].swapaxes(0, 1)
    power, unusual, orderly, energy, alike, _ = draws[..., 0].T[..., None]
    longest = np.arange(stores) == 0

    weights = np.where(longest, log_between(0.4, 3.0, share), np.exp(-4 * share**2))
    of_peak = np.where(unusual < 0.2, log_between(0.7, 2, power), log_between(0.92, 1.35, power))
    output = weights / weights.sum(axis=1, keepdims=True) * of_peak
    output *= climates.peak_deficit_gw[:, None]

    needed = climates.deficit_above(0.0)
    least = (1.05 * _LEAST_MARGIN * needed / climates.surplus_above(0.0))[:, None]
    least = np.clip(least, _LEAST_EFFICIENCY, 0.9)
    # In most fleets, the longer a store the less efficient it is.
    lossless = np.where(longest, lossless**3, np.sqrt(lossless))
    lossless = np.where(orderly < 0.75, np.sort(lossless, axis=1), lossless)
    efficiency = least + (_MOST_EFFICIENCY - least) * lossless
    carried = output * np.where(longest, 4.0, 1.0)
    overall = (carried * efficiency).sum(axis=1) / carried.sum(axis=1)

    inputs = output * np.where(tied < 0.3, 1.0, log_between(0.3, 2.0, intake))
    lasting = np.where(longest, 1.0, 0.4)
    for _ in range(6):
        weak = climates.returned_gw(overall, inputs @ lasting) < _LEAST_MARGIN * needed
        inputs[weak, 0] *= 1.4

    total = climates.drought_gwh(overall, inputs @ lasting)[:, None] * log_between(0.6, 1.2, energy)
    hours, shortest = total / output[:, :1], np.maximum(0.7 * climates.step_hours, 1.0)[:, None]
    most = np.maximum(np.where(alike < 0.15, hours, np.minimum(hours / 3, 400)), shortest)
    capacity = output * log_between(shortest, most, -np.sort(-np.where(longest, 1, length)))
    left = total[:, 0] - capacity[:, 1:].sum(axis=1)
    capacity[:, 0] = np.maximum(left, output[:, 0] * (capacity / output)[:, :2][:, -1])
    # Three stores in four keep all that they hold. The rest lose up to 3% in their own duration.
    lost = np.where(leak < 0.25, log_between(3e-4, np.where(longest, 0.01, 0.03), 4 * leak), 0.0)
    return FleetSizes(capacity, output, inputs, efficiency, lost * output / capacity)


def descriptors(sizes: FleetSizes, climates: ClimateSummary) -> Floats:
    """What `observation="fleet"` adds, with no units: a row for each of `sizes`.

    There is a stacked climate for each, or one for all.
    """
    unit, hours = climates.deficit_gw[:, None], sizes.deliverable_gwh / sizes.output_gw
    of_stores = [
        np.log(hours / 24),
        np.log(sizes.output_gw / unit),
        np.log(np.maximum(sizes.input_gw / sizes.output_gw, np.exp(-FIGURE_BOUND))),
        sizes.efficiency,
        np.log1p(100 * sizes.leakage_per_hour * hours),
    ]
    drought = climates.drought_gwh(0.5, climates.peak_deficit_gw)[:, None]
    of_climate = [
        np.log(climates.surplus_above(0.0) / climates.deficit_above(0.0))[:, None],
        np.log(drought / (24 * unit)),
        climates.day_gw / unit,
        climates.lean_season,
    ]
    shared = np.broadcast_to(np.hstack(of_climate), (len(hours), len(OF_CLIMATE)))
    figures = np.hstack([np.stack(of_stores, axis=-1).reshape(len(hours), -1), shared])
    return figures.clip(-FIGURE_BOUND, FIGURE_BOUND)


_MOST_STORES, _MOST_STEPS = 8, 50_000_000
_MIXES_IN_A_REGION = 4
_PAST_YEARS = 3  # they give the figures of a climate, and no episode runs on them
CLIMATE, START, FLEET = range(3)  # keys that keep an episode's draws apart


@dataclass(frozen=True)
class RandomFleets:
    """A distribution from which each episode draws a generated climate, and a fleet that suits it.

    Args:
        stores: in each fleet, from 1 to 8. They run from the longest to the shortest.
        seed: fixes the climates. The env's own seed decides what each episode draws.
        climates: how many there are, from sunny to windy and in both hemispheres.
        years: of weather in each.
        step_hours: the length of a step. It divides 24.
    """

    stores: int = 3
    seed: int = 0
    climates: int = 32
    years: int = 5
    step_hours: int = 1

    def __post_init__(self) -> None:
        check_count("stores", self.stores, most=_MOST_STORES)
        check_seed(self.seed)
        if 24 % check_count("step_hours", self.step_hours):
            raise InputError(f"step_hours must divide 24; got {self.step_hours}.")
        years = check_count("climates", self.climates) * check_count("years", self.years)
        most = int(_MOST_STEPS * self.step_hours / HOURS_PER_YEAR)
        check_count("climates times years", years, most=most)

    def scenario(self, number: int) -> Scenario:
        """One draw, to run policies on. Each number gives another."""
        climates = climates_of(self)
        choice = int(uniform(self.seed, check_seed(number), CLIMATE)[0] * self.climates)
        drawn = draw_fleets(picked(climates.stacked, [choice]), self.stores, self.seed, number)
        return Scenario(drawn.fleet(0), climates.traces[choice], f"random fleet {number}")


class Climates(NamedTuple):
    """Equally long traces with one calendar, and the figures of each one's past."""

    traces: list[Trace]
    summaries: list[ClimateSummary]
    stacked: ClimateSummary


@lru_cache(maxsize=2)
def climates_of(fleets: RandomFleets) -> Climates:
    traces, summaries = [], []
    for number in range(fleets.climates):
        place, mix = divmod(number, _MIXES_IN_A_REGION)
        if mix == 0:
            region = Region(training_seed(fleets.seed, place), _PAST_YEARS + fleets.years)
        past, rest = region.past_and_rest(mix, fleets.step_hours, _PAST_YEARS)
        traces.append(rest)
        summaries.append(ClimateSummary.of(past))
    return Climates(traces, summaries, stacked(summaries))
