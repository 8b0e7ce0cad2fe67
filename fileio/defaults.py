# MOVED tideover.fileio.errors
# ruff: noqa
from .errors import Unstated as Unstated
