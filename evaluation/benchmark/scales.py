# MOVED tideover.evaluation.benchmark.scoring
# ruff: noqa
from .scoring import RULES as RULES
from .scoring import NO_BOUND as NO_BOUND
from .scoring import Contenders as Contenders
from .scoring import _log as _log
from .scoring import rules_for as rules_for
from .scoring import check_scorable as check_scorable
from .scoring import scale_for as scale_for
from .scoring import contenders_of as contenders_of
from .scoring import measured_scale as measured_scale
