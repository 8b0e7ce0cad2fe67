# MOVED tideover.fileio.errors
# ruff: noqa
from .errors import needs_extra as needs_extra
