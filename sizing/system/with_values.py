# MOVED tideover.sizing.with_values
# ruff: noqa
from ..with_values import _looped as _looped
