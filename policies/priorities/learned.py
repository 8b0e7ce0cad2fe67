"""The learned value function, in NumPy. `training.ValueNetwork` is its torch form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, any_positive, bank_at, maximum, multiply_add, stack_bank
from ...envs.compiled.observations import observe
from ...envs.compiled.physics import Work, dispatch
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.observations import CALENDAR, CONTEXT_SIZE, FEATURE_NAMES, State
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..rules.exponential import default_lambdas
from ..trained import Contents, Storable, levels_reordered, on_all_features

HIDDEN_UNITS = 4
# Room for the correction to raise a value as well as lower it. It is common to all stores, so it
# changes no decision.
STARTING_BIAS = 4.0
_ON_FEATURES = ("linear", "hidden")
# What a file was made with, if it does not say.
_FIRST_FEATURES = (
    "residual",
    "mean_24h",
    "mean_240h",
    "day_sin",
    "day_cos",
    "year_sin",
    "year_cos",
)


@dataclass(frozen=True, eq=False)
class Learned(Storable):
    """Marginal values from a small network for each store i, over the full observation z:

        -log v_i = slope_i s_i / E_i + relu(bias_i + linear_i . z
                   + sum_k output_ik relu(hidden_bias_ik + hidden_ik . z))

    The slope is taken as its magnitude, and the weights on the store's own level take the sign
    that adds to the sum. So for any weights 0 < v_i <= 1, and v_i falls as s_i rises.
    """

    slope: Floats  # (stores,)
    bias: Floats  # (stores,)
    linear: Floats  # (stores, features)
    hidden: Floats  # (stores, units, features)
    hidden_bias: Floats  # (stores, units)
    output: Floats  # (stores, units)

    kind = "network"
    batched = True

    def __post_init__(self) -> None:
        n, units = self.output.shape if self.output.ndim == 2 else (0, 0)
        size = n + CONTEXT_SIZE
        shapes = [(n,), (n,), (n, size), (n, units, size), (n, units), (n, units)]
        for (name, array), shape in zip(self.weights().items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(f"The network's {name} must be finite numbers of shape {shape}.")

    @classmethod
    def start(
        cls, fleet: Fleet, lambdas: Floats | None = None, units: int = HIDDEN_UNITS, seed: int = 0
    ) -> Learned:
        """The network that dispatches as the exponential policy does."""
        n, size = len(fleet), len(fleet) + CONTEXT_SIZE
        lambdas = default_lambdas(fleet) if lambdas is None else lambdas
        hidden = np.random.default_rng(seed).normal(0, 0.5, (n, units, size))
        return cls(
            slope=lambdas * fleet.deliverable_gwh / fleet.output_gw,
            bias=np.full(n, STARTING_BIAS),
            linear=np.zeros((n, size)),
            hidden=hidden,
            # Each unit bends where the stores are half full.
            hidden_bias=-0.5 * hidden[..., :n].sum(axis=-1),
            output=np.zeros((n, units)),
        )

    def weights(self) -> dict[str, Floats]:
        """The arrays by name; `Learned(**weights)` is the same policy."""
        names = ("slope", "bias", "linear", "hidden", "hidden_bias", "output")
        return {name: getattr(self, name) for name in names}

    def log_values(self, features: Floats) -> Floats:
        """log v_i for full observations, over any leading axes."""
        linear, hidden = monotone_weights(self.weights())
        units = np.maximum(np.tensordot(features, hidden, (-1, -1)) + self.hidden_bias, 0.0)
        correction = self.bias + features @ linear.T + (units * self.output).sum(axis=-1)
        fractions = features[..., : len(self.slope)]
        result: Floats = -np.abs(self.slope) * fractions - np.maximum(correction, 0.0)
        return result

    def _check(self, fleet: Fleet) -> None:
        if len(fleet) != len(self.slope):
            raise InputError(
                f"This network is for {len(self.slope)} store(s), and the fleet has {len(fleet)}. "
                "Train one for this fleet with `tideover train --method marginal`."
            )

    def act(self, state: State) -> Floats:
        self._check(state.fleet)
        return self.log_values(state.features())

    def compiled_form(self, fleet: Fleet) -> Program:
        self._check(fleet)
        return Program(_NETWORK, network_parameters(self.weights()))

    def _contents(self, fleet: Fleet) -> Contents:
        return Contents(self.weights(), {"features": FEATURE_NAMES})

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        arrays, names = contents.arrays, contents.settings.get("features", _FIRST_FEATURES)
        return cls(**arrays | {key: on_all_features(arrays[key], names) for key in _ON_FEATURES})

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        arrays = {name: array[order] for name, array in self.weights().items()}
        arrays |= {key: levels_reordered(arrays[key], order) for key in _ON_FEATURES}
        return type(self)(**arrays)


def monotone_weights(weights: dict[str, Floats]) -> tuple[Floats, Floats]:
    own = np.eye(*weights["linear"].shape[-2:], dtype=np.bool_)
    linear = np.where(own, np.abs(weights["linear"]), weights["linear"])
    signed = np.copysign(weights["hidden"], weights["output"][..., None])
    return linear, np.where(own[:, None], signed, weights["hidden"])


def network_parameters(weights: dict[str, Floats]) -> Floats:
    """The weights as the compiled rollout reads them, over any leading axes.

    For each store: slope, bias and linear weights, then each unit's output, bias and weights.
    """
    linear, hidden = monotone_weights(weights)
    first = [np.abs(weights["slope"])[..., None], weights["bias"][..., None], linear]
    units = [weights["output"][..., None], weights["hidden_bias"][..., None], hidden]
    blocks = [np.concatenate(first, axis=-1)[..., None, :], np.concatenate(units, axis=-1)]
    return np.concatenate(blocks, axis=-2).reshape(*linear.shape[:-2], -1)


@inlined
def _any_used(used_before: Any, first: int, stop: int) -> bool:
    """Whether any lane has a weight that is not zero, in these rows of the parameters."""
    if used_before is None:
        return True
    return bool(used_before[np.uint64(stop)] > used_before[np.uint64(first)])


@inlined
def _affine(features: Bank, parameters: Floats, used_before: Any, row: int) -> Pack:
    """The bias and weights from `row` on, applied. Levels come last, as they are known last.

    Most units read only some kinds of feature, so the others are skipped.
    """
    bias, weights = bank_at(features, parameters, row)[0], bank_at(features, parameters, row + 1)
    n = len(features) - CONTEXT_SIZE
    year, end = n + CALENDAR + 2, n + CONTEXT_SIZE
    if _any_used(used_before, row + 1 + year, row + 1 + end):
        bias = _weighed(weights, features, year, end, bias)
    if _any_used(used_before, row + 1 + n, row + 1 + year):
        bias = _weighed(weights, features, n, year, bias)
    if _any_used(used_before, row + 1, row + 1 + n):
        bias = _weighed(weights, features, 0, n, bias)
    return bias


@inlined
def _weighed(weights: Bank, features: Bank, first: int, stop: int, result: Pack) -> Pack:
    for k in range(stop - 1, first - 1, -1):
        result = multiply_add(weights[k], features[k], result)
    return result


@inlined
def log_value(
    features: Bank, parameters: Floats, used_before: Any, first: int, blocks: int, i: int
) -> Pack:
    """Store i's log v. Its weights begin at row `first`: a linear block, and one for each unit."""
    size = len(features) + 2
    correction = _affine(features, parameters, used_before, first + 1)
    for row in range(first + size, first + blocks * size, size):
        output = bank_at(features, parameters, row)[0]
        # `evolve` leaves the largest store's units idle.
        if _acts(used_before, row, output):
            unit = maximum(_affine(features, parameters, used_before, row + 1), 0.0)
            correction = multiply_add(output, unit, correction)
    return 0.0 - bank_at(features, parameters, first)[0] * features[i] - maximum(correction, 0.0)


@inlined
def _acts(used_before: Any, row: int, output: Pack) -> bool:
    if used_before is None:
        return bool(any_positive(output * output))
    return _any_used(used_before, row, row + 1)


@inlined
def _network(work: Work, context: Context, parameters: Floats) -> None:
    features = stack_bank(work.levels, CONTEXT_SIZE)
    observe(work, context, features)
    rows = len(parameters) // len(work.levels)
    blocks = rows // (len(features) + 2)
    for i in range(len(work.levels)):
        work.offers[i] = log_value(features, parameters, context.used_before, i * rows, blocks, i)
    dispatch(work, context.surplus)


_NETWORK = Decision(_network, uses_means=True)
