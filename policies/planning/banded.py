"""Linear programmes over time, by an interior-point method on their banded normal equations.

Each step is tied only to the next, so an iteration takes time in proportion to the steps. The
simplex method takes far longer once most steps have a cost, and grows with about their square.
A few rows and columns may span all the steps, as a standard and the sizes do. They form a border.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, Ints
from . import normal_equations as passes
from .normal_equations import ABOVE_ZERO, AT_ZERO
from .programmes import Builder

_MOST_ITERATIONS = 500
# A short step stops further from the bound that cut it short, or the next would be shorter still.
_TO_THE_EDGE = 0.9, 0.995
_MOST_CORRECTIONS = 2
_ROOMY_START = 100.0
_EVEN_SHARE = 0.1


class Iterate(NamedTuple):
    """`lower` is a true bound at every iterate. `columns` meets the rows only in the limit."""

    columns: Floats
    duals: Floats  # how the cost changes with each row's limit
    lower: float
    gap: float  # about how far the columns' cost lies from the optimum
    shortfall: float  # the most by which the columns miss a row


class Wide(NamedTuple):
    """Columns that may stand in any rows, and a guess at each that is rather too large."""

    columns: Ints
    guesses: Floats


_NO_WIDE = Wide(np.empty(0, np.int64), np.empty(0))


def iterates(
    lp: Builder, order: Ints, wide: Wide = _NO_WIDE, scales: ArrayLike = math.inf
) -> Iterator[Iterate]:
    """Ever better solutions, by Mehrotra's method with Gondzio's corrections, until rounding.

    Every column must have a finite bound, and every row be an equation or have only an upper
    limit. `order` lists the rows so that those which share a column lie close together. It leaves
    out any that span the steps.

    Columns that can all rise together would swamp the rest in rounding. So each one's steps are
    damped when it lies further from both bounds than its entry in `scales`. That moves no optimum.
    """
    system = _System(lp, order, wide, np.broadcast_to(scales, lp.column_data.shape[1]))
    for _ in range(_MOST_ITERATIONS):
        found = system.measure()
        if not math.isfinite(found.gap):
            return
        yield found
        if not found.gap or not system.improve():
            return


class _System:
    """The least `cost @ x` with `matrix @ x == target`, and x from 0 to its most.

    The wide columns come last. Each variable has a distance and a multiplier at either bound.
    """

    def __init__(self, lp: Builder, order: Ints, wide: Wide, scales: Floats) -> None:
        from scipy import sparse

        banded, self._count = len(order), lp.column_data.shape[1]
        order = np.append(order, np.setdiff1d(np.arange(lp.row_data.shape[1]), order, True))
        matrix, growth = lp.matrix().tocsr()[order], lp.growth()[:, wide.columns].tocsr()
        self._floors = floors = lp.least()  # each column is measured from its own
        most, cost = np.maximum(lp.column_data[0] - floors, 0), lp.column_data[1]
        least, target = lp.row_data[:, order] - matrix @ floors
        self._floor_cost = float(cost @ floors)
        usual, widest = most + growth @ wide.guesses, most + growth @ most[wide.columns]
        usual[wide.columns] = np.minimum(2 * wide.guesses, most[wide.columns])
        usual = np.minimum(usual, 2 * scales)
        loose, falls = np.flatnonzero(least < target), matrix.minimum(0)[least < target]
        most = np.append(most, target[loose] - falls @ widest)
        spare = np.abs(target[loose]) - falls @ usual
        usual = np.append(usual, np.minimum(spare, most[self._count :]))
        usual[wide.columns] = 0.0
        narrow = np.flatnonzero(usual > 0)
        slack = sparse.identity(len(order), format="csc")[:, loose]
        matrix = sparse.hstack([matrix, slack], format="csc")
        growth.resize(len(most), len(wide.columns))
        self._free = np.append(narrow, wide.columns)
        self._matrix, self._target, self._growth = matrix[:, self._free], target, growth[narrow]
        self._cost, self._most = np.pad(cost, (0, len(loose)))[self._free], most[self._free]
        self._wide, self._back = matrix[:, wide.columns].tocoo(), np.argsort(order)
        damping = np.pad(scales**-2.0, (0, len(loose)))[narrow]
        self._columns, reach = _compressed(matrix[:, narrow], self._growth, damping, banded)
        self._band = np.empty((banded, reach + 1))
        self._border = np.empty((len(order), len(order) - banded + len(wide.columns)))

        sizes = np.minimum(wide.guesses, most[wide.columns] / 2)
        room = self._most + np.pad(self._growth @ sizes, (0, len(sizes)))
        above = np.minimum(np.append(usual[narrow] / 2, sizes), room / 2)
        centre = float(np.median(above)) if len(above) else 1.0
        if paid := float(self._cost[len(narrow) :] @ sizes):
            # The multipliers of the bounds that grow must pay for the wide columns.
            centre = _ROOMY_START * paid / len(above)
            above[: len(narrow)] /= 1 + (above * self._cost.clip(0) / centre)[: len(narrow)]
        distances = np.array([above, room - above])
        costs = np.maximum([self._cost, -self._cost], 0)
        self._point = np.vstack([distances, centre / distances + costs])
        self._duals, self._buffers = np.zeros(len(order)), list(np.empty((2, *self._point.shape)))
        self._touches = abs(self._matrix[:banded]).T

    def measure(self) -> Iterate:
        point, narrow = self._point, self._growth.shape[0]
        self._short = self._target - self._matrix @ point[ABOVE_ZERO]
        self._reduced = self._cost - self._matrix.T @ self._duals
        gains = np.minimum(self._reduced[:narrow], 0)
        wide_gains = np.minimum(self._reduced[narrow:] + self._growth.T @ gains, 0)
        lower = self._target @ self._duals + self._most[:narrow] @ gains
        lower += self._most[narrow:] @ wide_gains
        columns = np.zeros(max(self._count, self._free.max(initial=0) + 1))
        columns[self._free] = point[ABOVE_ZERO]
        self._gap = float(np.vdot(point[:AT_ZERO], point[AT_ZERO:]))
        missed = float(np.abs(self._short).max())
        duals = self._duals[self._back]
        columns, lower = columns[: self._count] + self._floors, float(lower) + self._floor_cost
        return Iterate(columns, duals, lower, self._gap, missed)

    def improve(self) -> bool:
        """Take one step from the point just measured, if one can be found."""
        point = self._point
        if not self._factorise():
            return False
        aims = np.zeros_like(point[:AT_ZERO])
        guess, _, (primal, dual) = self._direction(aims)
        (x, z), (dx, dz) = np.split(point, 2), np.split(guess, 2)
        moved = primal * np.vdot(dx, z) + dual * np.vdot(x, dz) + primal * dual * np.vdot(dx, dz)
        centres = self._importance((1 + moved / self._gap) ** 2 * self._gap / 2)
        np.subtract(centres, np.multiply(dx, dz, out=aims), out=aims)
        direction, change, lengths = self._direction(aims)
        for _ in range(_MOST_CORRECTIONS):
            if min(lengths) > 0.8:
                break
            primal, dual = (min(1.5 * length + 0.1, 1.0) for length in lengths)
            passes.recentre(point, direction, primal, dual, centres, aims)
            better = self._direction(aims, change)
            if sum(better[2]) < 1.01 * sum(lengths):
                break
            direction, change, lengths = better
        primal, dual = (length * np.interp(length, (0.8, 1), _TO_THE_EDGE) for length in lengths)
        direction *= np.repeat([primal, dual], 2)[:, None]
        point += direction
        self._duals += dual * change[: len(self._duals)]
        return True

    def _importance(self, total: float) -> Floats:
        """Share this total gap among the columns, with more for those in steps of high prices.

        A few droughts may decide everything. With even shares, the countless steps that do not
        matter would press their columns to the bounds too soon, and make every step short.
        """
        prices = np.sqrt(self._touches @ np.abs(self._duals[: len(self._band)]))
        prices[self._growth.shape[0] :] = prices[: self._growth.shape[0]].max(initial=0)
        prices += _EVEN_SHARE * prices.mean() or 1.0
        shares: Floats = prices * (total / prices.sum())
        return shares

    def _factorise(self) -> bool:
        band, border, wide = self._band, self._border, self._wide
        banded, outside = len(band), len(border) - len(band)
        own = self._point[:, self._growth.shape[0] :]
        self._wide_weights = own[AT_ZERO:] / own[:AT_ZERO]
        band[:], border[:], stiff = 0.0, 0.0, self._wide_weights.sum(axis=0)
        border[wide.row, outside + wide.col] = wide.data
        passes.assemble(self._columns, self._point, band, border, stiff)
        passes.factorise(band, border)
        corner = np.vstack([border[banded:], np.c_[border[banded:, outside:].T, -np.diag(stiff)]])
        corner -= border[:banded].T @ border[:banded]
        scales = 1 / np.sqrt(np.abs(corner.diagonal()) + 1e-300)
        scales = np.outer(scales, scales)
        try:
            self._inverse = np.linalg.inv(corner * scales) * scales
        except np.linalg.LinAlgError:
            return False
        return True

    def _direction(
        self, aims: Floats, near: Floats | None = None
    ) -> tuple[Floats, Floats, tuple[float, float]]:
        """Newton's direction toward a point where each distance times its multiplier is `aims`.

        Returns the direction of the point, the change in the duals and the wide columns, and the
        longest primal and dual steps that stay within the bounds. If the change of an earlier
        direction is given as `near`, it is refined, which also corrects its rounding.
        """
        point, narrow, rows = self._point, self._growth.shape[0], len(self._duals)
        band, border = self._band, self._border[: len(self._band)]
        change = np.zeros(rows + point.shape[1] - narrow) if near is None else near.copy()
        self._buffers.reverse()  # so the direction before this one still stands
        direction, (low, high) = self._buffers[0], self._wide_weights
        to_low, to_high = aims[:, narrow:] / point[:AT_ZERO, narrow:]
        for solved in (False, True):
            own = self._reduced[narrow:] - to_low + to_high + (low + high) * change[rows:]
            left = np.append(
                self._short - self._wide @ change[rows:], own - self._wide.T @ change[:rows]
            )
            passes.follow(self._columns, point, self._reduced, aims, change, direction, left)
            if not solved:
                inside, outside = np.split(left, [len(band)])
                passes.forward(band, inside)
                outside[:] = self._inverse @ (outside - inside @ border)
                inside -= border @ outside
                passes.backward(band, inside)
                change += left
        rise = change[rows:]
        direction[:, narrow:] = rise, -rise, to_low - low * rise, to_high + high * rise
        direction[AT_ZERO:, narrow:] -= point[AT_ZERO:, narrow:]
        pairs = zip(point.reshape(2, -1), direction.reshape(2, -1), strict=True)
        primal, dual = (passes.longest(*pair, 1.0) for pair in pairs)
        return direction, change, (primal, dual)


def _compressed(
    matrix: Any, growth: Any, damping: Floats, banded: int
) -> tuple[passes.Columns, int]:
    """The columns, and how far the band reaches from the diagonal."""
    grown = np.diff(growth.indptr) > 0
    grows_with, factors = np.full(len(grown), -1, np.int32), np.zeros(len(grown))
    grows_with[grown], factors[grown] = growth.indices, growth.data
    inside = matrix[:banded]
    inside.sort_indices()
    ends = np.unique(inside.indptr)
    reach = (inside.indices[ends[1:] - 1] - inside.indices[ends[:-1]]).max(initial=0)
    starts, rows = (each.astype(np.uint32) for each in (matrix.indptr, matrix.indices))
    return passes.Columns(starts, rows, matrix.data, grows_with, factors, damping), int(reach)
