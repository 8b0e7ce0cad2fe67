"""The same operations for one lane, through Numba's public interface alone. They are slower.

A pack is a float, and a bank is an array. Kernels take these when `probe.py` finds that the vector
forms no longer work.
"""

from typing import Any

import numpy as np

from ..jit import inlined


@inlined
def bank_at(like: Any, array: Any, row: int) -> Any:
    return array.reshape(-1)[row : row + len(like)]


@inlined
def stack_bank(like: Any, extra: int) -> Any:
    return np.zeros(len(like) + extra)


@inlined
def fixed_bank(like: Any, size: int) -> Any:
    return np.zeros(size)


@inlined
def set_lane(bank: Any, row: int, lane: int, number: float) -> None:
    bank[row] = number


minimum = inlined(lambda left, right: left * 1.0 if left < right else right * 1.0)
maximum = inlined(lambda left, right: left * 1.0 if left > right else right * 1.0)
where = inlined(lambda mask, yes, no: yes * 1.0 if mask else no * 1.0)
multiply_add = inlined(lambda left, right, addend: left * right + addend)
any_positive = inlined(lambda pack: pack > 0)
spread = double = inlined(lambda like, number: number * 1.0)
single = singles_at = borrowed = inlined(lambda same: same)
lanes_of = inlined(lambda like: 1)
lane_of = inlined(lambda bank, row, lane: bank[row])
gather = inlined(lambda like, pool, starts, block, offset: pool[starts[block] + offset] * 1.0)
prefetch = inlined(lambda array, index: None)

# Only the policies that then run in Python need these.
READ_ONLY = WRITABLE = frozen = lane_array = single_bank = unpacker = None
exponent_of = floor = power_of_two = sine = singles_from = square_root = None
