"""A task's system: a small one on Markov weather, which can be solved, or a user's own."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...fileio.errors import InputError
from ...traces.ensemble import Ensemble
from ...traces.markov.chain import MarkovChain
from ...traces.memory import BLOCK_DAYS
from ...traces.splits import complete_years
from ...traces.trace import Trace, chain_series
from ..interfaces.scenario_data import scenario_data, scenario_from
from ..model.capabilities import require
from ..model.generators import Generator
from ..model.lines import Line
from ..model.scenario import Scenario
from ..model.stores import Fleet, Store

_WIDEST_SPREADS = 2.5


class MarkovSystem(NamedTuple):
    """The residual in GW is a mean, a wave that peaks at noon, one that peaks in July, and wind.

    The wind is a first-order autoregression, rounded to a few levels. Each level gives another
    residual, so the residual and the calendar tell an agent the chain's whole state.

    With regions, each of the four figures in GW is listed by region. There may then be several
    independent winds, and a region's spread is a list of what it takes from each.
    """

    # A name, deliverable GWh, output and input in GW, round-trip efficiency, and any region.
    stores: tuple[tuple[Any, ...], ...]
    mean_gw: Any
    daily_gw: Any
    seasonal_gw: Any
    wind_spread_gw: Any
    hourly_correlation: float
    wind_levels: int
    step_hours: float
    stretch: int = 1  # multiplies the capacities, and the time over which the wind changes
    # A name, GW, the cost of a MWh, the number of units, their outage rate and hours to repair.
    generators: tuple[tuple[str, float, float, int, float, float], ...] = ()
    lost_load_per_mwh: float | None = None
    regions: tuple[str, ...] = ()
    lines: tuple[tuple[str, str, float], ...] = ()  # from, to, and GW each way

    @property
    def fingerprint(self) -> tuple[Any, ...]:
        """What defines it. Keys that it does not use are left out, and so may be added."""
        unused = "regions" if self.generators else "generators"
        return self if self.regions else self[: self._fields.index(unused)]

    def fleet(self) -> Fleet:
        half_full = partial(Store, initial_fraction=0.5)
        stores = [
            half_full(row[0], row[1] * self.stretch, *row[2:5], region=row[5] if row[5:] else None)
            for row in self.stores
        ]
        generators = [
            Generator(name, gw, cost, units=units, forced_outage_rate=rate, repair_hours=hours)
            for name, gw, cost, units, rate, hours in self.generators
        ]
        return Fleet(
            stores,
            "deliverable",
            generators=generators,
            lost_load_per_mwh=self.lost_load_per_mwh,
            regions=self.regions,
            lines=[Line(*row) for row in self.lines],
        )

    def chain(self) -> MarkovChain:
        levels = np.linspace(-_WIDEST_SPREADS, _WIDEST_SPREADS, self.wind_levels)
        edges = np.array([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf])
        kept = self.hourly_correlation**self.step_hours
        below = special.ndtr((edges - kept * levels[:, None]) / np.sqrt(1 - kept**2))

        def wave(parts: int) -> np.ndarray:
            return -np.cos(2 * np.pi * (np.arange(parts) + 0.5) / parts)

        # The axes are the region, the season, the step of the day, and the wind or the state.
        mean, daily, seasonal, spreads = (
            np.reshape(gw, (len(self.regions) or 1, 1, 1, -1))
            for gw in (self.mean_gw, self.daily_gw, self.seasonal_gw, self.wind_spread_gw)
        )
        day = daily * wave(round(24 / self.step_hours))[:, None] if daily.any() else 0.0
        year = seasonal * wave(12)[:, None, None] if seasonal.any() else 0.0
        winds = np.transpose(list(itertools.product(levels, repeat=spreads.shape[-1])))
        # Rounded, so that every platform has the same chain.
        residuals = np.round(mean + year + day + spreads @ winds, 3)
        transitions = np.diff(np.round(below, 6))
        if self.stretch > 1:
            # It moves less often, and so spends the same share of time at each level. With this
            # wait, the spread of its sum over `stretch` times as long is `stretch` times as wide.
            wait = (self.stretch - 1) * (1 + kept) / 2
            transitions = (transitions + wait * np.eye(len(levels))) / (1 + wait)
        tables = dict(zip(self.regions, residuals, strict=False)) or residuals[0]
        return MarkovChain(tables, reduce(np.kron, [transitions] * len(winds)), self.step_hours)


# Two to train on and two to score on, which is the least that can be resampled.
_FEWEST_YEARS = 4
_GENERATED_YEARS = 128


def fingerprint_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class OwnSystem:
    """It is plain data, and holds all its weather. So it is the same wherever it is opened."""

    fingerprint: str
    data: Mapping[str, Any] = field(compare=False, repr=False)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> OwnSystem:
        return cls(fingerprint_of(data), data)

    @classmethod
    def of(cls, scenario: Scenario) -> OwnSystem:
        trace, recipe = scenario.trace, scenario.recipe
        if trace.chain is not None:  # the years that were drawn from it are no part of the task
            require("make_task", scenario, "A task")
            chain, first = trace.chain, trace.chain.residual_gw.ravel()[:1]
            trace = Trace(first, step_hours=trace.step_hours, chain=chain, states=[0])
            trace = trace.with_series({name: gw[:1] for name, gw in chain_series(chain).items()})
        elif recipe and recipe.generated and recipe.generated.years < _GENERATED_YEARS:
            trace = scenario.sample_trace(_GENERATED_YEARS)
        else:
            try:
                complete_years(trace, _FEWEST_YEARS, "keep years apart for a task's score")
            except InputError as error:
                raise InputError(
                    f"{error} Or fit Markov weather to it, which never runs out: "
                    "tideover trace fit-chain."
                ) from None
        return cls.from_data(scenario_data(Scenario(scenario.fleet, trace)))

    @cached_property
    def scenario(self) -> Scenario:
        found = scenario_from(self.data)
        chain = found.trace.chain
        return found if chain is None else found.with_trace(Trace.from_chain(chain))

    @cached_property
    def training_years(self) -> Ensemble:
        """What episodes resample, unless the weather is Markov. Scores use the other years."""
        return Ensemble(self.scenario.trace, 1, split="train", block_days=BLOCK_DAYS)
