# MOVED tideover.envs.model.climates
# ruff: noqa
from ..model.climates import GIVEN as GIVEN
from ..model.climates import OTHER_YEARS as OTHER_YEARS
from ..model.climates import SCORED_YEARS as SCORED_YEARS
from ..model.climates import _FRESH_YEARS as _FRESH_YEARS
from ..model.climates import _SEED as _SEED
from ..model.climates import climate_apart as climate_apart
from ..model.climates import years_apart as years_apart
from ..model.climates import _other_years as _other_years
from ..model.climates import _britain as _britain
from ..model.climates import stand_in_climate as stand_in_climate
