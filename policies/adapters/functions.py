"""A bare function of observations, as a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.actions import as_numbers, to_decision
from ...envs.model.observations import Observations, State
from ...envs.model.stores import Fleet
from ..interface import Policy
from .lifting import is_torch_module, lift_module, run_module


class FunctionPolicy(Policy):
    """Maps a batch of full observations to the environment's default actions.

    A torch module is given a tensor, and any other function a NumPy array.
    """

    batched = True

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self._in_torch = function, is_torch_module(function)
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def act(self, state: State) -> Floats:
        observations = np.atleast_2d(state.observation())
        return self.decide_from(state.fleet, observations).reshape(state.levels.shape)

    def decide_from(self, fleet: Fleet, observations: Observations) -> Floats:
        function = self.function
        given = run_module(function, observations) if self._in_torch else function(observations)
        shape = len(observations), len(fleet)
        actions = as_numbers(given, shape, f"What {self.__name__} returned")
        return to_decision(fleet, self.action, actions)

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        return (self._in_torch and lift_module(self.function, self, fleet, "values")) or None
