"""Dense layers in single precision, as a piece of the compiled rollout.

With many lanes a vector holds one unit of each; with one lane it holds 16 units. Both add up each
unit's inputs in the same order, so the lane count changes no result.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Ints
from ..compute.jit import inlined, specialise
from ..compute.simd import (
    Bank,
    Pack,
    bank_at,
    lane_of,
    maximum,
    minimum,
    multiply_add,
    set_lane,
    single_bank,
)

Singles = NDArray[np.float32]

ACTIVATIONS = ("none", "relu", "tanh", "clip", "sigmoid", "silu", "leaky_relu")
_NONE, _RELU, _TANH, _CLIP, _SIGMOID, _SILU, _LEAKY = range(len(ACTIVATIONS))
LEAK = 0.01
MOST_UNITS = 1024
# Units worked on at once. Either number of running sums just fits AVX2's registers.
_LANES_PANEL, _PACKS_IN_PANEL, PACK = 6, 4, 16
ALONE_PANEL = _PACKS_IN_PANEL * PACK
SCRATCH_UNITS = MOST_UNITS + _LANES_PANEL
# tanh(x) = x P(x^2) / Q(x^2), fitted up to the reach to within 1.2e-8. Highest power first.
_TANH_REACH = 8.5
_TANH_P = (1.425026864e-08, 2.123696242e-05, 3.533154333e-03, 1.341250856e-01, 1.0)
_TANH_Q = (8.137247131e-07, 3.347449222e-04, 2.601941807e-02, 4.674583231e-01, 1.0)


class Layer(NamedTuple):
    """activation(weights @ inputs + bias)."""

    weights: Singles  # (units, inputs)
    bias: Singles
    activation: str = "none"

    def __call__(self, inputs: Singles) -> Any:
        x = inputs @ self.weights.T + self.bias
        if self.activation in ("sigmoid", "silu"):
            return (0.5 + 0.5 * np.tanh(0.5 * x)) * (x if self.activation == "silu" else 1)
        if self.activation in ("relu", "leaky_relu"):
            return np.maximum(x, x * (LEAK if self.activation == "leaky_relu" else 0))
        if self.activation == "clip":
            return x.clip(-1, 1)
        return np.tanh(x) if self.activation == "tanh" else x


def layers_fit(layers: Sequence[Layer], inputs: int) -> bool:
    """Whether they are finite, take so many inputs, and fit one another and the kernels."""
    whole = True
    for weights, bias, activation in layers:
        whole &= bias.ndim == 1 and weights.shape == (len(bias), inputs)
        whole &= max(weights.shape) <= MOST_UNITS and activation in ACTIVATIONS
        whole &= bool(np.isfinite(weights).all() and np.isfinite(bias).all())
        inputs = len(bias)
    return whole


def layer_tables(layers: Sequence[Layer]) -> tuple[Ints, Singles, Singles]:
    """Each layer's inputs, units and activation; then the weights for many lanes, and for one."""
    shapes = [(*layer.weights.T.shape, ACTIVATIONS.index(layer.activation)) for layer in layers]
    return np.array(shapes, np.int64), _panels(layers, _LANES_PANEL), _panels(layers, ALONE_PANEL)


def _panels(layers: Sequence[Layer], units: int) -> Singles:
    """The weights in the order that they are read: by panel of units, the biases first."""
    parts = [np.empty(0, np.float32)]
    for layer in layers:
        count, inputs = layer.weights.shape
        rows = np.zeros((count + -count % units, 1 + inputs), np.float32)
        rows[:count, 0], rows[:count, 1:] = layer.bias, layer.weights
        parts.append(rows.reshape(-1, units, rows.shape[1]).swapaxes(1, 2).ravel())
    return np.concatenate(parts, dtype=np.float32)


@inlined
def polynomial(terms: Any, x: Pack) -> Pack:
    result = multiply_add(x, terms[0], terms[1])
    for k in range(2, len(terms)):
        result = multiply_add(result, x, terms[k])
    return result


@inlined
def _clip(x: Pack, bound: float) -> Pack:
    return minimum(bound, maximum(-bound, x))  # in this order, a NaN stays one


@inlined
def tanh(x: Pack) -> Pack:
    x = _clip(x, _TANH_REACH)
    return _clip(x * polynomial(_TANH_P, x * x) / polynomial(_TANH_Q, x * x), 1.0)


@inlined
def _activate(units: Bank, packs: int, activation: int) -> None:
    if activation == _NONE:
        return
    for j in range(packs):
        x = units[j]
        if activation == _TANH:
            units[j] = tanh(x)
        elif activation == _RELU:
            units[j] = maximum(x, 0.0)
        elif activation == _CLIP:
            units[j] = _clip(x, 1.0)
        elif activation == _LEAKY:
            units[j] = maximum(x, x * LEAK)
        else:
            gate = multiply_add(tanh(x * 0.5), 0.5, 0.5)
            units[j] = gate * x if activation == _SILU else gate


@inlined
def dense_lanes(weights: Singles, start: int, sizes: Any, source: Bank, target: Bank) -> int:
    """Run one layer, of so many inputs and units, on a pack for each input.

    Its weights begin at `start`. Returns where the next layer's do.
    """
    sums, at, (inputs, units) = single_bank(_LANES_PANEL), np.uint64(start), sizes
    for first in range(0, units, _LANES_PANEL):
        for j in range(_LANES_PANEL):
            sums[j] = weights[at + np.uint64(j)]
        for k in range(inputs):
            at += np.uint64(_LANES_PANEL)
            for j in range(_LANES_PANEL):
                sums[j] = multiply_add(source[k], weights[at + np.uint64(j)], sums[j])
        at += np.uint64(_LANES_PANEL)
        for j in range(_LANES_PANEL):
            target[first + j] = sums[j]
    return np.int64(at)  # type: ignore[return-value]


@inlined
def dense_alone(weights: Singles, at: int, sizes: Any, source: Bank, target: Bank) -> int:
    """The same for one lane, whose inputs and outputs lie end to end in the banks."""
    sums, (inputs, units) = single_bank(_PACKS_IN_PANEL), sizes
    packs = bank_at(sums, weights, 0)
    for first in range(0, units, ALONE_PANEL):
        for j in range(_PACKS_IN_PANEL):
            sums[j] = packs[at + j]
        for k in range(inputs):
            at += _PACKS_IN_PANEL
            for j in range(_PACKS_IN_PANEL):
                sums[j] = multiply_add(packs[at + j], lane_of(source, 0, k), sums[j])
        at += _PACKS_IN_PANEL
        for j in range(_PACKS_IN_PANEL):
            target[first // PACK + j] = sums[j]
    return at


@inlined
def _forward_lanes(shapes: Ints, weights: Singles, source: Bank, target: Bank) -> Bank:
    """Returns whichever bank holds the outputs."""
    at = 0
    for layer in range(len(shapes)):
        inputs, units, activation = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
        at = dense_lanes(weights, at, (inputs, units), source, target)
        _activate(target, units, activation)
        source, target = target, source
    return source


@inlined
def _forward_alone(shapes: Ints, weights: Singles, source: Bank, target: Bank) -> Bank:
    at = 0
    for layer in range(len(shapes)):
        inputs, units, activation = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
        at = dense_alone(weights, at, (inputs, units), source, target)
        _activate(target, -(-units // PACK), activation)
        source, target = target, source
    return source


def set_input(like: Bank, source: Bank, k: int, value: Pack) -> None:
    """Write the network's input k, for as many lanes as `like` has."""
    raise TypeError("set_input runs only inside kernels")


def forward(outputs: Bank, tables: Any, source: Bank) -> None:
    """Run the layers of `layer_tables` on the inputs in `source`, which is then overwritten."""
    raise TypeError("forward runs only inside kernels")


def _set_input(like, source, k, value):  # type: ignore[no-untyped-def]
    def alone(like, source, k, value):  # type: ignore[no-untyped-def]
        set_lane(source, 0, k, value)

    def lanes(like, source, k, value):  # type: ignore[no-untyped-def]
        source[k] = value

    return alone if like.width == 1 else lanes


def _forward(outputs, tables, source):  # type: ignore[no-untyped-def]
    def alone(outputs, tables, source):  # type: ignore[no-untyped-def]
        result = _forward_alone(tables[0], tables[2], source, single_bank(SCRATCH_UNITS))
        for i in range(len(outputs)):
            outputs[i] = lane_of(result, 0, i)

    def lanes(outputs, tables, source):  # type: ignore[no-untyped-def]
        result = _forward_lanes(tables[0], tables[1], source, single_bank(SCRATCH_UNITS))
        for i in range(len(outputs)):
            outputs[i] = result[i]

    return alone if outputs.width == 1 else lanes


specialise(set_input, _set_input)
specialise(forward, _forward)
