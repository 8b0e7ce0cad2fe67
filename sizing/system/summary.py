"""What a sizing result says of a whole system and its yearly costs, in words and tables."""

from typing import Any

from ...envs.model.costs import DIMENSIONS
from ...evaluation.reports.document import Table, figure, money

Result = dict[str, Any]

ROLES = {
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


def is_whole_system(result: Result) -> bool:
    """Whether there is more to tell than the capital cost of stores, in dollars."""
    keys = "generation", "generators", "currency"
    return result.get("annual_cost") is not None or any(result.get(key) for key in keys)


def amount(result: Result, cost: float) -> str:
    each_year = "a year" * (result["annual_cost"] is not None)
    return " ".join(filter(None, [money(cost), result["currency"], each_year]))


def cost_in_words(result: Result) -> str:
    if result["annual_cost"] is None:
        return f"{amount(result, result['capital_cost'])} to build"
    per_mwh = result["cost_per_mwh"]
    return amount(result, result["annual_cost"]) + (
        "" if per_mwh is None else f", or {figure(per_mwh)} for each MWh of demand"
    )


def and_costs(result: Result, check: Result) -> str:
    cost = check.get("annual_cost")
    return "" if cost is None else f", and costs {amount(result, cost)}"


def operation(result: Result) -> list[str]:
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
    return [line]


def caveats(result: Result) -> list[str]:
    share = result.get("first_fill_share", 0.0)
    if share < _LARGE_FIRST_FILL or result["runs_down"] or not is_whole_system(result):
        return []
    return [
        f"The stores start with {share:.0%} of the trace's whole deficit in them, at no cost. To "
        "make them end as they start, add cyclic_levels = true at the top of the scenario."
    ]


def _cost_key(result: Result) -> str:
    return "capital_cost" if result["annual_cost"] is None else "annual_cost"


def costs_by_name(result: Result) -> list[tuple[str, float, float]]:
    """What each thing costs to have and to run; and lost load, if it costs anything."""
    rows = [row for kind in ("generation", "generators", "stores") for row in result[kind]]
    costs = [(r["name"], r[_cost_key(result)], r.get("running_cost_per_year", 0.0)) for r in rows]
    lost_load = (result["annual_cost_parts"] or {}).get("lost_load", 0.0)
    return costs + [("lost load", 0.0, lost_load)] * bool(lost_load)


def tables(result: Result) -> list[Table]:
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
        headers = ["name", "capacity\nGWh", "output\nGW", "input\nGW", cost]
        found.append(
            Table(f"Stores (capacity is {result['capacity_basis']} energy)", headers, rows)
        )
    if key == "annual_cost":
        runs = {"with foresight": result} if result["uses_foresight"] else {}
        runs |= {ROLES[name]: check for name, check in result["reliability"].items()}
        rows = [
            [
                name,
                *(money(sum(map(run["annual_cost_parts"].get, keys))) for keys in _PARTS.values()),
                money(run["annual_cost"]),
                figure(run["cost_per_mwh"]),
            ]
            for name, run in runs.items()
        ]
        currency = f", in {result['currency']}" * bool(result["currency"])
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
    return [Table("What foresight leaves out", headers, rows, names=2)] * bool(rows)
