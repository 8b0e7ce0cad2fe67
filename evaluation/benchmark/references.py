"""The results that are published with each task."""

from pathlib import Path
from typing import Any

from ...envs.tasks.catalogue import Task, is_built_in
from ...envs.tasks.scale import read_by_task
from ...envs.tasks.scale import write_by_task as write_by_task

# benchmarks/agents.py writes it.
AGENTS = Path(__file__).parent / "agents.json"


def published_agents(task: Task) -> dict[str, dict[str, Any]]:
    """Each trained agent's `Score` as plain data, with its `settings` and any learning `curve`."""
    agents: dict[str, dict[str, Any]] = (
        read_by_task(AGENTS).get(task.id, {}) if is_built_in(task) else {}
    )
    return agents
