# MOVED tideover.evaluation.seasons.period
# ruff: noqa
from .period import Dates as Dates
