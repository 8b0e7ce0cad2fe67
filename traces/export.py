# MOVED tideover.traces.trace
# ruff: noqa
from .trace import TRACE_MARK as TRACE_MARK
from .trace import check_dates as check_dates
from .trace import write_trace as write_trace
