# MOVED tideover.traces.markov.chain
# ruff: noqa
from .chain import MOST_STATES as MOST_STATES
from .chain import long_run_shares as long_run_shares
