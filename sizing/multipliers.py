"""The prices of lost load and of emissions, which move until a standard and a cap are just met."""

import math

import numpy as np

from .offer import Offer, is_yearly
from .outcomes import Yearly, shares_of
from .trials import Trial
from .with_foresight import Optimum

# Values this far below the price of lost load are too small for the network to tell apart.
_WIDEST_PRICE_RATIO = 1000.0
_RAREST_HOURS = 0.05  # a year. Rarer shortfalls show no slope, so the margin sees to them.
# Shortfalls and emissions fall faster with the sizes than savings do, so an excess counts in part.
_OF_SHORTFALLS, _OF_EMISSIONS = 0.3, 0.6
_FURTHEST = 1.2  # in logs


class Multipliers:
    """Each is as low as it may be, unless its limit binds.

    Attributes:
        lost_load: for a MWh. It is 0 until it is first guessed, if the scenario has no price.
        cap_price: for a tonne.
        scale_of_values: how far those moves should have moved the stores' values, which mostly
            follow running costs, and are shares of the value of lost load.
    """

    def __init__(self, offer: Offer, start: Optimum) -> None:
        self.offer, scenario, fleet = offer, offer.scenario, offer.scenario.fleet
        self.least_lost_load = (fleet.lost_load_per_mwh or 0.0) if is_yearly(scenario) else 0.0
        # With no running cost, the price of lost load changes no decision.
        self.steer = fleet._has_running_costs or scenario.emissions_cap_t_per_year is not None
        self.cap_price = min(start.cap_price_per_t, offer.dearest_cap_price)
        self.lost_load = self.least_lost_load
        if self.steer:
            self.lost_load = self._within_reach(start.lost_load_per_mwh)
        self.scale_of_values, self._emitters = 1.0, 1.0
        self._history: list[tuple[float, float]] = []

    def _within_reach(self, lost_load: float) -> float:
        """This price of lost load, kept above the scenario's and below what can be learned."""
        plants = self.offer.built_fleet(self.offer.choices, self.cap_price)._plants
        dearest = max(each.marginal_cost_per_mwh for each in plants)
        most = _WIDEST_PRICE_RATIO * dearest or math.inf
        return max(min(lost_load, most), dearest, self.least_lost_load)

    @property
    def standard_binds(self) -> bool:
        return self.lost_load > self.least_lost_load

    def step(self, trial: Trial, held: Yearly, payback: float, gain: float) -> float:
        """Move both, and return the factor on savings with which the sizes are to move meanwhile.

        Prices alone would swing around a limit, since the sizes and values lag behind them. So, as
        far as a limit sets the prices, the sizes answer to its excess at once: an augmented
        Lagrangian.

        Args:
            held: what the system does on the weather where the limits must hold.
            payback: what more of everything would save, over what it would cost.
        """
        offer, factor, lost_load, cap_price = self.offer, 0.0, self.lost_load, self.cap_price
        shares = shares_of(held.against_limits(offer.scenario))
        emitted, paid = shares.pop("emissions_cap_t_per_year", None), _log(payback)
        if shares:
            excess = min(max(shares.values()), trial.yearly.hours / _RAREST_HOURS)
            pull = _OF_SHORTFALLS * _log(excess) - paid
            factor += trial.scarcity * (1 - self.least_lost_load / lost_load) * pull
            lost_load *= math.exp(gain * pull)
        self._emitters = trial.emitters
        if emitted is not None and (whole := offer.fuel_per_t + cap_price):
            excess = _OF_EMISSIONS * _log(emitted)
            weight = (1 - trial.scarcity) * trial.emitters * cap_price / whole
            factor += weight * (excess - paid)
            # It is the emitters' whole running cost that moves by a share.
            moved = whole * math.exp(gain * (excess - weight * paid)) - offer.fuel_per_t
            cap_price = min(max(moved, 0.0), offer.dearest_cap_price)
        self._move_to(lost_load, cap_price)
        self._history.append((self.lost_load, self.cap_price))
        return math.exp(factor)

    def _move_to(self, lost_load: float, cap_price: float) -> None:
        before, fuel = self.lost_load, self.offer.fuel_per_t
        if cap_price != self.cap_price:
            self.scale_of_values *= ((fuel + cap_price) / (fuel + self.cap_price)) ** self._emitters
        self.cap_price = cap_price
        self.lost_load = self._within_reach(lost_load)
        if self.steer:
            self.scale_of_values *= before / self.lost_load

    def settle(self, steps: int) -> None:
        """End at the median of so many last steps, which is the least if a limit seldom bound."""
        self._move_to(*np.median(self._history[-steps:], axis=0).tolist())


def _log(ratio: float) -> float:
    return min(math.log(max(ratio, math.exp(-_FURTHEST))), _FURTHEST)
