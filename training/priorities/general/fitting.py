"""Moving the shared network so that its outputs follow a round's gradients.

Gradients are dear and the network is small, so each round takes one natural-gradient step: a ridge
regression of the wanted moves on each layer's inputs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....compute.arrays import Floats
from ....policies.priorities.general.curves import NUMBERS
from ....policies.priorities.general.description import FIGURES
from ....policies.priorities.general.weights import SharedNetwork
from .gradients import Gradient

_UNITS = 64
_RIDGE, _HIDDEN_RIDGE = 0.15, 0.3
_HIDDEN_SHARE = 0.5
_MEMORY = 0.1  # the weight of the latest round in the running figures
# A system whose gradient is smaller than this has less say. Any larger one counts the same. Early
# on, nearly all count alike. Late in training, those in which the policy matters most count more.
_TELLING_GRADIENT, _LATE_TELLING_GRADIENT = 0.05, 0.25


class Fit(NamedTuple):
    """All that training carries from one round to the next."""

    network: SharedNetwork
    steady: SharedNetwork  # a mean of recent rounds' weights, which is the result
    products: Floats  # the running mean of the products of the output layer's inputs
    squares: Floats  # and of each number's squared gradient


def first_fit(figures: Floats, rng: np.random.Generator) -> Fit:
    """From the descriptions of a sample of stores. Every output starts at zero."""
    network = SharedNetwork(
        centre=figures.mean(axis=0),
        spread=np.maximum(figures.std(axis=0), 0.05),
        least=figures.min(axis=0),
        most=figures.max(axis=0),
        hidden=rng.normal(0, FIGURES**-0.5, (FIGURES + 1, _UNITS)),
        output=np.zeros((_UNITS + FIGURES + 1, NUMBERS)),
    )
    inputs = network.layers(figures)[1]
    return Fit(network, network, inputs.T @ inputs / len(inputs), np.zeros(NUMBERS))


def _regressed(products: Floats, ridge: float, moments: Floats) -> Floats:
    return np.linalg.solve(products + ridge * np.eye(len(products)), moments).astype(np.float64)


def after_round(fit: Fit, gradients: list[Gradient], number: int, step: float, late: bool) -> Fit:
    network, figures = fit.network, np.vstack([each.figures for each in gradients])
    telling = _LATE_TELLING_GRADIENT if late else _TELLING_GRADIENT
    sizes = [np.sqrt(np.mean(each.slopes**2) + telling**2) for each in gradients]
    gradient = np.vstack([each.slopes / size for each, size in zip(gradients, sizes, strict=True)])
    squares = fit.squares + max(_MEMORY, 1 / (number + 1)) * (np.mean(gradient**2, 0) - fit.squares)
    moves = -step * gradient / np.sqrt(squares + 1e-12) / len(gradient)

    inputs, outer = network.layers(figures)
    products = fit.products + _MEMORY * (outer.T @ outer / len(outer) - fit.products)
    onward, bends = network.output[:_UNITS], 1 - outer[:, :_UNITS] ** 2
    reach = (onward @ onward.T) * (bends.T @ bends) / len(bends)
    turned = _regressed(products[_UNITS:, _UNITS:], _RIDGE, inputs.T @ (moves @ onward.T * bends))
    network = replace(
        network,
        least=np.minimum(network.least, figures.min(axis=0)),
        most=np.maximum(network.most, figures.max(axis=0)),
        hidden=network.hidden + _HIDDEN_SHARE * _regressed(reach, _HIDDEN_RIDGE, turned.T).T,
        output=network.output + _regressed(products, _RIDGE, outer.T @ moves),
    )
    recent, steady = 8 / (number + 8), fit.steady
    steady = replace(
        network,
        hidden=steady.hidden + recent * (network.hidden - steady.hidden),
        output=steady.output + recent * (network.output - steady.output),
    )
    return Fit(network, steady, products, squares)
