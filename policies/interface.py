"""What a policy is."""

from __future__ import annotations

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compute.arrays import Floats, Ints
from ..envs.compiled.program import Program
from ..envs.model.actions import ACTION_MODES, ActionMode, as_numbers, not_finite
from ..envs.model.capabilities import require
from ..envs.model.climates import GIVEN, climate_apart
from ..envs.model.observations import State, each_state
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Fleet
from ..fileio.errors import InputError, check_choice
from ..traces.forecast import Forecast
from ..traces.summary import ClimateSummary
from ..traces.weather import Weather
from .given import NO_DECISION, given_program

NOT_PRICES = (
    "The policy decides how the stores are used without estimating what their energy is worth at "
    "each step, so it sets no price."
)
NO_MONEY = (
    "A price in money needs the value of lost load, and the scenario has no lost_load_per_mwh."
)


class UnfamiliarFleetWarning(UserWarning):
    """A policy was asked to run a fleet unlike those that it was trained on."""


class Policy(ABC):
    """Decides each step from a `State`. Subclass it and write `act`.

    Attributes:
        action: `"values"` if `act` returns log v_i for merit-order dispatch, or `"rates"` if it
            returns proposed rates in GW (positive charges), which are then made feasible.
            Beside generators, v_i is a share of the price of lost load, and they back any rates.
        batched: set it if `act` also takes states with a leading axis; ensembles then run many
            streams in each call.
        values_are_prices: set it if each v_i is what stored energy is worth, as a share of the
            value of lost load, and does not just rank the stores. Results then have prices.
        foresight: set it if the policy knows the future; results then say so.
        forecast_hours: set it if `act` reads `state.forecast_gw`, to the least horizon that will
            do. A run with no forecast, or a shorter one, is then refused.
        needs_climate: set it if `act` reads `self.climate`. A run then uses a copy that has a
            `ClimateSummary` there, and says in `climate_from` which years that describes.

    >>> class EmptiestFirst(Policy):
    ...     def act(self, state):
    ...         return -state.levels / state.fleet.deliverable_gwh
    """

    action: ActionMode = "values"
    batched: bool = False
    values_are_prices: bool = False
    foresight: bool = False
    forecast_hours: float | None = None
    needs_climate: bool = False
    _takes_supply = True  # when it is asked at each step, since a `State` shows the generators

    @abstractmethod
    def act(self, state: State) -> ArrayLike:
        """One number for each store."""

    def reset(self) -> None:  # noqa: B027
        """Forget the past. Called before each run."""

    def _for_run(self, weather: Weather, scenario: Scenario | None) -> Policy:
        """A copy that has what it needs of a run's weather; by default, itself."""
        return self

    def _unfamiliar_in_words(self, fleet: Fleet) -> str:
        """A caution for the user, if this fleet is unlike those that it was trained on."""
        return ""

    def _reported_facts(self, fleet: Fleet) -> dict[str, Any]:
        """What it adds to its own entry in the results."""
        return {}

    def _described_as(self) -> str:
        """A few words on what it does, where its class alone does not tell."""
        return ""

    def _read_as(self) -> str:
        """What its outputs are taken to mean, for a score to say."""
        return "rates in GW" if self.action == "rates" else "log values"

    def action_for(self, env: Any) -> Any:
        """The member of a Tideover environment's action space that carries out this decision."""
        episodes = env.unwrapped._episodes

        def action(state: State, place: int) -> Any:
            informed = with_given_climate(self, partial(episodes.weather.climate, place))
            return episodes.actions.nearest(state, self.action, decide(informed, state))

        if episodes.fleets.shared or not hasattr(env.unwrapped, "num_envs"):
            return action(env.unwrapped.state, 0)
        return np.array([action(episodes.state(place), place) for place in range(episodes.count)])

    def compiled_form(self, fleet: Fleet) -> Program | Policy | None:
        """How to run this policy at compiled speed. It is the one hook that a rollout calls.

        Return a `Program` that decides as `act` does; or another policy that does, such as a copy
        of a network's present weights; or None, to be asked at each step. It is not called for a
        subclass that replaces `act` and not this.
        """
        return None


class OpenLoop(Policy):
    """Decides from the step's number alone, so the compiled rollout takes a year at a time."""

    batched = True

    @abstractmethod
    def decisions(self, steps: Ints, stores: int) -> Floats: ...

    def act(self, state: State) -> Floats:
        decisions = self.decisions(np.asarray(state.step), len(state.fleet))
        return np.broadcast_to(decisions, state.levels.shape)

    def compiled_form(self, fleet: Fleet) -> Program:
        return given_program(self.action)


def with_climate(policy: Policy, weather: Weather, scenario: Scenario | None = None) -> Policy:
    """The policy for a run on this weather, with the climate of other years if there are any."""
    policy = policy._for_run(weather, scenario)
    return _with_climate(policy, partial(climate_apart, weather.record, scenario))


def with_given_climate(policy: Policy, climate: Callable[[], ClimateSummary]) -> Policy:
    """The policy for a given climate, which is worked out only if the policy needs one."""
    return _with_climate(policy, lambda: (climate(), GIVEN))


def _with_climate(policy: Policy, climate: Callable[[], tuple[ClimateSummary, str]]) -> Policy:
    if not policy.needs_climate:
        return policy
    informed, (summary, source) = copy.copy(policy), climate()
    vars(informed).update(needs_climate=False, climate=summary, climate_from=source)
    return informed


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
    length = f" of {hours:g} hours" if hours else ""
    suited = getattr(policy, "trained_forecast", None) or f"perfect:{hours or 48:g}"
    raise InputError(
        f"The policy {name_of(policy)} needs a forecast{length}, and {given}. "
        f'Add --forecast {suited}, or in Python forecast="{suited}".'
    )


def check_supply(policy: Policy, fleet: Fleet) -> None:
    """Refuse a policy that was made for stores alone, if the fleet has generators or inflow."""
    if fleet.stores_alone:
        return
    program = program_of(policy, fleet)
    if not (program.decision.takes_supply if program else policy._takes_supply):
        require("learned", fleet, f"The policy {name_of(policy)}")  # all such are refused alike


def warn_if_unfamiliar(policy: Policy, fleet: Fleet) -> None:
    if caution := policy._unfamiliar_in_words(fleet):
        warnings.warn(caution, UnfamiliarFleetWarning, stacklevel=3)


def had_forecast(policy: Policy, fleet: Fleet) -> bool:
    """Whether it is shown a run's forecast. Any Python policy is."""
    program = program_of(policy, fleet)
    return program is None or program.decision.uses_forecast


def sets_prices(policy: Policy, fleet: Fleet) -> bool:
    """Whether its steps clear at true prices. With no stores, the generators' costs set them."""
    return not len(fleet) or policy.values_are_prices


def why_no_price(policy: Policy, fleet: Fleet) -> str | None:
    """A sentence, unless its steps have prices in money."""
    if not sets_prices(policy, fleet):
        return NOT_PRICES
    return None if fleet.lost_load_per_mwh else NO_MONEY


def _compiled_form(policy: Policy, fleet: Fleet) -> Program | Policy | None:
    check_choice(f"action of {type(policy).__name__}:", policy.action, ACTION_MODES)
    if not len(fleet):
        return NO_DECISION
    owner = next(kind for kind in type(policy).__mro__ if "compiled_form" in vars(kind))
    mirrored = getattr(policy.act, "__func__", None) is getattr(owner, "act", None)
    return policy.compiled_form(fleet) if mirrored else None


def as_run(policy: Policy, fleet: Fleet) -> Policy:
    """What a rollout runs: the policy that stands in for this one, or else itself."""
    form = _compiled_form(policy, fleet)
    return as_run(form, fleet) if isinstance(form, Policy) else policy


def program_of(policy: Policy, fleet: Fleet) -> Program | None:
    """The compiled form, or None for a policy that must be asked at each step."""
    form = _compiled_form(policy, fleet)
    return program_of(form, fleet) if isinstance(form, Policy) else form
