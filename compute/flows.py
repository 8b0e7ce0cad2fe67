"""Maximum flow by shortest augmenting paths, one source at a time.

Arc 2k runs forward along edge k, and arc 2k + 1 runs back.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .jit import inlined, kernel

# Rows of `Graph.search`, and what its first row holds for a node that no arc has led to.
_CAME_BY, _QUEUE = range(2)
_UNSEEN, _START, _CLOSED = -1, -2, -3


class Graph(NamedTuple):
    """Its arcs, and then the state of a flow. So threads cannot share one."""

    heads: Ints  # the node that each arc leads to
    arcs: Ints  # sorted by the node that they leave
    firsts: Ints  # where each node's begin among those, and where the last node's end
    spare: Floats  # on each arc
    sent: Floats  # along each edge, net
    need: Floats  # at each node, still unmet
    search: Ints

    @classmethod
    def of(cls, nodes: int, edges: Ints) -> "Graph":
        """`edges` has a row for each: the node that it leaves, and the one that it leads to."""
        tails = edges.ravel()
        arcs = np.argsort(tails, kind="stable")
        firsts = np.searchsorted(tails[arcs], np.arange(nodes + 1))
        state = np.zeros(len(tails)), np.zeros(len(edges)), np.zeros(nodes)
        return cls(edges[:, ::-1].flatten(), arcs, firsts, *state, np.zeros((2, nodes), np.int64))


@inlined
def begin(graph: Graph) -> None:
    """Call it for each new flow, once `spare` and `need` are set."""
    for edge in range(len(graph.sent)):
        graph.sent[edge] = 0.0
    for node in range(len(graph.need)):
        graph.search[_CAME_BY, node] = _UNSEEN


@inlined
def is_closed(graph: Graph, node: int) -> bool:
    """Whether a source that had more to give could reach it, and found no need."""
    return bool(graph.search[_CAME_BY, node] == _CLOSED)


@inlined
def _augment(graph: Graph, source: int, most: float) -> float:
    """Send up to this much to the nearest need. If there is none, close all that was searched."""
    search, first, stop, end = graph.search, 0, 1, -1
    search[_CAME_BY, source], search[_QUEUE, 0] = _START, source
    while first < stop and end < 0:
        node, first = search[_QUEUE, first], first + 1
        for place in range(graph.firsts[node], graph.firsts[node + 1]):
            arc = graph.arcs[place]
            head = graph.heads[arc]
            if graph.spare[arc] > 0.0 and search[_CAME_BY, head] == _UNSEEN:
                search[_CAME_BY, head], search[_QUEUE, stop], stop = arc, head, stop + 1
                if graph.need[head] > 0.0:
                    end = head
                    break
    sent = 0.0
    if end >= 0:
        sent, node = min(most, graph.need[end]), end
        while node != source:
            arc = search[_CAME_BY, node]
            sent, node = min(sent, graph.spare[arc]), graph.heads[arc ^ 1]
        graph.need[end], node = graph.need[end] - sent, end
        while node != source:
            arc = search[_CAME_BY, node]
            graph.spare[arc] -= sent
            graph.spare[arc ^ 1] += sent
            graph.sent[arc >> 1] += -sent if arc & 1 else sent
            node = graph.heads[arc ^ 1]
    for place in range(stop):
        search[_CAME_BY, search[_QUEUE, place]] = _UNSEEN if end >= 0 else _CLOSED
    return sent


def _push(graph: Graph, source: int, amount: float) -> float:
    taken = min(amount, graph.need[source])
    graph.need[source] -= taken
    left = amount - taken
    while left > 0.0 and not is_closed(graph, source):
        sent = _augment(graph, source, left)
        taken, left = taken + sent, left - sent
    return min(taken, amount) if left > 0.0 else amount


# How much of an amount the needs take from this source. Copies in each caller would gain nothing.
push = inlined(_push, forceinline=False)


@kernel
def push_in_turn(
    graph: Graph, capacity: Floats, need: Floats, amounts: Floats, sources: Ints, sent: Floats
) -> None:
    """For each row, leave the unmet need, what was taken of the amounts, and what was sent."""
    for row in range(len(need)):
        for arc in range(len(graph.spare)):
            graph.spare[arc] = capacity[row, arc]
        for node in range(len(graph.need)):
            graph.need[node] = need[row, node]
        begin(graph)
        for k in range(amounts.shape[1]):
            amounts[row, k] = push(graph, sources[row, k], amounts[row, k])
        for node in range(len(graph.need)):
            need[row, node] = graph.need[node]
        for edge in range(len(graph.sent)):
            sent[row, edge] = graph.sent[edge]
