"""Several agents on several tasks, beside the published results: figures, tables and the page."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import __version__
from ...envs.tasks.catalogue import TASKS, Task, is_built_in, load_task
from ...envs.tasks.scale import FORMAT_VERSION, read_by_task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError
from ..reports.document import Document, Part, Table, figure, money
from ..reports.plots import captioned, new_figure, short
from ..reports.saving import Files, Printed, report_marks, save_files
from .agents import Agent, policy_for
from .scores import Score
from .scoring import check_scorable, groups_for, scale_for, score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Tideover benchmark"
_JSON_MARK = rb'"tideover_version": [^\n]*\s*"tasks":'
MARKS = report_marks(TITLE, _JSON_MARK, "scores.png", "learning.png")
# benchmarks/agents.py writes it.
AGENTS = Path(__file__).parent / "agents.json"
SCALE = (
    "A score of 0 matches the better of two fixed rules, GGDDF (greatest discharge duration first) "
    "and GRTEF (greatest round-trip efficiency first). With running costs, stores first is a "
    "third rule, and a score measures cost. A score of 1 matches the optimum, or the best "
    "known policy where there is none. For several seeds, figures are interquartile means. "
    "All the weather of Tideover's own tasks is generated."
)
_LOWEST_SHOWN = -1.0


@dataclass(frozen=True)
class Benchmark:
    """What `run_benchmark` found.

    Attributes:
        scores: by task's id, then by agent's name.
        tasks: by id. Built-in ones may be left out.
    """

    scores: dict[str, dict[str, Score]]
    tasks: dict[str, Task] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The scores under `policies`, and the shipped results under `references`."""
        tasks = {}
        for name, own in self.scores.items():
            task = self.tasks.get(name) or load_task(name)
            reference = scale_for(task)
            tasks[name] = {
                "fingerprint": task.fingerprint,
                "rule": reference.rule,
                "best": reference.best,
                "bound": reference.bound,
                "policies": {agent: result.to_dict() for agent, result in own.items()},
                "references": reference.results | published_agents(task),
            }
        return {"format_version": FORMAT_VERSION, "tideover_version": __version__, "tasks": tasks}

    def save(self, folder: PathLike) -> None:
        """Write result.json, report.html and its two pictures."""
        save_files(folder, MARKS, _files(self.to_dict()))

    def _printed(self) -> Printed:
        tasks = self.to_dict()["tasks"]
        parts: list[str | Table] = [*answers(tasks)]
        for name, task in tasks.items():
            parts += [ranking(name, task), "", bound_in_words(task)]
        return [*parts, "", SCALE]


def run_benchmark(
    tasks: PathLike | Task | Sequence[PathLike | Task] | None = None,
    agents: Mapping[str, Agent] | Sequence[PathLike] = (),
    *,
    validation: bool = False,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool = False,
) -> Benchmark:
    """Score each agent on each task.

    Args:
        tasks: their ids, or your own tasks or their files; by default the six of the benchmark.
        agents: by name, anything that `score` takes; or just names and files. In such text,
            `{task}` stands for the task's id, and commas or a `*` give one agent's several seeds.
        validation, effort, jobs, progress: as for `score`.
    """
    tasks = [tasks] if isinstance(tasks, str | os.PathLike | Task) else tasks or list(TASKS)
    agents = [agents] if isinstance(agents, str | os.PathLike) else agents
    if not isinstance(agents, Mapping):
        if not all(isinstance(agent, str | os.PathLike) for agent in agents):
            raise InputError('Give each agent a name, as in {"mine": agent}.')
        agents = {os.fspath(agent): os.fspath(agent) for agent in agents}
    plan = {
        task: {name: _seeds(agent, task) for name, agent in agents.items()}
        for task in map(load_task, tasks)
    }
    by_id = {task.id: task for task in plan}
    if len(by_id) < len(plan):
        raise InputError("Two different tasks have the same id. Give each a name of its own.")
    groups_for(effort)
    # A misspelt name should not wait for the others to be scored.
    for task, named in plan.items():
        check_scorable(task)
        for agent in (agent for seeds in named.values() for agent in seeds):
            policy_for(task, agent)
    for task in plan:
        scale_for(task, jobs, progress)
    return Benchmark(
        {
            task.id: {
                name: score(
                    task, seeds, validation=validation, effort=effort, jobs=jobs, progress=progress
                )
                for name, seeds in named.items()
            }
            for task, named in plan.items()
        },
        by_id,
    )


def _seeds(agent: Agent, task: Task) -> list[Agent]:
    if isinstance(agent, list | tuple):
        return [seed for each in agent for seed in _seeds(each, task)]
    if not isinstance(agent, str):
        return [agent]
    text = agent.replace("{task}", task.id)
    if os.path.isfile(text):  # noqa: PTH113 (Path raises for an overlong name)
        return [text]
    if "," in text:
        return _seeds(text.split(","), task)
    if "*" not in text:
        return [text]
    if not (files := sorted(glob.glob(text))):  # noqa: PTH207 (the pattern may be absolute)
        raise InputError(f"No file matches {text!r}. Check the folder, and the pattern.")
    return list(files)


def published_agents(task: Task) -> dict[str, dict[str, Any]]:
    """Each trained agent's `Score` as plain data, with its `settings` and any learning `curve`."""
    agents: dict[str, dict[str, Any]] = (
        read_by_task(AGENTS).get(task.id, {}) if is_built_in(task) else {}
    )
    return agents


class Ranked(NamedTuple):
    name: str
    own: bool  # scored in this run, and not shipped
    result: dict[str, Any]


def ranked(task: dict[str, Any]) -> list[Ranked]:
    rows = [Ranked(name, True, result) for name, result in task["policies"].items()]
    rows += [Ranked(name, False, result) for name, result in task["references"].items()]
    return sorted(rows, key=lambda row: -round(row.result["score"], 4))


def _weather(result: dict[str, Any]) -> str:
    """Any way in which a result is not on the whole of the scoring weather."""
    words = ", validation" if result.get("weather") == "validation" else ""
    if (effort := result.get("effort", 1)) < 1:
        words += f", effort {effort:.2g}"
    return words


def ranking(name: str, task: dict[str, Any]) -> Table:
    headers = ["policy", "from", "score", "95% interval", "unserved\nGWh a year", "seeds", "steps"]
    rows = [
        [
            policy,
            f"this run{_weather(result)}" if own else "reference",
            f"{result['score']:z.2f}",
            f"{result['low']:z.2f} to {result['high']:z.2f}",
            figure(result["unserved_gwh_per_year"]),
            str(len(result["by_seed"])),
            f"{result['steps'] / 1e6:g}M" if result.get("steps") else "-",
        ]
        for policy, own, result in ranked(task)
    ]
    costs = [row.result.get("operating_cost_per_year") for row in ranked(task)]
    if costs and None not in costs:
        headers.insert(4, "operating cost\na year")
        for row, cost in zip(rows, costs, strict=True):
            row.insert(4, money(cost or 0.0))
    return Table(name, headers, rows, names=2)


def bound_in_words(task: dict[str, Any]) -> str:
    bound = task["bound"]
    if bound["kind"] == "none" and task["best"] != "general":
        return (
            f"No optimum is known. A score of 1 is that of a {task['best']} policy, trained for it."
        )
    if bound["kind"] == "none":
        return "No optimum is known. Unserved energy is the mean over the scoring fleets."
    if bound["kind"] == "foresight":
        return (
            f"No optimum is known. With perfect foresight, {figure(bound['lower'])} GWh a year "
            "would still go unserved."
        )
    if bound["kind"] == "certificate":
        return (
            f"No optimum is solved. A score of 1 is that of {task['best']}, a long training. Its "
            f"certificate says that in the long run it leaves at most {figure(bound['upper'])} GWh "
            "a year, and that no policy without foresight leaves less than "
            f"{figure(bound['lower'])} (each with {bound['certificate']['confidence']:.1%} "
            "confidence)."
        )
    if "lower_cost" in bound:
        return (
            "In the long run, the least that any policy without foresight costs is from "
            f"{money(bound['lower_cost'])} to {money(bound['upper_cost'])} a year. The scoring "
            "weather is a sample, so the optimum costs a little more or less on it."
        )
    return (
        f"In the long run, the least that any policy without foresight leaves is from "
        f"{figure(bound['lower'])} to {figure(bound['upper'])} GWh a year. The scoring weather "
        "is a sample, so the optimum leaves a little more or less on it."
    )


def answers(tasks: dict[str, Any]) -> list[str]:
    """A sentence for each task on which something was scored."""
    sentences = []
    for name, task in tasks.items():
        if own := [row for row in ranked(task) if row.own]:
            (policy, _, result), lead = own[0], " does best, and" if len(own) > 1 else ""
            sentences.append(
                f"On {name}, {policy}{lead} scores {result['score']:z.2f} "
                f"(95% interval {result['low']:z.2f} to {result['high']:z.2f}{_weather(result)})."
            )
    return sentences or ["These are the reference results. Add --policy to score your own."]


def _files(result: dict[str, Any]) -> Files:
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
    yield "report.html", Document(TITLE, answers(tasks), sections)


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
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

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
