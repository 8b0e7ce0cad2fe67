"""The commands that run given policies: evaluate, outlook, credit and benchmark."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import _TASK_FILES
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
    number_if_one,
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
            "--foresight",
            help="Add the least shortfall and cost with all weather known, and its prices.",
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


def outlook(
    scenario: ScenarioArgument = "gb2050",
    date: Annotated[
        str | None,
        typer.Option(
            help="When the seasons begin, in any year: 2026-12-24, or 2026-12-24T18:00 in UTC.  "
            "[default: the end of --recent, or else now]"
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(help="When they end.  [default: 91 days on]")] = None,
    level: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FRACTION", help="How full a store is. Repeat it for several."),
    ] = None,
    residual: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GW",
            help="Generation minus demand now: a deficit is negative. With regions, give their "
            "total, or repeat it as REGION=GW.",
        ),
    ] = None,
    recent: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of residuals up to the date.")
    ] = None,
    recent_key: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="How to read it, with a key of [trace.residual]: unit=MW, or positive=deficit. "
            "Repeat it for several.",
        ),
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(help="Any that evaluate takes.  [default: the best one at hand]"),
    ] = None,
    seasons: Annotated[int | None, typer.Option(help="How many to run.  [default: 4000]")] = None,
    forecast: ForecastOption = None,
    split: SplitOption = None,
    block_days: BlockDaysOption = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="A folder for a report and plots.")] = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Find the risk in the coming season from today's levels, and what to do now."""
    from .. import evaluation
    from ..evaluation.reports.saving import check_files
    from ..evaluation.seasons.results import MARKS

    levels = _pairs(level, "--level", "hydrogen=0.6")
    keys = _pairs(recent_key, "--recent-key", "unit=MW")
    now: Any = number_if_one(residual[-1]) if residual else None
    if any("=" in text for text in residual or ()):
        now = _pairs(residual, "--residual", "north=-3")
    if keys and recent is None:
        raise InputError("--recent-key says how to read a file. Give --recent FILE too.")
    if out is not None:
        check_files(out, MARKS)
    found = evaluation.outlook(
        scenario,
        date=date,
        until=until,
        levels=levels,
        policy=policy,
        residual_gw=now,
        recent=recent and keys | {"file": recent},
        seasons=seasons,
        forecast=forecast,
        split=split,
        block_days=block_days,
        seed=seed,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    console.present(found, json, out, found.save)


def _pairs(given: list[str] | None, option: str, example: str) -> dict[str, Any]:
    pairs: dict[str, Any] = {}
    for text in given or ():
        name, equals, value = text.rpartition("=")
        if not equals:
            raise InputError(f"{option} takes a name and a value, as in {example}; got {text!r}.")
        if name in pairs:
            raise InputError(f"{option} gives {name!r} twice. Remove one.")
        pairs[name] = number_if_one(value)
    return pairs


def credit(
    of: Annotated[
        str, typer.Option(metavar="NAME", help="A store, generator, source of generation or line.")
    ],
    scenario: ScenarioArgument = "gb2050",
    metric: Annotated[
        str, typer.Option(help="What is held equal: eens (unserved energy) or lole (hours short).")
    ] = "eens",
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="Any that evaluate takes. Repeat it for several.  [default: ggddf-level]"
        ),
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(
            help="Where the firm capacity and the added demand stand.  "
            "[default: its own region; for a line, each end that it can deliver to]"
        ),
    ] = None,
    durations: Annotated[
        str | None,
        typer.Option(metavar="HOURS", help="Give a store each of these durations too: 1,2,4,8."),
    ] = None,
    split: SplitOption = None,
    ensemble: EnsembleOption = None,
    samples: Annotated[
        int | None,
        typer.Option(
            help="Replay the weather under this many draws of outages.  "
            "[default: enough for about 2,000 years]"
        ),
    ] = None,
    forecast: ForecastOption = None,
    block_days: BlockDaysOption = None,
    seed: SeedOption = 0,
    effort: Annotated[
        float | None, typer.Option(help="Scales the learning of marginal.  [default: 1]")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for a report and plots.")] = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Find how much firm capacity a store, generator, source of generation or line is worth."""
    from .. import evaluation
    from ..evaluation.capacity.results import MARKS
    from ..evaluation.reports.saving import check_files

    if out is not None:
        check_files(out, MARKS)
    unchecked: dict[str, Any] = {
        "metric": metric,
        "durations": [] if durations is None else list(map(number_if_one, durations.split(","))),
    }
    found = evaluation.credit(
        scenario,
        of,
        policy or None,
        **unchecked,
        region=region,
        forecast=forecast,
        split=split,
        ensemble=ensemble,
        samples=samples,
        block_days=block_days,
        seed=seed,
        effort=effort,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    console.present(found, json, out, found.save)


def benchmark(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TASK]...",
            help=f"Any of {', '.join(_TASK_FILES)} (all by default); StorageBackup-v0; "
            "StorageMany-v0; StorageRegions-v0; StorageHorizon16-v0 and the like, for a stretch; "
            "or a scenario or task file of your own.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="A built-in policy, a policy file, or file.py:name for a Policy or a function of "
            "observations. Repeat it for several. For one method's seeds, join them with commas, "
            "or quote a pattern such as 'runs/{task}-*.safetensors'."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for a report and JSON.")] = None,
    remake: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Solve the tasks again, and write reference figures."),
    ] = None,
    validation: Annotated[
        bool, typer.Option("--validation", help="Score on other weather, which is for tuning.")
    ] = False,
    effort: Annotated[float, typer.Option(help="The share of the weather to run.")] = 1.0,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Score policies on the benchmark tasks, beside the reference results."""
    from ..envs import make_task
    from ..evaluation.benchmark.results import MARKS, run_benchmark
    from ..evaluation.reports.saving import check_files

    if remake is not None:
        from ..training import remake_references

        if policy or out is not None:
            raise InputError("--remake runs the reference policies alone. Drop --policy and --out.")
        if validation or effort != 1:
            raise InputError("--remake runs all the weather. Drop --validation and --effort.")
        figures = remake_references(remake, tasks, jobs=jobs, progress=True)
        console.note(f"Wrote {remake}")
        if json:
            console.print_json({"tasks": figures})
        return
    if out is not None:
        check_files(out, MARKS)
    chosen = [make_task(name) if name.endswith(".toml") else name for name in tasks or ()]
    found = run_benchmark(
        chosen, policy or (), validation=validation, effort=effort, jobs=jobs, progress=True
    )
    console.present(found, json, out, found.save)
