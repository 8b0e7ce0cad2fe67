# MOVED tideover.traces.recipes.assembly
# ruff: noqa
from .assembly import NamedSeries as NamedSeries
from .assembly import Inflow as Inflow
from .assembly import Availability as Availability
from .assembly import with_named_series as with_named_series
