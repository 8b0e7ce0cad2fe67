# MOVED tideover.envs.model.generators
# ruff: noqa
from .generators import Generation as Generation
from .generators import capacity_factors as capacity_factors
from .generators import with_output as with_output
