# MOVED tideover.policies.values.solved.decisions
# ruff: noqa
from .decisions import _RESIDUAL_BINS as _RESIDUAL_BINS
from .decisions import _MEAN_BINS as _MEAN_BINS
from .decisions import _MEAN_SPREADS as _MEAN_SPREADS
from .decisions import _BLUR as _BLUR
from .decisions import Guesses as Guesses
from .decisions import mean_moments as mean_moments
from .decisions import make_guesses as make_guesses
from .decisions import _bin as _bin
from .decisions import state_for as state_for
