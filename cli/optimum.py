"""The commands that bound the optimum: solve and certify."""

from pathlib import Path
from typing import Annotated

import typer

from ..fileio.atomic import is_stream
from ..fileio.guard import check_outputs, tensor_mark
from . import console
from .console import JsonFlag
from .options import JobsOption, ScenarioArgument, SeedOption, SplitOption


def solve(
    out: Annotated[Path, typer.Option(help="The policy file to write (safetensors).")],
    scenario: ScenarioArgument = "gb2050",
    split: SplitOption = None,
    gap: Annotated[float, typer.Option(help="Stop once the bounds are within this share.")] = 0.02,
    effort: Annotated[
        float, typer.Option(help="The most work to do: 1 is about 15 minutes of one core.")
    ] = 1.0,
    points: Annotated[
        list[int] | None,
        typer.Option(help="Levels on the last grid: give it once, or once for each store."),
    ] = None,
    memory_gb: Annotated[float, typer.Option(help="The most memory to use.")] = 4.0,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Find the best policy without foresight, and bound the optimum. Run it again to resume."""
    from .. import training
    from ..envs import load_scenario

    # Not named as `train` names its own, so that neither command takes up the other's.
    checkpoint = None if is_stream(out) else Path(f"{out}.solve-checkpoint")
    given = load_scenario(scenario)
    check_outputs(*filter(None, [checkpoint]), sides={out: tensor_mark("policy")})
    try:
        solution = training.solve(
            given,
            split=split,
            gap=gap,
            effort=effort,
            points=points or None,
            memory_gb=memory_gb,
            seed=seed,
            checkpoint=checkpoint,
            jobs=jobs,
            progress=True,
        )
    except KeyboardInterrupt:
        if checkpoint and checkpoint.exists():
            console.note(f"Stopped. The same command resumes from {checkpoint}.")
        raise
    solution.save(out)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    if json:
        console.print_json(solution.to_dict() | {"file": str(out)})
    else:
        console.tell([*solution.summary(), f"Wrote the policy to {out}."])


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
