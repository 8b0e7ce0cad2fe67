"""A network as data: plain operations on numbered slots, each of which holds one number.

The inputs fill the first slots, and each node fills the next few from earlier ones. Slices, joins
and transposes need no node, since they only change which slots a later node reads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...compute.arrays import Ints
from ...fileio.tensor_files import Arrays
from ..dense import Singles

MOST_SLOTS = 2**20
# Those that work number by number. Truth is 1, and falsehood is 0.
UNARY: dict[str, Callable[..., Any]] = {
    "copy": np.positive,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "floor": np.floor,
    "tanh": np.tanh,
    "sigmoid": special.expit,
    "softplus": lambda x: np.logaddexp(x, 0),
}
BINARY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "less": lambda x, y: np.less(x, y).astype(np.float32),
}
ELEMENTWISE = UNARY | BINARY | {"where": lambda x, y, z: np.where(x > 0, y, z)}
_ARITY = {"constant": 0, "dense": 1, "where": 3} | dict.fromkeys(UNARY, 1)
_ARITY |= dict.fromkeys(BINARY, 2)


class Node(NamedTuple):
    """One operation, on as many numbers as it has results."""

    operation: str  # "constant", "dense", or one of `ELEMENTWISE`
    operands: Ints  # a row of slots for each argument
    # A row for each result. It holds the constant; or a bias and then weights; or nothing.
    numbers: Singles

    def __call__(self, slots: Singles) -> Any:
        if self.operation == "constant":
            return self.numbers
        if self.operation == "dense":
            return self.numbers[:, 1:] @ slots[self.operands[0]] + self.numbers[:, :1]
        return ELEMENTWISE[self.operation](*slots[self.operands])

    def fits(self, slots: int) -> bool:
        """Whether it is well formed, and reads only so many slots."""
        (arity, reads), (results, columns) = self.operands.shape, self.numbers.shape
        whole = columns == 1 + reads
        if self.operation != "dense":
            whole = reads == results and columns == (self.operation == "constant")
        return whole and arity == _ARITY.get(self.operation) and _within(self.operands, slots)

    def only(self, results: Any) -> Node:
        operands = self.operands if self.operation == "dense" else self.operands[:, results]
        return Node(self.operation, operands, self.numbers[results])


def _within(places: Ints, slots: int) -> bool:
    return places.dtype == np.int64 and bool(((places >= 0) & (places < slots)).all())


@dataclass(frozen=True, eq=False)
class Graph:
    """A function of `inputs` numbers, in single precision, whose results are in `outputs`."""

    inputs: int
    nodes: tuple[Node, ...]
    outputs: Ints

    @property
    def slots(self) -> int:
        return self.inputs + sum(len(node.numbers) for node in self.nodes)

    def placed(self) -> Iterator[tuple[Node, slice]]:
        """Each node, and the slots that it fills."""
        first = self.inputs
        for node in self.nodes:
            yield node, slice(first, first := first + len(node.numbers))

    def __call__(self, inputs: Any) -> Singles:
        """The inputs are on the last axis, and so are the outputs."""
        slots = np.empty((self.slots, inputs.size // self.inputs), np.float32)
        slots[: self.inputs] = inputs.reshape(-1, self.inputs).T
        with np.errstate(all="ignore"):  # a branch that `where` drops may well overflow
            for node, own in self.placed():
                slots[own] = node(slots)
        return slots[self.outputs].T.reshape(*inputs.shape[:-1], -1)

    def following(self, inputs: int) -> Any:
        """For each slot, whether it depends on any of the first so many inputs."""
        follows = np.arange(self.slots) < inputs
        for node, own in self.placed():
            follows[own] = follows[node.operands].any(axis=None if node.operation == "dense" else 0)
        return follows

    def needed(self) -> Any:
        """For each slot, whether any output depends on it."""
        needed = np.zeros(self.slots, np.bool_)
        needed[self.outputs] = True
        for node, own in list(self.placed())[::-1]:
            if needed[own].any():
                needed[node.only(needed[own]).operands] = True
        return needed

    def pruned(self, stores: int) -> Graph:
        """The same function, less all needless work, and with all that follows the levels last.

        The levels are the first inputs. The exact step changes nothing else, so each of its
        iterations need repeat only that last part.
        """
        needed, follows, places = self.needed(), self.following(stores), np.arange(self.slots)
        nodes, count = [], self.inputs
        for part in (needed & ~follows, needed & follows):
            for node, own in self.placed():
                if len(kept := np.flatnonzero(part[own])):
                    smaller = node.only(kept)
                    nodes.append(smaller._replace(operands=places[smaller.operands]))
                    places[own.start + kept] = np.arange(count, count := count + len(kept))
        return Graph(self.inputs, tuple(nodes), places[self.outputs])

    def rewired(self, inputs: int, places: Any, order: Any = slice(None)) -> Graph:
        """With so many inputs, among which its own are at `places`; and its outputs in `order`."""
        moved = np.r_[places, np.arange(self.slots - self.inputs) + inputs].astype(np.int64)
        nodes = tuple(node._replace(operands=moved[node.operands]) for node in self.nodes)
        return Graph(inputs, nodes, moved[self.outputs][order])

    def to_data(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {"outputs": self.outputs}
        for k, node in enumerate(self.nodes):
            arrays |= {f"operands.{k}": node.operands, f"numbers.{k}": node.numbers}
        return arrays, {"inputs": self.inputs, "nodes": [node.operation for node in self.nodes]}

    @classmethod
    def from_data(cls, arrays: Arrays, settings: dict[str, Any]) -> Graph:
        """Compiled code checks no index, so every one is checked here."""
        if unknown := [name for name in settings["nodes"] if name not in _ARITY]:
            raise ValueError(f"it has {unknown[0]!r}, an unknown operation. Upgrade Tideover.")
        nodes = tuple(
            Node(name, arrays[f"operands.{k}"], arrays[f"numbers.{k}"].astype(np.float32))
            for k, name in enumerate(settings["nodes"])
        )
        graph = cls(int(settings["inputs"]), nodes, arrays["outputs"])
        whole = all(node.fits(own.start) for node, own in graph.placed())
        whole &= graph.outputs.ndim == 1 and _within(graph.outputs, graph.slots)
        if not whole or not 0 < graph.inputs <= graph.slots <= MOST_SLOTS:
            raise ValueError("the nodes of its graph do not fit one another")
        return graph
