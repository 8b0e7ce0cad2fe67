# MOVED tideover.traces.trace
# ruff: noqa
from .trace import DEMAND as DEMAND
from .trace import CalendarSeries as CalendarSeries
from .trace import Parts as Parts
from .trace import NO_PARTS as NO_PARTS
