"""The policy that scores 1, where it must be solved for or trained."""

import pkgutil

from ... import _BEST_POLICY
from ...envs.tasks.catalogue import Task
from ...policies.trained import TrainedPolicy

BEST = ("optimum", "marginal")


def best_for(
    task: Task, jobs: int | None = None, progress: bool = False, name: str | None = None
) -> TrainedPolicy:
    """One of the `BEST`: by default, the first that the task can have. Each is found once."""
    found: TrainedPolicy = pkgutil.resolve_name(_BEST_POLICY)(task, jobs, progress, name)
    return found
