# MOVED tideover.policies.rules.heuristics
# ruff: noqa
from .heuristics import Random as Random
