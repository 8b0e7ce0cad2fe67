"""A task's system: a small one on Markov weather, which can be solved, or a user's own."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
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
from ..model.scenario import Scenario
from ..model.stores import Fleet, Store

_WIDEST_SPREADS = 2.5


class MarkovSystem(NamedTuple):
    """The residual in GW is a mean, a wave that peaks at noon, one that peaks in July, and wind.

    The wind is a first-order autoregression, rounded to a few levels. Each level gives another
    residual, so the residual and the calendar tell an agent the chain's whole state.
    """

    # A name, deliverable GWh, output and input in GW, and round-trip efficiency.
    stores: tuple[tuple[str, float, float, float, float], ...]
    mean_gw: float
    daily_gw: float
    seasonal_gw: float
    wind_spread_gw: float
    hourly_correlation: float
    wind_levels: int
    step_hours: float
    stretch: int = 1  # multiplies the capacities, and the time over which the wind changes
    # A name, GW, the cost of a MWh, the number of units, their outage rate and hours to repair.
    generators: tuple[tuple[str, float, float, int, float, float], ...] = ()
    lost_load_per_mwh: float | None = None

    @property
    def fingerprint(self) -> tuple[Any, ...]:
        """What defines it. Keys that it does not use are left out, and so may be added."""
        return self if self.generators else self[: self._fields.index("generators")]

    def fleet(self) -> Fleet:
        stores = [
            Store(row[0], row[1] * self.stretch, *row[2:], initial_fraction=0.5)
            for row in self.stores
        ]
        generators = [
            Generator(name, gw, cost, units=units, forced_outage_rate=rate, repair_hours=hours)
            for name, gw, cost, units, rate, hours in self.generators
        ]
        price = self.lost_load_per_mwh
        return Fleet(stores, "deliverable", generators=generators, lost_load_per_mwh=price)

    def chain(self) -> MarkovChain:
        levels = np.linspace(-_WIDEST_SPREADS, _WIDEST_SPREADS, self.wind_levels)
        edges = np.array([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf])
        kept = self.hourly_correlation**self.step_hours
        below = special.ndtr((edges - kept * levels[:, None]) / np.sqrt(1 - kept**2))

        def wave(parts: int) -> np.ndarray:
            return -np.cos(2 * np.pi * (np.arange(parts) + 0.5) / parts)

        day = self.daily_gw * wave(round(24 / self.step_hours))[:, None] if self.daily_gw else 0.0
        year = self.seasonal_gw * wave(12)[:, None, None] if self.seasonal_gw else 0.0
        residuals = self.mean_gw + year + day + self.wind_spread_gw * levels
        # Rounded, so that every platform has the same chain.
        transitions = np.diff(np.round(below, 6))
        if self.stretch > 1:
            # It moves less often, and so spends the same share of time at each level. With this
            # wait, the spread of its sum over `stretch` times as long is `stretch` times as wide.
            wait = (self.stretch - 1) * (1 + kept) / 2
            transitions = (transitions + wait * np.eye(len(levels))) / (1 + wait)
        return MarkovChain(np.round(residuals, 3), transitions, self.step_hours)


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
