"""The one adapter for agents: observe a state, call the agent, and read its outputs."""

from __future__ import annotations

import copy
import inspect
import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.actions import ACTION_MODES, as_numbers, log_values_of, to_decision
from ...envs.model.labels import SpaceLabel
from ...envs.model.observations import CONTEXT_SIZE, ObservationMode, Observations, State, shown_in
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...envs.tasks.orders import TaskAction
from ...fileio.errors import InputError, check_choice
from ...traces.forecast import Forecast
from ...traces.weather import Weather
from ..graphs.building import Symbols
from ..graphs.policy import ForecastShown, GraphPolicy, Output, supply_shown
from ..interface import Policy, check_forecast, name_of
from .torch_modules import (
    TRIALS,
    Call,
    check_against,
    checked_trace,
    forward,
    is_torch_module,
    is_untouched,
    run_module,
    suited_forecast,
    traced_or_none,
    trial_observations,
)

# The plain env's actions; what `Policy.act` returns; or a task's actions.
Outputs = Literal["actions", "decisions", "task"]
# An agent whose rates never pass 1 GW is suspect, if a store can give more than this.
_SUSPECT_ABOVE_GW = 2.0
_FOR_VALUES = "For a value network, give ValueModule(network, gives=...)."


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
    _takes_flags = False  # whether it is also told which episodes have just begun
    _begins = True
    _declared = False  # whether it has said what its outputs mean
    _offered = ForecastShown()  # by this run, to a module whose env is not known
    _peak, _rows_seen, _warned = 0.0, 0, False  # of its outputs so far

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self._read_declaration()

    def _read_declaration(self) -> None:
        if (declared := getattr(self._agent, "tideover_action", None)) is not None:
            check_choice(
                f"tideover_action of {name_of(self)}:", declared, [*ACTION_MODES, "shares"]
            )
            self._declared, self.action = True, "values" if declared == "values" else "rates"
            self._outputs = "actions" if declared == "shares" else "decisions"

    def _read_as(self) -> str:
        if self._outputs == "task":
            return "the task's merit orders"
        if self._outputs == "decisions":
            return super()._read_as()
        if self.action == "rates":
            return "rates as shares of full power"
        return "the default actions of StorageDispatch-v0"

    @property
    def _agent(self) -> Any:
        return self._function

    def on_task(self, task: Task) -> Self:
        """The same agent, observing and acting as in the task's env."""
        if self._outputs == "decisions":
            return self
        scenario, placed = task.scenario, copy.copy(self)
        if not self._declared:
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
        if task.varied and not self._declared:  # no `State` tells of the climate
            vars(placed)["actions_for"] = placed._task_actions_for
        return placed

    def _observe_as(self, label: SpaceLabel) -> None:
        self._label, self.forecast_hours = label, label.forecast_hours or type(self).forecast_hours

    def _for_run(self, weather: Weather, scenario: Scenario | None) -> Policy:
        offered = ForecastShown.in_run(weather, scenario)
        is_bare = type(self) is AgentPolicy and self._label is None and is_torch_module(self._agent)
        if not is_bare or offered.steps == self._offered.steps == 0:
            return self
        placed = copy.copy(self)
        placed._offered = offered
        return placed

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
        ours, theirs = (x._plant_prices if x._has_terms else x.prices for x in (own, fleet))
        if fed[0] != fed[1] or not np.array_equal(ours, theirs):
            raise InputError(
                f"An agent for {self._task.id} observes that task's generators and inflow, and "
                "this fleet has others. Run it on the task's, as in load_task(task).scenario."
            )
        if (own.regions, len(own.lines)) != (fleet.regions, len(fleet.lines)):
            raise InputError(
                f"An agent for {self._task.id} observes that task's regions and lines, and this "
                "fleet has others. Run it on the task's, as in load_task(task).scenario."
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
            values: Floats = self._task.orders.log_values(self._task_actions(given, count))
            return values
        numbers = as_numbers(given, (count, len(fleet)), f"What {name_of(self)} returned")
        self._watch(fleet, numbers)
        return numbers if self._outputs == "decisions" else to_decision(fleet, self.action, numbers)

    def _task_actions(self, given: Any, count: int) -> Floats:
        assert self._task is not None
        actions = _continuous(self._task, given, count)
        self._watch(self._task.scenario.fleet, actions)
        return actions

    def _task_actions_for(self, observations: Observations) -> Floats:
        return self._task_actions(self._ask_from(observations), len(observations))

    def _watch(self, fleet: Fleet, outputs: Floats) -> None:
        """Warn, once, of outputs that seem to mean something else than they are taken to."""
        if self._warned or (self._outputs, self.action) == ("decisions", "values"):
            return
        self._peak = max(self._peak, float(np.abs(outputs).max(initial=0.0)))
        self._rows_seen += len(outputs)
        if self._outputs == "decisions":
            small = 0 < self._peak <= 1 and fleet.output_gw.max() > _SUSPECT_ABOVE_GW
            if not small or self._rows_seen < TRIALS:
                return
            problem = (
                f"none has passed 1 GW, where a store can give {fleet.output_gw.max():g}. If they "
                'are shares of full power, as in an env with action="rates", set '
                'tideover_action = "shares".'
            )
        elif 1 + 1e-6 < self._peak < np.inf:
            problem = f"one is outside the action space, from -1 to 1, by {self._peak - 1:.3g}. "
            if self.action == "rates":
                problem += 'If they are in GW, give a function with tideover_action = "rates".'
            else:
                problem += (
                    'If it is a value network, give ValueModule(network, gives="log_values"), or '
                    'gives="value". If not, clip its outputs.'
                )
        else:
            return
        self._warned = True
        read = f"The outputs of {name_of(self)} are read as {self._read_as()}"
        warnings.warn(f"{read}, and {problem}", stacklevel=1)

    def _network(self) -> tuple[Any, Call]:
        """A torch module, and how its outputs come from it."""
        return self._agent, forward

    def _traced(self, fleet: Fleet) -> GraphPolicy:
        """A copy of it as it is now. Raises `UntraceableError`, which says why there is none."""
        self._check(fleet)
        (module, call), stores = self._network(), len(fleet)
        mode, forecast = self._shown(fleet, module, call)
        trials = trial_observations(fleet, forecast)
        columns = shown_in(mode, np.arange(trials.shape[1]), stores).astype(np.int64)
        columns = columns[: stores + CONTEXT_SIZE] if self._is_value_network else columns
        seen = np.ascontiguousarray(trials[:, columns])
        graph = checked_trace(module, seen, call, partial(self._head, stores))
        wanted = self._decisions(fleet, self._ask_from(seen), len(seen))
        output: Output = "log_values"
        if self.action == "rates":
            output = "rates" if self._outputs == "decisions" else "shares"
        graph = graph.rewired(trials.shape[1], columns).pruned(stores)
        policy = GraphPolicy(graph, output, forecast, supply_shown(fleet))
        check_against(policy, fleet, trials, wanted)
        return policy

    def _shown(
        self, fleet: Fleet, module: Any, call: Call
    ) -> tuple[ObservationMode, ForecastShown]:
        """What its graph is to observe."""
        if self._is_value_network:
            return "full", ForecastShown()
        offered, label = self._offered, self._label
        if label is not None:
            steps = Forecast("perfect", label.forecast_hours or 1).steps(label.step_hours)
            offered = ForecastShown(steps if label.forecast_hours else 0, label.step_hours)
        elif offered.steps:  # a module with too few inputs runs without the forecast
            offered = suited_forecast(module, fleet, offered)[0]
        view = self._view(fleet, offered.step_hours, offered.steps)
        return view.mode, offered._replace(steps=view.forecast_steps)

    def _head(self, stores: int, outputs: Symbols) -> Any:
        """From one row of its outputs to what a `GraphPolicy` takes."""
        if self._task is None:
            is_action = (self._outputs, self.action) == ("actions", "values")
            return log_values_of(outputs) if is_action else outputs  # type: ignore[arg-type]
        orders = self._task.orders
        if outputs.shape == (stores,):
            return orders.log_values(outputs)
        # Anything but one of the discrete actions gives 0 / 0, which a run refuses.
        offsets = outputs.moved(np.ravel)[:1] - np.arange(len(orders.table))
        picked = 1 - ((offsets < 0) + (offsets > 0))
        return picked.dense(orders.log_values(orders.table)) / picked.folded("add")

    def _has_network(self, fleet: Fleet) -> bool:
        """Whether it is a network to trace."""
        return is_torch_module(self._agent)

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        self._check(fleet)
        agent = self._agent
        if not self._has_network(fleet) or (self._is_value_network and not fleet.stores_alone):
            return None
        is_own = self._is_value_network and type(agent).__module__.startswith("tideover.")
        if is_own and is_untouched(agent):
            own: Policy = agent.to_policy()
            return own
        return traced_or_none(partial(self._traced, fleet), self, _note)


@cache
def _note(message: str) -> None:
    """Logged once, and not a warning: many sound agents have memory, and cannot be traced."""
    logging.getLogger("tideover").warning(message)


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
            f"({count}, {stores}) continuous actions. From logits or Q-values, take the argmax. "
            + _FOR_VALUES
        )
    # With one store the shapes are alike, and only whole numbers are discrete.
    picks = shape != (count, stores) or (stores == 1 and np.asarray(actions).dtype.kind in "iu")
    form: TaskAction = "discrete" if picks else "continuous"
    try:
        return task.orders.continuous(form, actions, (count,), "The agent's action")
    except InputError as error:
        raise InputError(f"{error} {_FOR_VALUES}") from None
