# MOVED tideover.envs.tasks.systems
# ruff: noqa
from .systems import _FEWEST_YEARS as _FEWEST_YEARS
from .systems import _GENERATED_YEARS as _GENERATED_YEARS
from .systems import fingerprint_of as fingerprint_of
from .systems import OwnSystem as OwnSystem
