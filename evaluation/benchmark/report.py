"""A benchmark's plain data as pictures and files."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..reports.document import Document, Part, Table
from ..reports.plots import captioned, new_figure, short
from ..reports.saving import Files
from .summary import SCALE, answers, bound_in_words, ranked, ranking

_LOWEST_SHOWN = -1.0


def benchmark_files(result: dict[str, Any], title: str) -> Files:
    yield "result.json", result
    tasks = result["tasks"]
    scores = captioned("Scores and their 95% intervals", plot_scores(tasks), "scores.png")
    sections: dict[str, list[Part]] = {"Scores": [SCALE, scores]}
    for name, task in tasks.items():
        sections[name] = [ranking("Ranking", task), bound_in_words(task)]
    caption = (
        "Learning curves of the reference agents: the median of the seeds, and their range. They "
        "are measured on short runs, which flatter an agent that drains its largest store."
    )
    settings = [
        [name, policy, published["settings"]]
        for name, task in tasks.items()
        for policy, published in task["references"].items()
        if "settings" in published
    ]
    if curved := {
        name: task
        for name, task in tasks.items()
        if any("curve" in published for published in task["references"].values())
    }:
        sections["How the reference agents were trained"] = [
            captioned(caption, plot_curves(curved), "learning.png"),
            Table("Settings", ["task", "agent", "settings"], settings, names=3),
        ]
    yield "report.html", Document(title, answers(tasks), sections)


def _panels(tasks: dict[str, Any], height: float) -> tuple[Figure, list[Any]]:
    columns = min(len(tasks), 2)
    rows = -(-len(tasks) // columns)
    figure, grid = new_figure(rows, columns, size=(9, height * rows))
    for axes, name in zip(grid.flat, tasks, strict=False):
        axes.set_title(short(name, 40))
    for axes in grid.flat[len(tasks) :]:
        axes.set_visible(False)
    return figure, list(grid.flat[: len(tasks)])


def plot_scores(tasks: dict[str, Any]) -> Figure:
    figure, panels = _panels(tasks, 1 + 0.22 * max(len(ranked(task)) for task in tasks.values()))
    for axes, task in zip(panels, tasks.values(), strict=True):
        rows = ranked(task)[::-1]
        for place, (_, own, result) in enumerate(rows):
            colour = "tab:orange" if own else "tab:blue"
            if result["score"] < _LOWEST_SHOWN:
                axes.plot(_LOWEST_SHOWN, place, "<", color=colour)
                axes.text(_LOWEST_SHOWN + 0.06, place, f"{result['score']:.1f}", va="center")
            else:
                axes.plot([result["low"], result["high"]], [place, place], color=colour)
                axes.plot(result["score"], place, "o", color=colour)
        for mark in (0, 1):
            axes.axvline(mark, color="0.4", linewidth=0.8, zorder=1)
        axes.set_yticks(range(len(rows)), [short(row.name, 22) for row in rows])
        axes.set(xlim=(_LOWEST_SHOWN - 0.08, None), xlabel="Score")
    return figure


def plot_curves(tasks: dict[str, Any]) -> Figure:
    figure, panels = _panels(tasks, 3.2)
    lines: dict[str, Any] = {}  # one of each agent's, for its colour and the legend
    for axes, task in zip(panels, tasks.values(), strict=True):
        for name, result in task["references"].items():
            if curve := result.get("curve"):
                ratios = np.array(curve["ratio_to_grtef"])
                colour = lines[name].get_color() if name in lines else f"C{len(lines)}"
                [lines[name]] = axes.plot(curve["steps"], np.median(ratios, 0), ".-", color=colour)
                edges = ratios.min(axis=0), ratios.max(axis=0)
                axes.fill_between(curve["steps"], *edges, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(1, color="0.4", linewidth=0.8)
        axes.set(xscale="log", yscale="log", xlabel="Training steps")
        axes.set_ylabel("Unserved energy / GRTEF's")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        axes.yaxis.set_major_formatter("{x:g}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    return figure
