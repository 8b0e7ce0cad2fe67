# MOVED tideover.fileio.ceilings
# ruff: noqa
from .ceilings import TOO_DEEP as TOO_DEEP
from .ceilings import is_too_deep as is_too_deep
from .ceilings import parse_json as parse_json
