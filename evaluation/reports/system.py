"""What a summary says of the system as a whole: its size, its costs and its generators."""

from typing import Any

from ...envs.model.scenario import as_typed
from ...envs.model.stores import Fleet
from ...policies.rules.heuristics import Hybrid
from ...policies.rules.levelling import GGDDFLevel
from ...policies.trained import TrainedPolicy
from ..results import HOURS_STANDARD, Results
from .document import Table, figure, in_words, interval, money, verdict_in_words

_MOST_NAMED = 6


def system_in_words(results: Results, system: dict[str, Any]) -> list[str]:
    """Demand, its peak, and what is installed. `system` is `results.system`."""
    fleet, demand, peak = (
        results.scenario.fleet,
        system["demand_gwh_per_year"],
        system["peak_demand_gw"],
    )
    sizes = [f"{figure(demand)} GWh a year"] * bool(demand) + [f"peak {figure(peak)} GW"] * bool(
        peak
    )
    first = f"Demand: {', '.join(sizes)}. " * bool(sizes)
    if sources := system["generation_gwh_per_year"]:
        each = [f"{name} {figure(gwh)}" for name, gwh in sources.items()]
        first += f"Generation, in GWh a year: {listed(each)}. "
    lines = [first + f"Deepest deficit: {figure(system['peak_deficit_gw'])} GW."]
    if fleet.generators:
        named = listed([f"{g.name} {g.capacity_gw:g} GW" for g in fleet.generators])
        lines.append(f"Generators: {named}. In all, {figure(system['generator_capacity_gw'])} GW.")
    stores = "Stores: none."
    if len(fleet):
        inflow = system["inflow_gwh_per_year"]
        stores = (
            f"Stores: {listed(fleet.names)}. In all, {figure(system['store_output_gw'])} GW and "
            f"{figure(system['store_deliverable_gwh'])} GWh deliverable"
            f"{f', with {figure(inflow)} GWh a year of inflow' * bool(inflow)}."
        )
    standards = [
        f"{most:g} {'hours a year short' if key == HOURS_STANDARD else 'GWh a year unserved'}"
        for key, most in results.scenario.standards.items()
    ]
    terms = [f"Standard: {', and '.join(standards)}."] * bool(standards)
    if fleet.lost_load_per_mwh:
        terms.append(f"Lost load costs {fleet.lost_load_per_mwh:,g} a MWh.")
    return [*lines, stores, *[" ".join(terms)] * bool(terms)]


def floor_in_words(fleet: Fleet) -> str:
    if not fleet.generators:
        return "demand beyond all the stores' output"
    return "demand beyond the generators at work" + " and the stores' output" * bool(len(fleet))


def listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_NAMED]) + ", ..." * (len(items) > _MOST_NAMED)


def hours_and_cost(results: Results, name: str) -> list[str]:
    """Sentences to follow one on a policy's unserved energy, if the scenario calls for them."""
    sentences, standard = [], results.scenario.reliability_hours_per_year
    if standard is not None:
        ending = verdict_in_words(results.verdicts(name)[HOURS_STANDARD], standard)
        sentences.append(
            f"It is short for {in_words(results.hours_short(name), 'hours a year')}{ending}"
        )
    if results.priced:
        cost = in_words(results.operating_cost(name), "a year", money)
        sentences.append(f"Its running costs and lost load come to {cost}.")
    if (cap := results.scenario.emissions_cap_t_per_year) is not None:
        emitted, side = results._emissions(name), "over" if results._over_cap(name) else "within"
        sentences.append(
            f"It emits {emitted:,.0f} t a year, which is {side} the cap of {cap:,.0f}."
        )
    return sentences


def cost_tables(results: Results, policies: dict[str, dict[str, Any]]) -> list[Table]:
    """One table, or none for stores alone with no price."""
    fleet, rows = results.scenario.fleet, policies.values()
    columns = {}
    if results.priced:
        columns = {
            "operating cost\na year": [money(row["operating_cost_per_year"]) for row in rows],
            "95% interval ": [interval(results.operating_cost(name), money) for name in policies],
            "running cost\na year": [money(row["running_cost_per_year"]) for row in rows],
        }
    if fleet.generators:
        columns["generated\nGWh a year"] = [figure(row["generated_gwh_per_year"]) for row in rows]
    if any(each.emissions_t_per_mwh for each in fleet.generators):
        columns["emissions\nt a year"] = [figure(row["emissions_t_per_year"]) for row in rows]
        if results.scenario.emissions_cap_t_per_year is not None:
            columns["cap"] = ["within" if row["within_cap"] else "over" for row in rows]
    if any(store.has_inflow for store in fleet):
        spilled = (round(row["water_spilled_gwh"] / results.years, 9) for row in rows)
        columns["water spilled\nGWh a year"] = list(map(figure, spilled))
    cells = list(zip(policies, *columns.values(), strict=True))
    return [Table("Running the system", ["policy", *columns], cells)] if columns else []


def generator_tables(policies: dict[str, dict[str, Any]]) -> list[Table]:
    """One table, or none without generators."""
    rows = [
        [
            name,
            generator,
            figure(metrics["generated_gwh_per_year"]),
            figure(metrics["hours_per_year"]),
            money(metrics["running_cost_per_year"]),
            figure(metrics["emissions_t_per_year"]),
        ]
        for name, row in policies.items()
        for generator, metrics in row.get("generators", {}).items()
    ]
    headers = ["energy\nGWh a year", "running\nh a year", "cost\na year", "emissions\nt a year"]
    return [Table("What each generator did", ["policy", "generator", *headers], rows, 2)] * bool(
        rows
    )


def system_notes(results: Results) -> list[str]:
    fleet, notes = results.scenario.fleet, []
    if results.weather.samples > 1:
        notes.append(
            "The samples share their weather, so intervals and verdicts allow only for the outages."
        )
    if price := results.scenario.cap_price_per_t:
        notes.append(
            f"To keep to the cap, generators are dispatched as if a tonne cost {figure(price)}. "
            "The costs here leave that out."
        )
    if results.foresight and results.scenario.emissions_cap_t_per_year is not None:
        notes.append("The bounds with foresight take no notice of the cap on emissions.")
    fixed = (isinstance(policy, Hybrid | GGDDFLevel) for policy in results.policies.values())
    tuned = (isinstance(policy, TrainedPolicy) for policy in results.policies.values())
    if len(fleet) and fleet.prices.any() and any(fixed) and not any(tuned):
        notes.append(
            "The fixed rules take no notice of prices. For a policy that does, run: tideover train "
            f"{as_typed(results.scenario)} --method exponential --out policy.safetensors"
        )
    return notes
