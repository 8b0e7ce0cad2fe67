# MOVED tideover.evaluation.benchmark.protocol
# ruff: noqa
from .protocol import REGIONS as REGIONS
from .protocol import _FIRST_REGION as _FIRST_REGION
from .protocol import _FIRST_VALIDATION_REGION as _FIRST_VALIDATION_REGION
from .protocol import _STEPS_A_REPORT as _STEPS_A_REPORT
from .protocol import scoring_systems as scoring_systems
from .protocol import _systems as _systems
from .protocol import _scoring_stream as _scoring_stream
from .protocol import scoring_envs as scoring_envs
from .protocol import unserved_by_region as unserved_by_region
from .protocol import _by_observations as _by_observations
from .protocol import _by_rollout as _by_rollout
