"""Checks on the fields of stores and generators."""

import numbers
from typing import Any

from ...fileio.errors import InputError

TINY_SIZE, HUGE_SIZE = 1e-12, 1e15  # ratios of sizes then stay finite


def check_number(owner: Any, key: str, least: float, most: float, rule: str) -> None:
    """Refuse a field outside its range, and otherwise make it a float.

    A field whose default is None may be left at that.
    """
    value = getattr(owner, key)
    if value is None and owner.__dataclass_fields__[key].default is None:
        return
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{key} must be a number; got {value!r}.")
    if not least <= float(value) <= most:
        fraction = most <= 1 < float(value) <= 100
        mend = f" For {float(value):g}%, write {float(value) / 100:g}." if fraction else ""
        raise InputError(f"{key} must be {rule}; got {value}.{mend}")
    object.__setattr__(owner, key, float(value))


def check_amount(owner: object, key: str) -> None:
    check_number(owner, key, 0, HUGE_SIZE, "finite, and zero or more")


def check_above_zero(owner: object, key: str) -> None:
    check_number(owner, key, TINY_SIZE, HUGE_SIZE, "positive and finite")


def check_fraction(owner: object, key: str) -> None:
    check_number(owner, key, 0, 1, "from 0 to 1")


def check_name(name: object, kind: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A {kind}'s name must be text, and not empty; got {name!r}.")


def check_series_name(owner: object, key: str) -> None:
    if not isinstance(getattr(owner, key), str | None):
        raise InputError(
            f"{key} is the name of one of the trace's series. Give the values to the trace, as in "
            f'trace.with_series({{"mine": values}}), and write {key}="mine".'
        )


def check_minimum(owner: Any, key: str, size: str) -> None:
    check_amount(owner, key)
    if (least := getattr(owner, key)) > (most := getattr(owner, size)):
        raise InputError(f"{key} is {least:g}, above {size} at {most:g}. Lower it.")
