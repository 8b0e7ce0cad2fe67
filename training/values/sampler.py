# MOVED tideover.training.values.runs
# ruff: noqa
from .runs import RUNS as RUNS
from .runs import SAMPLES as SAMPLES
from .runs import FITTED_SAMPLES as FITTED_SAMPLES
from .runs import _RESTART_SHARE as _RESTART_SHARE
from .runs import _MOST_PASSES as _MOST_PASSES
from .runs import _MOST_STEPS_TO_A_SAMPLE as _MOST_STEPS_TO_A_SAMPLE
from .runs import steps_to_a_sample as steps_to_a_sample
from .runs import Starts as Starts
from .runs import RunSampler as RunSampler
