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
    verdict_in_words,
)
from ..evaluation.reports.names import built_in_meaning
from ..evaluation.reports.summary import more_adequacy
from ..evaluation.verdicts import judge, more_years
from ..traces.weather import weather_in_words
from .result import COST_KEYS

Result = dict[str, Any]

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


def money_unit(billions: float) -> tuple[float, str]:
    """The unit, in billions, that suits an amount, and its name."""
    return next((unit for unit in _MONEY if abs(billions) >= unit[0]), _MONEY[-1])


def money(billions: float) -> str:
    """An amount in words.

    >>> money(172.24), money(0.0123)
    ('$172.2 bn', '$12.3 million')
    """
    unit, name = money_unit(billions)
    return f"${billions / unit:,.1f} {name}"


def answer(result: Result) -> list[str]:
    """The cost first, and then what must be said beside it."""
    standard, cost = result["reliability_gwh_per_year"], result["cost_bn"]
    checks = result["reliability"]
    basis = weather_in_words(checks.get("calibration", checks["record"])["weather"])
    policy = result["settings"]["policy"]
    how = f"under the {policy} policy ({built_in_meaning(policy)})"
    if result["uses_foresight"]:
        how = "with foresight of all the weather"
    so_far = " before the search was cut short" * bool(result.get("cut_short"))
    lines = [
        f"The cheapest fleet found{so_far} costs {money(cost)}. "
        f"{HEADLINES[result.get('verdict')]}".strip(),
        f"Run {how}, it leaves {figure(result['unserved_gwh_per_year'])} GWh a year unserved on "
        f"{basis}. The standard is {standard:g}.",
    ]
    if "calibration" in checks:
        lines.append("Its sizes were adjusted to pass on those years, so they are no fair test.")
    if result["uses_foresight"]:
        lines.append(
            f"No operator has foresight. Without it this fleet leaves "
            f"{figure(checks['record']['unserved_gwh_per_year'])} GWh a year, and meeting the "
            f"standard under the exponential policy costs "
            f"{money(result['cost_without_foresight_bn'])}."
        )
    for name, words in [("fresh", "fresh weather"), ("held_out", "weather from held-out years")]:
        if check := checks.get(name):
            ending = verdict_in_words(check_verdict(check, standard), standard)
            lines.append(f"On {words} it leaves {in_words(_estimate(check))}{ending}")
    if "fresh" not in checks:
        lines.append(
            "It was not tried on fresh weather: resampling needs two complete July-to-June years, "
            "and a step that divides a day. Expect it to be less reliable in other years."
        )
    elif not (
        "calibration" in checks or result["uses_foresight"] or checks["fresh"]["meets_standard"]
    ):
        lines.append("It fits this trace's worst drought. Size with --ensemble 2000 for a margin.")
    if "fresh" in checks and result.get("verdict") == "cannot tell":
        years = more_years(checks["fresh"]["weather"]["ensemble"]["years"])
        own = "the policy file beside it" if policy != "exponential" else policy
        lines.append(
            f"To tell, give the sized scenario to `tideover evaluate`, with --ensemble {years} "
            f"and {own} as --policy."
        )
    return lines + caveats(result)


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
    elif policy != "learned":
        other = "general" if policy == "exponential" else "learned"
        left_out += f" Another policy may make better use of it: try --policy {other}."
    sentences = {
        "runs_down": "This fleet takes in less than it gives out, so it meets the standard only by "
        "running down its first fill. It needs more generation, or more efficient stores.",
        "cut_short": f"The search with foresight was cut short{cause}: a cheaper fleet may exist.",
        "not_built": left_out,
    }
    return [sentence for key, sentence in sentences.items() if result.get(key)]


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
                check_verdict(check, result["reliability_gwh_per_year"]),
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
    few = any(check["too_few_events"] for check in result["reliability"].values())
    return [TERMS, *[TOO_FEW] * few]
