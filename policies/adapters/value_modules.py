"""A torch module that gives values, as a policy that takes the exact step under them."""

import sys
from functools import partial
from typing import Any, Literal

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.observations import State
from ...envs.model.scenario import ScenarioLike
from ...envs.model.stores import Fleet
from ...fileio.atomic import PathLike
from ...fileio.errors import check_choice
from ..interface import Policy, as_run
from ..trained import save_lifted
from ..values.interface import ValuePolicy
from ..values.marginal import PER_STORE, Marginal
from .agent import AgentPolicy
from .lifting import run_module
from .perceptron import Perceptron

# log v_i; or V, as a share of all that the fleet can deliver.
Gives = Literal["log_values", "value"]
_SMALLEST_SLOPE = 1e-4


def slopes_of(module: Any, observations: Any, fleet: Fleet, learning: bool = False) -> Any:
    """v_i as a tensor, from a module that gives V."""
    torch, capacity = sys.modules["torch"], fleet.deliverable_gwh
    observations = observations.detach().requires_grad_()
    (slopes,) = torch.autograd.grad(module(observations).sum(), observations, create_graph=learning)
    return slopes[..., : len(fleet)] * slopes.new_tensor(capacity.sum() / capacity)


def log_values_of(module: Any, gives: Gives, fleet: Fleet, observations: Any) -> Floats:
    """For a NumPy batch. A slope at or below zero becomes a very small one, in the same order."""
    if gives == "log_values":
        found: Floats = run_module(module, observations)
        return found
    slopes = run_module(module, observations, partial(slopes_of, module, fleet=fleet))
    logs: Floats = np.arcsinh(slopes / (2 * _SMALLEST_SLOPE)) + np.log(_SMALLEST_SLOPE)
    return logs


class ValueModule(ValuePolicy):
    """What `learn_values` returns, and what the module that it fitted stands for."""

    iterations: int

    def __init__(self, network: Any, gives: Gives | None = None) -> None:
        marked = getattr(network, "tideover_values", (gives, 4))
        self.network, self._gives, self.iterations = network, gives or marked[0], marked[1]
        check_choice("The first of tideover_values", self._gives, ["log_values", "value"])
        self.action = "values" if self.iterations == 1 else "rates"
        self.__name__ = type(network).__name__

    def log_values(self, state: State) -> Floats:
        seen = np.atleast_2d(state.features())
        found = log_values_of(self.network, self._gives, state.fleet, seen)
        return found[0] if state.levels.ndim == 1 else found

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        if self._gives != "log_values":
            return None
        plain = AgentPolicy(self.network)
        lifted, n = as_run(plain, fleet), len(fleet)
        if self.iterations == 1 or lifted is plain:
            return None if lifted is plain else lifted
        if not isinstance(lifted, Perceptron):
            return None
        first, *rest = lifted.layers
        weights = np.insert(first.weights, [n] * (PER_STORE - 1) * n, 0, axis=1)
        layers = first._replace(weights=weights), *rest
        return Marginal(layers, np.repeat([[1.0], [1.0], [0.0]], n, axis=1), self.iterations)

    def save(self, path: PathLike, scenario: ScenarioLike) -> None:
        """Write a plain chain that gives log v_i as a policy file. That needs no torch to run."""
        save_lifted(self, path, scenario, "torch")
