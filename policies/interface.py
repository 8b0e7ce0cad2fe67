"""What a policy is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compute.arrays import Floats, Ints
from ..envs.fleets.climates import GIVEN, climate_apart
from ..envs.model.actions import ACTION_MODES, ActionMode, as_numbers, not_finite
from ..envs.model.observations import State, each_state
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Fleet
from ..fileio.errors import InputError, check_choice
from ..traces.forecasts.forecast import Forecast
from ..traces.summary import ClimateSummary
from ..traces.weather import Weather
from .given import given_program
from .program import Program


class Policy(ABC):
    """Decides each step from a `State`. Subclass it and write `act`.

    Attributes:
        action: `"values"` if `act` returns log v_i for Proposition 2, or `"rates"` if it
            returns proposed rates in GW (positive charges) for Proposition 1 to project.
        batched: set it if `act` also takes states with a leading axis; ensembles then run many
            streams in each call.
        foresight: set it if the policy knows the future; results then say so.
        forecast_hours: set it if `act` reads `state.forecast_gw`, to the least horizon that will
            do. A run with no forecast, or a shorter one, is then refused.

    >>> class EmptiestFirst(Policy):
    ...     def act(self, state):
    ...         return -state.levels / state.fleet.deliverable_gwh
    """

    action: ActionMode = "values"
    batched: bool = False
    foresight: bool = False
    forecast_hours: float | None = None

    @abstractmethod
    def act(self, state: State) -> ArrayLike:
        """One number for each store."""

    def reset(self) -> None:  # noqa: B027
        """Forget the past. Called before each run."""

    def action_for(self, env: Any) -> Any:
        """The member of a Tideover environment's action space that carries out this decision."""
        episodes = env.unwrapped._episodes

        def action(state: State, place: int) -> Any:
            told = told_of(self, partial(episodes.climate, place))
            return episodes.action_for(state, self.action, decide(told, state))

        if not episodes.held.varied or not hasattr(env.unwrapped, "num_envs"):
            return action(env.unwrapped.state, 0)
        return np.array([action(episodes.state(place), place) for place in range(episodes.count)])

    def _program(self, fleet: Fleet) -> Program | None:
        """The compiled twin of `act`, if there is one."""
        return None

    def _lifted(self, fleet: Fleet) -> Policy:
        """The same policy with its weights copied out of another library, or else itself."""
        return self

    def _told(self, climate: Callable[[], tuple[ClimateSummary, str]]) -> Policy:
        """The same policy, told of a climate and of its source, if it needs one."""
        return self


class OpenLoop(Policy):
    """Decides from the step's number alone, so the compiled rollout takes a year at a time."""

    batched = True

    @abstractmethod
    def decisions(self, steps: Ints, stores: int) -> Floats: ...

    def act(self, state: State) -> Floats:
        decisions = self.decisions(np.asarray(state.step), len(state.fleet))
        return np.broadcast_to(decisions, state.levels.shape)

    def _program(self, fleet: Fleet) -> Program:
        return given_program(self.action)


def told_for(policy: Policy, weather: Weather, scenario: Scenario | None = None) -> Policy:
    """The policy for a run on this weather, told of the climate from other years if it can be."""
    return policy._told(partial(climate_apart, weather.record, scenario))


def told_of(policy: Policy, climate: Callable[[], ClimateSummary]) -> Policy:
    """The policy for a given climate, which is worked out only if the policy needs one."""
    return policy._told(lambda: (climate(), GIVEN))


def decide(policy: Policy, state: State) -> Floats:
    """The policy's checked decision, for one state or a batch."""
    if state.levels.ndim > 1 and not policy.batched:
        return np.array([decide(policy, single) for single in each_state(state)])
    return checked(policy.act(state), policy, state.fleet, state.levels.shape, state.step)


def checked(
    given: ArrayLike, policy: Policy, fleet: Fleet, shape: tuple[int, ...], step: Any
) -> Floats:
    what = f"The decision of {name_of(policy)}"
    decision = as_numbers(given, shape, what)
    if not np.isfinite(decision).all():
        raise not_finite(decision, fleet, f"{what} at step {np.min(step):,}")
    return decision


def name_of(policy: Policy) -> str:
    """That of its function, if it was made from one, or else of its class."""
    return str(getattr(policy, "__name__", type(policy).__name__))


def check_forecast(policy: Policy, forecast: Forecast | None) -> None:
    """Refuse a policy that needs more of a forecast than this."""
    hours = policy.forecast_hours
    if hours is None or (forecast is not None and forecast.hours >= hours):
        return
    given = "none was given" if forecast is None else f"{forecast} reaches {forecast.hours:g}"
    length = f" of {hours:g} hours" * bool(hours)
    suited = getattr(policy, "trained_forecast", None) or f"perfect:{hours or 48:g}"
    raise InputError(
        f"The policy {name_of(policy)} needs a forecast{length}, and {given}. "
        f'Add --forecast {suited}, or in Python forecast="{suited}".'
    )


def had_forecast(policy: Policy, fleet: Fleet) -> bool:
    """Whether it is shown a run's forecast. Any Python policy is."""
    program = program_of(policy._lifted(fleet), fleet)
    return program is None or program.decision.uses_forecast


def runs_as_written(policy: Policy) -> bool:
    """Whether a subclass has replaced the `act` that the compiled form mirrors."""
    owner = next(kind for kind in type(policy).__mro__ if "_program" in vars(kind))
    return getattr(policy.act, "__func__", None) is not vars(owner).get("act")


def program_of(policy: Policy, fleet: Fleet) -> Program | None:
    """The compiled form, or None for a policy that must be asked at each step."""
    check_choice(f"action of {type(policy).__name__}:", policy.action, ACTION_MODES)
    return None if runs_as_written(policy) else policy._program(fleet)
