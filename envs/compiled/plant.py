# MOVED tideover.envs.compiled.inputs
# ruff: noqa
from .inputs import makeup as makeup
