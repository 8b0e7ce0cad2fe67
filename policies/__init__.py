"""The policy interface, the baselines, learned value functions and policy files."""

from .adapters.compiled import CompiledPolicy, compiled_policy
from .adapters.models import ModelPolicy
from .interface import Policy
from .planning.exact import ExactLookahead
from .planning.lookahead import Lookahead
from .planning.shadow_prices import ShadowPrices
from .registry import PolicyLike, get_policy
from .rules.exponential import Exponential
from .rules.heuristics import GGDDF, GRTEF, Hybrid, StoresFirst
from .rules.levelling import GGDDFLevel
from .rules.uniform import Random
from .trained import TrainedPolicy
from .values.general.policy import General
from .values.interface import ValuePolicy
from .values.marginal import Marginal
from .values.network import Learned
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
    "ValuePolicy",
    "compiled_policy",
    "get_policy",
]
