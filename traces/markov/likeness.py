# MOVED tideover.traces.markov.fitting
# ruff: noqa
from .fitting import likeness as likeness
