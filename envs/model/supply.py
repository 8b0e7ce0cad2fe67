# MOVED tideover.envs.model.physics
# ruff: noqa
from .physics import ROUNDING_SHARE as ROUNDING_SHARE
from .physics import AT_LIMIT as AT_LIMIT
from .physics import BY_STORES as BY_STORES
from .physics import Supply as Supply
from .physics import SystemStep as SystemStep
from .physics import Price as Price
from .physics import Arrival as Arrival
from .physics import receive as receive
from .physics import dispatch_system as dispatch_system
from .physics import project_system as project_system
from .physics import system_step as system_step
from .physics import cost_of as cost_of
from .physics import price_of as price_of
from .physics import _cheaper as _cheaper
from .physics import _with_generators as _with_generators
