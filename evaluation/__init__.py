"""Rollouts, comparisons with intervals, and their plots."""

from .comparison import Comparison, evaluate
from .intervals import Estimate, mean_interval
from .rollouts import Rollout, rollout, unserved_per_year

__all__ = [
    "Comparison",
    "Estimate",
    "Rollout",
    "evaluate",
    "mean_interval",
    "rollout",
    "unserved_per_year",
]
