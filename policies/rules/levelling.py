# MOVED tideover.policies.rules.heuristics
# ruff: noqa
from .heuristics import GGDDFLevel as GGDDFLevel
from .heuristics import _fill as _fill
from .heuristics import _levelled as _levelled
from .heuristics import _water_level as _water_level
from .heuristics import _LEVELLED as _LEVELLED
