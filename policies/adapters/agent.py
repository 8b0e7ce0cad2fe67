"""The one adapter for agents: observe a state, call the agent, and read its outputs."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.actions import ACTION_MODES, as_numbers, to_decision
from ...envs.model.labels import SpaceLabel
from ...envs.model.observations import ObservationMode, Observations, State
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...envs.tasks.orders import TaskAction
from ...fileio.errors import InputError, check_choice
from ...traces.forecast import Forecast
from ..interface import Policy, check_forecast, name_of
from .lifting import (
    NotPlainError,
    is_torch_module,
    is_untouched,
    lift,
    lift_for_task,
    network_of,
    run_module,
)
from .perceptron import ScaledNetwork

# The plain env's actions; what `Policy.act` returns; or a task's actions.
Outputs = Literal["actions", "decisions", "task"]


class AgentView(NamedTuple):
    """What an agent is shown of a state."""

    mode: ObservationMode
    forecast_steps: int


class AgentPolicy(Policy):
    """A function or torch module of a batch of observations, as a policy.

    It gives the plain env's default actions, unless it has the attribute `tideover_action`, or
    `on_task` says otherwise. Subclasses change how the agent is called, and nothing else.
    """

    batched = True
    _outputs: Outputs = "actions"
    _task: Task | None = None
    _label: SpaceLabel | None = None  # of the env whose observations it takes, if that is known
    _discrete = False  # whether its action is the place of its network's highest output
    _takes_flags = False  # whether it is also told which episodes have just begun
    _begins = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self._read_declaration()

    def _read_declaration(self) -> None:
        if (declared := getattr(self._agent, "tideover_action", None)) is not None:
            check_choice(f"tideover_action of {name_of(self)}:", declared, ACTION_MODES)
            self.action, self._outputs = declared, "decisions"

    @property
    def _agent(self) -> Any:
        return self._function

    def on_task(self, task: Task) -> Self:
        """The same agent, observing and acting as in the task's env."""
        if self._outputs == "decisions":
            return self
        scenario, placed = task.scenario, copy.copy(self)
        placed._outputs, placed._task, placed.action = "task", task, "values"
        placed._takes_flags = not is_torch_module(self._agent) and _arguments(self._agent) == 2
        placed._observe_as(
            SpaceLabel(
                action="task",
                observation="fleet" if task.varied else "full",
                stores=len(scenario.fleet),
                step_hours=scenario.trace.step_hours,
                forecast_hours=scenario.forecast.hours if scenario.forecast else None,
            )
        )
        if task.varied:  # no `State` tells of the climate, so it is scored in the env
            vars(placed)["actions_for"] = placed._task_actions_for
        return placed

    def _observe_as(self, label: SpaceLabel) -> None:
        self._label, self.forecast_hours = label, label.forecast_hours or type(self).forecast_hours

    def reset(self) -> None:
        self._begins = True
        forget = getattr(self._agent, "reset", None)
        if callable(forget) and not _arguments(forget):
            forget()

    def act(self, state: State) -> Floats:
        self._check(state.fleet)
        count = state.levels.size // len(state.fleet)
        return self._decisions(state.fleet, self._ask(state), count).reshape(state.levels.shape)

    def _check(self, fleet: Fleet) -> None:
        """Refuse a fleet for which its outputs have no known meaning."""
        if self._task is None:
            return
        if self._task.varied:
            raise InputError(f"An agent for {self._task.id} runs only in that env, or in `score`.")
        own = self._task.scenario.fleet
        if own.stores_alone:
            fleet.require_stores_alone(f"An agent for {self._task.id}")
        fed = [
            [store.has_inflow for store in each if not each.stores_alone] for each in (own, fleet)
        ]
        if fed[0] != fed[1] or not np.array_equal(own.prices, fleet.prices):
            raise InputError(
                f"An agent for {self._task.id} observes that task's generators and inflow, and "
                "this fleet has others. Run it on the task's, as in load_task(task).scenario."
            )
        if not np.array_equal(own.efficiency, fleet.efficiency):
            raise InputError(
                f"The actions of {self._task.id} order {len(own)} stores with efficiencies "
                f"{own.efficiency.tolist()}, and this fleet's are {fleet.efficiency.tolist()}. "
                "Run it on the task's stores, as in load_task(task).scenario."
            )

    def _view(self, fleet: Fleet, step_hours: float, forecast_steps: int) -> AgentView:
        """What it is shown in a run whose forecast reaches so many steps."""
        label = self._label
        if label is None:
            return AgentView("full", forecast_steps)
        if label.observation == "fleet":
            raise InputError(
                f'{name_of(self)} was trained with observation="fleet", which only an env can '
                "show. Step it in an env like the one that it was trained in."
            )
        if label.forecast_hours is None:
            return AgentView(label.observation, 0)
        if step_hours != label.step_hours:
            raise InputError(
                f"{name_of(self)} reads a forecast in steps of {label.step_hours:g} hours, and "
                f"this weather has steps of {step_hours:g}. Give weather in its own steps."
            )
        needed = Forecast("perfect", label.forecast_hours).steps(step_hours)
        if forecast_steps < needed:
            hours = forecast_steps * step_hours
            check_forecast(self, Forecast("perfect", hours) if hours else None)
        return AgentView(label.observation, needed)

    def _observation(self, state: State) -> Observations:
        path = state.forecast_gw
        mode, steps = self._view(
            state.fleet, state.step_hours, 0 if path is None else path.shape[-1]
        )
        return replace(state, forecast_gw=path[..., :steps] if steps else None).observation(mode)

    @property
    def _is_value_network(self) -> bool:
        """Such a module takes the features in its own precision, and no forecast."""
        return self._outputs == "decisions" and is_torch_module(self._agent)

    @property
    def _takes_supply(self) -> bool:  # type: ignore[override]
        """An env's observation shows generators and inflow, and the features do not."""
        return not self._is_value_network

    def _ask(self, state: State) -> Any:
        seen = state.features() if self._is_value_network else self._observation(state)
        return self._ask_from(np.atleast_2d(seen))

    def _ask_from(self, observations: Observations) -> Any:
        agent, begins, self._begins = self._agent, self._begins, False
        if is_torch_module(agent):
            return run_module(agent, observations)
        flags = [np.full(len(observations), begins)] if self._takes_flags else []
        given = agent(observations, *flags)
        return given.detach().cpu().numpy() if hasattr(given, "detach") else given

    def shortcut(self, fleet: Fleet) -> Callable[[Observations], Floats] | None:
        """Decisions from observations, if that is all that `act` does without a forecast."""
        if type(self) is not AgentPolicy or self._is_value_network or not fleet.stores_alone:
            return None
        self._check(fleet)
        return lambda seen: self._decisions(fleet, self._ask_from(seen), len(seen))

    def _decisions(self, fleet: Fleet, given: Any, count: int) -> Floats:
        if self._task is not None:
            values: Floats = self._task.orders.log_values(_continuous(self._task, given, count))
            return values
        numbers = as_numbers(given, (count, len(fleet)), f"What {name_of(self)} returned")
        return numbers if self._outputs == "decisions" else to_decision(fleet, self.action, numbers)

    def _task_actions_for(self, observations: Observations) -> Floats:
        assert self._task is not None
        return _continuous(self._task, self._ask_from(observations), len(observations))

    def _network(self) -> ScaledNetwork:
        """Its network. Raises `NotPlainError` unless that is shown to be all that it does."""
        if not is_torch_module(self._agent):
            raise NotPlainError
        return network_of(self._agent)

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        self._check(fleet)
        if not fleet.stores_alone or (self._outputs == "decisions" and self.action == "rates"):
            return None
        agent = self._agent
        if self._is_value_network and type(agent).__module__.startswith("tideover."):
            own: Policy | None = agent.to_policy() if is_untouched(agent) else None
            return own
        try:
            network = self._network()
        except NotPlainError:
            return None
        if self._task is not None:
            return lift_for_task(network, self._task, self._discrete, self, fleet)
        return lift(network, "log_values" if self._is_value_network else self.action, self, fleet)


def _arguments(function: Any) -> int:
    """How many it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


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
    # With one store the shapes are alike, and only whole numbers are discrete.
    picks = shape != (count, stores) or (stores == 1 and np.asarray(actions).dtype.kind in "iu")
    form: TaskAction = "discrete" if picks else "continuous"
    return task.orders.continuous(form, actions, (count,), "The agent's action")
