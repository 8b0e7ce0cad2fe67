"""tideover outlook."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..fileio.errors import InputError
from . import console
from .console import JsonFlag
from .options import (
    BlockDaysOption,
    ClusterOption,
    ForecastOption,
    JobsOption,
    ScenarioArgument,
    SeedOption,
    SplitOption,
    number_if_one,
)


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
        float | None,
        typer.Option(metavar="GW", help="Generation minus demand now: a deficit is negative."),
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
        residual_gw=residual,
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
