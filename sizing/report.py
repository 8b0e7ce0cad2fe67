"""The page that `size --out` writes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..evaluation.comparison import evaluate
from ..evaluation.reports.document import Document, Listing
from ..evaluation.reports.html import command_line, reproduction, weather_options
from ..evaluation.reports.plots import captioned, new_figure, plain, short
from ..evaluation.reports.time_plots import plot_levels, plot_unserved, plot_worst_event
from . import summary
from .costs import cost_bn
from .result import COST_KEYS, TITLE, SizingResult, store_rows

_PARTS = (("capacity", 1.0), ("output", 0.62), ("input", 0.32))  # and their opacity
_MOST_STORES_NAMED = 6


def plot_costs(fleets: Mapping[str, Sequence[dict[str, Any]]]) -> Figure:
    """A bar for each labelled list of `store_rows`, split by store and dimension."""
    totals = [sum(store["cost_bn"] for store in stores) for stores in fleets.values()]
    unit, unit_name = summary.money_unit(max(totals))
    names = list(dict.fromkeys(store["name"] for stores in fleets.values() for store in stores))
    figure, grid = new_figure(size=(9, max(2.6, 1.2 + 0.42 * len(fleets))))
    axes, legend = grid[0, 0], {}
    for row, stores in enumerate(fleets.values()):
        left = 0.0
        for store in stores:
            place = names.index(store["name"])
            for key, (part, opacity) in zip(COST_KEYS, _PARTS, strict=True):
                width = store[key] / unit
                bar = axes.barh(row, width, 0.62, left, color=f"C{place}", alpha=opacity)
                left += width
                if width and place < _MOST_STORES_NAMED:
                    legend[f"{short(store['name'])}: {part}"] = bar
        axes.annotate(f"{left:,.1f}", (left, row), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(fleets)), [plain(label) for label in fleets])
    axes.set(xlabel=rf"Capital cost (\$ {unit_name})", ylim=(len(fleets) - 0.4, -0.6))
    axes.set_xlim(0, 1.1 * max(totals) / unit or 1)
    axes.grid(False, axis="y")
    figure.legend(legend.values(), legend, loc="outside right upper", frameon=False)
    return figure


def sizing_document(sizing: SizingResult, path: Path) -> Document:
    """`path` is where the sized scenario is saved."""
    result, settings = sizing.to_dict(), sizing.settings
    name = settings["policy"]
    on_record = evaluate(sizing.scenario, {name: sizing.policy}, split=settings["split"], jobs=1)
    policy = path.with_suffix(".safetensors").name if name != "exponential" else name
    confirm = [
        command_line(["evaluate", path.name, "--policy", policy], weather_options(check.weather))
        for check in sizing.checks.values()
    ]
    if settings["foresight"]:
        confirm[0] += " --foresight"
    command = command_line(["size", "scenario.toml"], settings | {"out": path.name})
    fleets = {"as given": store_rows(sizing.given.fleet), "as sized": result["stores"]}
    if not 1 / 3 < cost_bn(sizing.given.fleet) / (sizing.cost_bn or 1) < 3:
        del fleets["as given"]  # mere placeholders
    return Document(
        TITLE + sizing.scenario.name,
        summary.answer(result),
        {
            "The fleet": [
                summary.fleet_table(result),
                captioned("Where the money goes", plot_costs(fleets)),
            ],
            "Reliability": [
                summary.reliability_table(result),
                summary.adequacy_table(result),
                *summary.notes(result),
                "Fresh weather is resampled from the years used for sizing, and held-out weather "
                "from the others. Neither had any part in the search.",
                captioned("Cumulative unserved energy on the trace", plot_unserved(on_record)),
                captioned("The worst event on the trace", plot_worst_event(on_record)),
                captioned("Store levels on the trace", plot_levels(on_record)),
            ],
            "How to reproduce this": [
                Listing("Commands that confirm each row of reliability", "\n".join(confirm)),
                *reproduction(sizing.given, command),
            ],
        },
        sizing.given.data_warnings,
    )
