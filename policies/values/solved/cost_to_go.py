"""The expected unserved energy still to come, from any levels, weather state and time."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....compute.arrays import Floats
from ....traces.markov.chain import ORIGIN_HOURS, MarkovChain
from .grid import make_grid, with_prices
from .timetable import make_timetable, steps_of_rows

Table = NDArray[np.float32]


class CostToGo:
    """Costs at the start of a step, once its weather state is seen. Only differences matter.

    Args:
        axes: the grid's levels for each store.
        costs: (rows of the timetable, states, points of the grid).

    Attributes:
        matrices: for each row, which of the chain's matrices leads into it.
    """

    def __init__(self, chain: MarkovChain, axes: Sequence[Floats], costs: Table, snapshots: int):
        rising = all(len(axis) > 2 and axis[0] == 0 and (np.diff(axis) > 0).all() for axis in axes)
        shape = (
            snapshots * make_timetable(chain, snapshots).steps,
            chain.state_count,
            math.prod(map(len, axes)),
        )
        # Compiled code checks no index, so a file's arrays are checked here.
        if not rising or costs.shape != shape or not costs.size or not np.isfinite(costs.sum()):
            raise ValueError("its costs do not fit its grid and its chain")
        self.chain, self.axes, self.costs = chain, list(axes), costs
        self.grid, self.timetable = make_grid(axes), make_timetable(chain, snapshots)
        used = chain.rows(ORIGIN_HOURS, chain.period_steps)[1]
        self.matrices = used[steps_of_rows(chain, self.timetable) - 1]

    def seen_row(self, row: int) -> Floats:
        """A row's costs and prices: (states, points, 1 + stores)."""
        return with_prices(self.grid, self.costs[row])

    def expected_row(self, row: int, matrix: int) -> Floats:
        """Their mean from each state of the step before."""
        seen = self.seen_row(row)
        mean: Floats = self.chain.matrices[matrix] @ seen.reshape(len(seen), -1)
        return mean.reshape(seen.shape)

    @cached_property
    def expected(self) -> Table:
        """Every row's `expected_row`: what the policy decides by."""
        table = np.empty((*self.costs.shape, len(self.axes) + 1), np.float32)
        for row, matrix in enumerate(self.matrices):
            table[row] = self.expected_row(row, matrix)
        return table
