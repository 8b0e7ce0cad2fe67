"""Policies' names spelt out, for readers who have not met them."""

import inspect
from collections.abc import Mapping

from ...policies.adapters.agent import AgentPolicy
from ...policies.interface import Policy
from ...policies.rules.heuristics import Hybrid
from ...policies.trained import TrainedPolicy
from .document import Table

_BY_NAME = {
    "ggddf": "greedy, greatest discharge duration first",
    "ggddf-level": "greatest discharge duration first, levelled within a step",
    "grtef": "greatest round-trip efficiency first",
    "hybrid": "most efficient store first, until a store runs low",
    "generators-first": "generators run first, and refill any stores",
    "stores-first": "stores run first, and generators cover only what they cannot",
    "shadow-price": "each store bids its mean shadow price from a run with foresight",
    "exponential": "values a store's energy exponentially less as it fills",
    "random": "ranks the stores at random in each step",
    "learned": "a neural network trained for this fleet",
    "marginal": "a neural network that has learned what this fleet's stored energy is worth",
    "general": "a neural network trained on many fleets",
    "solved": "follows a table of values worked out by dynamic programming",
    "lookahead": "plans over the forecast, and values what is left at its end",
    "lookahead-myopic": "plans over the forecast, with no thought for what comes after",
    "lookahead-exact": "plans over the forecast by solving a linear programme",
}
_BY_CLASS = {name.replace("-", ""): words for name, words in _BY_NAME.items()}
_BY_CLASS["shadowprices"] = _BY_NAME["shadow-price"]


def built_in_meaning(name: str) -> str | None:
    return _BY_NAME.get(name.lower())


def meaning(name: str, policy: Policy) -> str:
    """A few words on what a policy does. A user's own is described by its docstring."""
    rule = policy.rule if isinstance(policy, TrainedPolicy) else policy
    kind = type(rule)
    if words := rule._described_as():
        return words
    if kind is Hybrid and name.lower() == "generators-first":
        return _BY_NAME["generators-first"]
    built_in = kind.__module__.startswith("tideover.")
    if built_in and (known := _BY_CLASS.get(kind.__name__.lower()) or built_in_meaning(name)):
        return known
    written = rule._agent if type(rule) is AgentPolicy else getattr(rule, "function", None)
    if written is None and built_in:
        return "a trained model"
    # A torch module's docstring is its library's, and says nothing of this policy.
    doc = kind.__doc__ if written is None else inspect.isfunction(written) and written.__doc__
    lines = (doc or "").strip().splitlines()
    return lines[0].rstrip(".") if lines else "your own policy"


def is_located(name: str) -> bool:
    """Whether a policy's name says where it is kept, as a file's or a module's does."""
    return bool(set(name) & set("./\\:"))


def policy_in_words(name: str, policy: Policy) -> str:
    """For a sentence that a stranger will read, and so with no file's name."""
    kind = "a supplied policy" if is_located(name) else f"the policy {name}"
    return f"{kind} ({meaning(name, policy)}{', with foresight' if policy.foresight else ''})"


def meanings(policies: Mapping[str, Policy]) -> Table:
    rows = [[name, meaning(name, policy)] for name, policy in policies.items()]
    return Table("The policies", ["policy", "what it does"], rows, 2)
