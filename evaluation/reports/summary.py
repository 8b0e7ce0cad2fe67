"""A comparison in words and tables, for the terminal and the report alike."""

import math
from typing import Any

from ...envs.model.climates import SCORED_YEARS
from ...envs.model.scenario import as_typed
from ...envs.model.stores import Fleet
from ...fileio.text import one_line
from ...policies.rules.heuristics import GGDDFLevel, Hybrid
from ...policies.trained import TrainedPolicy
from ...traces.memory import split_advice, unlike_in_words
from ...traces.weather import weather_in_words
from ..energy import energy_mix
from ..foresight.bound import ForesightBound
from ..results import COST, GWH, GWH_STANDARD, HOURS, HOURS_STANDARD, Results, initial_fraction_note
from ..verdicts import CHECK_YEARS, more_evidence
from .document import (
    TERMS,
    TOO_FEW,
    Table,
    command_line,
    figure,
    in_words,
    interval,
    listed,
    mix_parts,
    money,
    money_per,
    table_of_columns,
    three_figures,
    verdict_in_words,
)
from .names import is_located, meanings, policy_in_words
from .network import network_tables
from .saving import Printed

_STREAMS_FOR_PYTHON = 1024


class Summary:
    """A comparison's sentences and tables. Each table lists the policies from best to worst.

    Args:
        follow_up: the policies that `results` could not judge, on longer weather.
        source: what commands should call the scenario, if not its own file.
    """

    def __init__(
        self, results: Results, follow_up: Results | None = None, source: str | None = None
    ) -> None:
        self._results, self._follow_up, self._years = results, follow_up, results.years
        self._source = source or as_typed(results.scenario)
        self._result = results.to_dict()
        self._policies: dict[str, dict[str, Any]] = {
            name: self._result["policies"][name] for name in results.ranking
        }
        self._best, self._a_year = results.ranking[0], _a_year(results)

    def printed(self, details: bool) -> Printed:
        tables: list[str | Table] = [
            table.bare() for table in (self.ranking(), *self.costs(), self.meanings())
        ]
        tables += network_tables(self._results, whole=details)
        notes = self.notes(paired=details)
        if details:
            tables += [*self.differences(), self.adequacy(), self.events(), *self.generators()]
            tables += [*self.luck(), *self.mix()]
            if len(self._results.scenario.fleet):
                tables.append(self.stores())
        else:
            notes.append("Add --details for differences, more adequacy figures and the energy mix.")
        return [*self.answer(), *tables, "", *self.setting(), *notes, *self.advice()]

    def answer(self) -> list[str]:
        """The headline, from the longest weather that the best policy met, and what backs it."""
        results, follow_up = self._results, self._follow_up
        count = len(results.policies)
        if follow_up is None or self._best not in follow_up.policies:
            return [*_finding(results, count), *_lead(results)]
        first = (
            f"On the {_span(results)} that you asked for, {_named(self._best, 'that policy')} "
            f"leaves {in_words(results.unserved(self._best))}. That is too little evidence for a "
            "verdict, so the report ran the longer weather above."
        )
        return [*_finding(follow_up, count), *_lead(follow_up), first]

    def advice(self) -> list[str]:
        """What to run next."""
        results, fleet = self._results, self._results.scenario.fleet
        fixed = (isinstance(policy, Hybrid | GGDDFLevel) for policy in results.policies.values())
        tuned = (isinstance(policy, TrainedPolicy) for policy in results.policies.values())
        sentences = self._way_to_tell()
        if len(fleet) and fleet._has_running_costs and any(fixed) and not any(tuned):
            sentences.append(
                "The fixed rules take no notice of prices. For a policy that does, run: tideover "
                f"train {self._source} --method marginal --out policy.safetensors"
            )
        return sentences

    def mix(self) -> list[str | Table]:
        results = self._results
        mix = energy_mix(results.scenario.fleet, results.weather, results.rollouts[self._best])
        return mix_parts(f"The energy mix under {self._best}", mix)

    def _way_to_tell(self) -> list[str]:
        """What would settle each verdict that is still open."""
        stages = [self._results, *filter(None, [self._follow_up])]
        latest = {name: stage for stage in stages for name in stage.ranking}
        sentences = []
        for stage in stages:
            names = [n for n in latest if latest[n] is stage and stage.verdict(n) == "cannot tell"]
            if not names:
                continue
            longer = more_evidence(stage.scenario.trace, stage.weather, stage.seed, times=100)
            if longer is None and stage.weather.describe()["ensemble"]:
                sentences.append(
                    "A verdict that is still open is too close to the standard to call."
                )
            elif longer is None:
                sentences.append(
                    "To tell, give a longer trace. With two complete July-to-June years, and a "
                    "step that divides a day, --ensemble 10000 can resample it."
                )
            else:
                options = longer | {"seed": longer["seed"] or None}
                if any(stage.policies[n].batched and not stage._is_compiled(n) for n in names):
                    options["streams"] = _STREAMS_FOR_PYTHON
                sentences.append(f"To tell, run: {self.command(names, options)}")
        return sentences

    def command(self, policies: list[str], options: dict[str, Any]) -> str:
        words = [word for name in policies for word in ("--policy", name)]
        options = {"forecast": self._result["forecast"]} | options
        return command_line(["evaluate", self._source, *words], options)

    def setting(self) -> list[str]:
        result, years = self._result, self._years
        floor, beyond = result["power_floor_gwh"], floor_in_words(self._results.scenario.fleet)
        lines = [
            f"{result['scenario']}: {weather_in_words(result['weather'])}, {years:,.2f} years.",
            *_system_in_words(self._results, result["system"]),
            f"Power floor ({beyond}): {figure(floor)} GWh, {figure(floor / years)} a year.",
        ]
        if forecast := self._results.scenario.forecast:
            told = ", ".join(name for name, row in self._policies.items() if row["forecast"])
            lines.append(f"Given {forecast.in_words()}: {told or 'none of these policies'}.")
        bound = self._results.foresight
        return [*map(one_line, lines), *(_bound_in_words(bound, self._a_year) if bound else [])]

    def ranking(self, caption: str = "Policies, best first") -> Table:
        results, names, rows = self._results, self._policies, self._policies.values()
        judged = bool(results.scenario.standards)
        columns = {"verdict": [row["verdict"] for row in rows]} if judged else {}
        columns["EENS\nGWh a year"] = [figure(row["eens_gwh_per_year"]) for row in rows]
        columns["95% interval\nGWh a year "] = [interval(results.unserved(n)) for n in names]
        columns["LOLE\nh a year"] = [figure(row["lole_hours_per_year"]) for row in rows]
        if results.scenario.reliability_hours_per_year is not None:
            columns["95% interval\nh a year "] = [interval(results.hours_short(n)) for n in names]
        else:
            columns["unserved\nGWh in all"] = [_total(row["unserved_gwh"]) for row in rows]
        if bound := results.foresight:
            header = "gap to foresight\nGWh" + ("" if bound.exact else ", at most")
            columns[header] = [figure(row["foresight_gap_gwh"]) for row in rows]
        return table_of_columns(caption, "policy", names, columns)._replace(
            names=2 if judged else 1
        )

    def costs(self) -> list[Table]:
        """A table of any costs, and one of any generation."""
        results, policies = self._results, self._policies
        fleet, rows = results.scenario.fleet, policies.values()
        costs, columns = {}, {}
        if results.priced:
            costs = {
                f"operating cost\n{self._a_year}": [
                    money(row["operating_cost_per_year"]) for row in rows
                ],
                f"95% interval\n{self._a_year} ": [
                    interval(results.operating_cost(name), money) for name in policies
                ],
                f"running cost\n{self._a_year}": [
                    money(row["running_cost_per_year"]) for row in rows
                ],
            }
        if fleet.generators:
            columns["generated\nGWh a year"] = [
                figure(row["generated_gwh_per_year"]) for row in rows
            ]
        if any(each.emissions_t_per_mwh for each in fleet._plants):
            columns["emissions\nt a year"] = [figure(row["emissions_t_per_year"]) for row in rows]
            if results.scenario.emissions_cap_t_per_year is not None:
                columns["cap"] = ["within" if row["within_cap"] else "over" for row in rows]
        if any(store.has_inflow or store.minimum_output_gw for store in fleet):
            spilled = (round(row["water_spilled_gwh"] / results.years, 9) for row in rows)
            columns["water spilled\nGWh a year"] = list(map(figure, spilled))
        tables = {"What it costs to run": costs, "What it generates and spills": columns}
        return [table_of_columns(k, "policy", policies, own) for k, own in tables.items() if own]

    def generators(self) -> list[Table]:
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
            for name, row in self._policies.items()
            for generator, metrics in row.get("generators", {}).items()
        ]
        headers = [
            "energy\nGWh a year",
            "running\nh a year",
            f"cost\n{self._a_year}",
            "emissions\nt a year",
        ]
        table = Table("What each generator did", ["policy", "generator", *headers], rows, 2)
        return [table] if rows else []

    def meanings(self) -> Table:
        return meanings({name: self._results.policies[name] for name in self._policies})

    def differences(self) -> list[Table]:
        """One table, or none for a single policy."""
        best, results = self._best, self._results
        gaps = {name: results.difference(name, best) for name in self._policies if name != best}
        headers = ["policy", f"more than {best}\nGWh a year", "paired\n95% interval "]
        rows = [[name, figure(gap.mean), interval(gap)] for name, gap in gaps.items()]
        if results.priced:
            headers += [f"more cost\n{self._a_year}", "paired\n95% interval "]
            for row in rows:
                cost = results.cost_difference(row[0], best)
                row += [money(cost.mean), interval(cost, money)]
        return [Table("Differences on the same weather", headers, rows)] if rows else []

    def luck(self) -> list[Table]:
        """One table, or none where there is no second interval."""
        wide = [self._results._over_records[name] for name in self._policies]
        headers = {
            GWH: "EENS\nGWh a year",
            HOURS: "LOLE\nh a year",
            COST: f"operating cost\n{self._a_year}",
        }
        columns = {
            header: [
                _ends(each[key], money if key == COST else figure) if each[key] else "-"
                for each in wide
            ]
            for key, header in headers.items()
            if any(each.get(key) for each in wide)
        }
        caption = "95% intervals that allow too for which years the weather was made from"
        return [table_of_columns(caption, "policy", self._policies, columns)] if columns else []

    def adequacy(self) -> Table:
        return more_adequacy("policy", self._policies)

    def events(self) -> Table:
        headers = ["policy", "events", "worst event\nGWh", "spilled\nGWh a year"]
        rows = []
        for name, row in self._policies.items():
            yearly = (figure(row[key] / self._years) for key in ("spilled_gwh", "losses_gwh"))
            rows.append([name, f"{row['events']:,}", figure(row["worst_event_gwh"]), *yearly])
        return Table("Events, spill and losses", [*headers, "losses\nGWh a year"], rows)

    def stores(self) -> Table:
        rows = [
            [
                name,
                store,
                figure(metrics["served_gwh"] / self._years),
                figure(round(metrics["cross_charged_gwh"] / self._years, 6)),
                f"{metrics['lowest_fraction']:.1%}",
            ]
            for name, row in self._policies.items()
            for store, metrics in row["stores"].items()
        ]
        flows = ["to demand\nGWh a year", "to other stores\nGWh a year"]
        return Table("What each store did", ["policy", "store", *flows, "lowest\nlevel"], rows, 2)

    def notes(self, paired: bool = True) -> list[str]:
        """What to bear in mind. `paired` is whether the table of differences is shown."""
        results, notes = self._results, [TERMS]
        shown = [results.unserved(name) for name in self._policies]
        others = results.ranking[1:] if paired else []
        shown += [results.difference(name, self._best) for name in others]
        shown += [results._unserved_in(self._best, k) for k in results.scenario.fleet.regions]
        if results.scenario.reliability_hours_per_year is not None:
            shown += map(results.hours_short, self._policies)
        if results.priced:
            shown += map(results.operating_cost, self._policies)
            shown += [results.cost_difference(name, self._best) for name in others]
        if any(estimate.too_few_events for estimate in shown):
            notes.append(TOO_FEW)
        passes = any(row["verdict"] == "meets" for row in self._policies.values())
        if passes and round(self._years) < CHECK_YEARS and results.weather.samples == 1:
            notes.append(
                f"Fewer than {CHECK_YEARS:,} years can lack a rare drought. Confirm a narrow pass "
                f"with --ensemble {CHECK_YEARS}."
            )
        for name, row in self._policies.items():
            if seen := row["years_seen_in_training"]:
                notes.append(
                    f"{name} was trained on {seen} of these years: its score is in-sample."
                )
            if row["uses_foresight"]:
                notes.append(f"{name} uses foresight.")
            if row.get("climate_from") == SCORED_YEARS:
                notes.append(
                    f"{name} was told a few figures of the climate from the very years that are "
                    "scored. With --split test, they come from the other years."
                )
            if row.get("unfamiliar"):
                notes.append(results.policies[name]._unfamiliar_in_words(results.scenario.fleet))
            if isinstance(policy := results.policies[name], TrainedPolicy):
                notes += filter(None, [policy._unfamiliar_series(results.scenario)])
        if note := initial_fraction_note(results.scenario.fleet, results.weather):
            notes.append(note)
        notes += split_advice(results.scenario.trace, results.weather.record.split)
        return notes + _system_notes(results)


def more_adequacy(kind: str, named: dict[str, dict[str, Any]]) -> Table:
    """A row for each of the `named` results. A column that none of them can fill is left out."""
    rows = named.values()
    columns = {
        "loss-of-load\ndays a year": [figure(r["loss_of_load_days_per_year"]) for r in rows],
        "unserved share\nof demand": [_percent(r["unserved_share_of_demand"]) for r in rows],
        "worst 5% of years\nGWh a year": [figure(r["worst_5_percent_gwh_per_year"]) for r in rows],
        "chance that 37 years\nmiss the standard": [_chance(r) for r in rows],
    }
    columns = {header: cells for header, cells in columns.items() if set(cells) != {"-"}}
    return table_of_columns("More measures of adequacy", kind, named, columns)


def _span(results: Results) -> str:
    """How much weather was run, in words."""
    description, years = results.weather.describe(), results.years
    kind = " of generated weather" if description["generated"] else ""
    if description["ensemble"]:
        drawn = "" if description.get("chain") else " resampled"
        return f"{description['ensemble']['years']:,}{drawn} years{kind}"
    years /= (samples := results.weather.samples)
    draws = f" under {samples:,} draws of outages" if samples > 1 else ""
    if years < 1.5:
        return f"{years * 8766:,.10g} h{kind or ' of weather'}{draws}"
    return f"{round(years, 1):,g} years{kind}{draws}"


def _total(gwh: float) -> str:
    return f"{gwh:,.2f}" if gwh >= 0.1 else figure(gwh)


def _a_year(results: Results) -> str:
    return money_per("a year", results.scenario.currency)


def _named(policy: str, otherwise: str) -> str:
    return otherwise if is_located(policy) else policy


def _finding(results: Results, policies: int) -> list[str]:
    """The headline: how the system did under the best policy. Then which that is, and any doubt."""
    best, scenario = results.ranking[0], results.scenario
    verdicts, standards = results.verdicts(best), scenario.standards

    def judged(key: str, measure: str, unit: str) -> str:
        spans = results._spans_standard(best, measure)
        return verdict_in_words(verdicts.get(key), f"{standards.get(key, 0):g} {unit}", spans)

    unserved = f"leaves {in_words(results.unserved(best))}{judged(GWH_STANDARD, GWH, 'GWh')}"
    said, aside = [unserved], []
    if HOURS_STANDARD in standards:
        hours = in_words(results.hours_short(best), "hours a year")
        said.insert(0, f"is short for {hours}{judged(HOURS_STANDARD, HOURS, 'hours')}")
        if GWH_STANDARD not in standards:
            aside.append(f"It {said.pop()}")
    if results.priced:
        cost = in_words(results.operating_cost(best), _a_year(results), money)
        said.append(f"costs {cost} to run, with lost load.")
    if (cap := scenario.emissions_cap_t_per_year) is not None:
        emitted, side = results._emissions(best), "over" if results._over_cap(best) else "within"
        emits = f"emits {emitted:,.0f} t a year, which is {side} the cap of {cap:,.0f}."
        if side == "over":
            said.append(emits)
        else:
            aside.append(f"It {emits}")
    if len(scenario.fleet):
        among = f", the {'cheapest' if results.priced else 'best'} of {policies} that were tried"
        run = policy_in_words(best, results.policies[best])
        aside.insert(0, f"It is run by {run}{among if policies > 1 else ''}.")
    headline = f"On {_span(results)}, the system {' It '.join(said)}"
    if results.policies[best].foresight:
        headline += " That is with foresight of the weather."
    doubts = [*unlike_in_words(results.weather.describe()), *_luck(results, best)]
    return [headline, *([" ".join(aside)] if aside else []), *doubts]


def _luck(results: Results, name: str) -> list[str]:
    """The second interval of each figure in the headline, if there is one."""
    wide, record = results._over_records[name], results.weather.record
    units = {GWH: "GWh a year unserved"}
    if HOURS_STANDARD in results.scenario.standards:
        units[HOURS] = "hours a year short"
    spans = [f"{_ends(wide[key])} {unit}" for key, unit in units.items() if wide[key]]
    if cost := wide.get(COST):
        spans.append(f"{_ends(cost, money)} {_a_year(results)} in costs")
    made = "generated" if record.generated else "recorded"
    source = f"which {record.years:,.0f} years happened to be {made}"
    words = f"Allowing too for {source}, the 95% interval is {', and '.join(spans)}."
    return [words] if spans else []


def _ends(estimate: Any, show: Any = figure) -> str:
    return interval(estimate, show)[:-1]


def _lead(results: Results) -> list[str]:
    """A caution, unless the best policy is clearly ahead of the next."""
    if len(results.rollouts) < 2:
        return []
    best, second, *_ = results.ranking
    total = results.operating_cost if results.priced else results.unserved
    # Policies that take the same steps may still add them up in another order.
    if math.isclose(total(best).mean, total(second).mean, rel_tol=1e-9):
        return [f"It ties with {_named(second, 'the next policy')}."]
    gap = (results.cost_difference if results.priced else results.difference)(second, best)
    second = _named(second, "the next policy")
    if gap.low is None:
        return [f"The weather is too short to tell whether its lead over {second} is chance."]
    if gap.low <= 0:
        return [f"Its lead over {second} may be chance."]
    lead = in_words(gap, _a_year(results), money) if results.priced else in_words(gap)
    caution = f"It leads {second} by {lead}, though that rests on few events."
    return [caution] if gap.too_few_events else []


def _percent(share: float | None) -> str:
    return "-" if share is None else figure(100 * share) + "%"


def _chance(row: dict[str, Any]) -> str:
    chances: list[Any] = [row.get(f"chance_37_years_miss{end}") for end in ("", "_low", "_high")]
    return "-" if None in chances else "{:.0%} ({:.0%} to {:.0%})".format(*chances)


def _bound_in_words(bound: ForesightBound, a_year: str) -> list[str]:
    lower, upper = bound.lower_gwh, bound.upper_gwh
    amount = f"{figure(upper)} GWh, {figure(upper / bound.years)} a year"
    if not bound.exact:
        amount = f"between {figure(lower)} and {figure(upper)} GWh, as far as the search could tell"
    start = ", each stream starting full" if bound.streams_start_full else ""
    lines = [f"With foresight of all the weather{start}: {amount}."]
    if bound.lower_cost is not None and bound.upper_cost is not None:
        ends = dict.fromkeys(money(c / bound.years) for c in (bound.lower_cost, bound.upper_cost))
        lines.append(f"The least operating cost with foresight is {' to '.join(ends)} {a_year}.")
    return lines


def _system_in_words(results: Results, system: dict[str, Any]) -> list[str]:
    """Demand, what is installed, and the standard. `system` is `results.system`."""
    fleet, lines = results.scenario.fleet, [_demand_in_words(system)]
    if fleet.regions:
        joins = listed([line.name for line in fleet.lines]) or "none"
        lines[0] += " That is of all the regions together."
        lines.append(f"Regions: {listed(fleet.regions)}. Lines: {joins}.")
    if fleet.generators:
        largest = sorted(fleet.generators, key=lambda each: -each.capacity_gw)
        named = listed([f"{g.name} ({three_figures(g.capacity_gw)} GW)" for g in largest])
        lines.append(
            f"Generators: {named}. In all, {three_figures(system['generator_capacity_gw'])} GW."
        )
    if len(fleet):
        output, energy = (
            three_figures(system[f"store_{k}"]) for k in ("output_gw", "deliverable_gwh")
        )
        stores = f"Stores: {listed(fleet.names)}. In all, {output} GW and {energy} GWh deliverable"
        if inflow := system["inflow_gwh_per_year"]:
            stores += f", with {figure(inflow)} GWh a year of inflow"
        lines.append(f"{stores}.")
    else:
        lines.append("Stores: none.")
    standards = [
        f"{most:g} {'hours a year short' if key == HOURS_STANDARD else 'GWh a year unserved'}"
        for key, most in results.scenario.standards.items()
    ]
    terms = [f"Standard: {', and '.join(standards)}."] if standards else []
    if fleet.lost_load_per_mwh:
        unit = money_per("a MWh", results.scenario.currency)
        terms.append(f"Lost load costs {fleet.lost_load_per_mwh:,g} {unit}.")
    return [*lines, " ".join(terms)] if terms else lines


def _demand_in_words(system: dict[str, Any]) -> str:
    sizes = []
    if demand := system["demand_gwh_per_year"]:
        sizes.append(f"{figure(demand)} GWh a year")
    if peak := system["peak_demand_gw"]:
        sizes.append(f"peak {figure(peak)} GW")
    words = f"Demand: {', '.join(sizes)}. " if sizes else ""
    if sources := system["generation_gwh_per_year"]:
        each = [f"{name} {figure(gwh)}" for name, gwh in sources.items()]
        words += f"Generation, in GWh a year: {listed(each)}. "
    return words + f"Deepest deficit: {figure(system['peak_deficit_gw'])} GW."


def floor_in_words(fleet: Fleet) -> str:
    """What the power floor is: the demand that no policy could serve."""
    if fleet.regions:
        return "demand beyond all the power that the lines let reach it"
    if not fleet.generators:
        return "demand beyond all the stores' output"
    if not len(fleet):
        return "demand beyond the generators at work"
    return "demand beyond the generators at work and the stores' output"


def _system_notes(results: Results) -> list[str]:
    notes = []
    if results.scenario.fleet.regions:
        notes.append(
            "The system is short whenever any region is, and a standard applies to the whole. "
            "Regions that are short together lose the same share of what they lack, as far as the "
            "lines allow."
        )
    if results.weather.samples > 1:
        notes.append(
            "The samples share their weather, so the tables' intervals and verdicts allow only for "
            "the outages."
        )
    if price := results.scenario.cap_price_per_t:
        notes.append(
            f"To keep to the cap, generators are dispatched as if a tonne cost "
            f"{money(price, results.scenario.currency)}. The costs here leave that out."
        )
    if results.foresight and results.scenario.emissions_cap_t_per_year is not None:
        notes.append("The bounds with foresight take no notice of the cap on emissions.")
    return notes
