# MOVED tideover.envs.interfaces.base
# ruff: noqa
from .base import BatchEnv as BatchEnv
from .base import _info as _info
