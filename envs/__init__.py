"""Stores, the step, scenarios and the Gymnasium environments."""

from ..traces.splits import Split
from . import functional
from .episodes.fleets import Backend
from .model.actions import ActionMode
from .model.dynamics import EnvParams, EnvState, Outcome, transition
from .model.exact_step import exact_step
from .model.generators import Generation, Generator
from .model.lines import Line
from .model.observations import ObservationMode, State, observe
from .model.physics import (
    Step,
    Supply,
    SystemStep,
    dispatch,
    dispatch_system,
    make_greedy,
    project,
    project_system,
)
from .model.random_fleets import RandomFleets
from .model.scenario import Scenario, ScenarioLike, builtin_scenarios, load_scenario
from .model.stores import CapacityBasis, Cost, Fleet, Limits, Sizes, Store
from .single import StorageDispatchEnv
from .tasks.catalogue import Task, load_task
from .tasks.interfaces import TaskEnv, TaskReward, TaskVectorEnv
from .tasks.making import make_task
from .tasks.orders import TaskAction
from .vector import StorageDispatchVectorEnv

__all__ = [
    "ActionMode",
    "Backend",
    "CapacityBasis",
    "Cost",
    "EnvParams",
    "EnvState",
    "Fleet",
    "Generation",
    "Generator",
    "Limits",
    "Line",
    "ObservationMode",
    "Outcome",
    "RandomFleets",
    "Scenario",
    "ScenarioLike",
    "Sizes",
    "Split",
    "State",
    "Step",
    "StorageDispatchEnv",
    "StorageDispatchVectorEnv",
    "Store",
    "Supply",
    "SystemStep",
    "Task",
    "TaskAction",
    "TaskEnv",
    "TaskReward",
    "TaskVectorEnv",
    "builtin_scenarios",
    "dispatch",
    "dispatch_system",
    "exact_step",
    "functional",
    "load_scenario",
    "load_task",
    "make_greedy",
    "make_task",
    "observe",
    "project",
    "project_system",
    "transition",
]
