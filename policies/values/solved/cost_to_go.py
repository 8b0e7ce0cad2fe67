"""The expected cost still to come, from any levels, weather state and time.

It is kept on a grid of levels, for every step of a day at some points of the year.

Each point holds the cost and a price for each store: the cost saved by one more GWh in it.
Interpolating costs linearly would act as if a store jumped at random to the points on either side,
which on a large store adds as much variance as the weather has. So the linear blend, which lies
above a convex function, is averaged with the blend of the points' tangent planes, which lies
below it. The average is exact for quadratics, and adds no variance.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....compute.arrays import Floats, Ints
from ....compute.jit import inlined, kernel
from ....compute.simd import Bank, Layout, stack_bank
from ....traces.calendars import HOURS_PER_YEAR, steps_a_year
from ....traces.markov.chain import ORIGIN_HOURS, YEAR_HOURS, MarkovChain

# Prices stay above zero, so that their ratios and logs exist.
LEAST_PRICE = 1e-20
_BUCKETS = 1024


class Grid(NamedTuple):
    """The points of each store's axis, with what compiled code needs to find a level among them.

    Tables list the points with the last store's level changing fastest.
    """

    points: Floats  # (stores, most points), padded with infinity
    per_width: Floats  # 1 / the gap to the next point
    counts: Ints
    strides: Ints
    per_bucket: Floats
    cells: NDArray[np.int32]  # (stores, buckets + 1): the cell in which each bucket starts


def make_grid(axes: Sequence[Floats]) -> Grid:
    counts = np.array([len(axis) for axis in axes], np.int64)
    points = np.full((len(axes), counts.max()), np.inf)
    per_width, cells = np.zeros_like(points), np.zeros((len(axes), _BUCKETS + 1), np.int32)
    for i, axis in enumerate(axes):
        points[i, : len(axis)], per_width[i, : len(axis) - 1] = axis, 1 / np.diff(axis)
        cells[i] = np.searchsorted(axis[1:-1], np.linspace(0, axis[-1], _BUCKETS + 1))
    strides = counts.prod() // np.cumprod(counts)
    per_bucket = np.array([_BUCKETS / axis[-1] for axis in axes])
    return Grid(points, per_width, counts, strides, per_bucket, cells)


def with_prices(grid: Grid, costs: NDArray[np.floating[Any]]) -> Floats:
    """From costs (rows, points), a table (rows, points, cost + a price for each store)."""
    table = np.empty((*costs.shape, len(grid.counts) + 1))
    table[..., 0] = costs
    _price_rows(Layout(len(grid.counts), 1), grid, table.reshape(len(costs), -1))
    return table


@kernel
def _price_rows(layout: Any, grid: Grid, rows: Floats) -> None:
    for row in range(len(rows)):
        fill_prices(layout, grid, rows[row])


@inlined
def fill_prices(layout: Any, grid: Grid, table: Floats) -> None:
    """Set each point's prices from the slopes on either side of it, in one flat row."""
    width = len(layout) + 1
    for i in range(len(layout)):
        count, hop, per_width = grid.counts[i], grid.strides[i] * width, grid.per_width[i]
        for block in range(0, len(table), hop * count):
            for first in range(block, block + hop, width):
                right = _slope(table, first, hop, per_width[0])
                opening = right
                for k in range(1, count - 1):
                    left, right = right, _slope(table, first + k * hop, hop, per_width[k])
                    # A harmonic mean stays near the gentler slope, so a kink causes no overshoot.
                    near, far = per_width[k - 1], per_width[k]
                    mean = left * right * (near + far) / (near * right + far * left)
                    table[first + k * hop + i + 1] = mean
                low, high = first + i + 1, first + (count - 1) * hop + i + 1
                table[low] = min(max(2 * opening - table[low + hop], opening), 1.0)
                table[high] = min(max(2 * right - table[high - hop], 0.01 * right), right)


@inlined
def _slope(table: Floats, place: int, hop: int, per_width: float) -> float:
    saved: float = (table[np.uint64(place)] - table[np.uint64(place + hop)]) * per_width
    return min(max(saved, LEAST_PRICE), 1.0)


@inlined
def look_up(grid: Grid, field: Any, kept: Bank, levels: Bank, prices: Bank) -> float:
    """The cost once a share `kept` of `levels` is left, and the prices of `levels`.

    A field is `(table, first, second, share)`: a flat table, where two of its rows start, and how
    far to blend from the first toward the second. The result is linear in the table.
    """
    table, first, second, share = field
    n = len(levels)
    along, below, above = stack_bank(levels, 0), stack_bank(levels, 0), stack_bank(levels, 0)
    corner = 0
    for i in range(n):
        level = levels[i] * kept[i]
        bucket = min(max(int(level * grid.per_bucket[i]), 0), _BUCKETS)
        cell = np.int64(grid.cells[i, np.uint64(bucket)])
        while cell < grid.counts[i] - 2 and grid.points[i, np.uint64(cell + 1)] < level:
            cell += 1
        below[i] = level - grid.points[i, np.uint64(cell)]
        above[i] = level - grid.points[i, np.uint64(cell + 1)]
        along[i] = below[i] * grid.per_width[i, np.uint64(cell)]
        corner += cell * grid.strides[i]
        prices[i] = 0.0
    cost = 0.0
    for row in range(2 if share > 0.0 else 1):
        start, part = (second, share) if row else (first, 1.0 - share)
        for sides in range(1 << n):
            weight, point = part, corner
            for i in range(n):
                weight *= along[i] if sides >> i & 1 else 1.0 - along[i]
                point += grid.strides[i] if sides >> i & 1 else 0
            place, saved = start + point * (n + 1), 0.0
            for i in range(n):
                price = table[np.uint64(place + i + 1)]
                prices[i] += weight * price
                saved += price * (above[i] if sides >> i & 1 else below[i])
            cost += weight * (table[np.uint64(place)] - 0.5 * saved)
    for i in range(n):
        prices[i] = max(prices[i] * kept[i], LEAST_PRICE)
    return cost


class Timetable(NamedTuple):
    """Row `snapshot * steps + step` is for that step of the short cycle, near that snapshot.

    The snapshots are evenly spread over `outer_hours`, and times between two blend them.
    """

    snapshots: int
    steps: int
    step_hours: float
    outer_hours: float


def short_cycle(chain: MarkovChain) -> int:
    """The number of steps in a snapshot. A long cycle with no seasons is cut into days."""
    if chain.seasons > 1:
        return chain.cycle_steps
    return math.gcd(chain.cycle_steps, max(round(24 / chain.step_hours), 1))


def make_timetable(chain: MarkovChain, snapshots: int) -> Timetable:
    """With one snapshot, it holds every step of the cycle."""
    steps = chain.cycle_steps if snapshots == 1 else short_cycle(chain)
    year = HOURS_PER_YEAR if steps_a_year(chain.step_hours) else YEAR_HOURS
    outer_hours = year if chain.seasons > 1 else chain.cycle_steps * chain.step_hours
    return Timetable(int(snapshots), steps, chain.step_hours, outer_hours)


def steps_of_rows(chain: MarkovChain, timetable: Timetable) -> Ints:
    """The step of the chain's period that each row stands for."""
    period, steps = chain.period_steps, timetable.steps
    firsts = np.arange(timetable.snapshots) * period // timetable.snapshots - steps // 2
    found: Ints = (firsts[:, None] + (np.arange(steps) - firsts[:, None]) % steps) % period
    return found.ravel()


@inlined
def rows_at(timetable: Timetable, clock_hours: float) -> tuple[int, int, float]:
    """The two rows that hold at a time, and the share of the second."""
    snapshots, steps, since = timetable.snapshots, timetable.steps, clock_hours - ORIGIN_HOURS
    step = math.floor(since / timetable.step_hours + 1e-3) % steps
    if snapshots == 1:
        return step, step, 0.0
    turns = since / timetable.outer_hours
    place = (turns - math.floor(turns)) * snapshots
    first = min(int(place), snapshots - 1)
    return first * steps + step, (first + 1) % snapshots * steps + step, place - first


@kernel
def _fill_rows(timetable: Timetable, clock_hours: Floats, rows: Ints, shares: Floats) -> None:
    for k in range(len(clock_hours)):
        rows[k, 0], rows[k, 1], shares[k] = rows_at(timetable, clock_hours[k])


def rows_through(timetable: Timetable, clock_hours: Floats) -> tuple[Ints, Floats]:
    """`rows_at` for many times: (times, 2) and (times,)."""
    rows, shares = np.empty((len(clock_hours), 2), np.int64), np.empty(len(clock_hours))
    _fill_rows(timetable, np.array(clock_hours, np.float64), rows, shares)
    return rows, shares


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
