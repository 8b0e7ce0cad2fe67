"""tideover evaluate."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..fileio.errors import InputError
from . import console
from .console import JsonFlag
from .options import (
    BlockDaysOption,
    ClusterOption,
    EnsembleOption,
    ForecastOption,
    JobsOption,
    ScenarioArgument,
    SeedOption,
    SplitOption,
)
from .tables import show_table

if TYPE_CHECKING:
    from ..evaluation import Comparison


def evaluate(
    scenario: ScenarioArgument = "gb2050",
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="marginal, learned, general, exponential, hybrid, grtef, ggddf, ggddf-level, "
            "random, generators-first, stores-first, shadow-price, a policy file or module:Name. "
            "Repeat it for several.  "
            "[default: all built in]"
        ),
    ] = None,
    foresight: Annotated[
        bool,
        typer.Option(
            "--foresight", help="Add the least shortfall and cost, with all weather known."
        ),
    ] = False,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="End the foresight search with the bounds it has."),
    ] = None,
    split: SplitOption = None,
    ensemble: EnsembleOption = None,
    forecast: ForecastOption = None,
    block_days: BlockDaysOption = None,
    streams: Annotated[
        int | None,
        typer.Option(help="Cut the ensemble into this many runs. 1024 speeds up batched Python."),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(help="Replay the weather under this many draws of generators' outages."),
    ] = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="A folder for a report and tables.")] = None,
    trajectories: Annotated[
        bool, typer.Option("--trajectories", help="With --out, write every step as CSV too.")
    ] = False,
    follow_up: Annotated[
        bool, typer.Option(help="With --out, go on to check open verdicts on 10,000 years.")
    ] = True,
    details: Annotated[
        bool, typer.Option("--details", help="Print every table, and not just the ranking.")
    ] = False,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Compare policies on the same weather."""
    from .. import evaluation
    from ..evaluation.reports.folder import check_folder

    if trajectories and out is None:
        raise InputError("--trajectories writes a file. Give --out DIR too.")
    if out is not None:
        check_folder(out, trajectories, foresight)
    comparison = evaluation.evaluate(
        scenario,
        policy or None,
        foresight=foresight,
        time_limit=time_limit,
        split=split,
        ensemble=ensemble,
        seed=seed,
        block_days=block_days,
        forecast=forecast,
        streams=streams,
        samples=samples,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    # Files first, so that a closed pipe loses nothing.
    if out is not None:
        comparison.save(out, trajectories, follow_up=False)
        console.note(f"Wrote {out}")
    if json:
        console.print_json(comparison.to_dict())
    else:
        _show(comparison, details)
    if out is not None and follow_up:
        _follow_up(comparison, out, shown=not json)


def _follow_up(comparison: Comparison, out: Path, shown: bool) -> None:
    from ..evaluation.reports.outputs import add_follow_up
    from ..evaluation.reports.summary import Summary

    sys.stdout.flush()
    if (longer := comparison.follow_up) is None:
        return
    add_follow_up(comparison, longer, out)
    console.note(f"Added the check to {out / 'report.html'}")
    if shown:
        console.tell(["", *Summary(comparison, longer).answer()])
        show_table(Summary(longer).ranking("The open verdicts, on the longer weather"), True)


def _show(comparison: Comparison, details: bool) -> None:
    from ..evaluation.reports.summary import Summary

    summary = Summary(comparison)
    console.tell(summary.answer())
    show_table(summary.ranking())
    for table in summary.costs():
        show_table(table)
    show_table(summary.meanings())
    if details:
        for table in (
            *summary.differences(),
            summary.adequacy(),
            summary.events(),
            *summary.generators(),
            *[summary.stores()] * bool(len(comparison.scenario.fleet)),
        ):
            show_table(table, captioned=True)
    console.say("")
    console.tell([*summary.setting(), *summary.notes(paired=details)])
    if not details:
        console.say("Add --details for differences, more adequacy figures and each store's part.")
