"""The planner's rule: each store bids its mean shadow price from a run with foresight."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...envs.model.capabilities import require
from ...envs.model.climates import years_apart
from ...envs.model.inputs import mean_inputs
from ...envs.model.observations import State
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...traces.weather import Record, Weather
from ..interface import Policy
from ..rules.exponential import Exponential
from .least_cost import KnownSystem

_TOLERANCE = 1e-5
_LEAST_VALUE = 1e-9  # below it, a shadow price is the solver's rounding


class ShadowPrices(Policy):
    """Each store bids its mean shadow price from a run with foresight.

    That run counts on each generator's mean availability, and so knows of no outage. It is on other
    years than those that are scored, if there are any. If not, results say that it has foresight.
    """

    batched = True
    _planned_on: Record | None = None

    def _for_run(self, weather: Weather, scenario: Scenario | None) -> Policy:
        if self._planned_on is not None:
            return self
        if scenario is not None:
            require("shadow-price", scenario, "The policy shadow-price")
        ready, other = copy.copy(self), years_apart(weather.record, scenario)
        vars(ready).update(_planned_on=other or weather.record, foresight=other is None, _rules={})
        return ready

    def values(self, fleet: Fleet) -> Floats:
        """Each store's v_i: its bid, as a share of the price of lost load."""
        return np.exp(self.compiled_form(fleet).log_values_when_empty(fleet))

    def act(self, state: State) -> ArrayLike:
        return self.compiled_form(state.fleet).act(state)

    def compiled_form(self, fleet: Fleet) -> Exponential:
        record = self._planned_on
        if record is None:
            raise InputError("shadow-price needs weather to plan on. Run it with `evaluate`.")
        rules: dict[Fleet, Exponential] = vars(self)["_rules"]
        if fleet not in rules:
            known = mean_inputs(fleet, record)
            plan = KnownSystem(fleet, record.step_hours, known, _TOLERANCE).plan()
            values = np.maximum(plan.shadow_prices.mean(axis=0), _LEAST_VALUE)
            rules[fleet] = Exponential(np.zeros(len(fleet)), values)
        return rules[fleet]
