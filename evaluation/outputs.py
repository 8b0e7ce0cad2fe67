"""Results as files, each written atomically."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..traces.errors import InputError
from ..traces.files import PathLike, replacing, write_text
from .document import Document, Plot
from .summary import Summary

if TYPE_CHECKING:
    from .comparison import Comparison


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    risky = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table and its named index, keeping what users typed as text."""
    flat = table.reset_index(drop=not any(table.index.names))
    for column in flat.columns:
        if flat[column].dtype.kind == "O":
            flat[column] = flat[column].map(_as_text)
    with replacing(path) as draft:
        flat.rename(columns=_as_text).to_csv(draft, index=False, lineterminator="\n")


def write_json(data: dict[str, Any], path: PathLike) -> None:
    write_text(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def save_comparison(comparison: Comparison, folder: PathLike, trajectories: bool) -> None:
    from . import plots
    from .report import write_report

    out = Path(folder)
    steps = {k: r.trajectory for k, r in comparison.rollouts.items() if r.trajectory is not None}
    if trajectories and not steps:
        raise InputError("No trajectories were recorded. Evaluate with record=True.")
    write_json(comparison.to_dict(), out / "result.json")
    write_csv(comparison.table, out / "policies.csv")
    write_csv(comparison.stores, out / "stores.csv")
    write_csv(comparison.by_year, out / "years.csv")
    write_csv(comparison.differences, out / "differences.csv")
    unserved = plots.plot_unserved(comparison)
    drawn = [plots.captioned("Cumulative unserved energy", unserved, out / "unserved.png")]
    if steps:
        levels = plots.plot_levels(comparison)
        drawn.append(plots.captioned("Levels under the best policy", levels, out / "levels.png"))
    write_report(_document(comparison, drawn), out / "report.html")
    if trajectories:
        write_csv(pd.concat(steps, names=["policy"]), out / "trajectories.csv")
        if comparison.foresight:
            write_csv(comparison.foresight.schedule, out / "foresight_schedule.csv")


def _document(comparison: Comparison, drawn: list[Plot]) -> Document:
    from .report import command_line, reproduction, weather_options

    summary, bound = Summary(comparison), comparison.foresight
    policies = [word for name in comparison.policies for word in ("--policy", name)]
    options = weather_options(comparison.weather.describe())
    options |= {"seed": comparison.seed, "foresight": bound is not None}
    command = command_line(["evaluate", "scenario.toml", *policies], options)
    terms = "The power floor is the demand above the fleet's total output, which nothing can serve."
    if bound:
        terms += " Foresight gives a bound, not a policy: no operator knows the weather in advance."
    return Document(
        f"Storage dispatch: {comparison.scenario.name}",
        [summary.verdict(), *summary.setting()],
        {
            "Reliability": [
                summary.reliability(),
                *summary.differences(),
                *summary.notes(),
                drawn[0],
                terms,
                summary.events(),
            ],
            "Stores": [summary.stores(), *drawn[1:]],
            "How to reproduce this": reproduction(comparison.scenario, command),
        },
    )
