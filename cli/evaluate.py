"""tideover evaluate."""

from __future__ import annotations

import sys
from functools import partial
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
    from ..evaluation.comparison import comparison_marks
    from ..evaluation.reports.saving import check_files

    if trajectories and out is None:
        raise InputError("--trajectories writes a file. Give --out DIR too.")
    if out is not None:
        check_files(out, comparison_marks(trajectories, foresight))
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
    save = partial(comparison.save, trajectories=trajectories, follow_up=False)
    console.present(comparison, json, out, save, details=details)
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
        ranking = Summary(longer).ranking("The open verdicts, on the longer weather")
        console.tell(["", *Summary(comparison, longer).answer(), ranking])
