"""What a system does in a mean year, and what that costs."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.scenario import Scenario
from ...evaluation.simulation.rollouts import Rollout
from ...traces.parts import DEMAND
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record
from .offer import is_yearly, prices_in, sizes_in, with_cap_price

LIMITS = ("reliability_gwh_per_year", "reliability_hours_per_year", "emissions_cap_t_per_year")


class Yearly(NamedTuple):
    """Energies are in GWh a year."""

    unserved: float
    hours: float  # with any demand unserved
    generated: Floats  # by each generator
    spilled: float
    drawdown: float  # how fast the stores' levels fall, from the first step to the last

    @classmethod
    def of(cls, result: Rollout, scenario: Scenario) -> "Yearly":
        """The drawdown means something only on a record."""
        fall = float((scenario.fleet.initial_levels - result.final_gwh).sum())
        totals = result.unserved_gwh, result.unserved_hours, result.generated_gwh
        return cls(*(total / result.years for total in (*totals, result.spilled_gwh, fall)))  # type: ignore[arg-type]

    def emissions(self, scenario: Scenario) -> float:
        """In tonnes."""
        return 1e3 * float(
            self.generated @ [g.emissions_t_per_mwh for g in scenario.fleet.generators]
        )

    def against_limits(self, scenario: Scenario) -> dict[str, tuple[float, float]]:
        """For each limit that the scenario sets, the amount and the most allowed."""
        amounts = self.unserved, self.hours, self.emissions(scenario)
        return {
            key: (amount, most)
            for key, amount in zip(LIMITS, amounts, strict=True)
            if (most := getattr(scenario, key)) is not None
        }


def cost_parts(scenario: Scenario, yearly: Yearly) -> dict[str, float]:
    """Those of the cost that sizing minimises: for a year, or else of capital alone."""
    fleet = with_cap_price(scenario, 0.0).fleet
    capital, upkeep = prices_in(scenario) @ [getattr(*size) for size in sizes_in(scenario)]
    return {
        "capital": float(capital),
        "upkeep": float(upkeep),
        "running": float(yearly.generated @ fleet.prices) * fleet.lost_load_per_gwh,
        "lost_load": yearly.unserved * fleet.lost_load_per_gwh * is_yearly(scenario),
    }


def total_cost(scenario: Scenario, yearly: Yearly) -> float:
    return sum(cost_parts(scenario, yearly).values())


def demand_gwh_per_year(scenario: Scenario, record: Record) -> float | None:
    if DEMAND in scenario.trace.parts and not scenario.trace.generated:
        return float(record.parts[DEMAND].mean()) * HOURS_PER_YEAR
    return scenario.demand_gwh_per_year


def year_in_figures(scenario: Scenario, yearly: Yearly, record: Record) -> dict[str, Any]:
    """As plain data. The yearly costs are None if nothing says how to make capital yearly."""
    parts = cost_parts(scenario, yearly) if is_yearly(scenario) else None
    cost, demand = parts and sum(parts.values()), demand_gwh_per_year(scenario, record)
    return {
        "annual_cost": cost,
        "annual_cost_parts": parts,
        "cost_per_mwh": None if cost is None or not demand else cost / demand / 1e3,
        "curtailed_gwh_per_year": yearly.spilled,
        "emissions_t_per_year": yearly.emissions(scenario),
    }


def rows_of(scenario: Scenario, yearly: Yearly, record: Record) -> dict[str, dict[str, Any]]:
    """By name: the cost of each thing that is built, and each source's or generator's energy."""
    fleet, is_by_year = with_cap_price(scenario, 0.0).fleet, is_yearly(scenario)
    rows: dict[str, dict[str, Any]] = {}
    for size, price in zip(sizes_in(scenario), prices_in(scenario).sum(axis=0), strict=True):
        amount = getattr(*size)
        row = rows.setdefault(size.owner.name, {"capital_cost": 0.0, "annual_cost": 0.0})
        row["capital_cost"] += 1e6 * size.cost.capital(size.key) * amount
        row["annual_cost"] = row["annual_cost"] + float(price) * amount if is_by_year else None
    for source in scenario.generation:
        energy = float(np.mean(record.parts[source.name])) * HOURS_PER_YEAR
        rows[source.name]["gwh_per_year"] = energy
    for each, energy in zip(fleet.generators, yearly.generated.tolist(), strict=True):
        running = 1e3 * energy * each.marginal_cost_per_mwh
        rows[each.name] |= {"gwh_per_year": energy, "running_cost_per_year": running}
    return rows
