# MOVED tideover.envs.tasks.interfaces
# ruff: noqa
from .interfaces import TaskReward as TaskReward
from .interfaces import _MOST_ENVS as _MOST_ENVS
from .interfaces import _OrderActions as _OrderActions
from .interfaces import task_episodes as task_episodes
