"""The policies that a command was given, or the one that it uses when it is given none."""

import itertools
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..envs.model.scenario import Scenario
from ..fileio.errors import InputError
from ..policies.interface import with_climate
from ..policies.priorities.general.familiarity import MOST_STORES
from ..policies.priorities.general.policy import General
from ..policies.registry import PolicyLike, get_policy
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
    if not len(fleet) or not fleet.prices.any():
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
    if fleet.stores_alone and 1 < len(fleet) <= MOST_STORES:
        general = with_climate(General(), Record(scenario.trace, split))
        if isinstance(general, General) and not general.unfamiliar(fleet):
            return "general"
    return "hybrid"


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
