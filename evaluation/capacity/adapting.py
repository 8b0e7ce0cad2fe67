"""A policy for the fleet that is left when a member is taken away or resized."""

from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.adapters.agent import AgentPolicy
from ...policies.adapters.compiled import CompiledPolicy
from ...policies.adapters.value_modules import ModuleValues
from ...policies.interface import Policy
from ...policies.registry import POLICY_NAMES, PolicyLike, get_policy
from ...policies.rules.exponential import Exponential
from ...policies.rules.heuristics import Hybrid
from ...policies.storable import Storable
from ...policies.trained import TrainedPolicy


class Adapting:
    """One policy, as it was given for the scenario's own fleet.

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
        if len(fleet) <= fleet.stores_alone:  # no store, or one alone: there is nothing to choose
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
        tied = isinstance(policy, TrainedPolicy | Storable | AgentPolicy | ModuleValues)
        if tied and not isinstance(policy, CompiledPolicy):
            raise self._refusal()
        if not type(policy).__module__.startswith("tideover.") or tied:
            self._say("was run unchanged on other fleets, so it must read the fleet from its state")
        return policy

    def _say(self, words: str) -> None:
        self.caveat = f"{self.name} {words}."

    def _refusal(self) -> InputError:
        anywhere = "general" if self._scenario.fleet.stores_alone else "generators-first"
        return InputError(
            f"The policy {self.name} is tied to this fleet, and a credit needs other fleets run "
            f"too. Choose one that serves any, such as {anywhere}, or one that `tideover train "
            "--method exponential` tuned."
        )
