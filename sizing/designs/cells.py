"""A sweep's row for a design that it sizes, and the same figures for one that it only runs."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from ...envs.model.scenario import Scenario, file_tables
from ...envs.model.scenario_file import store_table
from ...fileio.errors import InputError
from ...traces.weather import weather_in_words
from ..feasibility import NoFleetError
from ..least_cost import policy_for, size
from ..offer import Offer, is_yearly, prices_in, sizes_in
from ..optimality import policy_that_runs
from ..result import Sizing

Row = dict[str, Any]
_OF_A_CHECK = "unserved_gwh_per_year", "lole_hours_per_year", "effective_events", "too_few_events"
_OF_A_SIZING = "annual_cost", "cost_per_mwh", "capital_cost", "emissions_t_per_year"


@dataclass(frozen=True)
class SizingCell:
    """One row of the table. `options` are arguments of `size`."""

    labels: Row
    scenario: Scenario
    options: Row
    portable = True

    def __post_init__(self) -> None:
        Offer(self.scenario, None)  # so that a missing cost does not wait for its turn
        if "policy" in self.options:
            policy_for(self.scenario, self.options["policy"])

    def key(self) -> str:
        """Changes with anything that the row depends on."""
        scenario, trace = self.scenario, self.scenario.trace
        facts = [self.labels, self.options, file_tables(scenario, None, {}, scenario.forecast)]
        rest = [
            *map(store_table, scenario.generation),
            trace.fingerprint,
            sorted(trace.series.yearly),
        ]
        digest = hashlib.sha256(json.dumps([facts, rest, scenario.demand_gwh_per_year]).encode())
        # The residual does not show what a source with no capacity would give.
        for factors in trace.parts.per_gw.values():
            digest.update(factors.tobytes())
        return digest.hexdigest()[:20]

    def run(self) -> tuple[Row, Sizing | None]:
        try:
            found = size(self.scenario, **self.options, seed=self.labels["seed"], jobs=1)
        except NoFleetError as error:
            return {"why_none": str(error)}, None
        result = found.to_dict()
        checks = result["reliability"]
        judged_on = next(name for name in ("held_out", "fresh", "record") if name in checks)
        check = checks[judged_on]
        row = {
            "sized_under": policy_that_runs(result),
            "judged_on": judged_on,
            "generated": self.scenario.trace.generated,
            "verdict": found.verdict if self.scenario.standards else None,
            **{key: result[key] for key in (*_OF_A_SIZING, "cap_price_per_t")},
            **{key: value for key, value in check.items() if key.startswith(_OF_A_CHECK)},
            **_sizes(found.scenario, self.scenario),
        }
        details = {
            "costs": result["annual_cost_parts"],
            "mix": checks["record"]["energy_mix"],
            "weather": weather_in_words(check["weather"]),
        }
        return row | {"details": details}, found


def _sizes(built: Scenario, given: Scenario) -> Row:
    """By column. What was on offer and is not built has a size of nothing."""
    none, own = (
        {f"{size.key}:{size.owner.name}": getattr(*size) for size in sizes_in(each)}
        for each in (given, built)
    )
    return dict.fromkeys(none, 0.0) | own


def as_designed(scenario: Scenario, row: Row) -> Row:
    """The row of a scenario that was run as it stands, with the sizes and costs of a sized one."""
    row, sizes = row | _sizes(scenario, scenario), sizes_in(scenario)
    try:
        capital, upkeep = map(float, prices_in(scenario) @ [getattr(*size) for size in sizes])
    except InputError:  # nothing says how to make its capital yearly
        return row
    if not capital + upkeep:
        return row
    if not is_yearly(scenario):
        return row | {"capital_cost": capital}
    costs = {"capital": capital, "upkeep": upkeep, "running": row.get("running_cost_per_year", 0.0)}
    costs["lost_load"] = row.get("lost_load_cost_per_year", 0.0)
    cost, demand = sum(costs.values()), scenario.demand_gwh_per_year
    row |= {"annual_cost": cost, "cost_per_mwh": demand and cost / demand / 1e3}
    return row | {"details": row.get("details", {}) | {"costs": costs}}
