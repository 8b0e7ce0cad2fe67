"""From whatever a user wants scored on a task, to a policy that the rollout can run."""

import inspect
import os
import pkgutil
import re
from typing import Any

from ... import _BEST_POLICY
from ...envs.tasks.catalogue import Task, load_task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError
from ...policies.adapters.agent import AgentPolicy
from ...policies.adapters.models import ModelPolicy
from ...policies.interface import Policy, name_of
from ...policies.registry import get_policy, imported
from ...policies.trained import TrainedPolicy
from .tuning import threshold_for

# A `Policy` or its name; a function or torch module of observations; or a model with `predict`.
Agent = Any
BEST = ("optimum", "marginal", "marginal-long")


def policy_for(task: PathLike | Task, agent: Agent) -> Policy:
    """Anything that `score` takes, as a `Policy` for `rollout`, `evaluate` or `action_for`.

    It reads the agent's actions as the task does, which is not as `StorageDispatch-v0` does.
    A model that was trained in that env, and an agent with `tideover_action`, keep their meaning.
    `"optimum"` gives the task's `Solution`, and `"marginal"` a policy that is trained for it by
    that method. `"threshold"` is the threshold rule, tuned on the task's validation weather. Each
    is found once, and kept. `"marginal-long"` is the policy that scores 1 on `StorageMany-v0` and
    `StorageRegions-v0`.
    """
    task = load_task(task)
    if isinstance(agent, str) and agent in BEST:
        return best_for(task, name=agent)
    if isinstance(agent, str) and agent.lower() == "threshold":
        return threshold_for(task)
    is_text = isinstance(agent, str) and not os.path.isfile(agent)  # noqa: PTH113 (long names)
    if is_text and (parts := re.fullmatch(r"(.+):(\w+)", agent)):
        agent = imported(parts[1], parts[2])
    if getattr(agent, "__name__", "") == "predict" and _is_model(getattr(agent, "__self__", None)):
        agent = agent.__self__
    if isinstance(agent, str | os.PathLike) and os.fspath(agent).endswith(".zip"):
        raise InputError(
            f"{agent} looks like a Stable-Baselines3 model. Loading one can run code, so load it "
            "yourself in a Python file, and give that as file.py:model."
        )
    if isinstance(agent, ModelPolicy):
        return _checked(task, agent.on_task(task))
    named = isinstance(agent, Policy | str | os.PathLike) or inspect.isclass(agent)
    if named or hasattr(agent, "tideover_values"):
        return _checked(task, get_policy(agent, task.scenario.fleet, forecast=task.forecast))
    if _is_model(agent):
        return _checked(task, ModelPolicy(agent).on_task(task, assume=True))
    if not callable(agent):
        raise InputError(
            f"Cannot score {agent!r}. Give a function from a batch of observations to actions, a "
            "Stable-Baselines3 model, a Policy, a policy's name or a policy file."
        )
    return AgentPolicy(agent).on_task(task)


def _checked(task: Task, policy: Policy) -> Policy:
    if policy.foresight:
        raise InputError(f"{name_of(policy)} knows the future, so it cannot be given a score.")
    if task.varied and isinstance(policy, TrainedPolicy):
        raise InputError(f"That policy was trained for one fleet, and {task.id} has many.")
    forecast, needed = task.scenario.forecast, policy.forecast_hours
    if needed is not None and (forecast is None or forecast.hours < needed):
        raise InputError(
            f"{name_of(policy)} needs more of a forecast than {task.id} gives. Only "
            "StorageForecast-v0 has one, the realistic forecast; make_task takes any."
        )
    return policy


def _is_model(given: Any) -> bool:
    return hasattr(given, "predict") and hasattr(given, "observation_space")


def best_for(
    task: Task, jobs: int | None = None, progress: bool = False, name: str | None = None
) -> TrainedPolicy:
    """The policy that scores 1: shipped, or else solved for or trained, and then cached.

    `name` is one of `BEST`; by default, the best that the task can have.
    """
    found: TrainedPolicy = pkgutil.resolve_name(_BEST_POLICY)(task, jobs, progress, name)
    return found
