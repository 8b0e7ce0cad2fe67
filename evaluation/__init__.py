"""Rollouts, comparisons with intervals, and their plots."""

from ..compute.workers import Workers
from .benchmark.agents import Agent, policy_for
from .benchmark.regrets import Regret, plot_choices, regret
from .benchmark.results import Benchmark, run_benchmark
from .benchmark.scores import Score, ScoreDifference
from .benchmark.scoring import score
from .capacity.entry import credit
from .capacity.results import Credit
from .comparison import Comparison, evaluate
from .foresight.bound import ForesightBound, foresight_bound
from .intervals import Estimate, mean_interval
from .seasons.entry import outlook
from .seasons.results import Outlook
from .simulation.rollouts import Rollout, rollout, unserved_per_year
from .verdicts import Verdict

__all__ = [
    "Agent",
    "Benchmark",
    "Comparison",
    "Credit",
    "Estimate",
    "ForesightBound",
    "Outlook",
    "Regret",
    "Rollout",
    "Score",
    "ScoreDifference",
    "Verdict",
    "Workers",
    "credit",
    "evaluate",
    "foresight_bound",
    "mean_interval",
    "outlook",
    "plot_choices",
    "policy_for",
    "regret",
    "rollout",
    "run_benchmark",
    "score",
    "unserved_per_year",
]
