"""tideover certify."""

from typing import Annotated

import typer

from . import console
from .console import JsonFlag
from .options import JobsOption, ScenarioArgument, SeedOption, SplitOption


def certify(
    policy: Annotated[str, typer.Option(help="A policy file, a built-in name, or file.py:Name.")],
    scenario: ScenarioArgument = "gb2050",
    split: SplitOption = None,
    effort: Annotated[
        float, typer.Option(help="Scales the years that are run: 1 is about two minutes.")
    ] = 1.0,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Bound how far a policy is from the optimum on Markov weather, for any number of stores."""
    from .. import training

    found = training.certify(
        scenario, policy, split=split, effort=effort, seed=seed, jobs=jobs, progress=True
    )
    if json:
        console.print_json(found.to_dict() | {"policy": policy})
    else:
        console.tell(found.summary())
