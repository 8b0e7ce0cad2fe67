"""Explicit vector arithmetic for Numba, so that one source serves one lane or many.

A `Pack` holds one float for each of several independent simulations (lanes), and is an LLVM
vector: every operation on it is a vector instruction, whatever the optimiser thinks of the loop
around it. With one lane it is a plain float. A `Bank` is a row of packs, usually one per store.
Its length is part of its type, so loops over stores unroll and stack banks live in registers.
"""

# ruff: noqa: F403, F405 (both modules define the same names)
from typing import TYPE_CHECKING

from ..jit import allow_allocation
from .kinds import Bank, Layout, Pack
from .probe import vectors_work

VECTORS = vectors_work()

if TYPE_CHECKING or VECTORS:
    from .vectors import *
else:
    allow_allocation()
    from .plain import *

__all__ = [
    "READ_ONLY",
    "VECTORS",
    "WRITABLE",
    "Bank",
    "Layout",
    "Pack",
    "any_positive",
    "bank_at",
    "borrowed",
    "double",
    "exponent_of",
    "fixed_bank",
    "floor",
    "frozen",
    "gather",
    "lane_array",
    "lane_of",
    "lanes_of",
    "maximum",
    "minimum",
    "multiply_add",
    "power_of_two",
    "prefetch",
    "set_lane",
    "sine",
    "single",
    "single_bank",
    "singles_at",
    "singles_from",
    "spread",
    "square_root",
    "stack_bank",
    "unpacker",
    "where",
]
