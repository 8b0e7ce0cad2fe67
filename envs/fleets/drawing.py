# MOVED tideover.envs.model.random_fleets
# ruff: noqa
from ..model.random_fleets import _LEAST_EFFICIENCY as _LEAST_EFFICIENCY
from ..model.random_fleets import _MOST_EFFICIENCY as _MOST_EFFICIENCY
from ..model.random_fleets import _LEAST_MARGIN as _LEAST_MARGIN
from ..model.random_fleets import FleetSizes as FleetSizes
from ..model.random_fleets import log_between as log_between
from ..model.random_fleets import draw_fleets as draw_fleets
from ..model.random_fleets import descriptors as descriptors
