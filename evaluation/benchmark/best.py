# MOVED tideover.evaluation.benchmark.agents
# ruff: noqa
from .agents import BEST as BEST
from .agents import best_for as best_for
