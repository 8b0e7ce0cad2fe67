"""Streams of a Markov chain, which are drawn for all the envs at once."""

from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...traces.markov.chain import ORIGIN_HOURS, MarkovChain
from ...traces.markov.sampling import first_counters, first_states, following_state, search_tables
from .streams import STATE, TRAINING, Drawn, Known, Streams, shared_times
from .weather import Seeds

_SIDE_BY_SIDE = 8  # each step waits for the one before, so several streams take turns


class ChainStreams(Streams):
    """Each starts so many steps after New Year, from the chain's long-run distribution."""

    def __init__(self, count: int, chain: MarkovChain, past_steps: int) -> None:
        super().__init__(count)
        self._chain, self.past_steps[:] = chain, past_steps
        # The states that are already settled for the next steps, and how many those are.
        self._states, self._known = np.zeros((count, 1), np.int64), np.ones(count, np.int64)
        self._counters = np.zeros(count, np.uint64)

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, first_steps: Ints) -> None:
        chain, keys = self._chain, (TRAINING, seeds)
        self.clock_hours[envs] = clocks = ORIGIN_HOURS + first_steps * chain.step_hours
        shares = chain.shares[chain.steps_at(clocks)]
        self._keep(envs, first_states(shares, keys, episodes)[:, None])
        self._counters[envs] = first_counters(keys, episodes)

    def _keep(self, envs: Any, states: Ints) -> None:
        if (more := states.shape[1] - self._states.shape[1]) > 0:
            self._states = np.pad(self._states, [(0, 0), (0, more)])
        self._states[envs, : states.shape[1]], self._known[envs] = states, states.shape[1]

    def draw(self, envs: Ints, steps: Any, ahead: int = 0) -> Drawn:
        chain, known, counters = self._chain, self._known[envs], self._counters[envs]
        (steps,) = np.unique(steps).tolist()
        length = max(steps + max(ahead, 1), known.max())
        times, firsts = shared_times(self.clock_hours[envs], chain.step_hours, length)
        states, residuals = (
            np.empty((len(envs), length), STATE),
            np.empty((len(envs), steps + ahead)),
        )
        states[:, : known.max()] = self._states[envs, : known.max()]
        values = chain.residual_gw.reshape(-1, chain.state_count).copy()
        tables = *search_tables(chain), values, *chain.rows_at(times)
        _walk(*tables, firsts, known, counters, states, residuals)
        self._keep(envs, states[:, steps:])
        self._counters[envs] = counters
        self.clock_hours[envs] += steps * chain.step_hours
        return Drawn(residuals, states[:, : steps + ahead], {})

    def redraw(self, env: int, known: Known, seed: int) -> None:
        self._keep(env, known.states[None])
        self.clock_hours[env] = known.clock_hours
        self._counters[env] = first_counters((TRAINING, seed, 1), 0)[0]


@kernel
def _walk(
    reach: Floats,
    guides: Any,
    values: Floats,
    rows: Ints,
    matrices: Ints,
    firsts: Ints,
    known: Ints,
    counters: Seeds,
    states: Any,
    residuals: Floats,
) -> None:
    """Fill each stream's row of `states` after those that are known, and all its `residuals`."""
    count, length = np.uint64(states.shape[0]), np.uint64(states.shape[1])
    one, turn = np.uint64(1), np.uint64(_SIDE_BY_SIDE)  # unsigned, so not tested for wrapping
    for first in range(np.uint64(0), count, turn):
        last = min(first + turn, count)
        for step in range(one, length):
            for stream in range(first, last):
                if step >= np.uint64(known[stream]):
                    counters[stream] += one
                    matrix = matrices[np.uint64(firsts[stream]) + step - one]
                    before = matrix, states[stream, step - one], counters[stream]
                    states[stream, step] = following_state(reach, guides, *before)
        for stream in range(first, last):
            for step in range(np.uint64(residuals.shape[1])):
                row = np.uint64(rows[np.uint64(firsts[stream]) + step])
                residuals[stream, step] = values[row, np.uint64(states[stream, step])]
