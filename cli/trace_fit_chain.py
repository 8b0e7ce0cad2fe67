# MOVED tideover.cli.trace_commands
# ruff: noqa
from .trace_commands import fit_chain as fit_chain
