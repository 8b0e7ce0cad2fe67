# MOVED tideover.envs.interfaces.base
# ruff: noqa
from .base import _MOST_STORED_STEPS as _MOST_STORED_STEPS
from .base import completed_spec as completed_spec
from .base import _plain as _plain
from .base import fleets_from as fleets_from
