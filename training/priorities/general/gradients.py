# MOVED tideover.training.priorities.general.course
# ruff: noqa
from .course import REGION_YEARS as REGION_YEARS
from .course import _STORES as _STORES
from .course import _STEP_HOURS as _STEP_HOURS
from .course import _SCALES as _SCALES
from .course import _SIZING_YEARS as _SIZING_YEARS
from .course import _SCREENED_YEARS as _SCREENED_YEARS
from .course import _STRESSED_YEARS as _STRESSED_YEARS
from .course import _PLANNED_SHARE as _PLANNED_SHARE
from .course import _MIXES_TRIED as _MIXES_TRIED
from .course import _FEW_STORES as _FEW_STORES
from .course import _LEAST_MARGIN as _LEAST_MARGIN
from .course import _PERTURBATION as _PERTURBATION
from .course import _LEAST_SHARE as _LEAST_SHARE
from .course import DrawnSystem as DrawnSystem
from .course import Gradient as Gradient
from .course import _chosen as _chosen
from .course import _first_years as _first_years
from .course import _with_capacity as _with_capacity
from .course import rough_system as rough_system
from .course import _planned_fleet as _planned_fleet
from .course import _planned_system as _planned_system
from .course import sized as sized
from .course import _gradient as _gradient
from .course import gradients_from as gradients_from
