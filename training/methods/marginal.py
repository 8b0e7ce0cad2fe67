# MOVED tideover.training.marginal
# ruff: noqa
from ..marginal import _UNITS as _UNITS
from ..marginal import _BATCH as _BATCH
from ..marginal import _PARTS as _PARTS
from ..marginal import _LEAST_NEARNESS as _LEAST_NEARNESS
from ..marginal import Draws as Draws
from ..marginal import MarginalLearning as MarginalLearning
from ..marginal import _informative as _informative
