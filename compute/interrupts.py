# MOVED tideover.compute.workers
# ruff: noqa
from .workers import _GLANCE_SECONDS as _GLANCE_SECONDS
from .workers import _STOPS as _STOPS
from .workers import run_stoppably as run_stoppably
