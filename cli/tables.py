# MOVED tideover.cli.console
# ruff: noqa
from .console import print_table as print_table
from .console import show_table as show_table
