"""The array types of annotations, and the library that an array belongs to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_PLAIN = np.ndarray, np.generic, float, int, list, tuple


def library_of(*arrays: Any) -> Any:
    """NumPy, or the array API namespace of whichever of these is a JAX or torch array."""
    for array in arrays:
        if not isinstance(array, _PLAIN):
            import array_api_compat

            if array_api_compat.is_array_api_obj(array):
                return array_api_compat.array_namespace(array)
    return np


def in_library(xp: Any, *arrays: Any) -> list[Any]:
    """All as arrays of one library, with the precision and the device of its first among them."""
    if xp is np:
        return [np.asarray(array, np.float64) for array in arrays]
    like = next(array for array in arrays if library_of(array) is xp)
    # JAX places new arrays itself, and has no device to tell of while it traces.
    place = {"device": like.device} if "torch" in xp.__name__ else {}
    kind = like.dtype if xp.isdtype(like.dtype, "real floating") else xp.asarray(0.0).dtype
    return [
        xp.astype(array, kind, copy=False)
        if library_of(array) is xp
        else xp.asarray(np.array(array), dtype=kind, **place)
        for array in arrays
    ]


def positive(xp: Any, amount: Floats) -> Any:
    return xp.maximum(amount, 0.0 if xp is np else xp.zeros_like(amount))


def within(xp: Any, amount: Floats, most: Floats) -> Any:
    return xp.minimum(positive(xp, amount), most)


def share_of(xp: Any, amount: Floats, whole: Floats) -> Any:
    """From 0 to 1, with a finite and true gradient even where the whole is nothing."""
    least, one = float(xp.finfo(whole.dtype).smallest_normal) ** 0.4, xp.ones_like(whole)
    part = positive(xp, amount) / xp.where(whole > least, whole, one)
    return xp.where(amount > whole, one, part)
