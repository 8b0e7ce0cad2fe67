"""What a system does in a mean year, what that costs, and whether it meets its standard."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..compute.arrays import Floats
from ..envs.model.scenario import Scenario, at_true_costs, mean_inflow_gw
from ..envs.model.stores import DIMENSIONS, Fleet, Store
from ..evaluation.capacity.subject import rated_sources
from ..evaluation.energy import energy_mix
from ..evaluation.intervals import Estimate, chance_of_missing, ends_of
from ..evaluation.results import HOURS, HOURS_STANDARD, adequacy
from ..evaluation.simulation.rollouts import Rollout
from ..evaluation.verdicts import Verdict, combined, hours_short, verdict_of
from ..traces.trace import DEMAND, HOURS_PER_YEAR
from ..traces.weather import Record, Weather
from .offer import (
    Offer,
    capital_bn,
    cost_bn,
    cyclic_stores,
    is_yearly,
    prices_in,
    residuals_in,
    sizes_in,
)

COST_KEYS = ("capacity_cost_bn", "output_cost_bn", "input_cost_bn")
LIMITS = ("reliability_gwh_per_year", "reliability_hours_per_year", "emissions_cap_t_per_year")


class Yearly(NamedTuple):
    """Energies are in GWh a year."""

    unserved: float
    hours: float  # with any demand unserved
    delivered: Floats  # by each generator, and then by each store
    spilled: float

    @classmethod
    def of(cls, result: Rollout) -> "Yearly":
        years, delivered = result.years, result._delivered_gwh / result.years
        hours, spilled = result.unserved_hours / years, result.spilled_gwh / years
        return cls(result.unserved_gwh_per_year, hours, delivered, spilled)

    def emissions(self, scenario: Scenario) -> float:
        """In tonnes."""
        return float(scenario.fleet._emissions_t(self.delivered))

    def against_limits(self, scenario: Scenario) -> dict[str, tuple[float, float]]:
        """For each limit that the scenario sets, the amount and the most allowed."""
        amounts = self.unserved, self.hours, self.emissions(scenario)
        return {
            key: (amount, most)
            for key, amount in zip(LIMITS, amounts, strict=True)
            if (most := getattr(scenario, key)) is not None
        }

    def against_standards(self, scenario: Scenario) -> dict[str, tuple[float, float]]:
        return {k: v for k, v in self.against_limits(scenario).items() if k in scenario.standards}


def shares_of(limits: dict[str, tuple[float, float]]) -> dict[str, float]:
    """Each amount over its limit."""
    return {k: a / most if most else np.inf if a > 0 else 0.0 for k, (a, most) in limits.items()}


def cost_parts(scenario: Scenario, yearly: Yearly) -> dict[str, float]:
    """The parts of the cost that sizing minimises, which is a year's or else capital alone."""
    fleet = at_true_costs(scenario)
    capital, upkeep = prices_in(scenario) @ [getattr(*size) for size in sizes_in(scenario)]
    return {
        "capital": float(capital),
        "upkeep": float(upkeep),
        "running": float(yearly.delivered @ fleet._plant_prices) * fleet.lost_load_per_gwh,
        "lost_load": yearly.unserved * fleet.lost_load_per_gwh if is_yearly(scenario) else 0.0,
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
    cost, demand = sum(parts.values()) if parts else None, demand_gwh_per_year(scenario, record)
    return {
        "annual_cost": cost,
        "annual_cost_parts": parts,
        "cost_per_mwh": None if cost is None or not demand else cost / demand / 1e3,
        "curtailed_gwh_per_year": yearly.spilled,
        "emissions_t_per_year": yearly.emissions(scenario),
    }


class Check(NamedTuple):
    """How a sized fleet fared on some weather.

    Attributes:
        weather: as `Weather.describe` gives it.
        unserved, hours_per_year: GWh a year with its interval, and the loss-of-load hours.
        chance_37_years_miss: the share of 37-year periods that miss the standard.
        adequacy: the field's usual measures, under the keys that `evaluate` gives them.
        figures: its costs, curtailment and emissions, under the keys that `Sizing` gives them.
    """

    weather: dict[str, Any]
    unserved: Estimate
    hours_per_year: float
    chance_37_years_miss: float | None
    verdict: Verdict = "cannot tell"
    adequacy: Mapping[str, float | None] = {}
    figures: Mapping[str, Any] = {}

    @classmethod
    def of(cls, weather: Weather, result: Rollout, sized: Scenario) -> "Check":
        standard, standards = sized.reliability_gwh_per_year, sized.standards.items()
        tail = standard is not None and chance_of_missing(result.yearly_unserved_gwh, standard)
        estimate = result.estimate._replace(mean=result.unserved_gwh_per_year)
        verdicts = [
            verdict_of(result, sized.fleet, n, key == HOURS_STANDARD) for key, n in standards
        ]
        yearly = Yearly.of(result)
        met = all(amount <= most for amount, most in yearly.against_standards(sized).values())
        return cls(
            weather.describe(),
            estimate,
            yearly.hours,
            tail.chance if tail else None,
            combined(verdicts) or "cannot tell",
            adequacy(result, sized) | ends_of(HOURS, hours_short(result, sized.fleet)),
            year_in_figures(sized, yearly, weather.record)
            | {"meets_standard": met, "energy_mix": energy_mix(sized.fleet, weather, result)},
        )

    def to_dict(self, standard: float) -> dict[str, Any]:
        return {
            "weather": self.weather,
            "unserved_gwh_per_year": self.unserved.mean,
            "unserved_gwh_per_year_low": self.unserved.low,
            "unserved_gwh_per_year_high": self.unserved.high,
            "effective_events": self.unserved.effective_events,
            "too_few_events": self.unserved.too_few_events,
            "unserved_hours_per_year": self.hours_per_year,
            "meets_standard": self.unserved.mean <= standard,
            "verdict": self.verdict,
            **self.adequacy,
            **self.figures,
            "chance_37_years_miss": self.chance_37_years_miss,
        }


def store_rows(fleet: Fleet) -> list[dict[str, Any]]:
    """Each store's sizes, and its capital costs in $ bn."""
    costs = capital_bn(fleet).tolist()
    keys = ("name", *DIMENSIONS, "efficiency", "lambda_per_hour")
    return [
        {
            **{key: getattr(store, key) for key in keys},
            **dict(zip(COST_KEYS, own, strict=True)),
            "cost_bn": sum(own),
        }
        for store, own in zip(fleet, costs, strict=True)
    ]


def _by_name(scenario: Scenario, yearly: Yearly, record: Record) -> dict[str, dict[str, Any]]:
    """By name: the cost of each thing that is built, and each source's or generator's energy."""
    fleet, is_by_year = at_true_costs(scenario), is_yearly(scenario)
    rows: dict[str, dict[str, Any]] = {}
    for size, price in zip(sizes_in(scenario), prices_in(scenario).sum(axis=0), strict=True):
        amount = getattr(*size)
        row = rows.setdefault(size.owner.name, {"capital_cost": 0.0, "annual_cost": 0.0})
        row["capital_cost"] += 1e6 * size.cost.capital(size.key) * amount
        row["annual_cost"] = row["annual_cost"] + float(price) * amount if is_by_year else None
    for source in scenario.generation:
        energy = float(np.mean(record.parts[source.name])) * HOURS_PER_YEAR
        rows[source.name]["gwh_per_year"] = energy
    for each, energy in zip(fleet._plants, yearly.delivered.tolist(), strict=True):
        rows[each.name]["gwh_per_year"] = energy
        if not isinstance(each, Store) or each._burns:
            rows[each.name]["running_cost_per_year"] = 1e3 * energy * each.marginal_cost_per_mwh
        if isinstance(each, Store) and each.has_inflow:
            inflow = mean_inflow_gw(each, record.series) * HOURS_PER_YEAR
            rows[each.name]["inflow_gwh_per_year"] = inflow
    return rows


def figures_of(scenario: Scenario, yearly: Yearly, record: Record) -> dict[str, Any]:
    """`year_in_figures`, and each thing that is built."""
    rows, fleet = _by_name(scenario, yearly, record), scenario.fleet
    deficit = float(np.maximum(-residuals_in(fleet, record), 0).sum()) * record.step_hours
    first_fill = float(fleet.initial_levels[~cyclic_stores(scenario)].sum())
    plants = {"generation": scenario.generation, "generators": fleet.generators}
    lines = [
        {"name": line.name, "from": line.from_region, "to": line.to_region}
        | dict(zip(("capacity_gw", "reverse_gw"), line._both_ways_gw, strict=True))
        | rows[line.name]
        for line in fleet.lines
    ]
    for owner in [*scenario.generation, *fleet._plants] if fleet.regions else []:
        rows[owner.name]["region"] = owner.region
    return {
        **year_in_figures(scenario, yearly, record),
        "capital_cost": sum(row["capital_cost"] for row in rows.values()),
        "unserved_hours_per_year": yearly.hours,
        "years": record.years,
        "first_fill_share": first_fill / deficit if deficit else 0.0,
        **{
            kind: [{"name": p.name, "capacity_gw": p.capacity_gw, **rows[p.name]} for p in own]  # type: ignore[attr-defined]
            for kind, own in plants.items()
        },
        "other_generation": [
            {
                "name": name,
                "capacity_gw": gw,
                "gwh_per_year": float(record.parts[name].mean()) * HOURS_PER_YEAR,
            }
            | ({"region": scenario.trace.parts.regions.get(name)} if fleet.regions else {})
            for name, gw in rated_sources(scenario).items()
            if name not in {source.name for source in scenario.generation}
        ],
        "sources_known": DEMAND in record.parts,
        "stores": [rows[name] for name in fleet.names],
        **({"lines": lines} if fleet.regions else {}),
    }


def sizes_compared(
    offer: Offer, foreseen: Scenario, blind: Scenario, yearly: Yearly
) -> dict[str, Any]:
    """What was chosen with foresight and without it. `yearly` is that of the second."""
    both = offer.choices_like(foreseen).tolist(), offer.choices_like(blind).tolist()
    return {
        "cost_without": total_cost(blind, yearly),
        "cost_bn_without": cost_bn(blind.fleet),
        "sizes": [
            {"name": size.owner.name, "size": size.key, "with": own, "without": other}
            for size, own, other in zip(offer.chosen_sizes, *both, strict=True)
        ],
    }
