"""Tuning, evolution, value learning and Stable-Baselines3. Torch loads only when it is needed."""

from typing import TYPE_CHECKING, Any

from ..fileio.errors import needs_extra
from ..policies.values.solved.policy import ActionValues
from .optimum.certificate import Certificate, certify
from .optimum.errors import ValueErrors, value_errors
from .optimum.solution import Solution
from .optimum.solver import solve
from .priorities.general_training import train_general
from .priorities.wrappers import (
    CorrectedValues,
    PotentialShaping,
    StressedStarts,
    TwinBaseline,
    lead_over_twin,
)
from .references import remake_references
from .rounds import Round
from .settings import (
    EvolutionSettings,
    GeneralSettings,
    MarginalSettings,
    PPOSettings,
    SACSettings,
    Settings,
    TuningSettings,
    ValueSettings,
)
from .stage import Inputs
from .sweeps import sweep
from .trainer import Method, learn_values, train
from .values.runs import Runs, RunSampler

if TYPE_CHECKING:
    from .optimum.plots import plot_true_values
    from .plots import plot_learning, plot_values
    from .priorities.value_learning import TorchPolicy, ValueNetwork
    from .vec_env import StorageVecEnv

__all__ = [
    "ActionValues",
    "Certificate",
    "CorrectedValues",
    "EvolutionSettings",
    "GeneralSettings",
    "Inputs",
    "MarginalSettings",
    "Method",
    "PPOSettings",
    "PotentialShaping",
    "Round",
    "RunSampler",
    "Runs",
    "SACSettings",
    "Settings",
    "Solution",
    "StorageVecEnv",
    "StressedStarts",
    "TorchPolicy",
    "TuningSettings",
    "TwinBaseline",
    "ValueErrors",
    "ValueNetwork",
    "ValueSettings",
    "certify",
    "lead_over_twin",
    "learn_values",
    "plot_learning",
    "plot_true_values",
    "plot_values",
    "remake_references",
    "solve",
    "sweep",
    "train",
    "train_general",
    "value_errors",
]

_LAZY = {
    "StorageVecEnv": ".vec_env",
    "TorchPolicy": ".priorities.value_learning",
    "ValueNetwork": ".priorities.value_learning",
    "plot_learning": ".plots",
    "plot_true_values": ".optimum.plots",
    "plot_values": ".plots",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(needs_extra(__name__ + _LAZY[name], name), name)
