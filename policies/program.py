# MOVED tideover.envs.compiled.program
# ruff: noqa
from ..envs.compiled.program import Context as Context
from ..envs.compiled.program import new_context as new_context
from ..envs.compiled.program import _DecisionType as _DecisionType
from ..envs.compiled.program import _DECISIONS as _DECISIONS
from ..envs.compiled.program import Decision as Decision
from ..envs.compiled.program import known_decision as known_decision
from ..envs.compiled.program import Program as Program
from ..envs.compiled.program import carry_out as carry_out
from ..envs.compiled.program import uses_means as uses_means
from ..envs.compiled.program import _choose_piece as _choose_piece
from ..envs.compiled.program import _choose_flag as _choose_flag
from ..envs.compiled.observations import observe as observe
