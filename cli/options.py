"""Arguments that several commands share."""

from contextlib import suppress
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML file, or gb2050, or paper-1 to paper-4 (generated weather).")
]
SplitOption = Annotated[
    str | None,
    typer.Option(
        help="July-to-June years to use: train or test (alternate years), train-stretch or "
        "test-stretch (halves), all, a fold (test:2/5), or 1990,1995-1999."
    ),
]
EnsembleOption = Annotated[
    int | None, typer.Option(metavar="YEARS", help="Use this many resampled years.")
]
BlockDaysOption = Annotated[
    int | None,
    typer.Option(
        help="The length of resampled blocks; above 365, their mean length.  "
        "[default: 91, or longer if droughts last for years]"
    ),
]
SeedOption = Annotated[int, typer.Option(help="The same seed gives the same result.")]
JobsOption = Annotated[int | None, typer.Option(help="Local cores to use.  [default: all]")]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
ForecastOption = Annotated[
    str | None,
    typer.Option(
        help="What policies are told of the future: perfect:HOURS; realistic, which is simulated; "
        "your own skill, as skill:24=0.95,120=0.6; or none.  [default: the scenario's]"
    ),
]


def number_if_one(text: str) -> float | str:
    """Other text is passed on, for whatever takes it to accept or refuse."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text
