"""tideover sweep."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import console
from .console import JsonFlag, print_table
from .options import ClusterOption, JobsOption


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file of scenarios, policies and seeds.")],
    out: Annotated[Path, typer.Option(help="A folder for sweep.csv and trained policies.")],
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Run scenarios x policies or methods x seeds. Run it again to resume."""
    from .. import training

    table = training.sweep(file, out, jobs=jobs, cluster=cluster, progress=True)
    rows: Any = table.astype(object).where(table.notna(), None).to_dict("records")
    if json:
        console.print_json({"rows": rows})
    else:
        _print_rows(rows)
        if any(row.get("verdict") == "cannot tell" for row in rows):
            console.say(f"To settle an open verdict, give {file} an ensemble of 10000 or more.")
    console.note(f"Wrote {out / 'sweep.csv'}")


def _print_rows(rows: list[dict[str, Any]]) -> None:
    from ..evaluation.reports.document import figure, money
    from ..evaluation.reports.names import built_in_meaning

    costs = [row.get("operating_cost_per_year") for row in rows]
    columns = {
        "scenario": [row["scenario"] for row in rows],
        "policy": [row["policy"] + (" (trained)" if row["trained"] else "") for row in rows],
        "verdict": [row.get("verdict") or "-" for row in rows],
        "seed": [str(row["seed"]) for row in rows],
        "unserved (EENS)\nGWh a year": [figure(row["unserved_gwh_per_year"]) for row in rows],
    }
    if any(cost is not None for cost in costs):
        columns["operating cost\na year"] = ["-" if cost is None else money(cost) for cost in costs]
    columns["years seen\nin training"] = [f"{r['years_seen_in_training'] or 0:.0f}" for r in rows]
    print_table(list(columns), zip(*columns.values(), strict=True), names=3)
    names = dict.fromkeys(row["policy"] for row in rows if not row["trained"])
    console.tell(["", *(f"{k}: {words}" for k in names if (words := built_in_meaning(k)))])
