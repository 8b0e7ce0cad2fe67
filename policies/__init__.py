"""The policy interface, the baselines, learned value functions and policy files."""

from .adapters.compiled import CompiledPolicy, compiled_policy
from .adapters.models import ModelPolicy
from .adapters.value_modules import ValueModule
from .interface import Policy
from .planning.shadow_prices import ShadowPrices
from .priorities.general.policy import General
from .priorities.learned import Learned
from .priorities.lookahead import ExactLookahead, Lookahead
from .registry import PolicyLike, get_policy
from .rules.exponential import Exponential
from .rules.heuristics import GGDDF, GRTEF, GGDDFLevel, Hybrid, Random, StoresFirst
from .trained import TrainedPolicy
from .values.interface import ValuePolicy
from .values.marginal import Marginal
from .values.solved.policy import Solved

__all__ = [
    "GGDDF",
    "GRTEF",
    "CompiledPolicy",
    "ExactLookahead",
    "Exponential",
    "GGDDFLevel",
    "General",
    "Hybrid",
    "Learned",
    "Lookahead",
    "Marginal",
    "ModelPolicy",
    "Policy",
    "PolicyLike",
    "Random",
    "ShadowPrices",
    "Solved",
    "StoresFirst",
    "TrainedPolicy",
    "ValueModule",
    "ValuePolicy",
    "compiled_policy",
    "get_policy",
]
