# MOVED tideover.fileio.errors
# ruff: noqa
from .errors import _SUBJECT as _SUBJECT
from .errors import _KEPT as _KEPT
from .errors import warn as warn
from .errors import about as about
from .errors import kept_warnings as kept_warnings
