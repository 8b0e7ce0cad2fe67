"""The page that `size --out` writes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..envs.model.scenario import Scenario
from ..evaluation.comparison import evaluate
from ..evaluation.reports.balance import balance_parts, by_month
from ..evaluation.reports.document import ADVICE, Document, Listing, Part, command_line
from ..evaluation.reports.html import reproduction
from ..evaluation.reports.plots import captioned, new_figure, plain, short
from ..evaluation.reports.time_plots import plot_levels, plot_unserved, plot_worst_event
from ..evaluation.results import Results
from ..evaluation.verdicts import weather_options
from . import optimality, summary
from .job import OWN
from .margin import Design
from .offer import cost_bn
from .outcomes import COST_KEYS, store_rows
from .summary import Result

_PARTS = (("capacity", 1.0), ("output", 0.62), ("input", 0.32))  # and their opacity
_MOST_STORES_NAMED = 6
_MOST_BARS = 14


def plot_costs(fleets: Mapping[str, Sequence[Result]]) -> Figure:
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
    is_cut = len(names) > _MOST_STORES_NAMED
    title = f"The first {_MOST_STORES_NAMED} of {len(names)} stores" if is_cut else ""
    figure.legend(legend.values(), legend, title=title, loc="outside right upper", frameon=False)
    return figure


def plot_system(result: Result) -> Figure:
    """A bar for each thing that is built and for lost load: what it costs to have, and to run."""
    bars = sorted(summary.costs_by_name(result), key=lambda bar: -sum(bar[1:]))
    bars = [bar for bar in bars if any(bar[1:])] or bars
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
    unit = plain(" ".join(filter(None, [unit_name, result["currency"]])))
    axes.set_xlabel(f"{'Cost a year' if yearly else 'Capital cost'} ({unit})")
    axes.set(xlim=(0, 1.12 * max(built + running) or 1), ylim=(len(bars) - 0.4, -0.6))
    axes.grid(False, axis="y")
    axes.legend(loc="lower right", frameon=False)
    return figure


def sizing_document(result: Result, given: Scenario, sized: Design, path: Path) -> Document:
    """`result` is as `Sizing.to_dict` gives it, and `path` is where the sized scenario is saved."""
    settings, checks = result["settings"], result["reliability"]
    sections: dict[str, Sequence[Part]] = {}
    if summary.is_whole_system(result):
        picture = captioned("Where the money goes", plot_system(result))
        sections["The system"] = [
            *summary.system_tables(result),
            *summary.size_notes(result),
            picture,
        ]
    else:
        fleets = {"as given": store_rows(given.fleet), "as sized": result["stores"]}
        if not 1 / 3 < cost_bn(given.fleet) / (result["cost_bn"] or 1) < 3:
            del fleets["as given"]  # mere placeholders
        picture = captioned("Where the money goes", plot_costs(fleets))
        sections["The fleet"] = [summary.fleet_table(result), *summary.size_notes(result), picture]
    sections["Does it pay for itself?"] = optimality.parts(result)
    policy = optimality.policy_that_runs(result)
    if checks:
        policies = {policy: sized.policy}
        run = evaluate(
            sized.scenario, policies, split=settings["split"], seed=settings["seed"], jobs=1
        )
        sections["Energy"] = [*summary.mix(result), *balance_parts(run, by_month(run))]
    if compared := summary.foresight_tables(result):
        sections["Foresight"] = compared
    options = {"no_compare": not checks} | settings | {"out": path.name}
    if not checks or not result["stores"] or policy != settings["policy"]:
        options["policy"] = None
    elif options["policy"] == OWN:
        options["policy"] = "POLICY"
    repeat = reproduction(given, command_line(["size", "scenario.toml"], options))
    if checks:
        sections["Reliability"] = _reliability(result, run)
        repeat.insert(0, _confirmation(result, path))
    sections[ADVICE] = summary.advice(result)
    sections["How to reproduce this"] = repeat
    kind = "system" if summary.is_whole_system(result) else "storage"
    title = f"{summary.TITLE}{kind}: {result['scenario']}"
    return Document(title, summary.answer(result), sections, given.data_warnings)


def _confirmation(result: Result, path: Path) -> Listing:
    policy_file = path.with_suffix(".safetensors").name
    policy = policy_file if result["has_policy_file"] else result["settings"]["policy"]
    commands = [
        command_line(["evaluate", path.name, "--policy", policy], weather_options(check["weather"]))
        for check in result["reliability"].values()
    ]
    if result["uses_foresight"] and not result["annual_cost"]:
        commands[0] += " --foresight"
    return Listing("Commands that confirm each row of reliability", "\n".join(commands))


def _reliability(result: Result, on_record: Results) -> list[Part]:
    plots = {
        "Cumulative unserved energy on the trace": plot_unserved(on_record),
        "The worst event on the trace": plot_worst_event(on_record),
    }
    if result["stores"]:
        plots["Store levels on the trace"] = plot_levels(on_record)
    unseen = {
        "fresh": "Fresh weather is resampled from the years used for sizing, after the search.",
        "held_out": "Held-out weather is resampled from the other years.",
    }
    return [
        summary.reliability_table(result),
        summary.adequacy_table(result),
        *summary.notes(result),
        *(words for name, words in unseen.items() if name in result["reliability"]),
        *(captioned(caption, drawn) for caption, drawn in plots.items()),
    ]
