"""From whatever a user wants scored on a task, to a policy that the rollout can run."""

import inspect
import os
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ...compute.arrays import Floats
from ...envs.model.observations import Observations, State
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task, load_task
from ...envs.tasks.orders import TaskAction
from ...fileio.errors import InputError
from ...policies.adapters.agents import ModelPolicy
from ...policies.adapters.functions import FunctionPolicy
from ...policies.adapters.lifting import is_torch_module, run_module
from ...policies.interface import Policy, name_of
from ...policies.registry import get_policy, imported
from ...policies.trained import TrainedPolicy
from .networks import lifted_model

# A `Policy` or its name; a function or torch module of observations; or a model with `predict`.
Agent = Any


def policy_for(task: str | Task, agent: Agent) -> Policy:
    """Anything that `score` takes, as a `Policy` for `rollout`, `evaluate` or `action_for`.

    It reads the agent's actions as the task does, which is not as `StorageDispatch-v0` does.
    """
    task = load_task(task)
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
    if isinstance(agent, ModelPolicy) and _trained_on_a_task(agent):
        return _model_policy(task, agent)
    if isinstance(agent, Policy | str | os.PathLike) or inspect.isclass(agent):
        return _checked(task, get_policy(agent, task.scenario.fleet, forecast=task.forecast))
    if _is_model(agent):
        return _model_policy(task, _with_its_wrappers(agent))
    if not callable(agent):
        raise InputError(
            f"Cannot score {agent!r}. Give a function from a batch of observations to actions, a "
            "Stable-Baselines3 model, a Policy, a policy's name or a policy file."
        )
    return (_FleetAgent if task.varied else _TaskAgent)(
        task, _calling(agent), getattr(agent, "reset", None)
    )


def _checked(task: Task, policy: Policy) -> Policy:
    if policy.foresight:
        raise InputError(f"{name_of(policy)} knows the future, so it cannot be given a score.")
    if task.varied and isinstance(policy, TrainedPolicy):
        raise InputError(f"That policy was trained for one fleet, and {task.id} has many.")
    forecast, needed = task.scenario.forecast, policy.forecast_hours
    if needed is not None and (forecast is None or forecast.hours < needed):
        raise InputError(
            f"{name_of(policy)} needs more of a forecast than {task.id} gives. Only "
            "StorageForecast-v0 has one, and it is the realistic forecast."
        )
    return policy


def _is_model(given: Any) -> bool:
    return hasattr(given, "predict") and hasattr(given, "observation_space")


def _trained_on_a_task(agent: ModelPolicy) -> bool:
    return agent._from_a_task or isinstance(getattr(agent.model, "action_space", None), Discrete)


def _with_its_wrappers(model: Any) -> ModelPolicy:
    normalize = getattr(model, "get_vec_normalize_env", lambda: None)()
    if normalize is None and getattr(model, "_last_original_obs", None) is not None:
        warnings.warn(
            "This model was trained with VecNormalize, and is being run without it. Load it with "
            "its env, as in PPO.load(file, VecNormalize.load(statistics, env)).",
            stacklevel=2,
        )
    frames, env = 1, getattr(model, "env", None)
    while env is not None:
        frames *= getattr(vars(env).get("stacked_obs"), "n_stack", 1)
        env = vars(env).get("venv")
    return ModelPolicy(model, normalize=normalize, frames=frames)


def _model_policy(task: Task, agent: ModelPolicy) -> Policy:
    if not task.varied:
        return _TaskModel(task, agent)
    return _FleetAgent(task, lambda seen, _: agent.predict_from(seen), agent.reset)


class _TaskModel(Policy):
    batched = True

    def __init__(self, task: Task, agent: ModelPolicy) -> None:
        self._task, self._agent = task, agent
        self.__name__ = type(agent.model).__name__

    def reset(self) -> None:
        self._agent.reset()

    def act(self, state: State) -> Floats:
        actions = self._agent.predict(state).reshape(-1, *self._agent.model.action_space.shape)
        count = state.levels.size // len(state.fleet)
        return _log_values(self._task, actions, count).reshape(state.levels.shape)

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        model, normalize = self._agent.model, self._agent.normalize
        lifted = lifted_model(model, normalize, self._task, self)
        self.reset()
        return lifted


def _calling(function: Callable[..., Any]) -> Callable[[Observations, Any], Any]:
    if is_torch_module(function):
        return lambda observations, _: run_module(function, observations)
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    needed = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    return function if len(needed) == 2 else lambda observations, _: function(observations)


class _TaskAgent(FunctionPolicy):
    """`function` takes observations, and a flag for each that says whether its stream begins."""

    def __init__(self, task: Task, function: Callable[..., Any], forget: Any = None) -> None:
        super().__init__(function)
        self._task, self._ask, self._forget, self._begins = task, function, forget, True

    def reset(self) -> None:
        self._begins = True
        if callable(self._forget):
            self._forget()

    def decide_from(self, fleet: Fleet, observations: Observations) -> Floats:
        return _log_values(self._task, self._given(observations), len(observations))

    def _given(self, observations: Observations) -> Any:
        begins = np.full(len(observations), self._begins)
        given, self._begins = self._ask(observations, begins), False
        return given.detach().cpu().numpy() if hasattr(given, "detach") else given


class _FleetAgent(_TaskAgent):
    """It observes the fleet and the climate, which no `State` tells of, so it runs in the env."""

    def actions_for(self, observations: Observations) -> Floats:
        return _continuous(self._task, self._given(observations), len(observations))

    def decide_from(self, fleet: Fleet, observations: Observations) -> Floats:
        raise InputError(f"An agent for {self._task.id} runs only in that env, or in `score`.")


def _log_values(task: Task, actions: Any, count: int) -> Floats:
    return task.orders.log_values(_continuous(task, actions, count))


def _continuous(task: Task, actions: Any, count: int) -> Floats:
    stores = len(task.scenario.fleet)
    try:
        shape: Any = np.shape(actions)
    except ValueError:
        shape = "uneven"
    if shape not in [(count,), (count, 1), (count, stores)]:
        raise InputError(
            f"For {count:,} observations the agent gave actions of shape {shape}. On {task.id}, "
            f"give ({count},) whole numbers from 0 to {len(task.orders.table) - 1}, or "
            f"({count}, {stores}) continuous actions. From logits or Q-values, take the argmax."
        )
    form: TaskAction = "continuous" if shape == (count, stores) else "discrete"
    return task.orders.continuous(form, actions, (count,), "The agent's action")
