"""tideover benchmark."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _TASK_FILES
from ..fileio.errors import InputError
from . import console
from .console import JsonFlag
from .options import JobsOption


def benchmark(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TASK]...",
            help=f"Any of {', '.join(_TASK_FILES)} (all by default); StorageBackup-v0; "
            "StorageHorizon16-v0 and the like, for a stretch; "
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
    from ..evaluation.benchmark import results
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
        check_files(out, results.MARKS)
    chosen = [make_task(name) if name.endswith(".toml") else name for name in tasks or ()]
    found = results.run_benchmark(
        chosen, policy or (), validation=validation, effort=effort, jobs=jobs, progress=True
    )
    console.present(found, json, out, found.save)
