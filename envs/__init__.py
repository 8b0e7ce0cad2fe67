"""Stores, the step, scenarios and the Gymnasium environments."""

from .observations import State
from .physics import Step, dispatch, make_greedy, project
from .scenario import Scenario, builtin_scenarios, load_scenario
from .single import StorageDispatchEnv
from .stores import Cost, Fleet, Limits, Sizes, Store
from .vector import StorageDispatchVectorEnv

__all__ = [
    "Cost",
    "Fleet",
    "Limits",
    "Scenario",
    "Sizes",
    "State",
    "Step",
    "StorageDispatchEnv",
    "StorageDispatchVectorEnv",
    "Store",
    "builtin_scenarios",
    "dispatch",
    "load_scenario",
    "make_greedy",
    "project",
]
