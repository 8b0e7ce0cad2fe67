# MOVED tideover.policies.values.solved.policy
# ruff: noqa
from .policy import ActionValues as ActionValues
from .policy import is_of_chain as is_of_chain
from .policy import action_values as action_values
from .policy import _fill as _fill
