"""A sizing result, as `Sizing.to_dict` gives it, in words and tables."""

from typing import Any

from ..envs.model.stores import DIMENSIONS
from ..evaluation.intervals import Estimate
from ..evaluation.reports.document import (
    TERMS,
    TOO_FEW,
    Table,
    figure,
    in_words,
    interval,
    money,
    verdict_in_words,
)
from ..evaluation.reports.names import built_in_meaning
from ..evaluation.reports.saving import Printed
from ..evaluation.reports.summary import more_adequacy
from ..evaluation.verdicts import judge, more_years
from ..traces.memory import unlike_in_words
from ..traces.weather import weather_in_words
from .job import OWN
from .outcomes import COST_KEYS

Result = dict[str, Any]

TITLE = "Least-cost storage: "
SIZE_HEADERS = ("capacity\nGWh", "output\nGW", "input\nGW")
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
_PARTS = {
    "capital and\nupkeep": ("capital", "upkeep"),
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
    shown = tables if is_whole else [table.bare() for table in tables]
    return [*answer(result), *shown, "", *notes(result)]


def is_whole_system(result: Result) -> bool:
    """Whether there is more to tell than the capital cost of stores, in dollars."""
    keys = "generation", "generators", "currency"
    return result.get("annual_cost") is not None or any(result.get(key) for key in keys)


def _amount(result: Result, cost: float) -> str:
    """In the scenario's currency, and by the year if its costs are."""
    each_year = None if result["annual_cost"] is None else "a year"
    return " ".join(filter(None, [money(cost), result["currency"], each_year]))


def _cost_in_words(result: Result) -> str:
    if not is_whole_system(result):
        return dollars(result["cost_bn"])
    if result["annual_cost"] is None:
        return f"{_amount(result, result['capital_cost'])} to build"
    cost, per_mwh = _amount(result, result["annual_cost"]), result["cost_per_mwh"]
    return cost if per_mwh is None else f"{cost}, or {figure(per_mwh)} for each MWh of demand"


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
    checks, policy = result["reliability"], result["settings"]["policy"]
    foresight = result["uses_foresight"]
    standards, is_whole = _standards(result), is_whole_system(result)
    cost = _cost_in_words(result)
    so_far = " before the search was cut short" if result.get("cut_short") else ""
    verdict = result.get("verdict") if standards and checks else None
    lines = [
        f"The cheapest {'system' if is_whole else 'fleet'} found{so_far} costs {cost}. "
        f"{HEADLINES[verdict]}".strip()
    ]
    meaning = built_in_meaning(policy) or "learned values of stored energy"
    how = "under your own network" if policy == OWN else f"under the {policy} policy ({meaning})"
    basis = checks.get("calibration", checks.get("record"))
    hours = f", in {figure(result['unserved_hours_per_year'])} hours a year," if is_whole else ""
    lines.append(
        f"Run {'with foresight of all the weather' if foresight else how}, it leaves "
        f"{figure(result['unserved_gwh_per_year'])} GWh a year unserved{hours} on "
        f"{weather_in_words(basis['weather']) if basis else 'the trace'}. "
        + (f"The standard is {standards}." if standards else "That is paid for at its price.")
    )
    if is_whole:
        lines.append(_operation(result))
    if "calibration" in checks and standards:
        lines.append("Its sizes were adjusted to pass on those years, so they are no fair test.")
    if foresight:
        lines += _foresight_in_words(result, how)
    if checks:
        lines += _on_other_weather(result)
    return lines + caveats(result)


def _operation(result: Result) -> str:
    line = f"It curtails {figure(result['curtailed_gwh_per_year'])} GWh a year"
    cap, price = result["emissions_cap_t_per_year"], result["cap_price_per_t"]
    if result["emissions_t_per_year"] or cap is not None:
        line += f", and emits {figure(result['emissions_t_per_year'])} t"
    line += "." if cap is None else f". The cap is {figure(cap)}."
    if price:
        line += (
            f" To keep to that, the sized scenario adds {figure(price)} a tonne to the generators' "
            "running costs. The costs here leave that out."
        )
    return line


def _standards(result: Result) -> str:
    gwh, hours = (result.get(f"reliability_{unit}_per_year") for unit in ("gwh", "hours"))
    if hours is None:
        return "" if gwh is None else f"{gwh:g}"
    return ("" if gwh is None else f"{gwh:g} GWh and ") + f"{hours:g} hours"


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
            f"No operator has foresight. Run {how} on the same weather, it leaves "
            f"{figure(checks['record']['unserved_gwh_per_year'])} GWh a year unserved{and_costs}."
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
    policy, has_file = result["settings"]["policy"], result.get("has_policy_file")
    for name, words in [("fresh", "fresh weather"), ("held_out", "weather from held-out years")]:
        if check := checks.get(name):
            verdict = (
                check_verdict(check, result["reliability_gwh_per_year"]) if standards else None
            )
            ending = verdict_in_words(verdict, 0).replace(
                "standard of 0", f"standard of {standards}"
            )
            lines.append(f"On {words} it leaves {in_words(_estimate(check))}{ending}")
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
    elif not (
        "calibration" in checks or result["uses_foresight"] or checks["fresh"]["meets_standard"]
    ):
        lines.append("It fits this trace's worst drought. Size with --ensemble 2000 for a margin.")
    if "fresh" in checks and standards and result.get("verdict") == "cannot tell":
        years = more_years(checks["fresh"]["weather"]["ensemble"]["years"])
        own = (
            "the policy file beside it" if has_file or policy in ("learned", "general") else policy
        )
        lines.append(
            f"To tell, give the sized scenario to `tideover evaluate`, with --ensemble {years} "
            f"and {own} as --policy."
        )
    return lines


def caveats(result: Result) -> list[str]:
    if "skipped" in result:  # a step that the study left out
        return []
    settings, unbuilt = result["settings"], ", ".join(result.get("not_built", []))
    limit, policy = settings.get("time_limit"), settings["policy"]
    cause = "" if limit is None else f" by --time-limit {limit:g}"
    left_out = f"Not worth building under the {policy} policy: {unbuilt}."
    if result["uses_foresight"]:
        finding = "Not built so far" if result.get("cut_short") else "Not worth building"
        left_out = f"{finding}, with foresight: {unbuilt}."
    elif policy in ("exponential", "general"):
        other = "general" if policy == "exponential" and not is_whole_system(result) else "marginal"
        left_out += f" Another policy may make better use of it: try --policy {other}."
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
    share = result.get("first_fill_share", 0.0)
    if share >= _LARGE_FIRST_FILL and not result["runs_down"] and is_whole_system(result):
        said.append(
            f"The stores start with {share:.0%} of the trace's whole deficit in them, at no cost. "
            "To make them end as they start, add cyclic_levels = true at the top of the scenario."
        )
    return said


def _cost_key(result: Result) -> str:
    return "capital_cost" if result["annual_cost"] is None else "annual_cost"


def costs_by_name(result: Result) -> list[tuple[str, float, float]]:
    """What each thing costs to have and to run; and lost load, if it costs anything."""
    rows = [row for kind in ("generation", "generators", "stores") for row in result[kind]]
    costs = [(r["name"], r[_cost_key(result)], r.get("running_cost_per_year", 0.0)) for r in rows]
    if lost_load := (result["annual_cost_parts"] or {}).get("lost_load"):
        costs.append(("lost load", 0.0, lost_load))
    return costs


def system_tables(result: Result) -> list[Table]:
    key, found = _cost_key(result), []
    cost = "capital cost" if key == "capital_cost" else "capital and\nupkeep a year"
    if plants := result["generation"] + result["generators"]:
        rows = [
            [p["name"], f"{p['capacity_gw']:,.6g}", figure(p["gwh_per_year"]), money(p[key])]
            for p in plants
        ]
        headers = ["name", "capacity\nGW", "energy\nGWh a year", cost]
        found.append(Table("Generation and generators", headers, rows))
    if stores := result["stores"]:
        rows = [[s["name"], *(f"{s[k]:,.6g}" for k in DIMENSIONS), money(s[key])] for s in stores]
        headers = ["name", *SIZE_HEADERS, cost]
        found.append(
            Table(f"Stores (capacity is {result['capacity_basis']} energy)", headers, rows)
        )
    if key == "annual_cost":
        runs = {"with foresight": result} if result["uses_foresight"] else {}
        runs |= {_ROLES[name]: check for name, check in result["reliability"].items()}
        rows = [
            [
                name,
                *(money(sum(map(run["annual_cost_parts"].get, keys))) for keys in _PARTS.values()),
                money(run["annual_cost"]),
                figure(run["cost_per_mwh"]),
            ]
            for name, run in runs.items()
        ]
        currency = f", in {result['currency']}" if result["currency"] else ""
        headers = ["weather", *_PARTS, "in all", "a MWh"]
        found.append(Table(f"Costs in a year{currency}", headers, rows))
    return found


def foresight_tables(result: Result) -> list[Table]:
    """One table, or none if no system was sized without foresight."""
    rows = [
        [
            row["name"],
            row["size"],
            f"{row['with']:,.5g}",
            f"{row['without']:,.5g}",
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
            *(f"{store[key]:,.6g}" for key in DIMENSIONS),
            *(f"{store[key] / unit:,.2f}" for key in (*COST_KEYS, "cost_bn")),
        ]
        for store in result["stores"]
    ]
    costs = [f"{part}\n$ {name}" for part in ("capacity", "output", "input", "total")]
    caption = f"Sizes and costs (capacity is {result['capacity_basis']} energy)"
    return Table(caption, ["store", *SIZE_HEADERS, *costs], rows)


def _estimate(check: Result) -> Estimate:
    mean, low, high = (check[f"unserved_gwh_per_year{end}"] for end in ("", "_low", "_high"))
    return Estimate(mean, low, high, check["effective_events"])


def check_verdict(check: Result, standard: float) -> str:
    """Results of the first release hold no verdict, but all that it follows from."""
    return check.get("verdict") or judge(_estimate(check), standard)


def reliability_table(result: Result) -> Table:
    rows = []
    for name, check in result["reliability"].items():
        ensemble, chance = check["weather"]["ensemble"], check["chance_37_years_miss"]
        rows.append(
            [
                _ROLES[name] + (f" {ensemble['years']:,} years" if ensemble else ""),
                check_verdict(check, result["reliability_gwh_per_year"])
                if _standards(result)
                else "-",
                figure(check["unserved_gwh_per_year"]),
                interval(_estimate(check)),
                figure(check["unserved_hours_per_year"]),
                "-" if chance is None else f"{chance:.0%}",
            ]
        )
    headers = ["weather", "verdict", "EENS\nGWh a year", "95% interval\nGWh a year "]
    headers += ["LOLE\nh a year", "37 years\nmiss it"]
    return Table("Reliability, without foresight", headers, rows, names=2)


def adequacy_table(result: Result) -> Table:
    checks = {_ROLES[name]: check for name, check in result["reliability"].items()}
    return more_adequacy("weather", checks)


def notes(result: Result) -> list[str]:
    checks = result["reliability"].values()
    if any(check["too_few_events"] for check in checks):
        return [TERMS, TOO_FEW]
    return [TERMS] if checks else []
