"""A sweep over tasks: anyone's learner beside Tideover's, with scores and learning curves."""

from __future__ import annotations

import hashlib
import inspect
import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

from threadpoolctl import threadpool_limits

from ..compute.draws import check_seed
from ..compute.workers import Workers
from ..envs.tasks.catalogue import Task, is_reserved, load_task
from ..envs.tasks.scale import Scale
from ..envs.tasks.scenarios import scenario_for
from ..evaluation.benchmark.agents import Agent, policy_for
from ..evaluation.benchmark.scores import score_of
from ..evaluation.benchmark.scoring import groups_for, scale_for, score
from ..evaluation.intervals import interquartile_mean
from ..evaluation.reports.plots import new_figure, save_figure, short
from ..fileio.errors import InputError, check_count, check_effort
from ..fileio.guard import PLOT_MARK, csv_mark
from ..fileio.toml_tables import SettingsTable
from ..policies.adapters.value_modules import ValueModule
from ..policies.registry import imported
from ..policies.trained import TrainedPolicy
from .policy_sources import beside, with_digest
from .rounds import Round
from .stage import Inputs
from .trainer import Method, check_method, train

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Row = dict[str, Any]
MARKS = {
    "sweep.csv": csv_mark("task", "policy", "trained", "seed"),
    "scores.csv": csv_mark("task", "policy", "trained", "seeds"),
    "curves.csv": csv_mark("task", "policy", "seed", "steps"),
    "curves.png": PLOT_MARK,
}
_POINT = ["steps", "seconds", "score", "low", "high"]
_LOWEST_SHOWN = -1.0


class TaskTrainTable(SettingsTable):
    effort: float = 1.0
    inputs: Inputs = "weather"


class TaskSweepTable(SettingsTable):
    format_version: Literal[1] = 1
    tasks: list[str]
    learners: list[str] | None = None
    methods: list[Method] | None = None
    policies: list[str] | None = None
    seeds: list[int] | None = None
    validation: bool = False
    effort: float = 1.0
    curve_effort: float = 0.125
    train: TaskTrainTable | None = None


@dataclass
class _Report:
    """What a learner calls with its agent so far. The clock stops while that is scored."""

    task: Task
    effort: float
    curve: list[list[Any]] = field(default_factory=list)
    _started: float = field(default_factory=lambda: time.perf_counter())
    _by_stage: dict[str, Any] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def __call__(self, agent: Agent, steps: int | None = None) -> None:
        seconds = self.seconds
        if isinstance(agent, Round):
            self._by_stage[agent.stage], agent = agent.steps, agent.policy
            if steps is None and None not in self._by_stage.values():
                steps = sum(self._by_stage.values())
        if steps is not None:  # they count from the start, and not from the last report
            least = (self.curve and self.curve[-1][0]) or 0
            steps = check_count("steps, which is the total so far,", steps, least=least)
        found = score(self.task, agent, validation=True, effort=self.effort, jobs=1)
        self.curve.append([steps, seconds, found.score, found.low, found.high])
        self._started = time.perf_counter() - seconds


@dataclass(frozen=True)
class TaskCell:
    """One row of the table, as a scenario's `_Cell` is."""

    labels: Row
    task: Task
    scale: Scale  # a worker may not have it cached
    table: TaskSweepTable
    source: str | None  # of a learner or a policy; None for a method
    digest: str | None
    portable: bool

    def key(self) -> str:
        table = self.table
        facts: list[Any] = [
            self.labels,
            self.task.fingerprint,
            self.digest,
            table.validation,
            table.effort,
        ]
        facts += [self.scale.rule_by_group, self.scale.best_by_group]
        facts += [self.labels["trained"] and table.curve_effort]
        facts += [self.source is None and (table.train or TaskTrainTable()).model_dump()]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]

    def run(self) -> tuple[Row, TrainedPolicy | None]:
        task, table, agent, saved = self.task, self.table, self.source, None
        vars(task)["_scale"] = self.scale
        training: Row = {"steps": None, "seconds": None, "curve": []}
        if self.labels["trained"]:
            agent, training = self._trained()
            saved = _as_file_holds(agent, task)
        found = score(task, agent, validation=table.validation, effort=table.effort, jobs=1)
        row = found.to_dict(by_group=True)
        return training | {k: row[k] for k in row if k not in ("task", "by_seed")}, saved

    def _trained(self) -> tuple[Agent, Row]:
        learn = _learner(self.source) if self.source else self._by_method
        # One thread each, so that learners' seconds can be compared.
        with threadpool_limits(1):
            report = _Report(self.task, self.table.curve_effort)
            agent = learn(self.task, self.labels["seed"], report)
            seconds = report.seconds
        if agent is None:
            raise InputError(f"{self.labels['policy']} returned nothing. Return the agent.")
        if not report.curve:
            report(agent)
        return agent, {"steps": report.curve[-1][0], "seconds": seconds, "curve": report.curve}

    def _by_method(self, task: Task, seed: int, report: _Report) -> TrainedPolicy:
        settings = (self.table.train or TaskTrainTable()).model_dump()
        return train(task, self.labels["policy"], seed=seed, jobs=1, callback=report, **settings)


def _learner(source: str) -> Callable[..., Agent]:
    parts = re.fullmatch(r"(.+):(\w+)", source)
    found: Any = parts and imported(parts[1], parts[2])
    try:
        inspect.signature(found).bind("task", "seed", "report")
    except (TypeError, ValueError):
        raise InputError(
            f"The learner {source} must name a function of (task, seed, report), as in "
            '"mine.py:learn". Tideover\'s own go under methods.'
        ) from None
    learner: Callable[..., Agent] = found
    return learner


def _as_file_holds(agent: Agent, task: Task) -> TrainedPolicy | None:
    """Only a learner knows how to save any other kind of agent."""
    if not isinstance(agent, ValueModule):
        return agent if isinstance(agent, TrainedPolicy) else None
    with TemporaryDirectory() as folder, suppress(InputError):  # one that cannot be traced
        agent.save(file := Path(folder, "policy.safetensors"), task.scenario)
        return TrainedPolicy.load(file)
    return None


def task_cells(table: TaskSweepTable, folder: Path, workers: Workers) -> list[TaskCell]:
    """Every row, each checked now so that no mistake waits for its turn in a long run."""
    seeds = [check_seed(seed) for seed in dict.fromkeys(table.seeds or [0])]
    learners, methods = dict.fromkeys(table.learners or []), dict.fromkeys(table.methods or [])
    policies = dict.fromkeys(table.policies or [])
    if not table.tasks or not (learners or methods or policies):
        raise InputError(
            "A sweep needs tasks, and learners, methods or policies. List at least one."
        )
    if table.train and not methods:
        raise InputError("[train] is for methods. A learner has its settings in its own code.")
    if table.seeds and not (learners or methods):
        raise InputError("A task's weather is fixed, so seeds are only for training. Drop them.")
    check_effort((table.train or TaskTrainTable()).effort)
    groups_for(table.effort)
    tasks = [load_task(name if is_reserved(name) else folder / name) for name in table.tasks]
    if len({task.id for task in tasks}) < len(tasks):
        raise InputError("Two tasks have the same id. List each once, with a name of its own.")
    cells = []
    for task in tasks:
        rows: list[tuple[str, Any, str | None, str | None, bool]] = []
        for name in learners:
            source = beside(folder.resolve(), name)
            digest = with_digest(name, partial(_learner, source))[1]
            # A cluster's workers do not have the learner's file.
            rows += [(name, seed, source, digest, workers.cluster is None) for seed in seeds]
        for method in methods:
            check_method(method, scenario_for(task))
            rows += [(method, seed, None, None, True) for seed in seeds]
        for name in policies:
            source = beside(folder, name)
            digest = with_digest(name, partial(policy_for, task, source))[1]
            if digest is None and Path(source).is_file():
                digest = hashlib.sha256(Path(source).read_bytes()).hexdigest()
            rows.append((name, None, source, digest, False))
        scale = scale_for(task, workers.jobs)
        for validation, effort in [(table.validation, table.effort), (True, table.curve_effort)]:
            score(task, scale.rule, validation=validation, effort=effort, jobs=workers.jobs)
        for name, seed, own, digest, portable in rows:
            labels = {"task": task.id, "policy": name, "trained": seed is not None, "seed": seed}
            cells.append(TaskCell(labels, task, scale, table, own, digest, portable))
    return cells


def write_task_results(cells: list[TaskCell], rows: list[Row], folder: Path) -> pd.DataFrame:
    """Write all that `MARKS` names, and return the first."""
    import pandas as pd

    from ..fileio.tables import write_csv

    grouped: dict[Task, dict[tuple[str, bool], list[Row]]] = {}
    for cell, row in zip(cells, rows, strict=True):
        grouped.setdefault(cell.task, {}).setdefault((row["policy"], row["trained"]), []).append(
            row
        )
    pooled = [row for task, own in grouped.items() for row in _over_seeds(task, own)]
    labels = ["task", "policy", "seed"]
    points = [[*map(row.get, labels), *point] for row in rows for point in row["curve"]]
    tables = {
        "sweep.csv": pd.DataFrame(rows).drop(columns=["curve", "by_group"]),
        "scores.csv": pd.DataFrame(pooled),
        "curves.csv": pd.DataFrame(points, columns=labels + _POINT),
    }
    for name, table in tables.items():
        whole = {key: "Int64" for key in ("seed", "steps") if key in table}
        write_csv(table.astype(whole), folder / name)
    save_figure(_plot_curves(grouped), folder / "curves.png")
    return tables["sweep.csv"]


def _over_seeds(task: Task, agents: dict[tuple[str, bool], list[Row]]) -> Iterator[Row]:
    """Each agent's score, and its difference from the first's."""
    first = None
    for (name, trained), rows in agents.items():
        by_seed, validation = [row["by_group"][2] for row in rows], rows[0]["weather"] != "scoring"
        found = score_of(task, by_seed, scale_for(task), validation)
        row: Row = {"task": task.id, "policy": name, "trained": trained, "seeds": len(rows)}
        row |= {key: getattr(found, key) for key in ("score", "low", "high", "weather", "effort")}
        for key in ("steps", "seconds"):
            each = [seed[key] for seed in rows]
            row[key] = None if None in each else interquartile_mean(each)
        row["steps"] = row["steps"] and round(row["steps"])
        gap = astuple(found.versus(first[1])) if first else [None] * 3
        row["versus"] = first and first[0]
        row |= zip(["difference", "difference_low", "difference_high"], gap, strict=True)
        first = first or (name, found)
        yield row


def _plot_curves(tasks: dict[Task, dict[tuple[str, bool], list[Row]]]) -> Figure:
    from .plots import draw_seeds

    figure, grid = new_figure(len(tasks), 2, (10, 0.9 + 3.2 * len(tasks)), sharey="row")
    for panels, (task, agents) in zip(grid, tasks.items(), strict=True):
        learned = {name: rows for (name, trained), rows in agents.items() if trained}
        for k, (name, rows) in enumerate(learned.items()):
            steps, seconds, scores = (
                [[point[column] for point in row["curve"]] for row in rows] for column in range(3)
            )
            counted = not any(None in each for each in steps)
            label = short(name) + ("" if counted else " (its steps are not counted)")
            draw_seeds(panels[1], list(zip(seconds, scores, strict=True)), f"C{k}", label)
            if counted:
                draw_seeds(panels[0], list(zip(steps, scores, strict=True)), f"C{k}", None)
        for axes, label in zip(panels, ["Steps of the simulator", "Seconds"], strict=True):
            axes.axhline(1, color="0.4", linewidth=0.8, zorder=1)
            axes.set(
                xlabel=f"{label} in training", xscale="log" if axes.dataLim.x1 > 0 else "linear"
            )
        panels[0].set(title=short(task.id, 40), ylabel="Score on validation weather")
        if panels[0].get_ylim()[0] < _LOWEST_SHOWN:
            panels[0].set_ylim(_LOWEST_SHOWN, max(panels[0].dataLim.y1, panels[1].dataLim.y1) + 0.1)
    key = grid[0, 1].get_legend_handles_labels()
    title = "Thin lines are seeds, and thick ones their interquartile mean"
    figure.legend(*key, loc="outside lower center", ncols=3, frameon=False, title=title)
    return figure
