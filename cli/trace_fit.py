# MOVED tideover.cli.trace_commands
# ruff: noqa
from .trace_commands import fit as fit
