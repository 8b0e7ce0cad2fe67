"""Policies that know what stored energy is worth at any levels, and take the exact step."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from ...compute.arrays import Floats
from ...envs.model.actions import ActionMode
from ...envs.model.exact_step import exact_step
from ...envs.model.observations import State
from ...fileio.errors import InputError
from ..interface import Policy, checked, decide, name_of
from ..trained import TrainedPolicy


class ValuePolicy(Policy):
    """Takes the best step under its own marginal values. Subclass it and write `log_values`.

    Attributes:
        iterations: of `exact_step`; by default, as many as the fleet needs.

    >>> class Steep(ValuePolicy):
    ...     def log_values(self, state):
    ...         return -3 * state.levels / state.fleet.deliverable_gwh
    """

    action: ActionMode = "rates"
    batched = True
    iterations: int | None = None

    @abstractmethod
    def log_values(self, state: State) -> Floats:
        """log v_i, if this step were to end at `state.levels`. States may have a leading axis."""

    def act(self, state: State) -> Floats:
        def at(levels: Floats) -> Floats:
            found = self.log_values(replace(state, levels=levels))
            return checked(found, self, state.fleet, levels.shape, state.step)

        if self.action == "values":
            return at(state.levels)
        hours = state.step_hours
        limits, surplus = state.fleet.limits(hours), state.residual_gw * hours
        return exact_step(limits, state.levels, surplus, at, self.iterations).rates / hours


def has_values(policy: Policy) -> bool:
    own = policy.rule if isinstance(policy, TrainedPolicy) else policy
    return own.action == "values" or hasattr(own, "log_values")


def log_values_in(policy: Policy, state: State) -> Floats:
    """log v_i at `state.levels`, whether the policy takes the exact step or that of (8)."""
    own: Any = policy.rule if isinstance(policy, TrainedPolicy) else policy
    if not has_values(own):
        raise InputError(f"{name_of(policy)} gives rates, so it has no values. Choose another.")
    if own.action == "values":
        return decide(own, state)
    return checked(own.log_values(state), own, state.fleet, state.levels.shape, state.step)
