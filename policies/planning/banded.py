"""Linear programmes over time, by an interior-point method on their banded normal equations.

Each step is tied only to the next, so an iteration takes time in proportion to the steps. The
simplex method takes far longer once most steps have a cost, and grows with about their square.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from .programmes import Builder

_MOST_ITERATIONS = 300
_TO_THE_EDGE = 0.9995
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-7)  # on the diagonal, as shares of it; tried in turn


class Iterate(NamedTuple):
    """`lower` is a true bound at every iterate. `columns` meets the rows only in the limit."""

    columns: Floats
    duals: Floats  # how the cost changes with each row's limit
    lower: float
    gap: float  # about how far the columns' cost lies from the optimum


class _Point(NamedTuple):
    """Or a direction. Each variable has a distance and a multiplier at each of its two bounds."""

    above_zero: Floats
    below_most: Floats
    at_zero: Floats
    at_most: Floats
    duals: Floats

    @property
    def gap(self) -> float:
        return float(self.above_zero @ self.at_zero + self.below_most @ self.at_most)


def iterates(lp: Builder, order: Ints) -> Iterator[Iterate]:
    """Ever better solutions, by Mehrotra's method, until rounding stops them.

    Every column must have a finite bound, and every row be an equation or have only an upper
    limit. `order` lists the rows so that those which share a column lie close together.
    """
    from scipy import sparse

    matrix, (most, cost), (least, target) = lp.matrix().tocsr()[order], lp.column_data, lp.row_data
    loose, target = np.flatnonzero(least[order] < target[order]), target[order]
    slack = sparse.identity(len(order), format="csc")[:, loose]
    most = np.append(most, (target - matrix.minimum(0) @ most)[loose])
    free = np.flatnonzero(most > 0)
    rows = sparse.hstack([matrix, slack], format="csc")[:, free]
    system = _System(rows, target, np.append(cost, np.zeros(len(loose)))[free], most[free])

    point, back = system.start(), np.argsort(order)
    for _ in range(_MOST_ITERATIONS):
        columns = np.zeros(len(most))
        columns[free] = point.above_zero
        yield Iterate(columns[: len(cost)], point.duals[back], system.lower(point), point.gap)
        following = system.improved(point) if len(free) else None
        if following is None or not math.isfinite(following.gap):
            return
        point = following


class _System:
    """The least `cost @ x` with `matrix @ x == target` and x from 0 to `most`."""

    def __init__(self, matrix: Any, target: Floats, cost: Floats, most: Floats) -> None:
        self._matrix, self._target, self._cost, self._most = matrix, target, cost, most
        matrix.sort_indices()
        spans = matrix.indices[matrix.indptr[1:] - 1] - matrix.indices[matrix.indptr[:-1]]
        rows, count = matrix.tocsr(), len(target)
        # Times the columns' weights, each gives one diagonal of the normal equations.
        self._diagonals = [
            rows[k:].multiply(rows[: count - k]).tocsr() for k in range(spans.max(initial=0) + 1)
        ]

    def start(self) -> _Point:
        half = self._most / 2
        centred = float(np.median(half)) / half if len(half) else half
        at_zero, at_most = (centred + np.maximum(sign * self._cost, 0) for sign in (1, -1))
        return _Point(half, half, at_zero, at_most, np.zeros(len(self._target)))

    def lower(self, point: _Point) -> float:
        reduced = self._cost - self._matrix.T @ point.duals
        return float(self._target @ point.duals + self._most @ np.minimum(reduced, 0))

    def improved(self, point: _Point) -> _Point | None:
        from scipy.linalg import cho_solve_banded

        x, s, z, w, y = point
        z_per_x, w_per_s = z / x, w / s
        weights = 1 / (z_per_x + w_per_s)
        if (factor := self._factor(weights)) is None:
            return None
        short, reduced = self._target - self._matrix @ x, self._cost - self._matrix.T @ y

        def direction(to_z: Any, to_w: Any) -> _Point:
            """Toward x z = x `to_z`, and s w = s `to_w`."""
            dx, dy = weights * (to_z - to_w - reduced), np.zeros_like(y)
            for _ in range(2):  # the second pass makes up for rounding, and for the ridge
                left = short - self._matrix @ dx
                change = cho_solve_banded((factor, True), left, check_finite=False)
                dx, dy = dx + weights * (self._matrix.T @ change), dy + change
            return _Point(dx, -dx, to_z - z - z_per_x * dx, to_w - w + w_per_s * dx, dy)

        guess = direction(0.0, 0.0)
        centre = (_moved(point, guess, 1.0).gap / point.gap) ** 2 * point.gap / (2 * len(x))
        to_z = (centre - guess.above_zero * guess.at_zero) / x
        to_w = (centre - guess.below_most * guess.at_most) / s
        return _moved(point, direction(to_z, to_w), _TO_THE_EDGE)

    def _factor(self, weights: Floats) -> Floats | None:
        from scipy.linalg import LinAlgError, cholesky_banded

        band = np.zeros((len(self._diagonals), len(self._target)))
        for row, diagonal in zip(band, self._diagonals, strict=True):
            row[: diagonal.shape[0]] = diagonal @ weights
        main = np.where(band[0] > 0, band[0], 1.0)  # a row may have no column that can move
        for ridge in _RIDGES:
            band[0] = main * (1 + ridge)
            try:
                return np.asarray(cholesky_banded(band, lower=True, check_finite=False))
            except LinAlgError:
                continue
        return None


def _moved(point: _Point, direction: _Point, share: float) -> _Point:
    """A whole step, or this share of the way to the nearest bound: primal and dual apart."""
    falls = [-float((d / p).min()) for p, d in zip(point[:4], direction[:4], strict=True)]
    primal, dual = (share / max(*pair, share) for pair in (falls[:2], falls[2:]))
    lengths = primal, primal, dual, dual, dual
    return _Point(*(p + n * d for p, d, n in zip(point, direction, lengths, strict=True)))
