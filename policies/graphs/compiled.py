"""The compiled form of `graph.py`: a piece of a kernel that runs any graph, given as tables.

So a new network, or new weights, compiles nothing. A slot holds a number for each lane. With many
lanes a vector is one slot, and with one lane it is 16 slots. The arithmetic is the same, so the
lane count changes no result.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Ints
from ...compute.jit import inlined
from ...compute.simd import (
    Bank,
    Pack,
    double,
    exponent_of,
    floor,
    lane_of,
    lanes_of,
    maximum,
    minimum,
    multiply_add,
    power_of_two,
    set_lane,
    sine,
    single,
    single_bank,
    singles_from,
    square_root,
    where,
)
from ..dense import (
    ALONE_PANEL,
    PACK,
    Layer,
    Singles,
    dense_alone,
    dense_lanes,
    layer_tables,
    polynomial,
    set_input,
    tanh,
)
from .graph import ELEMENTWISE, Graph

_CODES = {name: code for code, name in enumerate(["constant", "dense", *ELEMENTWISE])}
_CONSTANT, _DENSE, _COPY, _EXP, _LOG, _SQRT, _SIN, _FLOOR, _TANH, _SIGMOID, _SOFTPLUS = range(11)
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MAXIMUM, _MINIMUM, _LESS, _WHERE = range(11, len(_CODES))
# The columns of `Tables.nodes`. `_PLACE` is in the operands, the constants or the slots.
_CODE, _FIRST, _RESULTS, _PLACE, _INPUTS, _LAYOUTS = range(6)
# How each of an elementwise node's three arguments lies, so that one lane can load whole vectors.
_ONE_SLOT, _END_TO_END, _SCATTERED = range(3)
_NO_LAYOUTS = 0, 0, 0

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(7, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(13, 0, -2))
# log 2, as a part with few bits and the rest, so that its multiples are exact.
_LOG_2, _LOG_2_REST = 0.693359375, math.log(2) - 0.693359375
_LOWEST_EXP, _HIGHEST_EXP, _LEAST_NORMAL = -87.0, 88.0, 2.0**-126


class Tables(NamedTuple):
    """A `Graph`, as compiled code reads it."""

    nodes: Ints
    operands: NDArray[np.uint32]  # three slots for each result of an elementwise node
    constants: Singles
    weights: Singles
    weights_alone: Singles
    outputs: Ints
    # Where the part that follows the levels begins: its node, and its place in either weights.
    again: Ints


_NODES, _OPERANDS, _CONSTANTS, _WEIGHTS, _WEIGHTS_ALONE, _OUTPUTS, _AGAIN = range(7)


def slots_for(graph: Graph) -> int:
    """With room to gather a dense node's inputs, and for whole vectors to overrun either end."""
    return (
        graph.slots + max([0, *(node.numbers.shape[1] for node in graph.nodes)]) + 2 * ALONE_PANEL
    )


def _layout(reads: Ints) -> int:
    gaps = np.diff(reads)
    return _END_TO_END if (gaps == 1).all() else _SCATTERED if gaps.any() else _ONE_SLOT


def graph_tables(graph: Graph, stores: int) -> Tables:
    rows: list[tuple[int, ...]] = []
    operands, constants, layers = [np.zeros((0, 3), np.int64)], list[float](), list[Layer]()
    follows, spare, again = graph.following(stores), graph.slots + ALONE_PANEL, None

    def add_elementwise(operation: str, first: int, reads: Ints) -> None:
        three, place = reads[np.arange(3) % len(reads)], sum(map(len, operands))
        rows.append((_CODES[operation], first, reads.shape[1], place, 0, *map(_layout, three)))
        operands.append(three.T)

    for node, own in graph.placed():
        if again is None and follows[own].any():
            again = len(rows), len(layers)
        if node.operation == "constant":
            rows.append((_CONSTANT, own.start, len(node.numbers), len(constants), 0, *_NO_LAYOUTS))
            constants += node.numbers[:, 0].tolist()
        elif node.operation == "dense":
            (reads,), source = node.operands, int(node.operands[0, 0])
            if _layout(reads) != _END_TO_END:
                add_elementwise("copy", source := spare, node.operands)
            rows.append((_DENSE, own.start, len(node.numbers), source, len(reads), *_NO_LAYOUTS))
            layers.append(Layer(node.numbers[:, 1:], node.numbers[:, 0]))
        else:
            add_elementwise(node.operation, own.start, node.operands)
    first, count = again or (len(rows), len(layers))
    before, after = layer_tables(layers[:count])[1:], layer_tables(layers[count:])[1:]
    return Tables(
        np.array(rows, np.int64).reshape(-1, _LAYOUTS + 3),
        np.vstack([*operands, np.zeros((PACK, 3))]).astype(np.uint32, order="C"),
        np.array(constants, np.float32),
        np.concatenate([before[0], after[0]]),
        np.concatenate([before[1], after[1]]),
        np.array(graph.outputs),
        np.array([first, len(before[0]), len(before[1]) // PACK]),
    )


@inlined
def _exp(x: Pack) -> Pack:
    within = minimum(_HIGHEST_EXP, maximum(_LOWEST_EXP, x))
    twos = floor(multiply_add(within, 1 / math.log(2), 0.5))
    rest = multiply_add(twos, -_LOG_2_REST, multiply_add(twos, -_LOG_2, within))
    found = polynomial(_EXP_SERIES, rest) * power_of_two(twos)
    return where(x > _HIGHEST_EXP, math.inf, where(x < _LOWEST_EXP, 0.0, found))


@inlined
def _log_near_one(excess: Pack) -> Pack:
    """log(1 + excess), from -0.3 to 1."""
    ratio = excess / (2.0 + excess)
    return ratio * polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def log(x: Pack) -> Pack:
    normal = minimum(2.0**125, maximum(_LEAST_NORMAL, x))
    twos = exponent_of(normal * math.sqrt(2))
    found = multiply_add(twos, math.log(2), _log_near_one(normal * power_of_two(0.0 - twos) - 1.0))
    return where(x > 0.0, where(x < math.inf, found, x), where(x * x <= 0.0, -math.inf, math.nan))


@inlined
def _operate(code: int, x: Pack, y: Pack, z: Pack) -> Pack:
    if code == _MULTIPLY:
        return x * y
    if code == _ADD:
        return x + y
    if code == _SUBTRACT:
        return x - y
    if code == _DIVIDE:
        return x / y
    if code == _MAXIMUM:
        return maximum(x, y)
    if code == _MINIMUM:
        return minimum(x, y)
    if code == _LESS:
        return single(where(x < y, 1.0, 0.0))
    if code == _WHERE:
        return where(x > 0.0, y, z)
    if code == _TANH:
        return tanh(x)
    if code == _SIGMOID:
        return 1.0 / (1.0 + _exp(0.0 - x))
    if code == _SOFTPLUS:
        return maximum(0.0, x) + _log_near_one(_exp(minimum(x, 0.0 - x)))
    if code == _EXP:
        return _exp(x)
    if code == _LOG:
        return log(x)
    if code == _SQRT:
        return square_root(x)
    if code == _SIN:
        return sine(x)
    return floor(x) if code == _FLOOR else x


@inlined
def _elementwise(like: Bank, slots: Bank, operands: Any, row: Ints) -> None:
    code, place, target = row[_CODE], np.uint64(row[_PLACE]), _from(like, slots, row[_FIRST])
    gathered, in_a_pack = single_bank(3), PACK // lanes_of(like)
    for j in range(-(-row[_RESULTS] // in_a_pack)):
        for k in range(3):
            if in_a_pack == 1:
                gathered[k] = slots[operands[place, k]]
            elif row[_LAYOUTS + k] == _END_TO_END:
                gathered[k] = _from(like, slots, operands[place, k])[0]
            elif row[_LAYOUTS + k] == _ONE_SLOT:
                gathered[k] = lane_of(slots, 0, operands[place, k])
            else:
                for lane in range(in_a_pack):
                    slot = operands[place + np.uint64(lane), k]
                    set_lane(gathered, k, lane, lane_of(slots, 0, slot))
        place += np.uint64(in_a_pack)
        target[j] = _operate(code, gathered[0], gathered[1], gathered[2])


@inlined
def _from(like: Bank, slots: Bank, slot: int) -> Bank:
    return singles_from(slots, slot * lanes_of(like))


@inlined
def run_graph(like: Bank, tables: Any, slots: Bank, again: bool) -> None:
    """Fill the slots that follow the inputs. `again`: only the levels have changed since."""
    nodes, alone, first, at = tables[_NODES], lanes_of(like) == 1, 0, 0
    if again:
        first, at = tables[_AGAIN][0], tables[_AGAIN][2 if alone else 1]
    for node in range(first, len(nodes)):
        row = nodes[node]
        if row[_CODE] == _CONSTANT:
            for j in range(row[_RESULTS]):
                set_input(like, slots, row[_FIRST] + j, tables[_CONSTANTS][row[_PLACE] + j])
        elif row[_CODE] == _DENSE:
            source, target = _from(like, slots, row[_PLACE]), _from(like, slots, row[_FIRST])
            sizes = row[_INPUTS], row[_RESULTS]
            if alone:
                at = dense_alone(tables[_WEIGHTS_ALONE], at, sizes, source, target)
            else:
                at = dense_lanes(tables[_WEIGHTS], at, sizes, source, target)
        else:
            _elementwise(like, slots, tables[_OPERANDS], row)


@inlined
def output_of(like: Bank, tables: Any, slots: Bank, k: int) -> Pack:
    return double(like, _from(like, slots, tables[_OUTPUTS][k])[0])
