# MOVED tideover.sizing.by_search
# ruff: noqa
from ..by_search import _SideBySide as _SideBySide
