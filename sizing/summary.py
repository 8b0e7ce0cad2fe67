"""A sizing result, as `Sizing.to_dict` gives it, in words and tables."""

from typing import Any

from ..envs.model.stores import DIMENSIONS
from ..evaluation.intervals import Estimate
from ..evaluation.reports.document import (
    ONLY_A_RESIDUAL,
    TERMS,
    TOO_FEW,
    Table,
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
from ..evaluation.reports.names import built_in_meaning
from ..evaluation.reports.saving import Printed
from ..evaluation.reports.summary import more_adequacy
from ..evaluation.results import GWH, HOURS
from ..evaluation.verdicts import judge, more_years
from ..traces.memory import unlike_in_words
from ..traces.weather import weather_in_words
from . import optimality
from .job import OWN
from .offer import TOKEN_LINE_GW
from .outcomes import COST_KEYS

Result = dict[str, Any]

TITLE = "Least-cost "
SIZE_HEADERS = ("capacity\nGWh", "output\nGW", "input\nGW")
SIZES_IN_WORDS = {
    "capacity_gw": "capacity, GW",
    "capacity_gwh": "capacity, GWh",
    "output_gw": "output, GW",
    "input_gw": "input, GW",
}
_MONEY = ((1.0, "bn"), (1e-3, "million"), (1e-6, "thousand"))
HEADLINES = {
    "meets": "It meets the standard on weather that the search did not see.",
    "misses": "It misses the standard on weather that the search did not see.",
    "cannot tell": "The checks cannot tell whether it meets the standard on other weather.",
    None: "",
}
_ROLES = {
    "record": "trace",
    "calibration": "used for sizing",
    "fresh": "fresh",
    "held_out": "held out",
}
COST_PARTS = {
    "capital and upkeep": ("capital", "upkeep"),
    "running": ("running",),
    "lost load": ("lost_load",),
}
_LARGE_FIRST_FILL = 0.05


def printed(result: Result) -> Printed:
    is_whole = is_whole_system(result)
    tables = system_tables(result) if is_whole else [fleet_table(result)]
    tables += foresight_tables(result)
    if result["reliability"]:
        tables.append(reliability_table(result))
    shown: Printed = [*tables] if is_whole else [table.bare() for table in tables]
    shown = [*shown, *optimality.parts(result)] if is_whole or result.get("candidates") else shown
    return [*answer(result), *shown, "", *size_notes(result), *notes(result), *advice(result)]


def is_whole_system(result: Result) -> bool:
    """Whether there is more to tell than the capital cost of stores, in dollars."""
    keys = "generation", "generators", "lines", "currency"
    return result.get("annual_cost") is not None or any(result.get(key) for key in keys)


def _amount(result: Result, cost: float) -> str:
    """In the scenario's currency, and by the year if its costs are."""
    return money(cost, result["currency"]) + ("" if result["annual_cost"] is None else " a year")


def _cost_in_words(result: Result) -> str:
    if not is_whole_system(result):
        return dollars(result["cost_bn"])
    if result["annual_cost"] is None:
        return f"{_amount(result, result['capital_cost'])} to build"
    cost, per_mwh = _amount(result, result["annual_cost"]), result["cost_per_mwh"]
    if per_mwh is None:
        return cost
    return f"{cost}, or {money(per_mwh, result['currency'])} for each MWh of demand"


def _plants(result: Result) -> list[Result]:
    """Every source and generator, whether or not it has a cost."""
    kinds = "generation", "other_generation", "generators"
    return [row for kind in kinds for row in result.get(kind, [])]


def _what_it_has(result: Result) -> list[str]:
    def sized(row: Result, key: str, unit: str) -> str:
        return f"{row['name']} ({three_figures(row[key])} {unit})" if row[key] else row["name"]

    plants = sorted(_plants(result), key=lambda plant: -plant["gwh_per_year"])
    power = [sized(p, "capacity_gw", "GW") for p in plants if p["capacity_gw"] != 0]
    stores = [sized(store, "capacity_gwh", "GWh") for store in result["stores"]]
    said = [f"Its power comes from {listed(power)}."] * bool(power)
    said += [f"It stores energy in {listed(stores)}."] * bool(stores)
    built = [line for line in result.get("lines", []) if line["capacity_gw"] > TOKEN_LINE_GW]
    lines = [sized(line, "capacity_gw", "GW") for line in built]
    said += [f"Its regions are joined by {listed(lines)}."] * bool(lines)
    return [" ".join(said)] if said else []


def money_unit(billions: float) -> tuple[float, str]:
    """The unit, in billions, that suits an amount, and its name."""
    return next((unit for unit in _MONEY if abs(billions) >= unit[0]), _MONEY[-1])


def dollars(billions: float) -> str:
    """An amount in words, for stores whose costs are the paper's.

    >>> dollars(172.24), dollars(0.0123)
    ('$172.2 bn', '$12.3 million')
    """
    unit, name = money_unit(billions)
    return f"${billions / unit:,.1f} {name}"


def answer(result: Result) -> list[str]:
    """The cost first, and then what must be said beside it."""
    checks, policy = result["reliability"], optimality.policy_that_runs(result)
    foresight = result["uses_foresight"]
    standards, is_whole = _standards(result), is_whole_system(result)
    cost = _cost_in_words(result)
    so_far = " before the search was cut short" if result.get("cut_short") else ""
    verdict = result.get("verdict") if standards and checks else None
    the = "With foresight of the weather, which no operator has, the" if foresight else "The"
    lines = [
        f"{the} cheapest {'system' if is_whole else 'fleet'} found{so_far} costs {cost}. "
        f"{HEADLINES[verdict]}".strip(),
        *_what_it_has(result),
    ]
    meaning = built_in_meaning(policy) or "learned values of stored energy"
    how = "under your own network" if policy == OWN else f"under the {policy} policy ({meaning})"
    basis = checks.get("calibration", checks.get("record"))
    unserved = f"leaves {figure(result['unserved_gwh_per_year'])} GWh a year unserved"
    if is_whole or _in_hours(result):
        unserved += f", in {figure(result['unserved_hours_per_year'])} hours a year,"
    if _in_hours(result) and basis and not foresight:
        unserved = _shortfall(result, basis)
    lines.append(
        f"Run {'with foresight of all the weather' if foresight else how}, it {unserved} on "
        f"{weather_in_words(basis['weather']) if basis else 'the trace'}. "
        + (
            f"The standard is {standards} a year."
            if standards
            else "That is paid for at its price."
        )
    )
    if is_whole:
        lines.append(_operation(result))
    if "calibration" in checks and standards:
        lines.append("Its sizes were adjusted to pass on those years, so they are no fair test.")
    if foresight:
        lines += _foresight_in_words(result, how)
    if checks:
        lines += _on_other_weather(result)
    return lines + optimality.in_brief(result) + caveats(result)


def _operation(result: Result) -> str:
    line = f"It curtails {figure(result['curtailed_gwh_per_year'])} GWh a year"
    cap, price = result["emissions_cap_t_per_year"], result["cap_price_per_t"]
    if result["emissions_t_per_year"] or cap is not None:
        line += f", and emits {figure(result['emissions_t_per_year'])} t"
    line += "." if cap is None else f". The cap is {figure(cap)} t."
    if price:
        line += (
            f" To keep to that, the sized scenario adds {money(price, result['currency'])} a tonne "
            "to the generators' running costs. The costs here leave that out."
        )
    return line


def _standards(result: Result) -> str:
    limits = {unit: result.get(f"reliability_{unit.lower()}_per_year") for unit in ("GWh", "hours")}
    return " and ".join(f"{most:g} {unit}" for unit, most in limits.items() if most is not None)


def _in_hours(result: Result) -> bool:
    return result.get("reliability_hours_per_year") is not None


def _shortfall(result: Result, check: Result) -> str:
    """What the system does, in the unit of each standard."""
    said = [f"is short for {in_words(_estimate(check, HOURS), 'hours a year')}"] * _in_hours(result)
    if not said or result["reliability_gwh_per_year"] is not None:
        said.append(f"leaves {in_words(_estimate(check))}")
    return " and ".join(said)


def _foresight_in_words(result: Result, how: str) -> list[str]:
    found, checks, lines = result.get("foresight") or {}, result["reliability"], []

    def amount(cost: float) -> str:
        return _amount(result, cost) if is_whole_system(result) else dollars(1e-9 * cost)

    if found:
        lines.append(
            f"Nothing on offer can cost less than {amount(found['lower_cost'])}, so the gap to the "
            f"optimum is at most {max(found['gap'], 1e-6):.4%}."
        )
    if checks:
        cost = checks["record"].get("annual_cost")
        and_costs = "" if cost is None else f", and costs {_amount(result, cost)}"
        lines.append(
            f"No operator has foresight. Run {how} on the same weather, it "
            f"{_shortfall(result, checks['record'])}{and_costs}."
        )
    if (blind := found.get("cost_without")) is not None:
        more = (
            f", which is {blind / found['cost'] - 1:.1%} more" if blind >= found["cost"] > 0 else ""
        )
        lines.append(f"Sized without foresight, the cheapest found costs {amount(blind)}{more}.")
    if "why_none_without" in found:
        lines.append(found["why_none_without"])
    return lines


def _on_other_weather(result: Result) -> list[str]:
    checks, standards, lines = result["reliability"], _standards(result), []
    for name, words in [("fresh", "fresh weather"), ("held_out", "weather from held-out years")]:
        if check := checks.get(name):
            verdict = (
                check_verdict(check, result["reliability_gwh_per_year"]) if standards else None
            )
            ending = verdict_in_words(verdict, standards)
            lines.append(f"On {words} it {_shortfall(result, check)}{ending}")
            if check.get("annual_cost") is not None:
                lines[-1] += f" There it costs {_amount(result, check['annual_cost'])}."
    lines += unlike_in_words(checks.get("fresh", {}).get("weather", {}))
    if "fresh" not in checks:
        if (years := result.get("years", 2)) < 1.5:
            span = "One year" if years > 0.99 else "Less than one year"
            lines.append(f"{span} of weather proves little: it is the rare bad years that matter.")
        lines.append(
            "It was not tried on fresh weather: resampling needs two complete July-to-June years, "
            "and a step that divides a day. Expect it to be less reliable in other years."
        )
    return lines


def advice(result: Result) -> list[str]:
    """What to run next."""
    checks, policy, lines = result["reliability"], result["settings"]["policy"], []
    fresh, foresight = checks.get("fresh"), result["uses_foresight"]
    if fresh and not ("calibration" in checks or foresight or fresh["meets_standard"]):
        lines.append("It fits this trace's worst drought. Size with --ensemble 2000 for a margin.")
    if fresh and _standards(result) and result.get("verdict") == "cannot tell":
        has_file = result.get("has_policy_file") or policy in ("learned", "general")
        lines.append(
            "To tell whether it meets the standard, give the sized scenario to `tideover evaluate`"
            f", with --ensemble {more_years(fresh['weather']['ensemble']['years'])} and "
            f"{'the policy file beside it' if has_file else policy} as --policy."
        )
    if policy in ("exponential", "general") and not foresight:
        lines.append(
            "Learned values usually give a cheaper design, and prices: try --policy marginal."
        )
    if any(each["policy"] == "exponential" and not each["chosen"] for each in _cheapest(result)):
        lines.append("For the rule's design, size with --policy exponential.")
    if _has_a_free_fill(result):
        lines.append(
            "To make the stores end as they start, add cyclic_levels = true at the top of the "
            "scenario."
        )
    return lines


def _cheapest(result: Result) -> list[Result]:
    return sorted(result.get("candidates", []), key=lambda each: each["cost"])[:1]


def _has_a_free_fill(result: Result) -> bool:
    is_large: bool = result.get("first_fill_share", 0.0) >= _LARGE_FIRST_FILL
    return is_large and not result["runs_down"] and is_whole_system(result)


def caveats(result: Result) -> list[str]:
    if "skipped" in result:  # a step that the study left out
        return []
    settings, unbuilt = result["settings"], ", ".join(result.get("not_built", []))
    limit, policy = settings.get("time_limit"), optimality.policy_that_runs(result)
    cause = "" if limit is None else f" by its limit of {limit:g} seconds"
    left_out = f"Not worth building under the {policy} policy: {unbuilt}."
    if result["uses_foresight"]:
        finding = "Not built so far" if result.get("cut_short") else "Not worth building"
        left_out = f"{finding}, with foresight: {unbuilt}."
    sentences = {
        "runs_down": "This fleet takes in less than it gives out, so it meets the standard only by "
        "running down its first fill. It needs more generation, or more efficient stores.",
        "cut_short": f"The search with foresight was cut short{cause}: a cheaper fleet may exist.",
        "not_built": left_out,
    }
    said = [sentence for key, sentence in sentences.items() if result.get(key)]
    if policy == OWN:
        said.append(
            "Your network was not trained again for these sizes. Train it on the sized scenario "
            "and size again, and the cost may fall."
        )
    if _has_a_free_fill(result):
        said.append(
            f"The stores start with {result['first_fill_share']:.0%} of the trace's whole deficit "
            "in them, at no cost."
        )
    return said


def _cost_key(result: Result) -> str:
    return "capital_cost" if result["annual_cost"] is None else "annual_cost"


def costs_by_name(result: Result) -> list[tuple[str, float, float]]:
    """What each thing costs to have and to run; and lost load, if it costs anything."""
    kinds = "generation", "generators", "stores", "lines"
    rows = [row for kind in kinds for row in result.get(kind, [])]
    costs = [(r["name"], r[_cost_key(result)], r.get("running_cost_per_year", 0.0)) for r in rows]
    if lost_load := (result["annual_cost_parts"] or {}).get("lost_load"):
        costs.append(("lost load", 0.0, lost_load))
    return costs


def _placed(caption: str, rows: list[Result], columns: dict[str, list[str]]) -> Table:
    """A table of these things, by name and by any regions that they stand in."""
    keys = [key for key in ("region", "from", "to") if any(key in row for row in rows)]
    places = {key: [row.get(key) or "-" for row in rows] for key in keys}
    table = table_of_columns(caption, "name", [row["name"] for row in rows], places | columns)
    return table._replace(names=1 + len(keys))


def system_tables(result: Result) -> list[Table]:
    key, found = _cost_key(result), []
    currency, a_year = result["currency"], money_per("a year", result["currency"])
    cost = f"capital and upkeep\n{a_year}"
    if key == "capital_cost":
        cost = f"capital cost\n{currency or ''}".strip()
    if plants := _plants(result):
        columns = {
            "capacity\nGW": [three_figures(p["capacity_gw"]) for p in plants],
            "energy\nGWh a year": [figure(p["gwh_per_year"]) for p in plants],
            cost: [money(p.get(key, 0.0)) for p in plants],
        }
        found.append(_placed("Generation and generators", plants, columns))
    if stores := result["stores"]:
        sizes = zip(SIZE_HEADERS, DIMENSIONS, strict=True)
        columns = {header: [three_figures(s[k]) for s in stores] for header, k in sizes}
        for words, flow in [("inflow", "inflow_gwh_per_year"), ("delivered", "gwh_per_year")]:
            if any(flow in store for store in stores):
                columns[f"{words}\nGWh a year"] = [figure(store.get(flow)) for store in stores]
        columns[cost] = [money(store[key]) for store in stores]
        caption = f"Stores (capacity is {result['capacity_basis']} energy)"
        found.append(_placed(caption, stores, columns))
    if lines := result.get("lines"):
        columns = {
            f"{way}\nGW": [three_figures(round(line[f"{way}_gw"], 7)) for line in lines]
            for way in ("capacity", "reverse")
        }
        columns[cost] = [money(line[key]) for line in lines]
        found.append(_placed("Lines", lines, columns))
    if key == "annual_cost":
        runs = {"with foresight": result} if result["uses_foresight"] else {}
        runs |= {_ROLES[name]: check for name, check in result["reliability"].items()}
        rows = [
            [
                name,
                *(
                    money(sum(map(run["annual_cost_parts"].get, keys)))
                    for keys in COST_PARTS.values()
                ),
                money(run["annual_cost"]),
                figure(run["cost_per_mwh"]),
            ]
            for name, run in runs.items()
        ]
        headers = ["weather", *(f"{part}\n{a_year}" for part in (*COST_PARTS, "in all"))]
        found.append(Table("Costs", [*headers, f"of demand\n{money_per('a MWh', currency)}"], rows))
    return found


def size_notes(result: Result) -> list[str]:
    rounded = "Sizes are shown to three figures. The sized scenario and the JSON hold them exactly."
    unlisted = is_whole_system(result) and result.get("sources_known") is False
    return [rounded, ONLY_A_RESIDUAL] if unlisted else [rounded]


def mix(result: Result) -> list[str | Table]:
    """On the trace. It is empty if the system was not run without foresight."""
    if not (found := result["reliability"].get("record", {}).get("energy_mix")):
        return []
    how = ", run without foresight" if result["uses_foresight"] else ""
    return mix_parts(f"The energy mix on the trace{how}", found)


def foresight_tables(result: Result) -> list[Table]:
    """One table, or none if no system was sized without foresight."""
    rows = [
        [
            row["name"],
            SIZES_IN_WORDS[row["size"]],
            three_figures(row["with"]),
            three_figures(row["without"]),
            f"{1 - row['with'] / row['without']:.0%}" if row["without"] else "-",
        ]
        for row in (result.get("foresight") or {}).get("sizes", [])
    ]
    headers = ["name", "size", "with\nforesight", "without\nforesight", "under-built\nby"]
    return [Table("What foresight leaves out", headers, rows, names=2)] if rows else []


def fleet_table(result: Result) -> Table:
    unit, name = money_unit(result["cost_bn"])
    rows = [
        [
            store["name"],
            *(three_figures(store[key]) for key in DIMENSIONS),
            *(f"{store[key] / unit:,.2f}" for key in (*COST_KEYS, "cost_bn")),
        ]
        for store in result["stores"]
    ]
    costs = [f"{part}\n$ {name}" for part in ("capacity", "output", "input", "total")]
    caption = f"Sizes and costs (capacity is {result['capacity_basis']} energy)"
    return Table(caption, ["store", *SIZE_HEADERS, *costs], rows)


def _estimate(check: Result, key: str = GWH) -> Estimate:
    """Results of earlier releases hold no interval for the hours."""
    mean = check["unserved_hours_per_year" if key == HOURS else key]
    return Estimate(
        mean, check.get(f"{key}_low"), check.get(f"{key}_high"), check["effective_events"]
    )


def check_verdict(check: Result, standard: float) -> str:
    """Results of the first release hold no verdict, but all that it follows from."""
    return check.get("verdict") or judge(_estimate(check), standard)


def reliability_table(result: Result) -> Table:
    checks, standard = result["reliability"].values(), result["reliability_gwh_per_year"]
    columns = (
        {"verdict": [check_verdict(c, standard) for c in checks]} if _standards(result) else {}
    )
    columns["EENS\nGWh a year"] = [figure(check[GWH]) for check in checks]
    columns["95% interval\nGWh a year "] = [interval(_estimate(check)) for check in checks]
    columns["LOLE\nh a year"] = [figure(check["unserved_hours_per_year"]) for check in checks]
    if _in_hours(result):
        columns["95% interval\nh a year "] = [interval(_estimate(check, HOURS)) for check in checks]
    chances = [check["chance_37_years_miss"] for check in checks]
    if any(chance is not None for chance in chances):
        columns["37 years\nmiss it"] = ["-" if each is None else f"{each:.0%}" for each in chances]
    names = [
        _ROLES[name]
        + (f" {each['years']:,} years" if (each := check["weather"]["ensemble"]) else "")
        for name, check in result["reliability"].items()
    ]
    table = table_of_columns("Reliability, without foresight", "weather", names, columns)
    return table._replace(names=2 if _standards(result) else 1)


def adequacy_table(result: Result) -> Table:
    checks = {_ROLES[name]: check for name, check in result["reliability"].items()}
    return more_adequacy("weather", checks)


def notes(result: Result) -> list[str]:
    checks = result["reliability"].values()
    if any(check["too_few_events"] for check in checks):
        return [TERMS, TOO_FEW]
    return [TERMS] if checks else []
