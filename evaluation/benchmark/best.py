"""The policy that scores 1, where it must be solved for or trained."""

import pkgutil

from ... import _BEST_POLICY
from ...envs.tasks.catalogue import Task
from ...policies.trained import TrainedPolicy


def best_for(
    task: Task, jobs: int | None = None, progress: bool = False, *, solved: bool = False
) -> TrainedPolicy:
    """The optimum or else, unless it must be `solved`, a `marginal` policy. Each is found once."""
    found: TrainedPolicy = pkgutil.resolve_name(_BEST_POLICY)(task, jobs, progress, solved)
    return found
