"""tideover sweep."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import console
from .console import JsonFlag
from .options import ClusterOption, JobsOption
from .tables import print_table


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file of scenarios, policies and seeds.")],
    out: Annotated[Path, typer.Option(help="A folder for sweep.csv and trained policies.")],
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Run scenarios x policies or methods x seeds. Run it again to resume."""
    from .. import training
    from ..evaluation.reports.document import figure, money
    from ..evaluation.reports.names import built_in_meaning

    table = training.sweep(file, out, jobs=jobs, cluster=cluster, progress=True)
    rows: Any = table.astype(object).where(table.notna(), None).to_dict("records")
    if json:
        console.print_json({"rows": rows})
    else:
        costs = [row.get("operating_cost_per_year") for row in rows]
        priced = any(cost is not None for cost in costs)
        print_table(
            [
                "scenario",
                "policy",
                "verdict",
                "seed",
                "unserved (EENS)\nGWh a year",
                *["operating cost\na year"] * priced,
                "years seen\nin training",
            ],
            (
                [
                    row["scenario"],
                    row["policy"] + " (trained)" * row["trained"],
                    row.get("verdict") or "-",
                    str(row["seed"]),
                    figure(row["unserved_gwh_per_year"]),
                    *["-" if cost is None else money(cost)] * priced,
                    f"{row['years_seen_in_training'] or 0:.0f}",
                ]
                for row, cost in zip(rows, costs, strict=True)
            ),
            names=3,
        )
        names = dict.fromkeys(row["policy"] for row in rows if not row["trained"])
        console.tell(["", *(f"{k}: {words}" for k in names if (words := built_in_meaning(k)))])
        if any(row.get("verdict") == "cannot tell" for row in rows):
            console.say(f"To settle an open verdict, give {file} an ensemble of 10000 or more.")
    console.note(f"Wrote {out / 'sweep.csv'}")
