"""tideover evaluate."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..traces.errors import InputError
from ..traces.files import check_writable
from . import console
from .console import JsonFlag
from .options import (
    BlockDaysOption,
    ClusterOption,
    EnsembleOption,
    JobsOption,
    ScenarioArgument,
    SeedOption,
    SplitOption,
)
from .tables import figure, print_table

if TYPE_CHECKING:
    from ..evaluation import Comparison, Estimate

_MOST_STORES_SHOWN = 6


def evaluate(
    scenario: ScenarioArgument = "gb2050",
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="ggddf, ggddf-level, grtef, hybrid, exponential, random, learned, a policy file "
            "or module:Name. Repeat it for several.  [default: all built in]"
        ),
    ] = None,
    split: SplitOption = None,
    ensemble: EnsembleOption = None,
    block_days: BlockDaysOption = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="A folder for tables and plots.")] = None,
    trajectories: Annotated[
        bool, typer.Option("--trajectories", help="With --out, write every step as CSV too.")
    ] = False,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Compare policies on the same weather."""
    from .. import evaluation

    if trajectories and out is None:
        raise InputError("--trajectories writes a file. Give --out DIR too.")
    if out is not None:
        check_writable(out / "result.json")
    comparison = evaluation.evaluate(
        scenario,
        policy or None,
        split=split,
        ensemble=ensemble,
        seed=seed,
        block_days=block_days,
        record=out is not None,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    result = comparison.to_dict()
    if json:
        console.print_json(result)
    else:
        _show(comparison, result)
    if out is not None:
        comparison.save(out, trajectories)
        console.note(f"Wrote {out}")


def _interval(estimate: Estimate) -> str:
    span = "-" if estimate.low is None else f"{figure(estimate.low)} to {figure(estimate.high)}"
    return span + ("*" if estimate.too_few_events else " ")


def _show(comparison: Comparison, result: dict[str, Any]) -> None:
    from ..traces.weather import weather_in_words

    years, standard = result["years"], result["reliability_gwh_per_year"]
    policies: dict[str, dict[str, Any]] = result["policies"]
    console.say(f"{result['scenario']}: {weather_in_words(result['weather'])}, {years:,.2f} years")
    floor = result["power_floor_gwh"]
    console.say(
        f"Power floor: {figure(floor)} GWh, {figure(floor / years)} a year."
        + ("" if standard is None else f" Standard: {standard:g} GWh a year.")
    )
    print_table(
        [
            *("policy", "unserved\nGWh", "GWh\na year", "95% interval\nGWh a year "),
            *("hours\na year", "meets\nstandard"),
        ],
        (
            [
                name,
                f"{row['unserved_gwh']:,.2f}",
                figure(row["unserved_gwh_per_year"]),
                _interval(comparison.unserved(name)),
                figure(row["unserved_hours"] / years),
                {True: "yes", False: "no", None: "-"}[row["meets_standard"]],
            ]
            for name, row in policies.items()
        ),
    )
    _show_details(comparison, policies)
    _show_stores(policies, years)
    _show_notes(result)


def _show_details(comparison: Comparison, policies: dict[str, dict[str, Any]]) -> None:
    best = min(policies, key=lambda name: policies[name]["unserved_gwh"])
    if len(policies) > 1:
        gaps = {name: comparison.difference(name, best) for name in policies if name != best}
        print_table(
            ["policy", f"more than {best}\nGWh a year", "paired\n95% interval "],
            ([name, figure(gap.mean), _interval(gap)] for name, gap in gaps.items()),
        )
    headers = ["policy", "events", "worst event\nGWh", "spilled\nGWh a year", "losses\nGWh a year"]
    has_tail = policies[best]["chance_37_years_miss"] is not None
    rows = []
    for name, row in policies.items():
        yearly = (figure(row[key] / comparison.years) for key in ("spilled_gwh", "losses_gwh"))
        rows.append([name, f"{row['events']:,}", figure(row["worst_event_gwh"]), *yearly])
        if has_tail:
            chances = (row[f"chance_37_years_miss{end}"] for end in ("", "_low", "_high"))
            rows[-1].append("{:.0%} ({:.0%} to {:.0%})".format(*chances))
    print_table(headers + ["37 years miss\nthe standard"] * has_tail, rows)


def _show_stores(policies: dict[str, dict[str, Any]], years: float) -> None:
    if len(next(iter(policies.values()))["stores"]) > _MOST_STORES_SHOWN:
        console.say("\nEach store's figures are in --json and --out.")
        return
    print_table(
        ["policy", "store", "served\nGWh a year", "cross-charged\nGWh a year", "lowest\nlevel"],
        (
            [
                "" if place else name,
                store,
                figure(metrics["served_gwh"] / years),
                figure(round(metrics["cross_charged_gwh"] / years, 6)),
                f"{metrics['lowest_fraction']:.1%}",
            ]
            for name, row in policies.items()
            for place, (store, metrics) in enumerate(row["stores"].items())
        ),
        names=2,
    )


def _show_notes(result: dict[str, Any]) -> None:
    notes = []
    if any(row["too_few_events"] for row in [*result["policies"].values(), *result["differences"]]):
        more = "a larger --ensemble" if result["weather"]["ensemble"] else "--ensemble 10000"
        notes.append(f"* Too few events to tell: the truth may lie outside. Try {more}.")
    for name, row in result["policies"].items():
        if seen := row["years_seen_in_training"]:
            notes.append(f"{name} was trained on {seen} of these years: its score is in-sample.")
        if row["uses_foresight"]:
            notes.append(f"{name} uses foresight.")
    if notes:
        console.say("\n" + "\n".join(notes))
