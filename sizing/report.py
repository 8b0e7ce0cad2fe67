"""The page that `size --out` writes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..evaluation.comparison import evaluate
from ..evaluation.reports.document import Document, Listing, Part
from ..evaluation.reports.html import command_line, reproduction, weather_options
from ..evaluation.reports.plots import captioned, new_figure, plain, short
from ..evaluation.reports.time_plots import plot_levels, plot_unserved, plot_worst_event
from ..policies.trained import TrainedPolicy
from . import summary
from .costs import cost_bn
from .result import COST_KEYS, TITLE, SizingResult, store_rows
from .system import summary as whole

_PARTS = (("capacity", 1.0), ("output", 0.62), ("input", 0.32))  # and their opacity
_MOST_STORES_NAMED = 6
_MOST_BARS = 14


def plot_costs(fleets: Mapping[str, Sequence[dict[str, Any]]]) -> Figure:
    """A bar for each labelled list of `store_rows`, split by store and dimension."""
    totals = [sum(store["cost_bn"] for store in stores) for stores in fleets.values()]
    unit, unit_name = summary.money_unit(max(totals))
    names = list(dict.fromkeys(store["name"] for stores in fleets.values() for store in stores))
    legend_height = 0.5 + 0.7 * min(len(names), _MOST_STORES_NAMED)
    figure, grid = new_figure(size=(9, max(2.6, 1.2 + 0.42 * len(fleets), legend_height)))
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
    title = f"The first {_MOST_STORES_NAMED} of {len(names)} stores" * (
        len(names) > _MOST_STORES_NAMED
    )
    figure.legend(legend.values(), legend, title=title, loc="outside right upper", frameon=False)
    return figure


def plot_system(result: dict[str, Any]) -> Figure:
    """A bar for each thing that is built and for lost load: what it costs to have, and to run."""
    bars = sorted(whole.costs_by_name(result), key=lambda bar: -sum(bar[1:]))
    if len(bars) > _MOST_BARS:
        _, built, running = zip(*bars[_MOST_BARS - 1 :], strict=True)
        bars[_MOST_BARS - 1 :] = [(f"{len(built)} others", sum(built), sum(running))]
    names, built, running = zip(*bars, strict=True)
    total = sum(built) + sum(running) or 1.0
    billions, unit_name = summary.money_unit(1e-9 * total)
    built, running = np.divide([built, running], 1e9 * billions)
    figure, grid = new_figure(size=(9, 1.4 + 0.4 * len(bars)))
    axes, yearly = grid[0, 0], result["annual_cost"] is not None
    axes.barh(range(len(bars)), built, 0.62, label="capital and upkeep" if yearly else "capital")
    ends = axes.barh(
        range(len(bars)), running, 0.62, built, label="running" if any(running) else ""
    )
    axes.bar_label(ends, [f"{sum(bar[1:]) / total:.1%}" for bar in bars], padding=4)
    axes.set_yticks(range(len(bars)), [short(name) for name in names])
    unit = plain(" ".join(filter(None, [result["currency"], unit_name])))
    axes.set_xlabel(f"{'Cost a year' if yearly else 'Capital cost'} ({unit})")
    axes.set(xlim=(0, 1.12 * max(built + running) or 1), ylim=(len(bars) - 0.4, -0.6))
    axes.grid(False, axis="y")
    axes.legend(loc="lower right", frameon=False)
    return figure


def sizing_document(sizing: SizingResult, path: Path) -> Document:
    """`path` is where the sized scenario is saved."""
    result, settings = sizing.to_dict(), sizing.settings
    name = settings["policy"]
    words = ["size", "scenario.toml", *["--no-compare"] * (not sizing.checks)]
    named = {"policy": name if sizing.checks and len(sizing.scenario.fleet) else None}
    command = command_line(words, settings | named | {"out": path.name})
    sections: dict[str, Sequence[Part]] = {}
    if summary.is_whole_system(result):
        picture = captioned("Where the money goes", plot_system(result))
        sections["The system"] = [*whole.tables(result), picture]
    else:
        fleets = {"as given": store_rows(sizing.given.fleet), "as sized": result["stores"]}
        if not 1 / 3 < cost_bn(sizing.given.fleet) / (sizing.cost_bn or 1) < 3:
            del fleets["as given"]  # mere placeholders
        picture = captioned("Where the money goes", plot_costs(fleets))
        sections["The fleet"] = [summary.fleet_table(result), picture]
    if compared := whole.foresight_tables(result):
        sections["Foresight"] = compared
    repeat = reproduction(sizing.given, command)
    if sizing.checks:
        sections["Reliability"] = _reliability(sizing, result)
        has_file = isinstance(sizing.policy, TrainedPolicy)
        policy = path.with_suffix(".safetensors").name if has_file else name
        confirm = [
            command_line(
                ["evaluate", path.name, "--policy", policy], weather_options(check.weather)
            )
            for check in sizing.checks.values()
        ]
        confirm[0] += " --foresight" * (settings["foresight"] and not result["annual_cost"])
        repeat.insert(
            0, Listing("Commands that confirm each row of reliability", "\n".join(confirm))
        )
    sections["How to reproduce this"] = repeat
    title = TITLE + sizing.scenario.name
    return Document(title, summary.answer(result), sections, sizing.given.data_warnings)


def _reliability(sizing: SizingResult, result: dict[str, Any]) -> list[Part]:
    policies = {sizing.settings["policy"]: sizing.policy}
    on_record = evaluate(sizing.scenario, policies, split=sizing.settings["split"], jobs=1)
    plots = {
        "Cumulative unserved energy on the trace": plot_unserved,
        "The worst event on the trace": plot_worst_event,
    } | ({"Store levels on the trace": plot_levels} if len(sizing.scenario.fleet) else {})
    return [
        summary.reliability_table(result),
        summary.adequacy_table(result),
        *summary.notes(result),
        "Fresh weather is resampled from the years used for sizing, and held-out weather "
        "from the others. Neither had any part in the search.",
        *(captioned(caption, plot(on_record)) for caption, plot in plots.items()),
    ]
