# MOVED tideover.evaluation.benchmark.results
# ruff: noqa
from .results import AGENTS as AGENTS
from .results import published_agents as published_agents
from .results import write_by_task as write_by_task
