"""Why a design is what it is: what each part earns, and the designs that it was chosen over."""

from typing import Any

from ..evaluation.reports.document import Table, listed, money, money_per, table_of_columns
from .earnings import AGREEMENT

Result = dict[str, Any]

_HELD = {"bound": "at a bound", "inflow": "has inflow", "minimum output": "must run"}


def policy_that_runs(result: Result) -> str:
    """That of the design that was chosen, which need not be the one that sizing set out with."""
    chosen = [each["policy"] for each in result.get("candidates", []) if each["chosen"]]
    policy: str = chosen[0] if chosen else result["settings"]["policy"]
    return policy


def in_brief(result: Result) -> list[str]:
    """What must stand beside the answer."""
    found, lines = result.get("optimality") or {}, []
    if found.get("holds"):
        lines.append(
            f"Whatever was free to grow or shrink earns what it costs, to within {AGREEMENT:.0%}, "
            "as it must at the least cost."
        )
    elif found.get("out_of_balance"):
        lines.append(
            f"Revenue and cost differ by more than {AGREEMENT:.0%} for "
            f"{listed(found['out_of_balance'])}, so in the long run other sizes may cost less."
        )
    return lines + _of_candidates(result)


def _of_candidates(result: Result) -> list[str]:
    if not (candidates := result.get("candidates")):
        return []
    cheapest = min(candidates, key=lambda each: each["cost"])
    (chosen,) = (each for each in candidates if each["chosen"])
    on_trace, lines = "calibration" not in result["reliability"], []
    if cheapest["cost"] < chosen["cost"]:
        saving = 1 - cheapest["cost"] / chosen["cost"]
        lines.append(f"A design that the exponential rule runs would cost {saving:.1%} less.")
    if cheapest["policy"] == "exponential" and on_trace:
        short = "fresh" not in result["reliability"]
        lines.append(
            "The rule's numbers are tuned on the very weather that it is judged on. "
            + (
                "On so short a trace it fits itself to that"
                if short
                else "It may fit itself to that"
            )
            + ", and cost more in other years."
        )
    elif chosen["design"] == "fitted to the trace":
        lines.append("Its sizes are fitted to this trace, and not to the prices of the long run.")
    return lines


def parts(result: Result) -> list[str | Table]:
    """The evidence. Results of earlier releases hold none."""
    found = result.get("optimality") or {}
    said: list[str | Table] = []
    if found.get("why_unknown"):
        said.append(f"No earnings are given. {found['why_unknown']}")
    elif result.get("earnings"):
        said += [_earnings_table(result), _basis(result)]
    for name, share in found.get("cost_must_fall_by", {}).items():
        if share == 1:
            said.append(f"At these prices {name} would earn nothing beyond its running costs.")
        elif share is not None and share >= 0.005:
            how = "at least" if result["uses_foresight"] else "about"
            said.append(
                f"The cost of {name} would have to fall by {how} {share:.0%} for it to pay."
            )
        elif share is not None:
            said.append(f"A little of {name} would about pay for itself.")
    if len(result.get("candidates", [])) > 1:
        said.append(_candidates_table(result))
    return said


def _earnings_table(result: Result) -> Table:
    rows, a_year = result["earnings"].values(), money_per("a year", result["currency"])
    columns = {}
    if result["annual_cost"] is not None:
        for key in ("revenue", "cost"):
            columns[f"{key}\n{a_year}"] = [money(row[f"{key}_per_year"]) for row in rows]
    for words, key in (
        ("revenue\nover cost", "revenue_over_cost"),
        ("standard\nerror", "standard_error"),
    ):
        if any(row[key] is not None for row in rows):
            columns[words] = ["-" if row[key] is None else f"{row[key]:.2f}" for row in rows]
    if any(row["held_by"] for row in rows):
        columns["need not\nbreak even"] = [_HELD.get(row["held_by"], "") for row in rows]
    return table_of_columns("What each part earns", "name", result["earnings"], columns)


def _basis(result: Result) -> str:
    found, years = result["optimality"], result["optimality"]["generated_years"]
    weather = f"{years:,} years generated from the trace" if years else "the trace"
    whose = "the programme's prices" if result["uses_foresight"] else "each step's price"
    words = f"Revenue is at {whose}, on {weather}, less what a store pays to charge."
    if result.get("lines"):
        words += " Each region has its own price, and a line earns the gap between its ends."
    if result["candidates"] and policy_that_runs(result) == "exponential":
        words += " The rule sets no prices, so these come from values learned for its sizes."
    words += " Cost includes running"
    if price := found["cap_price_per_t"]:
        words += f", and {money(price, result['currency'])} for each tonne emitted"
    words += "."
    if price := found["lost_load_per_mwh"]:
        words += f" In a shortfall the price is {money(price, result['currency'])} a MWh"
        has_standard = any(
            result[f"reliability_{u}_per_year"] is not None for u in ("gwh", "hours")
        )
        words += ", with whatever the standard adds." if has_standard else "."
    return words


def _candidates_table(result: Result) -> Table:
    unit = result["currency"] or ""
    if result["annual_cost"] is not None:
        unit = money_per("a year", result["currency"])
    rows = [
        [each["design"], each["policy"], money(each["cost"]), "chosen" * each["chosen"]]
        for each in sorted(result["candidates"], key=lambda each: each["cost"])
    ]
    headers = ["sizes", "run by", f"cost\n{unit}".strip(), ""]
    return Table("The designs that were judged, on the same weather", headers, rows, names=2)
