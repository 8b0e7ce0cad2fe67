"""The figures of a comparison, which its reports are made from."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..compute.arrays import Floats
from ..envs.model.scenario import Scenario, at_true_costs, mean_inflow_gw, terms_of
from ..envs.model.scenario_file import store_table, supply_tables
from ..envs.model.stores import Fleet
from ..fileio.errors import InputError
from ..policies.interface import Policy, had_forecast, program_of, sets_prices, why_no_price
from ..policies.trained import TrainedPolicy, reported_provenance
from ..traces.ensemble import Ensemble
from ..traces.trace import DEMAND, HOURS_PER_YEAR, region_series
from ..traces.weather import Weather
from .foresight.bound import ForesightBound
from .intervals import Estimate, chance_of_missing, ends_of, mean_of_worst
from .luck import over_records
from .simulation.earnings import MEAN_PRICE, energy_of_parts, no_prices
from .simulation.rollouts import Rollout
from .verdicts import Verdict, combined, depth_gw, hours_short, verdict_of
from .water_values import KEYS, water_values

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT_VERSION = 1
TITLE = "Storage dispatch: "
GWH_STANDARD, HOURS_STANDARD = "reliability_gwh_per_year", "reliability_hours_per_year"
GWH, HOURS, COST = "unserved_gwh_per_year", "lole_hours_per_year", "operating_cost_per_year"
EENS = "eens_gwh_per_year"
WITH_FORESIGHT = "with foresight"
_OF_THE_CAP = "emissions_cap_t_per_year", "cap_price_per_t"


@dataclass(frozen=True, eq=False)
class Results:
    """All of a `Comparison` that needs no further run and writes no file."""

    scenario: Scenario
    weather: Weather
    seed: int
    policies: dict[str, Policy]
    rollouts: dict[str, Rollout]
    foresight: ForesightBound | None = None

    @property
    def years(self) -> float:
        return self._any_rollout.years

    @property
    def power_floor_gwh(self) -> float:
        return self._any_rollout.power_floor_gwh

    @property
    def _any_rollout(self) -> Rollout:
        return next(iter(self.rollouts.values()))

    def unserved(self, policy: str) -> Estimate:
        """Unserved GWh a year, with its 95% interval."""
        return self.rollouts[policy].estimate

    def difference(self, policy: str, minus: str) -> Estimate:
        """The paired difference in unserved GWh a year, with its 95% interval."""
        first, second = self.rollouts[policy], self.rollouts[minus]
        gaps = first.yearly_unserved_gwh - second.yearly_unserved_gwh
        return first.mean_of(gaps)

    def hours_short(self, policy: str) -> Estimate:
        """Hours with unserved energy in a year (LOLE), with the 95% interval."""
        return hours_short(self.rollouts[policy], self.scenario.fleet)

    @property
    def priced(self) -> bool:
        """Whether lost load has a price, so that results have a cost."""
        return self.scenario.fleet.lost_load_per_mwh is not None

    def operating_cost(self, policy: str) -> Estimate:
        """Running costs plus lost load at its price, in a year, with the 95% interval."""
        result = self.rollouts[policy]
        unseen = result.unseen_event_gwh * self.scenario.fleet.lost_load_per_gwh
        return result.mean_of(self._yearly_cost(policy), unseen)

    def cost_difference(self, policy: str, minus: str) -> Estimate:
        """The paired difference in operating cost a year, with its 95% interval."""
        return self._any_rollout.mean_of(self._yearly_cost(policy) - self._yearly_cost(minus))

    def _yearly_cost(self, policy: str) -> Floats:
        if not self.priced:
            raise InputError("A cost needs a price for unserved energy. Give lost_load_per_mwh.")
        result, price = self.rollouts[policy], self.scenario.fleet.lost_load_per_gwh
        return result.yearly_running_cost + price * result.yearly_unserved_gwh

    @cached_property
    def _over_records(self) -> dict[str, dict[str, Estimate | None]]:
        """Each policy's means, by their keys, with the interval that covers the record's luck."""
        fleet, found = self.scenario.fleet, {}
        for name, result in self.rollouts.items():
            totals = {
                GWH: (result.yearly_unserved_gwh, 1.0),
                HOURS: (result.yearly_unserved_hours, 1 / depth_gw(result, fleet)),
            }
            if self.priced:
                totals[COST] = self._yearly_cost(name), fleet.lost_load_per_gwh
            found[name] = {
                key: over_records(self.weather, fleet, result, *each)
                for key, each in totals.items()
            }
        return found

    def _spans_standard(self, policy: str, key: str) -> bool | None:
        """Whether that interval of `GWH` or `HOURS` holds its standard; None without both."""
        standard = self.scenario.standards.get(GWH_STANDARD if key == GWH else HOURS_STANDARD)
        wide: Any = self._over_records[policy][key]
        return None if wide is None or standard is None else wide.low <= standard < wide.high

    def _luck_metrics(self, name: str) -> dict[str, Any]:
        metrics: dict[str, Any] = {}
        for key, wide in self._over_records[name].items():
            metrics[f"{key}_record_low"], metrics[f"{key}_record_high"] = (wide or [None] * 3)[1:3]
        spans = {self._spans_standard(name, key) for key in (GWH, HOURS)} - {None}
        return metrics | {"record_spans_standard": any(spans) if spans else None}

    def verdict(self, policy: str) -> Verdict | None:
        """`"meets"`, `"misses"` or `"cannot tell"`; None if the scenario has no standard.

        With a standard in GWh and another in hours, it must meet both.
        """
        return combined(self.verdicts(policy).values())

    def verdicts(self, policy: str) -> dict[str, Verdict]:
        """The verdict on each of `Scenario.standards`."""
        result, fleet = self.rollouts[policy], self.scenario.fleet
        return {
            key: verdict_of(result, fleet, standard, key == HOURS_STANDARD)
            for key, standard in self.scenario.standards.items()
        }

    @cached_property
    def _parts_gwh(self) -> dict[str, float]:
        return energy_of_parts(self.weather)

    def _prices(self, name: str) -> dict[str, Any]:
        """The mean price and each asset's earnings, or why there are none."""
        if (earned := self.rollouts[name]._earnings) is None:
            return no_prices(why_no_price(self.policies[name], self.scenario.fleet))
        return earned.figures(at_true_costs(self.scenario), self._parts_gwh, self.years)

    @cached_property
    def _priced_runs(self) -> list[tuple[str, dict[str, Any]]]:
        """Those figures for each policy that has them, best first, and then with foresight."""
        runs = [(name, self._prices(name)) for name in self.ranking]
        runs += [(WITH_FORESIGHT, self.foresight._prices)] if self.foresight else []
        return [(name, figures) for name, figures in runs if figures.get("earnings")]

    def _is_compiled(self, policy: str) -> bool:
        return program_of(self.policies[policy], self.scenario.fleet) is not None

    @property
    def ranking(self) -> list[str]:
        """The policies, from the least cost to the most; with no price, by unserved energy."""
        if self.priced:
            return sorted(self.rollouts, key=lambda name: self._yearly_cost(name).sum())
        return sorted(self.rollouts, key=lambda name: self.rollouts[name].unserved_gwh)

    def _forecast_of(self, name: str) -> str | None:
        forecast = self.scenario.forecast
        had = forecast and had_forecast(self.policies[name], self.scenario.fleet)
        return str(forecast) if had else None

    def _metrics(self, name: str) -> dict[str, Any]:
        result, policy = self.rollouts[name], self.policies[name]
        standard = self.scenario.reliability_gwh_per_year
        tail = None if standard is None else chance_of_missing(result.yearly_unserved_gwh, standard)
        seen = policy.years_seen(self.weather) if isinstance(policy, TrainedPolicy) else None
        bound, hours = self.foresight, self.hours_short(name)
        means = {GWH_STANDARD: result.unserved_gwh_per_year, HOURS_STANDARD: hours.mean}
        met = [means[key] <= most for key, most in self.scenario.standards.items()]
        return {
            "unserved_gwh": result.unserved_gwh,
            **_estimate_fields("unserved", self.unserved(name)),
            "unserved_hours": result.unserved_hours,
            "events": result.events,
            "worst_event_gwh": result.worst_event_gwh,
            "spilled_gwh": result.spilled_gwh,
            "losses_gwh": result.losses_gwh,
            "meets_standard": all(met) if met else None,
            "verdict": self.verdict(name),
            **adequacy(result, self.scenario),
            "lole_hours_per_year_low": hours.low,
            "lole_hours_per_year_high": hours.high,
            **self._system_metrics(name),
            **self._luck_metrics(name),
            "chance_37_years_miss": tail and tail.chance,
            "chance_37_years_miss_low": tail and tail.low,
            "chance_37_years_miss_high": tail and tail.high,
            "years_seen_in_training": seen,
            "uses_foresight": bool(policy.foresight),
            "forecast": self._forecast_of(name),
            **({"foresight_gap_gwh": bound.gap_gwh(result.unserved_gwh)} if bound else {}),
        }

    def _system_metrics(self, name: str) -> dict[str, Any]:
        """The figures that only some scenarios have: of hours, costs, generators and inflow."""
        result, fleet = self.rollouts[name], self.scenario.fleet
        metrics: dict[str, Any] = {}
        if HOURS_STANDARD in (verdicts := self.verdicts(name)):
            metrics["verdict_gwh"] = verdicts.get(GWH_STANDARD)
            metrics["verdict_hours"] = verdicts[HOURS_STANDARD]
        if self.priced:
            metrics |= ends_of(COST, self.operating_cost(name))
            metrics["running_cost_per_year"] = result.running_cost / result.years
            metrics["lost_load_cost_per_year"] = (
                result.unserved_gwh_per_year * fleet.lost_load_per_gwh
            )
            metrics[MEAN_PRICE] = self._prices(name)[MEAN_PRICE]
        if not fleet.stores_alone:
            metrics["generated_gwh_per_year"] = float(result.generated_gwh.sum()) / result.years
            metrics["emissions_t_per_year"] = self._emissions(name)
            metrics["water_spilled_gwh"] = float(result.water_spilled_gwh.sum())
        if self.scenario.emissions_cap_t_per_year is not None:
            metrics["within_cap"] = not self._over_cap(name)
        return metrics

    def _emissions(self, name: str) -> float:
        """In tonnes a year."""
        result = self.rollouts[name]
        return self.scenario.fleet._emissions_t(result._delivered_gwh) / result.years

    def _over_cap(self, name: str) -> bool:
        cap = self.scenario.emissions_cap_t_per_year
        return cap is not None and self._emissions(name) > cap * (1 + 1e-9)

    def _generator_metrics(self, name: str) -> dict[str, dict[str, float]]:
        result = self.rollouts[name]
        yearly = np.array([result.generated_gwh, result.generating_hours]).T / result.years
        return {
            generator.name: {
                "generated_gwh_per_year": gwh,
                "hours_per_year": hours,
                **_running_figures(generator, gwh),
            }
            for generator, (gwh, hours) in zip(
                at_true_costs(self.scenario).generators, yearly.tolist(), strict=True
            )
        }

    def _store_metrics(self, name: str) -> dict[str, dict[str, float]]:
        result, fleet = self.rollouts[name], self.scenario.fleet
        stores = {}
        for i, store in enumerate(fleet.names):
            stores[store] = {
                "served_gwh": float(result.served_gwh[i]),
                "cross_charged_gwh": float(result.cross_charged_gwh[i]),
                "lowest_level_gwh": float(result.lowest_gwh[i]),
                "lowest_fraction": float(result.lowest_gwh[i] / fleet.deliverable_gwh[i]),
            }
            if not fleet.stores_alone:
                stores[store]["water_spilled_gwh"] = float(result.water_spilled_gwh[i])
            if fleet._burning.any():
                gwh = float(result.served_gwh[i] + result.cross_charged_gwh[i]) / result.years
                stores[store] |= _running_figures(at_true_costs(self.scenario).stores[i], gwh)
        return stores

    def _unserved_in(self, name: str, region: str) -> Estimate:
        result, place = self.rollouts[name], self.scenario.fleet.regions.index(region)
        # The drought that has not been seen could fall on any region that ever has a deficit.
        exposed = self.weather._pool_series[region_series(region)].min() < 0
        yearly = result.yearly_region_unserved_gwh[:, place]
        return result.mean_of(yearly, result.unseen_event_gwh if exposed else 0.0)

    def _region_metrics(self, name: str) -> dict[str, dict[str, Any]]:
        result = self.rollouts[name]
        prices = result.region_mean_price_per_mwh.tolist()
        return {
            region: {
                **_estimate_fields("eens", self._unserved_in(name, region)),
                HOURS: float(result.region_unserved_hours[k]) / result.years,
                MEAN_PRICE: prices[k] if prices else None,
            }
            for k, region in enumerate(self.scenario.fleet.regions)
        }

    def _line_metrics(self, name: str) -> dict[str, dict[str, Any]]:
        result = self.rollouts[name]
        totals = {
            "forward_gwh_per_year": result.line_forward_gwh,
            "reverse_gwh_per_year": result.line_reverse_gwh,
            "hours_at_limit_per_year": result.line_hours_at_limit,
            "congestion_rent_per_year": result.line_congestion_rent,
        }
        return {
            line.name: {
                key: float(each[k]) / result.years if len(each) else None
                for key, each in totals.items()
            }
            for k, line in enumerate(self.scenario.fleet.lines)
        }

    def _differences(self) -> list[dict[str, Any]]:
        rows = []
        for b, a in itertools.combinations(self.rollouts, 2):
            row = {"policy": a, "minus": b} | _estimate_fields("difference", self.difference(a, b))
            if self.priced:
                row |= ends_of("difference_cost_per_year", self.cost_difference(a, b))
            rows.append(row)
        return rows

    def _by_member(self, kind: str, metrics_of: Callable[[str], dict[str, Any]]) -> pd.DataFrame:
        rows = [
            {"policy": name, kind: member, **metrics}
            for name in self.rollouts
            for member, metrics in metrics_of(name).items()
        ]
        return _frame(rows, "policy", kind)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each policy."""
        return _frame([{"policy": name, **self._metrics(name)} for name in self.rollouts], "policy")

    @property
    def stores(self) -> pd.DataFrame:
        """One row for each policy and store."""
        return self._by_member("store", self._store_metrics)

    @property
    def generators(self) -> pd.DataFrame:
        """One row for each policy and generator."""
        return self._by_member("generator", self._generator_metrics)

    @property
    def regions(self) -> pd.DataFrame:
        """One row for each policy and region."""
        return self._by_member("region", self._region_metrics)

    @property
    def lines(self) -> pd.DataFrame:
        """One row for each policy and line."""
        return self._by_member("line", self._line_metrics)

    @property
    def earnings(self) -> pd.DataFrame:
        """One row for each asset, under each policy that has prices and under any foresight."""
        rows = [
            {"policy": name, "kind": kind, "asset": asset, **account}
            for name, figures in self._priced_runs
            for kind, assets in figures["earnings"].items()
            for asset, account in assets.items()
        ]
        return _frame(rows, "policy", "kind", "asset")

    @cached_property
    def water_values(self) -> pd.DataFrame:
        """What a stored MWh is worth, by store, month and level, under each policy that says so.

        Each is a mean over the states that the policy met in that month, with this store's level
        alone changed. `share_of_steps` says how often the store really ended a step near it.
        """
        fleet = self.scenario.fleet
        rows = [
            {"policy": name, **row}
            for name in self.ranking
            if len(fleet) and sets_prices(self.policies[name], fleet)
            for row in water_values(self.policies[name], fleet, self.weather)
        ]
        return _frame(rows, "policy", *KEYS)

    @property
    def system(self) -> dict[str, Any]:
        """The scenario's demand, its peak, and what is installed. What is not known is None."""
        fleet, trace = self.scenario.fleet, self.scenario.trace
        # Generated weather would have to be made again for its parts.
        parts = {} if trace.generated and fleet.stores_alone else trace.parts
        demand = parts.get(DEMAND)
        mean_demand = None if demand is None else float(demand.mean()) * HOURS_PER_YEAR
        inflow = sum(mean_inflow_gw(store, trace.series) for store in fleet)
        return {
            "demand_gwh_per_year": self.scenario.demand_gwh_per_year or mean_demand,
            "peak_demand_gw": None if demand is None else float(demand.max()),
            "peak_deficit_gw": max(0.0, -float(trace.values.min())),
            "generation_gwh_per_year": {
                name: float(values.mean()) * HOURS_PER_YEAR
                for name, values in parts.items()
                if name != DEMAND
            },
            "generator_capacity_gw": float(sum(each.capacity_gw for each in fleet.generators)),
            "store_output_gw": float(fleet.output_gw.sum()),
            "store_deliverable_gwh": float(fleet.deliverable_gwh.sum()),
            "inflow_gwh_per_year": inflow * HOURS_PER_YEAR,
        }

    @property
    def differences(self) -> pd.DataFrame:
        """One row for each pair of policies."""
        return _frame(self._differences(), "policy", "minus")

    @property
    def by_year(self) -> pd.DataFrame:
        """Unserved GWh in each July-to-June year; the first and last may be parts."""
        first = self._any_rollout
        columns = {
            "year_from_july": first.year_labels,
            "hours": first.yearly_hours,
            "power_floor_gwh": first.yearly_floor_gwh,
            **{f"unserved_gwh:{k}": r.yearly_unserved_gwh for k, r in self.rollouts.items()},
        }
        if self.priced:
            columns |= {f"operating_cost:{k}": self._yearly_cost(k) for k in self.rollouts}
        if self.foresight:
            columns["with_foresight_gwh"] = self.foresight.yearly_unserved_gwh
        return _frame(columns, "year_from_july")

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data: what `--json` prints."""
        policies = {}
        for name, policy in self.policies.items():
            policies[name] = self._metrics(name) | {
                "stores": self._store_metrics(name),
                "unserved_gwh_by_year": self.rollouts[name].yearly_unserved_gwh.tolist(),
                **self._prices(name),
            }
            if self.scenario.fleet.generators:
                policies[name]["generators"] = self._generator_metrics(name)
            if self.scenario.fleet.regions:
                policies[name]["regions"] = self._region_metrics(name)
                policies[name]["lines"] = self._line_metrics(name)
            if isinstance(policy, TrainedPolicy):
                policies[name]["training"] = reported_provenance(policy)
            policies[name] |= policy._reported_facts(self.scenario.fleet)
        fleet = self.scenario.fleet
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "capacity_basis": fleet.capacity_basis,
            "stores": [store_table(store) for store in fleet],
            **supply_tables(fleet),
            "system": self.system,
            "weather": self.weather.describe(),
            "ensemble_check": self.weather._check if isinstance(self.weather, Ensemble) else None,
            "seed": self.seed,
            "forecast": self.scenario.forecast and str(self.scenario.forecast),
            "years": self.years,
            GWH_STANDARD: None,
            **self.scenario.standards,
            **{key: term for key, term in terms_of(self.scenario).items() if key in _OF_THE_CAP},
            "power_floor_gwh": self.power_floor_gwh,
            "policies": policies,
            "differences": self._differences(),
            **({"foresight": self.foresight.to_dict()} if self.foresight else {}),
        }


def adequacy(result: Rollout, scenario: Scenario) -> dict[str, float | None]:
    """The measures that adequacy studies report, under their usual names."""
    demand, yearly = scenario.demand_gwh_per_year, result.yearly_unserved_gwh
    if result.years < 1.01 * result.samples:
        yearly = yearly.reshape(result.samples, -1).sum(axis=1)  # one year, though 1 July cuts it
    return {
        EENS: result.unserved_gwh_per_year,
        "lole_hours_per_year": result.unserved_hours / result.years,
        "loss_of_load_days_per_year": result.unserved_days / result.years,
        "unserved_share_of_demand": demand and result.unserved_gwh_per_year / demand,
        "worst_5_percent_gwh_per_year": mean_of_worst(yearly, result.years),
    }


def _running_figures(plant: Any, gwh_per_year: float) -> dict[str, float]:
    return {
        "running_cost_per_year": 1000 * gwh_per_year * plant.marginal_cost_per_mwh,
        "emissions_t_per_year": 1000 * gwh_per_year * plant.emissions_t_per_mwh,
    }


def _estimate_fields(name: str, estimate: Estimate) -> dict[str, Any]:
    return {
        **ends_of(f"{name}_gwh_per_year", estimate),
        "effective_events": estimate.effective_events,
        "too_few_events": estimate.too_few_events,
    }


def _frame(data: Any, *index: str) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(data) if len(data) else pd.DataFrame(columns=list(index))
    return frame.set_index(list(index))


def initial_fraction_note(fleet: Fleet, weather: Weather) -> str:
    """A warning that an ensemble's warm-up hides the stores' starting levels, if it does."""
    years = (weather.describe()["ensemble"] or {}).get("warm_up_years")
    if not years or all(store.initial_fraction == 1 for store in fleet):
        return ""
    return (
        f"An ensemble gives long-run rates: each run begins with {years} years that are not "
        "counted, so initial_fraction does not show in them. To see its effect, use no ensemble."
    )
