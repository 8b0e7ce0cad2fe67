"""Several agents on several tasks, beside the reference results."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ... import __version__
from ...envs.tasks.catalogue import TASKS, Task, load_task
from ...envs.tasks.scale import FORMAT_VERSION
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError
from ..reports.saving import Printed, report_marks, save_files
from .agents import Agent, policy_for
from .references import published_agents
from .scales import check_scorable, scale_for
from .scores import Score
from .scoring import groups_for, score
from .summary import printed

TITLE = "Tideover benchmark"
_JSON_MARK = rb'"tideover_version": [^\n]*\s*"tasks":'
MARKS = report_marks(TITLE, _JSON_MARK, "scores.png", "learning.png")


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
        from .report import benchmark_files

        save_files(folder, MARKS, benchmark_files(self.to_dict(), TITLE))

    def _printed(self) -> Printed:
        return printed(self.to_dict()["tasks"])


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
