# MOVED tideover.cli.trace_commands
# ruff: noqa
from .trace_commands import _option as _option
from .trace_commands import inspect as inspect
from .trace_commands import _conditions as _conditions
