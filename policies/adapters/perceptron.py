"""A multilayer perceptron from another library, held as plain arrays and run compiled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined, specialise
from ...compute.simd import (
    VECTORS,
    Bank,
    bank_at,
    lane_of,
    maximum,
    minimum,
    set_lane,
    single_bank,
    stack_bank,
    where,
)
from ...envs.compiled.physics import Work, dispatch, project
from ...envs.model.actions import LOG_VALUE_PER_ACTION, to_decision
from ...envs.model.observations import CONTEXT_SIZE, FEATURE_NAMES, State
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..dense import (
    ACTIVATIONS,
    MOST_UNITS,
    SCRATCH_UNITS,
    Layer,
    forward_alone,
    forward_lanes,
    layer_tables,
)
from ..program import Context, Decision, Program, observe
from ..storable import Contents, Storable, levels_reordered, on_all_features

# The environment's action in either mode, or log v_i itself.
Output = Literal["values", "rates", "log_values"]
# Rows of `scaling`. An input is clip((feature - centre) * factor, -bound, bound).
_CENTRE, _FACTOR, _BOUND = range(3)


def no_scaling(inputs: int) -> Floats:
    return np.repeat([[0.0], [1.0], [np.inf]], inputs, axis=1)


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
        whole = self.output in _DECISIONS and self.scaling.shape == (3, inputs)
        for weights, bias, activation in self.layers:
            whole &= bias.ndim == 1 and weights.shape == (len(bias), inputs)
            whole &= max(weights.shape) <= MOST_UNITS and activation in ACTIVATIONS
            whole &= bool(np.isfinite(weights).all() and np.isfinite(bias).all())
            inputs = len(bias)
        if not whole or not np.isfinite(self.scaling[:_BOUND]).all():
            raise InputError("The network's layers must be finite, and must fit one another.")

    def _check(self, fleet: Fleet) -> None:
        if (stores := len(self.layers[-1].bias)) != len(fleet):
            raise InputError(f"This network is for {stores} store(s); the fleet has {len(fleet)}.")

    def act(self, state: State) -> Floats:
        self._check(state.fleet)
        centre, factor, bound = self.scaling
        units = np.clip((state.features() - centre) * factor, -bound, bound).astype(np.float32)
        for layer in self.layers:
            units = layer(units)
        given = units.astype(np.float64)
        return (
            given if self.output == "log_values" else to_decision(state.fleet, self.action, given)
        )

    def compiled_form(self, fleet: Fleet) -> Program | None:
        self._check(fleet)
        if not VECTORS:
            return None
        in_actions = [1.0, LOG_VALUE_PER_ACTION] if self.output == "values" else [0.0, 1.0]
        tables = np.ascontiguousarray(self.scaling), *layer_tables(self.layers)
        return Program(_DECISIONS[self.output], np.array(in_actions), tables)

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
        return cls.reading(settings["features"], layers, arrays["scaling"], settings["output"])

    @classmethod
    def reading(cls, features: Any, layers: list[Layer], scaling: Floats, output: Output) -> Self:
        """From layers whose inputs are the levels and these features."""
        first, *rest = layers
        weights = on_all_features(first.weights, features)
        scaling = on_all_features(scaling.astype(np.float64), features)
        return cls((first._replace(weights=weights), *rest), scaling, output)

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        layers: list[Any] = list(self.layers)
        layers[0] = layers[0]._replace(weights=levels_reordered(layers[0].weights, order))
        weights, bias, activation = layers[-1]
        layers[-1] = Layer(weights[order], bias[order], activation)
        return replace(self, layers=tuple(layers), scaling=levels_reordered(self.scaling, order))


def _forward(features: Bank, tables: Any, outputs: Bank) -> None:
    raise TypeError("_forward runs only inside kernels")


def _forward_lanes(features, tables, outputs):  # type: ignore[no-untyped-def]
    source, target = single_bank(SCRATCH_UNITS), single_bank(SCRATCH_UNITS)
    for k in range(len(features)):
        source[k] = features[k]
    result = forward_lanes(tables[1], tables[2], source, target)
    for i in range(len(outputs)):
        outputs[i] = result[i]


def _forward_alone(features, tables, outputs):  # type: ignore[no-untyped-def]
    source, target = single_bank(SCRATCH_UNITS), single_bank(SCRATCH_UNITS)
    for k in range(len(features)):
        set_lane(source, 0, k, features[k])
    result = forward_alone(tables[1], tables[3], source, target)
    for i in range(len(outputs)):
        outputs[i] = lane_of(result, 0, i)


def _choose_forward(features, tables, outputs):  # type: ignore[no-untyped-def]
    return _forward_alone if features.width == 1 else _forward_lanes


specialise(_forward, _choose_forward)


@inlined
def network_outputs(work: Work, context: Context, outputs: Bank) -> None:
    features, scaling = stack_bank(work.levels, CONTEXT_SIZE), context.tables[0]
    observe(work, context, features)
    for k in range(len(features)):
        scaled = (features[k] - scaling[_CENTRE, k]) * scaling[_FACTOR, k]
        features[k] = minimum(maximum(scaled, -scaling[_BOUND, k]), scaling[_BOUND, k])
    _forward(features, context.tables, outputs)


@inlined
def _by_values(work: Work, context: Context, parameters: Floats) -> None:
    network_outputs(work, context, work.offers)
    line = bank_at(work.levels, parameters, 0)
    for i in range(len(work.offers)):
        work.offers[i] = (work.offers[i] - line[0]) * line[1]
    dispatch(work, context.surplus)


@inlined
def _by_rates(work: Work, context: Context, parameters: Floats) -> None:
    network_outputs(work, context, work.rates)
    for i in range(len(work.rates)):
        full_charge = work.efficiency[i] * work.max_input[i]
        work.rates[i] *= where(work.rates[i] < 0.0, work.max_output[i], full_charge)
    project(work, context.surplus)


_BY_VALUES = Decision(_by_values, uses_means=True)
_DECISIONS = {
    "values": _BY_VALUES,
    "log_values": _BY_VALUES,
    "rates": Decision(_by_rates, uses_means=True),
}
