"""tideover study."""

from pathlib import Path
from typing import Annotated

import typer

from . import console
from .console import JsonFlag
from .options import ClusterOption, JobsOption, SeedOption
from .size import EffortOption


def study(
    out: Annotated[
        Path, typer.Option(help="A folder for the report. Give the same one again to resume.")
    ],
    trace: Annotated[
        str,
        typer.Option(metavar="SCENARIO", help="Gives the weather. The default's is generated."),
    ] = "gb2050",
    forecast: Annotated[
        str | None, typer.Option(help="Also size for this forecast, such as realistic (simulated).")
    ] = None,
    seed: SeedOption = 0,
    effort: EffortOption = 1.0,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Run the paper's GB study, and set its figures beside the results."""
    from .. import sizing

    found = sizing.study(
        trace,
        out=out,
        forecast=forecast,
        seed=seed,
        effort=effort,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    console.present(found, json)
    if not json:
        for reason in found._summary.skipped():
            console.note(reason)
    console.note(f"Wrote {out / 'report.html'}")
