"""The policies that a command runs: those given, a default, or one adapted to a new fleet."""

import itertools
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..envs.model.capabilities import takes
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Fleet
from ..fileio.errors import InputError
from ..policies.adapters.agent import AgentPolicy
from ..policies.adapters.compiled import CompiledPolicy
from ..policies.adapters.value_modules import ValueModule
from ..policies.interface import Policy
from ..policies.registry import POLICY_NAMES, PolicyLike, get_policy, suits_general
from ..policies.rules.exponential import Exponential
from ..policies.rules.heuristics import Hybrid
from ..policies.trained import Storable, TrainedPolicy
from ..traces.splits import Split
from ..traces.weather import Record, Replays
from .simulation.batch import WIDTH
from .simulation.rollouts import run_policies

_BESIDE_PRICES = ("generators-first", "stores-first")


def best_at_hand(scenario: Scenario, split: Split = None) -> str:
    """The name of a policy that was shipped for this fleet, or else of the best untrained one."""
    fleet = scenario.fleet
    for name in ("marginal", "learned"):
        with suppress(InputError):
            get_policy(name, fleet, forecast=scenario.forecast)
            return name
    if not len(fleet) or not fleet._has_running_costs:
        return for_any_fleet(scenario, split)
    # Whole years decide, since over one season it always seems cheap to run the stores down.
    rules = [get_policy(name, fleet) for name in _BESIDE_PRICES]
    runs = run_policies(fleet, rules, Replays(scenario.trace, split, WIDTH))
    costs = [run.running_cost + run.unserved_gwh * fleet.lost_load_per_gwh for run in runs]
    return _BESIDE_PRICES[costs.index(min(costs))]


def for_any_fleet(scenario: Scenario, split: Split = None) -> str:
    """The name of the most reliable policy among those that are tied to no fleet."""
    fleet = scenario.fleet
    if fleet.generators:
        return "generators-first"
    return "general" if suits_general(fleet, Record(scenario.trace, split)) else "hybrid"


def labelled(policies: Any) -> dict[str, PolicyLike]:
    """One policy, several or a mapping of them, by the names that results give them."""
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        several = isinstance(policies, Sequence) and not isinstance(policies, str)
        named = {}
        for policy in policies if several else [policies]:
            if isinstance(policy, str | os.PathLike):
                named[os.fspath(policy)] = policy
                continue
            stem = getattr(policy, "__name__", type(policy).__name__)
            names = itertools.chain([stem], (f"{stem} {k}" for k in itertools.count(2)))
            named[next(name for name in names if name not in named)] = policy
    if not named:
        raise InputError("Give at least one policy, or None for the built-in ones.")
    return named


def has_choice(fleet: Fleet) -> bool:
    """Whether policies can differ: with no store, or one alone, they cannot."""
    return len(fleet) > (1 if fleet.stores_alone else 0)


class Adapting:
    """A policy for the scenario's fleet, and for that fleet with a member taken away or resized.

    Attributes:
        caveat: what must be said of how it has been adapted so far, if anything.
    """

    def __init__(self, name: str, given: PolicyLike, scenario: Scenario, seed: int) -> None:
        self.name, self._scenario, self._seed, self.caveat = name, scenario, seed, ""
        self._built_in = given if isinstance(given, str) and given.lower() in POLICY_NAMES else None
        self.policy = get_policy(given, scenario.fleet, seed, scenario.forecast)
        if isinstance(self.policy, TrainedPolicy):
            self._say("was not trained again for more or less supply")

    def to(self, fleet: Fleet, same_stores: bool = False) -> Policy:
        """With `same_stores`, a policy that is tied to their sizes runs as it is."""
        own, policy = self._scenario.fleet, self.policy
        if fleet == own:
            return policy
        if not has_choice(fleet):
            return Hybrid()
        if self._built_in is not None:
            try:
                return get_policy(self._built_in, fleet, self._seed, self._scenario.forecast)
            except InputError:
                if same_stores:
                    return policy
                raise self._refusal() from None
        rule = policy.rule if isinstance(policy, TrainedPolicy) else policy
        if same_stores:
            return rule
        if type(rule) is Exponential:
            if rule.lambdas is None and rule.values_when_empty is None:
                return rule
            self._say("keeps each store's own numbers in the other fleets, and was not tuned again")
            return rule._reordered(own, [own.names.index(name) for name in fleet.names])
        tied = isinstance(policy, TrainedPolicy | Storable | AgentPolicy | ValueModule)
        if tied and not isinstance(policy, CompiledPolicy):
            raise self._refusal()
        if not type(policy).__module__.startswith("tideover.") or tied:
            self._say("was run unchanged on other fleets, so it must read the fleet from its state")
        return policy

    def _say(self, words: str) -> None:
        self.caveat = f"{self.name} {words}."

    def _refusal(self) -> InputError:
        anywhere = "general" if takes("general", self._scenario) else "generators-first"
        return InputError(
            f"The policy {self.name} is tied to this fleet, and a credit needs other fleets run "
            f"too. Choose one that serves any, such as marginal, {anywhere} or exponential."
        )
