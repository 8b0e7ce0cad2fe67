"""tideover import."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ..fileio.errors import InputError
from . import console
from .console import JsonFlag


def import_network(
    network: Annotated[Path, typer.Argument(help="PyPSA's folder of CSV files, or netCDF file.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="The scenario. Its series go beside it.  [default: system.toml, if that is free]",
        ),
    ] = None,
    lost_load_per_mwh: Annotated[
        float | None,
        typer.Option(help="The price of unserved energy.  [default: that of its load shedding]"),
    ] = None,
    currency: Annotated[str | None, typer.Option(help="The name of its money, as EUR.")] = None,
    costs_for_period: Annotated[
        bool,
        typer.Option(
            "--costs-for-period", help="capital_cost is for all the snapshots, not for a year."
        ),
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Turn a PyPSA network into a scenario, and name what cannot be carried over."""
    import shlex

    from ..envs.model.scenario import side_files
    from ..sizing import import_pypsa

    if out is None:
        out = Path("system.toml")
        if os.path.lexists(out):
            raise InputError(f"{out} exists. Give --out another name, or that one to replace it.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"The result is a scenario, so {out} must end in .toml.")
    scenario = import_pypsa(
        network,
        lost_load_per_mwh=lost_load_per_mwh,
        currency=currency,
        costs_for_period=costs_for_period,
    )
    scenario.save(out)
    files, fleet, trace = [out, *side_files(scenario, out)], scenario.fleet, scenario.trace
    names = {
        "generation": [source.name for source in scenario.generation],
        "generators": fleet.generator_names,
        "stores": fleet.names,
    }
    if json:
        facts = {"steps": len(trace), "step_hours": trace.step_hours, **names}
        facts |= {"files": list(map(str, files)), "warnings": scenario.data_warnings}
        console.print_json({"scenario": scenario.name, **facts})
        return
    console.say(f"Wrote {' and '.join(map(str, files))}.")
    console.say(f"It has {len(trace):,} steps of {trace.step_hours:g} h.")
    for kind, own in names.items():
        listed = [*own[:8], "..."] if len(own) > 8 else own
        console.say(f"{kind.title()}: {', '.join(listed) or 'none'}.")
    for step in ("evaluate {}", "size {} --foresight"):
        console.say(f"Next: tideover {step.format(shlex.quote(str(out)))}")
