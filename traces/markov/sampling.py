"""Independent streams of a chain's states, drawn in compiled code."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...compute.jit import inlined, kernel
from .chain import MarkovChain

_FIRST_STATE, _STEPS = 1, 2
_GUIDES = 64
_TABLES: WeakKeyDictionary[MarkovChain, tuple[Floats, NDArray[np.int16]]] = WeakKeyDictionary()


@inlined
def _draw(counter: Any) -> float:
    """SplitMix64's output for this count, in [0, 1)."""
    word = counter * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inlined
def following_state(reach: Floats, guides: Any, matrix: int, state: int, counter: Any) -> int:
    """With the `search_tables`. Indices are unsigned, so that they are not tested for wrapping."""
    chance, table, row = _draw(counter), np.uint64(matrix), np.uint64(state)
    following = np.uint64(guides[table, row, np.uint64(np.int64(chance * _GUIDES))])
    following += np.uint64(reach[table, row, following] <= chance)  # too irregular for a branch
    while reach[table, row, following] <= chance:
        following += np.uint64(1)
    return np.int64(following)  # type: ignore[return-value]


@kernel
def _walk(
    reach: Floats,
    guides: NDArray[np.int16],
    matrices: Ints,
    counters: NDArray[np.uint64],
    states: Ints,
    drawn: Ints,
) -> None:
    for step in range(len(matrices)):
        matrix = matrices[step]
        for stream in range(len(states)):
            state = drawn[step, stream] = states[stream]
            counters[stream] += np.uint64(1)
            states[stream] = following_state(reach, guides, matrix, state, counters[stream])


def search_tables(chain: MarkovChain) -> tuple[Floats, NDArray[np.int16]]:
    """Cumulative chances, and where in them to start looking for each slice of [0, 1)."""
    if chain not in _TABLES:
        reach = np.cumsum(chain.matrices, axis=-1)
        reach /= reach[..., -1:].copy()
        starts = [(reach <= k / _GUIDES).sum(axis=-1, dtype=np.int16) for k in range(_GUIDES)]
        _TABLES[chain] = reach, np.stack(starts, axis=-1)
    return _TABLES[chain]


def first_states(shares: Floats, keys: tuple[Any, ...], streams: ArrayLike) -> Ints:
    """Drawn with these chances, of which there is a row for each stream or one for all."""
    reach = np.cumsum(shares, axis=-1)
    drawn = uniform(*keys, _FIRST_STATE, streams) * reach[..., -1]
    states: Ints = (reach <= drawn[:, None]).sum(axis=1, dtype=np.int64)
    return states


def first_counters(keys: tuple[Any, ...], streams: ArrayLike) -> NDArray[np.uint64]:
    return (uniform(*keys, _STEPS, streams) * 2.0**64).astype(np.uint64)


class Walkers:
    """Streams of a chain from a given time, each started from its long-run distribution.

    A stream depends only on `keys` and its own number: not on the others, nor on how many steps
    are drawn at once.

    Attributes:
        clock_hours, states: the time of the next step to be drawn, and the states at it.
    """

    def __init__(
        self, chain: MarkovChain, keys: tuple[int, ...], streams: ArrayLike, clock_hours: float
    ) -> None:
        self.chain, self.clock_hours = chain, clock_hours
        self._tables = search_tables(chain)
        self.states = first_states(chain.shares_at(clock_hours), keys, streams)
        self._counters = first_counters(keys, streams)

    def draw(self, steps: int) -> Ints:
        """The next steps, (steps, streams), as places in `chain.residual_gw.ravel()`.

        A place's state is its remainder on division by the number of states.
        """
        rows, matrices = self.chain.rows(self.clock_hours, steps)
        drawn = np.empty((steps, len(self.states)), np.int64)
        _walk(*self._tables, matrices, self._counters, self.states, drawn)
        self.clock_hours += steps * self.chain.step_hours
        drawn += rows[:, None] * self.chain.state_count
        return drawn
