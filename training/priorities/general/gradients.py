# MOVED tideover.training.priorities.general_training
# ruff: noqa
from ..general_training import REGION_YEARS as REGION_YEARS
from ..general_training import _STORES as _STORES
from ..general_training import _STEP_HOURS as _STEP_HOURS
from ..general_training import _SCALES as _SCALES
from ..general_training import _SIZING_YEARS as _SIZING_YEARS
from ..general_training import _SCREENED_YEARS as _SCREENED_YEARS
from ..general_training import _STRESSED_YEARS as _STRESSED_YEARS
from ..general_training import _PLANNED_SHARE as _PLANNED_SHARE
from ..general_training import _MIXES_TRIED as _MIXES_TRIED
from ..general_training import _FEW_STORES as _FEW_STORES
from ..general_training import _LEAST_MARGIN as _LEAST_MARGIN
from ..general_training import _PERTURBATION as _PERTURBATION
from ..general_training import _LEAST_SHARE as _LEAST_SHARE
from ..general_training import DrawnSystem as DrawnSystem
from ..general_training import Gradient as Gradient
from ..general_training import _chosen as _chosen
from ..general_training import _first_years as _first_years
from ..general_training import _with_capacity as _with_capacity
from ..general_training import rough_system as rough_system
from ..general_training import _planned_fleet as _planned_fleet
from ..general_training import _planned_system as _planned_system
from ..general_training import sized as sized
from ..general_training import _gradient as _gradient
from ..general_training import gradients_from as gradients_from
