# MOVED tideover.training.values.runs
# ruff: noqa
from .runs import savings_along as savings_along
