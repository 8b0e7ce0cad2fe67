"""Sizes past which input is refused before anything is allocated. All lie well above real use."""

import json
from typing import Any

MAX_FILE_BYTES = 2 * 1024**3  # also once unpacked
MAX_SETTINGS_BYTES = 4 * 1024**2
MAX_DEPTH = 50  # of lists and tables, one inside another
MAX_STEPS = 200_000_000
MAX_VALUES = 500_000_000  # steps times series
MAX_STORES = 1_000
MAX_GENERATORS = 1_000
MAX_REGIONS = 64
MAX_LINES = 1_000
MAX_UNITS = 10_000  # of one generator
MAX_FAILING_UNITS = 100_000  # in a fleet; each has a history in every stream
MAX_ENVS = 1_000_000
MAX_STORES_IN_ENVS = 20_000_000
MAX_ENSEMBLE_YEARS = 1_000_000
MAX_EFFORT = 1000
TOO_DEEP = f"has values nested more than {MAX_DEPTH} deep, which is the limit"


def is_too_deep(value: object) -> bool:
    """Whether code that walks these values might run out of stack."""
    level = [value]
    for _ in range(MAX_DEPTH):
        level = [
            inner
            for each in level
            if isinstance(each, dict | list | tuple)
            for inner in (each.values() if isinstance(each, dict) else each)
        ]
    return any(isinstance(each, dict | list | tuple) for each in level)


def parse_json(text: str | bytes) -> Any:
    """As `json.loads`, but values that are nested too deep raise `ValueError` too."""
    try:
        if not is_too_deep(document := json.loads(text)):
            return document
    except RecursionError:
        pass
    raise ValueError(f"it {TOO_DEEP}")
