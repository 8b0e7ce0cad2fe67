# MOVED tideover.envs.model.scenario
# ruff: noqa
from .scenario import with_cap_price as with_cap_price
from .scenario import at_true_costs as at_true_costs
from .scenario import charging as charging
from .scenario import note_cap_price as note_cap_price
