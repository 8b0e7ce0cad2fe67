"""A multilayer perceptron from another library, held as plain arrays and run compiled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import (
    VECTORS,
    Bank,
    Pack,
    bank_at,
    fixed_bank,
    maximum,
    minimum,
    single_bank,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.observations import observe
from ...envs.compiled.physics import Work, dispatch, project
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.actions import LOG_VALUE_PER_ACTION, to_decision
from ...envs.model.observations import (
    CONTEXT_SIZE,
    FEATURE_NAMES,
    POWER_BOUND,
    State,
    forecast_spans,
)
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...traces.forecast import REALISTIC_HOURS
from ..dense import SCRATCH_UNITS, Layer, forward, layer_tables, layers_fit, set_input
from ..interface import Policy
from ..outlook import age_of, forecast_at
from ..trained import Contents, Storable, levels_reordered, on_all_features

# The environment's action in either mode, or log v_i itself.
Output = Literal["values", "rates", "log_values"]
# Rows of `scaling`. An input is clip((feature - centre) * factor, -bound, bound).
_CENTRE, _FACTOR, _BOUND = range(3)
_MOST_ORDERS = 32  # a task of three stores has 29
# Where each of the realistic forecast's means ends, in hourly steps.
_STOPS = tuple(span.stop for span in forecast_spans(round(REALISTIC_HOURS), 1.0).values())


def no_scaling(inputs: int) -> Floats:
    return np.repeat([[0.0], [1.0], [np.inf]], inputs, axis=1)


class ScaledNetwork(NamedTuple):
    """Dense layers, after the scaling of their inputs."""

    layers: Sequence[Layer]
    scaling: Floats

    def __call__(self, inputs: Any) -> Any:
        centre, factor, bound = self.scaling
        units = np.clip((inputs - centre) * factor, -bound, bound).astype(np.float32)
        for layer in self.layers:
            units = layer(units)
        return units

    def fits(self, inputs: int) -> bool:
        """Whether it takes so many inputs, and has finite layers that fit one another."""
        whole = self.scaling.shape == (3, inputs) and bool(np.isfinite(self.scaling[:_BOUND]).all())
        return layers_fit(self.layers, inputs) and whole

    def tables(self) -> tuple[Any, ...]:
        return np.ascontiguousarray(self.scaling), *layer_tables(self.layers)


@dataclass(frozen=True, eq=False)
class Perceptron(Storable):
    """Dense layers from the full observation to one number for each store."""

    layers: tuple[Layer, ...]
    scaling: Floats
    output: Output

    kind = "perceptron"
    batched = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "action", "rates" if self.output == "rates" else "values")
        inputs = len(self.layers[-1].bias) + CONTEXT_SIZE
        if self.output not in _DECISIONS or not self._network.fits(inputs):
            raise InputError("The network's layers must be finite, and must fit one another.")

    @property
    def _network(self) -> ScaledNetwork:
        return ScaledNetwork(self.layers, self.scaling)

    def _check(self, fleet: Fleet) -> None:
        if (stores := len(self.layers[-1].bias)) != len(fleet):
            raise InputError(f"This network is for {stores} store(s); the fleet has {len(fleet)}.")

    def act(self, state: State) -> Floats:
        self._check(state.fleet)
        given: Floats = self._network(state.features()).astype(np.float64)
        return (
            given if self.output == "log_values" else to_decision(state.fleet, self.action, given)
        )

    def compiled_form(self, fleet: Fleet) -> Program | None:
        self._check(fleet)
        if not VECTORS:
            return None
        in_actions = [1.0, LOG_VALUE_PER_ACTION] if self.output == "values" else [0.0, 1.0]
        return Program(_DECISIONS[self.output], np.array(in_actions), self._network.tables())

    def _contents(self, fleet: Fleet) -> Contents:
        arrays: dict[str, Any] = {"scaling": self.scaling}
        for k, layer in enumerate(self.layers):
            arrays |= {f"weights.{k}": layer.weights, f"bias.{k}": layer.bias}
        activations = [layer.activation for layer in self.layers]
        settings = {"features": FEATURE_NAMES, "activations": activations, "output": self.output}
        return Contents(arrays, settings)

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        arrays, settings = contents
        layers = [
            Layer(arrays[f"weights.{k}"], arrays[f"bias.{k}"], activation)
            for k, activation in enumerate(settings["activations"])
        ]
        network = ScaledNetwork(layers, arrays["scaling"])
        return cls.reading(settings["features"], network, settings["output"])

    @classmethod
    def reading(cls, features: Any, network: ScaledNetwork, output: Output) -> Self:
        """From a network whose inputs are the levels and these features."""
        first, *rest = network.layers
        weights = on_all_features(first.weights, features)
        scaling = on_all_features(network.scaling.astype(np.float64), features)
        return cls((first._replace(weights=weights), *rest), scaling, output)

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        layers: list[Any] = list(self.layers)
        layers[0] = layers[0]._replace(weights=levels_reordered(layers[0].weights, order))
        weights, bias, activation = layers[-1]
        layers[-1] = Layer(weights[order], bias[order], activation)
        return replace(self, layers=tuple(layers), scaling=levels_reordered(self.scaling, order))


class BestOrder(Policy):
    """Follows the merit order to which a network gives the highest logit or Q-value.

    Args:
        orders: the log values that each of its outputs stands for: (outputs, stores).
    """

    batched = True

    def __init__(
        self, network: ScaledNetwork, orders: Floats, forecast_hours: float | None
    ) -> None:
        self._network, self._orders, self.forecast_hours = network, orders, forecast_hours

    @property
    def compiles(self) -> bool:
        """Whether there is a kernel for a network of its shape."""
        layers, (count, stores) = self._network.layers, self._orders.shape
        means = len(_STOPS) if self.forecast_hours else 0
        return (
            VECTORS
            and self.forecast_hours in _BEST_ORDER
            and len(layers[-1].bias) == count <= _MOST_ORDERS
            and self._network.fits(stores + CONTEXT_SIZE + means)
        )

    def act(self, state: State) -> Floats:
        seen = state.observation()[..., : self._network.scaling.shape[1]]
        values: Floats = self._orders[self._network(seen).argmax(axis=-1)]
        return values

    def compiled_form(self, fleet: Fleet) -> Program:
        decision = _BEST_ORDER[self.forecast_hours]
        return Program(decision, self._orders.ravel(), self._network.tables())


@inlined
def _set_scaled(work: Work, context: Context, inputs: Bank, k: int, feature: Pack) -> None:
    scaling = context.tables[0]
    scaled, bound = (feature - scaling[_CENTRE, k]) * scaling[_FACTOR, k], scaling[_BOUND, k]
    set_input(work.levels, inputs, k, minimum(maximum(scaled, -bound), bound))


@inlined
def _run(work: Work, context: Context, inputs: Bank, outputs: Bank) -> None:
    """Write the observation at the start of `inputs`, and run the network."""
    features = stack_bank(work.levels, CONTEXT_SIZE)
    observe(work, context, features)
    for k in range(len(features)):
        _set_scaled(work, context, inputs, k, features[k])
    forward(outputs, context.tables[1:], inputs)


@inlined
def _by_values(work: Work, context: Context, parameters: Floats) -> None:
    _run(work, context, single_bank(SCRATCH_UNITS), work.offers)
    line = bank_at(work.levels, parameters, 0)
    for i in range(len(work.offers)):
        work.offers[i] = (work.offers[i] - line[0]) * line[1]
    dispatch(work, context.surplus)


@inlined
def _by_rates(work: Work, context: Context, parameters: Floats) -> None:
    _run(work, context, single_bank(SCRATCH_UNITS), work.rates)
    for i in range(len(work.rates)):
        full_charge = work.efficiency[i] * work.max_input[i]
        work.rates[i] *= where(work.rates[i] < 0.0, work.max_output[i], full_charge)
    project(work, context.surplus)


@inlined
def _follow_best(work: Work, context: Context, parameters: Floats, inputs: Bank) -> None:
    n, orders = len(work.offers), bank_at(work.levels, parameters, 0)
    merits = fixed_bank(work.levels, _MOST_ORDERS)
    _run(work, context, inputs, merits)
    best = merits[0]
    for i in range(n):
        work.offers[i] = orders[i]
    for k in range(1, len(parameters) // n):
        for i in range(n):
            work.offers[i] = where(merits[k] > best, orders[k * n + i], work.offers[i])
        best = where(merits[k] > best, merits[k], best)
    dispatch(work, context.surplus)


@inlined
def _best_order(work: Work, context: Context, parameters: Floats) -> None:
    _follow_best(work, context, parameters, single_bank(SCRATCH_UNITS))


@inlined
def _best_order_with_forecast(work: Work, context: Context, parameters: Floats) -> None:
    inputs, first = single_bank(SCRATCH_UNITS), len(work.levels) + CONTEXT_SIZE
    age = age_of(context)
    for k in range(len(_STOPS)):
        start, total = _STOPS[k - 1] if k else 0, spread(work.levels, 0.0)
        for lead in range(start, _STOPS[k]):
            total = total + forecast_at(work.levels, context, age, lead + 1)
        mean = minimum(total * context.per_power / (_STOPS[k] - start), POWER_BOUND)
        _set_scaled(work, context, inputs, first + k, maximum(mean, -POWER_BOUND))
    _follow_best(work, context, parameters, inputs)


_BEST_ORDER = {  # by the hours of forecast
    None: Decision(_best_order, uses_means=True),
    REALISTIC_HOURS: Decision(
        _best_order_with_forecast, uses_means=True, uses_forecast=True, step_hours=1.0
    ),
}
_BY_VALUES = Decision(_by_values, uses_means=True)
_DECISIONS = {
    "values": _BY_VALUES,
    "log_values": _BY_VALUES,
    "rates": Decision(_by_rates, uses_means=True),
}
