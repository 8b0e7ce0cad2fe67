"""One step of the environment as a pure function, which the NumPy and JAX forms call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, in_library, library_of
from ...fileio.errors import InputError, check_choice
from .actions import ACTION_MODES, ActionMode, log_values_of, proposed_rates
from .observations import updated_means
from .physics import AnySupply, SystemStep, cost_of, system_step
from .stores import Fleet, Limits


class EnvParams(NamedTuple):
    """What stays the same through an episode. Make it with `EnvParams.of`.

    Attributes:
        limits: the fleet over one step. With a leading axis, each environment has its own.
        step_hours: the length of a step.
        action: what the actions mean, `"values"` or `"rates"`.
        reward_scale: the reward lost for each GWh unserved.
    """

    limits: Limits
    step_hours: float
    action: ActionMode
    reward_scale: float

    @classmethod
    def of(
        cls,
        fleets: Fleet | Sequence[Fleet],
        step_hours: float = 1.0,
        action: ActionMode = "values",
        reward_scale: float = 1.0,
    ) -> EnvParams:
        """The parameters for one fleet, or for a fleet in each environment."""
        check_choice("action", action, ACTION_MODES)
        if isinstance(fleets, Fleet):
            return cls(fleets.limits(step_hours), step_hours, action, reward_scale)
        if len({len(fleet) for fleet in fleets}) != 1:
            raise InputError("Give one fleet, or several that have the same number of stores.")
        columns = zip(*(fleet.limits(step_hours) for fleet in fleets), strict=True)
        return cls(Limits(*map(np.stack, columns)), step_hours, action, reward_scale)


class EnvState(NamedTuple):
    """What changes. For a batch, each field has a leading axis.

    Attributes:
        levels: deliverable GWh in each store.
        residual_gw: generation minus demand in the step about to be taken.
        means_gw: the running means of earlier residuals, over 24 and 240 hours.
    """

    levels: Floats
    residual_gw: ArrayLike
    means_gw: ArrayLike = (0.0, 0.0)


class Outcome(NamedTuple):
    """What a step gave: the environment's reward, and the three entries of its info."""

    reward: Floats
    unserved_gwh: Floats
    spilled_gwh: Floats
    rates_gw: Floats


def transition(
    params: EnvParams, state: EnvState, action: Floats, next_residual_gw: ArrayLike = np.nan
) -> tuple[EnvState, Outcome]:
    """The next state, and the outcome of the step. No argument is changed.

    The weather does not depend on the action, so the caller supplies it: `next_residual_gw` is
    only placed in the next state. The arrays may be NumPy's, JAX's or torch's.

    >>> from tideover.envs import Store
    >>> params = EnvParams.of([Fleet([Store("a", 10, power, 4, 1)]) for power in (2, 4)])
    >>> state = EnvState(levels=np.full((2, 1), 9.0), residual_gw=-3.0)
    >>> transition(params, state, np.zeros((2, 1)))[1].unserved_gwh
    array([1., 0.])
    """
    after, outcome, _ = system_transition(params, None, np.empty(0), state, action)
    return EnvState(after.levels, next_residual_gw, after.means_gw), outcome


def system_transition(
    params: EnvParams, supply: AnySupply | None, prices: Floats, state: EnvState, action: Floats
) -> tuple[EnvState, Outcome, SystemStep]:
    """As `transition`, beside any inflow, and any generators at these `Fleet.prices`."""
    xp, hours = library_of(state.levels, action, *params.limits), params.step_hours
    given = state.levels, action, state.residual_gw, state.means_gw, prices
    levels, action, residual, means, prices, *fleet = in_library(xp, *given, *params.limits)
    limits, mode = Limits(*fleet), params.action
    decision = log_values_of(action) if mode == "values" else proposed_rates(limits, action)
    step = system_step(limits, supply, levels, residual * hours, mode, decision)
    reward = 0.0 - cost_of(step, prices, supply) * params.reward_scale
    outcome = Outcome(reward, step.unserved, step.spilled, step.rates * (1 / hours))
    return EnvState(step.levels, np.nan, updated_means(means, residual, hours)), outcome, step
