# MOVED tideover.evaluation.benchmark.results
# ruff: noqa
from .results import _LOWEST_SHOWN as _LOWEST_SHOWN
from .results import _files as _files
from .results import _panels as _panels
from .results import plot_scores as plot_scores
from .results import plot_curves as plot_curves
