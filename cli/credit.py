"""tideover credit."""

from pathlib import Path
from typing import Annotated, Any

import typer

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


def credit(
    of: Annotated[
        str, typer.Option(metavar="NAME", help="A store, a generator or a source of generation.")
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
    out: Annotated[Path | None, typer.Option(help="A folder for a report and plots.")] = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Find how much firm capacity a store, a generator or a source of generation is worth."""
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
        forecast=forecast,
        split=split,
        ensemble=ensemble,
        samples=samples,
        block_days=block_days,
        seed=seed,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    console.present(found, json, out, found.save)
