"""A task's small system, on Markov weather, for which the optimum can be solved."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...traces.markov.chain import MarkovChain
from ..model.generators import Generator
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
