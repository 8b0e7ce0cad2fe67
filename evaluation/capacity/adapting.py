# MOVED tideover.evaluation.choosing
# ruff: noqa
from ..choosing import Adapting as Adapting
