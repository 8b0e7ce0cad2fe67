"""The figures of a comparison, which its reports are made from."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..envs.model.scenario import Scenario
from ..envs.model.scenario_file import store_table
from ..envs.model.stores import Fleet
from ..policies.interface import Policy, had_forecast, program_of
from ..policies.trained import TrainedPolicy, reported_provenance
from ..policies.values.general.policy import General
from ..traces.weather import Weather
from .foresight.bound import ForesightBound
from .intervals import Estimate, chance_of_missing, mean_interval, mean_of_worst
from .simulation.rollouts import Rollout
from .verdicts import Verdict, verdict_of

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT_VERSION = 1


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
        return mean_interval(gaps, first.yearly_hours)

    def verdict(self, policy: str) -> Verdict | None:
        """`"meets"`, `"misses"` or `"cannot tell"`; None if the scenario has no standard."""
        standard = self.scenario.reliability_gwh_per_year
        if standard is None:
            return None
        return verdict_of(self.rollouts[policy], self.scenario.fleet, standard)

    def _is_compiled(self, policy: str) -> bool:
        fleet = self.scenario.fleet
        return program_of(self.policies[policy], fleet) is not None

    @property
    def ranking(self) -> list[str]:
        """The policies, from the least unserved energy to the most."""
        return sorted(self.rollouts, key=lambda name: self.rollouts[name].unserved_gwh)

    def _forecast_of(self, name: str) -> str | None:
        forecast = self.scenario.forecast
        had = forecast and had_forecast(self.policies[name], self.scenario.fleet)
        return str(forecast) if had else None

    def _metrics(self, name: str) -> dict[str, Any]:
        result, policy = self.rollouts[name], self.policies[name]
        standard = self.scenario.reliability_gwh_per_year
        tail = None if standard is None else chance_of_missing(result.yearly_unserved_gwh, standard)
        trained = isinstance(policy, TrainedPolicy)
        bound = self.foresight
        return {
            "unserved_gwh": result.unserved_gwh,
            **_estimate_fields("unserved", self.unserved(name)),
            "unserved_hours": result.unserved_hours,
            "events": result.events,
            "worst_event_gwh": result.worst_event_gwh,
            "spilled_gwh": result.spilled_gwh,
            "losses_gwh": result.losses_gwh,
            "meets_standard": (
                None if standard is None else result.unserved_gwh_per_year <= standard
            ),
            "verdict": self.verdict(name),
            **adequacy(result, self.scenario),
            "chance_37_years_miss": tail and tail.chance,
            "chance_37_years_miss_low": tail and tail.low,
            "chance_37_years_miss_high": tail and tail.high,
            "years_seen_in_training": policy.years_seen(self.weather) if trained else None,  # type: ignore[attr-defined]
            "uses_foresight": bool(policy.foresight),
            "forecast": self._forecast_of(name),
            **({"foresight_gap_gwh": bound.gap_gwh(result.unserved_gwh)} if bound else {}),
        }

    def _store_metrics(self, name: str) -> dict[str, dict[str, float]]:
        result, fleet = self.rollouts[name], self.scenario.fleet
        return {
            store: {
                "served_gwh": float(result.served_gwh[i]),
                "cross_charged_gwh": float(result.cross_charged_gwh[i]),
                "lowest_level_gwh": float(result.lowest_gwh[i]),
                "lowest_fraction": float(result.lowest_gwh[i] / fleet.deliverable_gwh[i]),
            }
            for i, store in enumerate(fleet.names)
        }

    def _differences(self) -> list[dict[str, Any]]:
        return [
            {"policy": a, "minus": b, **_estimate_fields("difference", self.difference(a, b))}
            for b, a in itertools.combinations(self.rollouts, 2)
        ]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each policy."""
        return _frame([{"policy": name, **self._metrics(name)} for name in self.rollouts], "policy")

    @property
    def stores(self) -> pd.DataFrame:
        """One row for each policy and store."""
        rows = [
            {"policy": name, "store": store, **metrics}
            for name in self.rollouts
            for store, metrics in self._store_metrics(name).items()
        ]
        return _frame(rows, "policy", "store")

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
            }
            if isinstance(policy, TrainedPolicy):
                policies[name]["training"] = reported_provenance(policy)
            if isinstance(policy, General):
                policies[name]["climate_from"] = policy.climate_from
                policies[name]["unfamiliar"] = policy.unfamiliar(self.scenario.fleet)
        fleet = self.scenario.fleet
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "capacity_basis": fleet.capacity_basis,
            "stores": [store_table(store) for store in fleet],
            "weather": self.weather.describe(),
            "seed": self.seed,
            "forecast": self.scenario.forecast and str(self.scenario.forecast),
            "years": self.years,
            "reliability_gwh_per_year": self.scenario.reliability_gwh_per_year,
            "power_floor_gwh": self.power_floor_gwh,
            "policies": policies,
            "differences": self._differences(),
            **({"foresight": self.foresight.to_dict()} if self.foresight else {}),
        }


def adequacy(result: Rollout, scenario: Scenario) -> dict[str, float | None]:
    """The measures that adequacy studies report, under their usual names."""
    demand = scenario.demand_gwh_per_year
    return {
        "eens_gwh_per_year": result.unserved_gwh_per_year,
        "lole_hours_per_year": result.unserved_hours / result.years,
        "loss_of_load_days_per_year": result.unserved_days / result.years,
        "unserved_share_of_demand": demand and result.unserved_gwh_per_year / demand,
        "worst_5_percent_gwh_per_year": mean_of_worst(result.yearly_unserved_gwh, result.years),
    }


def _estimate_fields(name: str, estimate: Estimate) -> dict[str, Any]:
    return {
        f"{name}_gwh_per_year": estimate.mean,
        f"{name}_gwh_per_year_low": estimate.low,
        f"{name}_gwh_per_year_high": estimate.high,
        "effective_events": estimate.effective_events,
        "too_few_events": estimate.too_few_events,
    }


def _frame(data: Any, *index: str) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(data) if len(data) else pd.DataFrame(columns=list(index))
    return frame.set_index(list(index))


def initial_fraction_note(fleet: Fleet, weather: Weather) -> str:
    """What to say, if anything, of starting levels that this weather's results cannot show."""
    years = (weather.describe()["ensemble"] or {}).get("warm_up_years")
    if not years or all(store.initial_fraction == 1 for store in fleet):
        return ""
    return (
        f"An ensemble gives long-run rates: each run begins with {years} years that are not "
        "counted, so initial_fraction does not show in them. To see its effect, use no ensemble."
    )
