# MOVED tideover.traces.forecast
# ruff: noqa
from ..forecast import Forecaster as Forecaster
