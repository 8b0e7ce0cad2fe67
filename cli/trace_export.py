"""tideover trace export."""

from pathlib import Path
from typing import Annotated

import typer

from ..fileio.guard import check_outputs
from . import console
from .console import JsonFlag
from .options import BlockDaysOption, ScenarioArgument, SplitOption


def export(
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    scenario: ScenarioArgument = "gb2050",
    years: Annotated[
        int | None,
        typer.Option(help="Generate this many years or, from a recorded trace, resample them."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="For generated or resampled years.")] = None,
    split: SplitOption = None,
    block_days: BlockDaysOption = None,
    json: JsonFlag = False,
) -> None:
    """Write a scenario's residual energy as CSV: time,residual_gw."""
    from ..envs.model.scenario import load_scenario
    from ..traces.export import NOMINAL_FIRST_YEAR, check_dates, write_trace

    check_outputs(out)
    check_dates(NOMINAL_FIRST_YEAR, years or 0)
    trace = load_scenario(scenario).sample_trace(years, seed, split=split, block_days=block_days)
    write_trace(trace, out)
    if json:
        facts = {"steps": len(trace), "step_hours": trace.step_hours, "years": trace.years}
        console.print_json({"file": str(out), **facts, "generated": trace.generated})
    kind = "generated weather" if trace.generated else "weather"
    console.note(f"Wrote {trace.years:,.2f} years of {kind} to {out}")
