"""Building a `Graph` by doing arithmetic on arrays of its slots."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...compute.arrays import Ints
from .graph import ELEMENTWISE, MOST_SLOTS, Graph, Node


class UntraceableError(Exception):
    """No graph can stand for a network. The message says why, as in "it draws random numbers"."""


class Builder:
    """A graph in the making. Work that it has done already is not added again."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self._slots = Symbols(self, np.arange(inputs)), inputs
        self._nodes: list[Node] = []
        self._made: dict[tuple[str, bytes, bytes], Ints] = {}

    def add(self, operation: str, operands: Any, numbers: Any) -> Ints:
        """Returns the slots of the node's results."""
        node = Node(operation, np.array(operands, np.int64), np.array(numbers, np.float32))
        key = operation, node.operands.tobytes(), node.numbers.tobytes()
        if key not in self._made:
            first, self._slots = self._slots, self._slots + len(node.numbers)
            if self._slots > MOST_SLOTS:
                raise UntraceableError(f"it works out over {MOST_SLOTS:,} numbers for each row")
            self._made[key] = np.arange(first, self._slots)
            self._nodes.append(node)
        return self._made[key]

    def slots_of(self, given: Any) -> Ints:
        """Numbers become constants."""
        if isinstance(given, Symbols):
            return given.slots
        with np.errstate(over="ignore"):
            values, places = np.unique(np.asarray(given, np.float32), return_inverse=True)
        slots = self.add("constant", np.empty((0, len(values))), values[:, None])
        return np.reshape(slots[places], np.shape(given))

    def graph(self, outputs: Any) -> Graph:
        slots = np.ravel(self.slots_of(outputs))
        return Graph(len(self.inputs.slots), tuple(self._nodes), slots)


def apply(operation: str, *given: Any) -> Any:
    """One of `ELEMENTWISE`, on `Symbols` and numbers, which broadcast as in NumPy."""
    builder = next((each.builder for each in given if isinstance(each, Symbols)), None)
    if builder is None:
        with np.errstate(all="ignore"):
            return ELEMENTWISE[operation](*(np.asarray(each, np.float32) for each in given))
    stacked = np.array(np.broadcast_arrays(*map(builder.slots_of, given)))
    operands = stacked.reshape(len(given), -1)
    keys = MOST_SLOTS ** np.arange(len(given)) @ operands
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    slots = builder.add(operation, operands[:, firsts], np.empty((len(firsts), 0)))
    return Symbols(builder, slots[places].reshape(stacked.shape[1:]))


def _operators(operation: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return lambda x, y: apply(operation, x, y), lambda x, y: apply(operation, y, x)


class Symbols:
    """An array of numbers that are not yet known: for each, the slot that will hold it."""

    __array_ufunc__ = None  # so that NumPy leaves arithmetic to the methods here
    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __lt__, __gt__ = _operators("less")

    def __init__(self, builder: Builder, slots: Any) -> None:
        self.builder, self.slots, self.shape = builder, np.asarray(slots), np.shape(slots)

    def __getitem__(self, index: Any) -> Symbols:
        return Symbols(self.builder, self.slots[index])

    def __neg__(self) -> Any:
        return 0 - self

    def moved(self, function: Callable[..., Any], *arguments: Any) -> Symbols:
        """After a function that only rearranges an array, such as `np.swapaxes`."""
        return Symbols(self.builder, function(self.slots, *arguments))

    def dense(self, weights: Any, bias: Any = 0.0) -> Symbols:
        """`self @ weights + bias`, for weights and a bias that are known."""
        numbers = np.column_stack([np.broadcast_to(bias, weights.shape[1]), weights.T])
        rows = self.slots.reshape(-1, len(weights))
        slots = np.array([self.builder.add("dense", row[None], numbers) for row in rows])
        return Symbols(self.builder, slots.reshape(*self.shape[:-1], -1))

    def folded(self, operation: str) -> Symbols:
        """With its last axis reduced by a binary operation, in pairs."""
        rest = self
        while (count := rest.shape[-1]) > 1:
            pairs = apply(operation, rest[..., : count // 2], rest[..., (count + 1) // 2 :])
            middle = rest.slots[..., count // 2 : (count + 1) // 2]
            rest = Symbols(self.builder, np.concatenate([pairs.slots, middle], axis=-1))
        return rest[..., 0]


def clipped(x: Any, low: Any = None, high: Any = None) -> Any:
    # With `x` second, compiled code passes on a NaN.
    x = x if low is None else apply("maximum", low, x)
    return x if high is None else apply("minimum", high, x)
