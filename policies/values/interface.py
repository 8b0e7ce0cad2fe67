"""Policies that know what stored energy is worth at any levels, and take the exact step."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...compute.arrays import Floats
from ...envs.model.actions import ActionMode
from ...envs.model.exact_step import exact_rates, exact_step, iterations_for
from ...envs.model.observations import State, supply_in
from ...envs.model.physics import AnySupply, beside, grid_in
from ...envs.model.stores import Limits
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
    values_are_prices = True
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
        fleet, hours = state.fleet, state.step_hours
        limits, surplus = fleet.store_limits(hours), state.residual_gw * hours
        iterations = self._iterations_for(limits)
        return best_rates(limits, supply_in(state), state.levels, surplus, at, iterations) / hours

    def _iterations_for(self, limits: Limits) -> int:
        return iterations_for(limits) if self.iterations is None else self.iterations


def best_rates(
    limits: Limits,
    supply: AnySupply | None,
    levels: Floats,
    surplus: Any,
    log_values: Callable[[Floats], Floats],
    iterations: int,
) -> Floats:
    """The exact step's, from levels that any inflow has reached. `supply` is as `supply_in`'s."""
    if supply is None:
        return exact_step(limits, levels, surplus, log_values, iterations).rates
    # The overflow takes up some of each store's output.
    left = limits._replace(max_output=limits.max_output - supply.inflow)
    taking = log_values, iterations, beside(supply)
    if grid := grid_in(supply):
        return exact_rates(left, levels, grid.residuals, *taking, grid.by_region)
    return exact_rates(left, levels, surplus, *taking)


def has_values(policy: Policy) -> bool:
    own = policy.rule if isinstance(policy, TrainedPolicy) else policy
    return own.action == "values" or hasattr(own, "log_values")


def log_values_behind(policy: Policy, state: State, rates_gw: Floats) -> Floats:
    """Those that price the policy's rates: at the levels reached, unless it took just one look."""
    own: Any = policy.rule if isinstance(policy, TrainedPolicy) else policy
    limits = state.fleet.store_limits(state.step_hours)
    if not isinstance(own, ValuePolicy) or own._iterations_for(limits) > 1:
        reached = state.levels + rates_gw * state.step_hours
        state = replace(state, levels=reached.clip(0, limits.capacity))
    return log_values_in(policy, state)


def log_values_in(policy: Policy, state: State) -> Floats:
    """log v_i at `state.levels`, whether the policy takes the exact step or that of (8)."""
    own: Any = policy.rule if isinstance(policy, TrainedPolicy) else policy
    if not has_values(own):
        raise InputError(f"{name_of(policy)} gives rates, so it has no values. Choose another.")
    if own.action == "values":
        return decide(own, state)
    return checked(own.log_values(state), own, state.fleet, state.levels.shape, state.step)
