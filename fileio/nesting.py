"""A limit on nesting, so that no code which walks a file's values runs out of stack."""

import json
from typing import Any

from .ceilings import MAX_DEPTH

TOO_DEEP = f"has values nested more than {MAX_DEPTH} deep, which is the limit"


def is_too_deep(value: object) -> bool:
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
    """As `json.loads`, which raises `ValueError` for any other fault too."""
    try:
        if not is_too_deep(document := json.loads(text)):
            return document
    except RecursionError:
        pass
    raise ValueError(f"it {TOO_DEEP}")
