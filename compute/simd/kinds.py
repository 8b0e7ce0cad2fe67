"""The types of packs, banks and layouts, as Numba knows them."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from ..arrays import Floats
from ..jit import specialise

# What kernels see. Only Numba knows their types.
Pack: TypeAlias = Any
Bank: TypeAlias = Any

INDEX = ir.IntType(32)
_ALIGNMENT = 64


class PackType(types.Type):
    def __init__(self, width: int, element: Any) -> None:
        self.width, self.element = width, element
        super().__init__(f"Pack{width}x{element}")


class BankType(types.Type):
    def __init__(self, size: int, width: int, element: Any = types.float64) -> None:
        self.size, self.width, self.element = size, width, element
        super().__init__(f"Bank{size}x{width}x{element}")


class LayoutType(types.Type):
    element = types.float64

    def __init__(self, size: int, width: int) -> None:
        self.size, self.width = size, width
        super().__init__(f"Layout{size}x{width}")


class Layout:
    """A kernel's first argument: it is compiled for this many stores and lanes."""

    def __init__(self, stores: int, width: int) -> None:
        self.stores, self.width = stores, width
        self._numba_type_ = _layout_type(stores, width)

    def __reduce__(self) -> tuple[type["Layout"], tuple[int, int]]:
        return Layout, (self.stores, self.width)

    def rows(self, *shape: int) -> Floats:
        """Zeros of shape (*shape, width), placed so that no vector straddles cache lines."""
        size = int(np.prod(shape)) * self.width
        spare = np.zeros(size + _ALIGNMENT // 8)
        skip = -spare.ctypes.data % _ALIGNMENT // 8
        return spare[skip : skip + size].reshape(*shape, self.width)


_layout_type = cache(LayoutType)


def _pack_model(manager: Any, kind: PackType) -> Any:
    element = manager.lookup(kind.element).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, kind.width))


def carries_no_data(kind: type) -> None:
    """Let kernels take arguments of this type, which tell the compiler something and no more."""
    register_model(kind)(models.OpaqueModel)
    unbox(kind)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


def _length(bank):  # type: ignore[no-untyped-def]
    if isinstance(bank, BankType | LayoutType):
        size = bank.size
        return lambda bank: size
    return None


specialise(len, _length)
register_model(PackType)(_pack_model)
register_model(BankType)(models.OpaqueModel)
carries_no_data(LayoutType)


def builtin(define: Callable[..., Any]) -> Callable[..., Any]:
    """`define` takes argument types, and returns a signature and the code to emit."""
    made: Callable[..., Any] = intrinsic(prefer_literal=True)(define)
    return made


def pack_type(like: Any) -> Any:
    """The type of one pack of a layout or bank."""
    return PackType(like.width, like.element) if like.width > 1 else like.element


def as_pack(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """`value` as the type `wanted`, repeating a plain number in every lane."""
    if isinstance(kind, PackType):
        convert = builder.fpext if wanted.element == types.float64 else builder.fptrunc
        return value if kind == wanted else convert(value, context.get_value_type(wanted))
    if not isinstance(wanted, PackType):
        return context.cast(builder, value, kind, wanted)
    number = context.cast(builder, value, kind, wanted.element)
    empty = ir.Constant(context.get_value_type(wanted), None)
    first = builder.insert_element(empty, number, INDEX(0))
    everywhere = ir.Constant(ir.VectorType(INDEX, wanted.width), None)
    return builder.shuffle_vector(first, empty, everywhere)
