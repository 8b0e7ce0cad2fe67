"""The numbers that a user's function declares as arguments with defaults."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...fileio.errors import InputError, check_choice


class Parameter(NamedTuple):
    """A number, or a row of numbers, and the range in which `train` may move it."""

    value: Floats
    low: float
    high: float
    per_store: bool

    def set_to(self, name: str, given: Any) -> "Parameter":
        try:
            value = np.array(given, np.float64)
        except (TypeError, ValueError):
            value = np.array(math.nan)
        if value.ndim > 1 or not value.size or not np.isfinite(value).all():
            raise InputError(f"{name} must be a finite number, or a row of them; got {given!r}.")
        if ((value < self.low) | (value > self.high)).any():
            raise InputError(f"{name} must lie from {self.low:g} to {self.high:g}; got {given!r}.")
        return self._replace(value=value)

    def for_stores(self, name: str, stores: int) -> Floats:
        if not self.per_store:
            return self.value
        if self.value.shape not in [(), (stores,)]:
            raise InputError(f"{name} has {self.value.size} numbers. Give one, or {stores}.")
        return np.broadcast_to(self.value, stores)


def declared_parameters(
    function: Callable[..., Any],
    bounds: Mapping[str, tuple[float, float]],
    per_store: Collection[str],
) -> dict[str, Parameter]:
    arguments = list(inspect.signature(function).parameters.values())
    plain = all(each.kind <= each.POSITIONAL_OR_KEYWORD for each in arguments)
    if not plain or len(arguments) < 2 or any(e.default is e.empty for e in arguments[2:]):
        raise InputError(
            f"{function.__name__} must take (state, log_values), and then only plain arguments "
            "with defaults, such as reserve=0.3."
        )
    defaults = {each.name: each.default for each in arguments[2:]}
    per_store = [per_store] if isinstance(per_store, str) else per_store
    for name in [*bounds, *per_store]:
        check_choice(f"parameter of {function.__name__}:", name, defaults)
    parameters = {}
    for name, default in defaults.items():
        low, high = bounds.get(name, (-math.inf, math.inf))
        if not low < high:
            raise InputError(f"The bounds of {name} must be (low, high); got {bounds[name]}.")
        parameters[name] = Parameter(np.zeros(0), low, high, name in per_store).set_to(
            name, default
        )
    return parameters
