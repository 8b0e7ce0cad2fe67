"""`ValueModule`: the one way for a torch module to give marginal values."""

import copy
import sys
from functools import partial
from typing import Any, Literal, Self, get_args

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.exact_step import iterations_for, reaches
from ...envs.model.observations import Observations, State
from ...envs.model.scenario import Scenario, ScenarioLike
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_choice
from ...traces.weather import Record, Weather
from ..graphs.building import UntraceableError
from ..graphs.graph import Graph
from ..graphs.policy import (
    ForecastShown,
    GraphValues,
    Output,
    decisions_of,
    save_traced,
    supply_shown,
    values_in_words,
)
from ..interface import Policy, name_of
from ..values.interface import ValuePolicy
from .torch_modules import (
    check_against,
    checked_trace,
    is_torch_module,
    run_module,
    suited_forecast,
    trace_module,
    traced_or_none,
    trial_observations,
)

Gives = Literal["log_values", "value"]


def slopes_of(module: Any, observations: Any, stores: int, learning: bool = False) -> Any:
    """Those of a module's V in the observed levels, as a tensor."""
    torch, observations = sys.modules["torch"], observations.detach().requires_grad_()
    value = module(observations)
    if not value.requires_grad:
        raise InputError("V has no slope in the levels. Leave out any `detach` or `no_grad`.")
    (slopes,) = torch.autograd.grad(value.sum(), observations, create_graph=learning)
    return slopes[:, :stores]


def _shapes(gives: Gives | None, stores: int) -> list[tuple[int, ...]]:
    """Those that it may give for three rows."""
    return [(3,), (3, 1)] if gives == "value" else [(3, stores)]


class ValueModule(ValuePolicy):
    """A torch module that gives marginal values, as a policy that takes the exact step under them.

    It is traced at the start of each run, and then runs compiled, so later training is seen.

    Args:
        network: takes the env's full observation, (batch, features), with the levels at which a
            step ends. It is shown a run's forecast unless it has too few inputs for that.
        gives: `"log_values"`, for log v_i of shape (batch, stores). Or `"value"`, for one number
            in each row: V, the unserved energy that the levels will save, as a share of all that
            the fleet can deliver. It may be left out for a module that `learn_values` has fitted.
        iterations: of the exact step; by default, as many as the fleet needs.

    Attributes:
        fleet, provenance: as in a `TrainedPolicy`, if `learn_values` returned it.

    >>> from torch import nn
    >>> ValueModule(nn.Sequential(nn.Linear(9, 16), nn.Tanh(), nn.Linear(16, 1)), "value").action
    'rates'
    """

    fleet: Fleet | None = None

    def __init__(
        self, network: Any, gives: Gives | None = None, *, iterations: int | None = None
    ) -> None:
        if not is_torch_module(network):
            raise InputError(
                f"ValueModule takes a torch module; got {network!r}. For any other function of the "
                "state, subclass ValuePolicy."
            )
        learned, usual, *forecast = getattr(network, "tideover_values", (gives, None, None))
        check_choice("gives", gives or learned, get_args(Gives))
        if gives not in (None, learned):
            raise InputError(f"This network learned to give {learned!r}. Leave out gives.")
        self.network, self.gives = network, learned
        self.provenance: dict[str, Any] = {"method": "torch"}
        self.iterations = usual if iterations is None else iterations
        if self.iterations is not None and not len(reaches(self.iterations)):
            self.action = "values"
        # One that has learned is shown what it was then. Any other is offered each run's forecast.
        self._learned = None if forecast == [None] else ForecastShown(*forecast)
        self.forecast_hours = self._learned and self._learned.hours
        self._offered, self._suited = ForecastShown(), dict[Any, ForecastShown]()
        self.__name__ = type(network).__name__

    @property
    def _output(self) -> Output:
        return "slopes" if self.gives == "value" else "log_values"

    def _read_as(self) -> str:
        return values_in_words(self._output)

    def _for_run(self, weather: Weather, scenario: Scenario | None) -> Self:
        return self._offering(ForecastShown.in_run(weather, scenario))

    def _offering(self, forecast: ForecastShown) -> Self:
        placed = copy.copy(self)
        placed._offered = forecast
        return placed

    def _forecast(self, fleet: Fleet, offered: ForecastShown) -> ForecastShown:
        """What it is shown. A system that it cannot take is refused."""
        key = stores, supply, _ = len(fleet), supply_shown(fleet), offered
        if key in self._suited:
            return self._suited[key]
        if self.fleet is not None and supply != supply_shown(self.fleet):
            raise InputError(
                f"{name_of(self)} learned with other generators or inflow than this fleet has. "
                "Fit a network for this one."
            )
        forecast, shape = suited_forecast(self.network, fleet, self._learned or offered)
        if shape not in _shapes(self.gives, stores):
            wanted = (
                "one number, V, for each row" if self.gives == "value" else f"(batch, {stores})"
            )
            raise InputError(
                f"With gives={self.gives!r}, the network must give {wanted}. For 3 rows it gave "
                f"{shape}."
            )
        return self._suited.setdefault(key, forecast)

    def _call(self, stores: int, network: Any, observations: Any) -> Any:
        if self.gives == "value":
            return slopes_of(network, observations, stores)
        return network(observations)

    def _from_observations(self, fleet: Fleet, observations: Observations) -> Floats:
        given = run_module(self.network, observations, partial(self._call, len(fleet)))
        return decisions_of(self._output, fleet, given)

    def log_values(self, state: State) -> Floats:
        steps = 0 if state.forecast_gw is None else state.forecast_gw.shape[-1]
        forecast = self._forecast(state.fleet, ForecastShown(steps, state.step_hours))
        seen = forecast.observation(state, self)
        return self._from_observations(state.fleet, np.atleast_2d(seen)).reshape(state.levels.shape)

    def _traced(self, fleet: Fleet, checked: bool = True) -> GraphValues:
        """A copy of it as it is now. Raises `UntraceableError`, which says why there is none."""
        if getattr(self.log_values, "__func__", None) is not ValueModule.log_values:
            raise UntraceableError("its `log_values` was replaced")
        forecast, stores = self._forecast(fleet, self._offered), len(fleet)
        trials, trace = (
            trial_observations(fleet, forecast),
            checked_trace if checked else trace_module,
        )
        graph: Graph = trace(self.network, trials, partial(self._call, stores)).pruned(stores)
        limits = fleet.store_limits(self._offered.step_hours)
        iterations = self.iterations or iterations_for(limits)
        policy = GraphValues(graph, self._output, forecast, supply_shown(fleet), iterations)
        if checked:
            check_against(policy, fleet, trials, self._from_observations(fleet, trials))
        return policy

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        return traced_or_none(partial(self._traced, fleet), self)

    def save(self, path: PathLike, scenario: ScenarioLike | Task) -> None:
        """Write its graph as a policy file, which loads with neither the network's class nor torch.

        Args:
            scenario: or the task, or its id, whose fleet and forecast the file is for.
        """
        save_traced(self, path, scenario, self.provenance)


def prepared_to_learn(given: Any, scenario: Scenario, forecast_asked_for: bool) -> ValueModule:
    """Mark a module with what it is to learn, so that from now on it stands for its policy."""
    own = given if isinstance(given, ValueModule) else None
    network, fleet = own.network if own else given, scenario.fleet
    if not is_torch_module(network) or not any(w.requires_grad for w in network.parameters()):
        raise InputError(f"Give a torch module that has weights to learn; got {network!r}.")
    offered = ForecastShown.in_run(Record(scenario.trace), scenario)
    forecast, shape = suited_forecast(network, fleet, offered)
    if forecast_asked_for and forecast != offered:
        width = trial_observations(fleet, offered).shape[1]
        raise InputError(f"To see {scenario.forecast}, the network must take (batch, {width}).")
    by_shape = "log_values" if shape == (3, len(fleet)) else "value"
    gives = own.gives if own else getattr(network, "tideover_values", [by_shape])[0]
    if shape not in _shapes(gives, len(fleet)):
        raise InputError(
            f"The network must give (batch, {len(fleet)}) log values, or one number, V, for each "
            f"row. For 3 rows it gave {shape}, to be read as {gives!r}."
        )
    iterations = (own and own.iterations) or iterations_for(fleet.store_limits(offered.step_hours))
    vars(network)["tideover_values"] = gives, iterations, *(forecast if forecast.steps else ())
    if gives == "log_values":
        vars(network)["tideover_action"] = "values"
    return ValueModule(network)._offering(forecast)
