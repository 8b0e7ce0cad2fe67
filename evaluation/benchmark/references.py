"""A task's scale, and the results published with it."""

from pathlib import Path
from typing import Any

from ...envs.tasks.catalogue import TASKS, Task, is_built_in, task_data
from ...envs.tasks.scale import Scale, read_by_task
from ...envs.tasks.scale import write_by_task as write_by_task
from ...fileio.errors import InputError

# benchmarks/agents.py writes it.
AGENTS = Path(__file__).parent / "agents.json"


def reference_for(task: Task) -> Scale:
    if task.scale is not None:
        return task.scale
    if is_built_in(task):
        raise InputError(
            f"{task.id} has no scale yet. Measure it with tideover benchmark --remake."
        )
    stock = task_data(TASKS.get(task.id, task))
    changed = [key for key, value in task_data(task).items() if value != stock[key]]
    name = f"{task.id} with another {', '.join(changed)}" if changed else task.id
    raise InputError(
        f"{name} is not a benchmark task, and has no scale to be scored on. Score the agent on one "
        f"that is, by its id; or give evaluate the task's scenario and policy_for(task, agent)."
    )


def published_agents(task: Task) -> dict[str, dict[str, Any]]:
    """Each trained agent's `Score` as plain data, with its `settings` and any learning `curve`."""
    agents: dict[str, dict[str, Any]] = read_by_task(AGENTS).get(task.id, {})
    return agents
