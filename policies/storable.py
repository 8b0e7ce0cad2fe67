# MOVED tideover.policies.trained
# ruff: noqa
from .trained import _KINDS as _KINDS
from .trained import Contents as Contents
from .trained import Storable as Storable
from .trained import stored_policy as stored_policy
from .trained import on_all_features as on_all_features
from .trained import levels_reordered as levels_reordered
