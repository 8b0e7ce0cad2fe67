"""The price that holds emissions to a cap. It steers the dispatch, and nobody pays it.

A sized scenario has it in its generators' running costs, and states it as `cap_price_per_t`.
"""

import logging
import math
from dataclasses import replace

from .generators import Generator
from .scenario import Scenario
from .stores import Fleet


def with_cap_price(scenario: Scenario, price: float) -> Scenario:
    """With this price on emissions in the generators' running costs, in place of any before."""
    change = price - (scenario.cap_price_per_t or 0.0)
    if not change:
        return scenario
    return replace(scenario, fleet=charging(scenario.fleet, change), cap_price_per_t=price or None)


def at_true_costs(scenario: Scenario) -> Fleet:
    """Its fleet, with the running costs that are paid."""
    return charging(scenario.fleet, -(scenario.cap_price_per_t or 0.0))


def charging(fleet: Fleet, change: float) -> Fleet:
    """With this much more to pay for each tonne."""
    dearest = fleet.lost_load_per_mwh or math.inf

    def charged(each: Generator) -> Generator:
        cost = round(each.marginal_cost_per_mwh + change * each.emissions_t_per_mwh, 9)
        return replace(each, marginal_cost_per_mwh=min(max(cost, 0.0), dearest))

    return replace(fleet, generators=tuple(map(charged, fleet.generators))) if change else fleet


def note_cap_price(scenario: Scenario) -> None:
    """For whatever reports the objective that a policy minimises, and not the money paid."""
    if price := scenario.cap_price_per_t:
        logging.getLogger("tideover").warning(
            "The objective here includes %s a tonne, which holds emissions to the cap and is not "
            "paid. For the true costs, use `tideover evaluate`.",
            f"{price:,.4g}",
        )
