# MOVED tideover.traces.forecast
# ruff: noqa
from ..forecast import Kind as Kind
from ..forecast import MOST_HOURS as MOST_HOURS
from ..forecast import REALISTIC_HOURS as REALISTIC_HOURS
from ..forecast import Forecast as Forecast
from ..forecast import ForecastLike as ForecastLike
from ..forecast import steps_between_issues as steps_between_issues
from ..forecast import as_forecast as as_forecast
