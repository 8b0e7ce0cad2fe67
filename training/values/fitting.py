"""Fitting values to targets in NumPy: the loss, the optimiser, and a `Marginal`'s gradients."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...fileio.tensor_files import Arrays
from ...policies.dense import Layer, Singles
from ...policies.values.marginal import MANY_STEADY_INPUTS, SLOPE, Marginal

# Errors in values below this count as if the values were this large.
_SMALLEST_VALUE = 1e-4
_MOMENTUM, _MEMORY = 0.9, 0.99
_UPDATES_TO_AN_EIGENBASIS = 20
# A gradient is cut down to this many times the usual length, and a step to this in any direction.
_LONGEST_GRADIENT, _LONGEST_STEP = 4.0, 2.0


def value_gradient(values: Any, targets: Any) -> Any:
    """The slope in log v of a Tweedie deviance, for arrays of any library.

    It is zero at the mean of the targets. It weighs small values more than squared error does,
    since values span orders of magnitude.
    """
    return (values - targets) / (values + _SMALLEST_VALUE) ** 0.5


def averaging_share(sweep: int) -> float:
    """Weights are averaged over about the last fifth of the sweeps, which evens out rare events."""
    return 5 / (sweep + 5)


def falling_rate(done: float) -> float:
    """The share of the learning rate to use, when this share of the training is done."""
    return min(0.1 + 50 * done, 0.1 + 1.1 * (1 - done), 1.0)


class Soap:
    """Adam in the eigenbasis of each matrix's gradients (Vyas and others, 2024).

    Attributes:
        state: all that changes, the matrices of weights included.
    """

    def __init__(self, matrices: list[Singles]) -> None:
        self._layers, self.state = range(len(matrices)), Arrays()
        self.state["updates and usual length"] = np.zeros(2)
        for k, own in enumerate(matrices):
            self.state |= {f"weights.{k}": own, f"average.{k}": own.copy()}
            self.state |= {f"{name}.{k}": np.zeros_like(own) for name in ("mean", "square")}
            for side, size in zip(("left", "right"), own.shape, strict=True):
                self.state[f"{side}.{k}"] = np.zeros((size, size), np.float32)
                self.state[f"{side} basis.{k}"] = np.eye(size, dtype=np.float32)

    def average(self, share: float) -> None:
        """Move the average of the weights this share of the way to the present ones."""
        for k in self._layers:
            mean = self.state[f"average.{k}"]
            mean += share * (self.state[f"weights.{k}"] - mean)

    def _update(self, gradients: list[Singles], rate: float) -> None:
        state, (updates, usual) = self.state, self.state["updates and usual length"].tolist()
        length = float(np.sqrt(sum(np.vdot(each, each) for each in gradients)))
        allowed = min(length, _LONGEST_GRADIENT * usual) if usual else length
        share = max(1 - _MEMORY, 1 / (updates + 1))
        state["updates and usual length"][:] = updates + 1, usual + share * (allowed - usual)
        for k, gradient in enumerate(gradients):
            # At unit length, so that a fleet which seldom runs short cannot underflow.
            gradient *= allowed / max(length * (usual or length), 1e-30)
            for side, moment in ("left", gradient @ gradient.T), ("right", gradient.T @ gradient):
                state[f"{side}.{k}"] += share * (moment - state[f"{side}.{k}"])
                if updates % _UPDATES_TO_AN_EIGENBASIS == 0:
                    state[f"{side} basis.{k}"][:] = np.linalg.eigh(state[f"{side}.{k}"])[1]
            left, right = state[f"left basis.{k}"], state[f"right basis.{k}"]
            mean, square = state[f"mean.{k}"], state[f"square.{k}"]
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += share * ((left.T @ gradient @ right) ** 2 - square)
            step = (left.T @ mean @ right) / (np.sqrt(square) + 1e-9)
            state[f"weights.{k}"] -= rate * (
                left @ step.clip(-_LONGEST_STEP, _LONGEST_STEP) @ right.T
            )


class Fitting(Soap):
    """A `Marginal` of SiLU layers in training. Its inputs are centred and scaled meanwhile.

    A layer's matrix has a row for each input, and then the biases.
    """

    def __init__(self, start: Marginal, centre: Floats, factor: Floats) -> None:
        self._start, self._centre, self._factor = start, *np.array([centre, factor], np.float32)
        # The inputs that are worth multiplying out.
        used = np.flatnonzero(factor)
        self._used: Any = (
            slice(len(factor)) if len(factor) - len(used) < MANY_STEADY_INPUTS else used
        )
        (weights, bias, _), *rest = start.layers
        per_factor = np.divide(1, factor, out=np.zeros_like(factor), where=factor > 0)
        layers: list[Any] = [
            (weights * per_factor, bias + weights @ centre),
            *(each[:2] for each in rest),
        ]
        super().__init__([np.vstack([w.T, b], dtype=np.float32) for w, b in layers])

    def scale_inputs(self, centre: Floats, factor: Floats) -> None:
        """The weights stay as they act on centred and scaled inputs."""
        self._centre, self._factor = np.array([centre, factor], np.float32)

    def scale_values(self, factor: float) -> None:
        for name in ("weights", "average"):
            self.state[f"{name}.{self._layers[-1]}"][-1] += np.float32(np.log(factor))

    def policy(self, averaged: bool = False) -> Marginal:
        layers, name = [], "average" if averaged else "weights"
        for k, layer in enumerate(self._start.layers):
            weights, bias = self.state[f"{name}.{k}"][:-1].T, self.state[f"{name}.{k}"][-1]
            if k == 0:
                weights = weights * self._factor
                bias = bias - weights @ self._centre
            layers.append(Layer(weights.copy(), bias.copy(), layer.activation))
        return replace(self._start, layers=tuple(layers))

    def fit(self, observations: Singles, targets: Floats, batches: Any, rate: float) -> None:
        """One update for each row of `batches`, which numbers the samples that it takes."""
        inputs, stores = self._start.inputs(observations), targets.shape[1]
        straight = inputs[:, :stores] * self._start.stores[SLOPE].astype(np.float32)
        inputs = (inputs[:, self._used] - self._centre[self._used]) * self._factor[self._used]
        inputs, wanted = np.ascontiguousarray(inputs), targets.astype(np.float32)
        for rows in batches:
            self._update(self.gradients(inputs[rows], straight[rows], wanted[rows]), rate)

    def gradients(self, inputs: Singles, straight: Singles, targets: Singles) -> list[Singles]:
        """Of the mean deviance, by back-propagation. `straight` is added to the outputs."""
        *hidden, last = layers = [self.state[f"weights.{k}"] for k in self._layers]
        units, slopes = [inputs], []
        for k, weights in enumerate(hidden):
            sums = units[-1] @ weights[slice(-1) if k else self._used] + weights[-1]
            gates = 0.5 + 0.5 * np.tanh(0.5 * sums)
            units.append(sums * gates)
            slopes.append(gates + units[-1] * (1 - gates))
        log_values = units[-1] @ last[:-1] + last[-1] + straight
        errors = value_gradient(np.exp(np.minimum(log_values, 1)), targets) / len(inputs)
        gradients, ones = [], np.ones(len(inputs), np.float32)
        for k in reversed(self._layers):
            gradients.append(own := np.zeros(layers[k].shape, np.float32))
            own[slice(-1) if k else self._used], own[-1] = units[k].T @ errors, ones @ errors
            if k:
                errors = (errors @ layers[k][:-1].T) * slopes[k - 1]
        return gradients[::-1]
