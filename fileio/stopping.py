# MOVED tideover.fileio.atomic
# ruff: noqa
from .atomic import _leave as _leave
from .atomic import unwinding_on_sigterm as unwinding_on_sigterm
