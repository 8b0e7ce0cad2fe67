"""The compiled passes of `banded.py`: over the columns, and along the band."""

from typing import Any, NamedTuple

from ...compute.arrays import Floats
from ...compute.jit import inlined, kernel

# The rows of a point, or of a direction.
ABOVE_ZERO, BELOW_MOST, AT_ZERO, AT_MOST = range(4)
_RIDGE = 1e-14
# A pivot below this share of its diagonal is rounding, and its row is left as it is.
_LEAST_PIVOT = 1e-15
# Sums that fade along the band would end as subnormal numbers, which are very slow.
_FADED = 1e-120


class Columns(NamedTuple):
    """The narrow columns, in compressed form. Each one's most may grow with one wide column."""

    starts: Any
    rows: Any
    factors: Floats
    grows_with: Any  # which wide column, or -1
    growth: Floats
    damping: Floats  # the least stiffness, over the product of distance and multiplier


@inlined
def _damped(low: float, high: float, columns: Columns, point: Floats, j: int) -> float:
    return max(low, point[ABOVE_ZERO, j] * point[AT_ZERO, j] * columns.damping[j] - high)


@kernel
def assemble(columns: Columns, point: Floats, band: Floats, border: Floats, stiff: Floats) -> None:
    """Add each column's part to the normal equations.

    `band[i, k]` joins rows i and i - k. `border` joins every row to each row that lies outside
    the band, and then to each wide column. `stiff` is the wide columns' own diagonal.
    """
    banded, outside = len(band), len(border) - len(band)
    for j in range(len(columns.growth)):
        low = point[AT_ZERO, j] / point[ABOVE_ZERO, j]
        high = point[AT_MOST, j] / point[BELOW_MOST, j]
        low = _damped(low, high, columns, point, j)
        weight, wide, growth = 1 / (low + high), columns.grows_with[j], columns.growth[j]
        first, stop = columns.starts[j], columns.starts[j + 1]
        if wide >= 0:
            stiff[wide] += growth * growth * low * high * weight
        for p in range(first, stop):
            row, share = columns.rows[p], weight * columns.factors[p]
            if wide >= 0:
                border[row, outside + wide] += share * high * growth
            for q in range(first, stop):
                other = columns.rows[q]
                if other >= banded:
                    border[row, other - banded] += share * columns.factors[q]
                elif other <= row < banded:
                    band[row, row - other] += share * columns.factors[q]


@kernel
def factorise(band: Floats, border: Floats) -> None:
    """In place: Cholesky's factor with its diagonal inverted, and that solved for the border."""
    for i in range(len(band)):
        reach, diagonal = min(i, band.shape[1] - 1), band[i, 0]
        pivot = diagonal * (1 + _RIDGE)
        for k in range(reach, 0, -1):
            entry = band[i, k]
            for further in range(k + 1, reach + 1):
                entry -= band[i, further] * band[i - k, further - k]
            entry = band[i, k] = entry * band[i - k, 0]
            pivot -= entry * entry
        inverse = band[i, 0] = pivot**-0.5 if pivot > _LEAST_PIVOT * diagonal else 0.0
        for c in range(border.shape[1]):
            entry = border[i, c]
            for k in range(1, reach + 1):
                entry -= band[i, k] * border[i - k, c]
            border[i, c] = entry * inverse if abs(entry) > _FADED else 0.0


@kernel
def forward(band: Floats, values: Floats) -> None:
    for i in range(len(band)):
        entry = values[i]
        for k in range(min(i, band.shape[1] - 1), 0, -1):
            entry -= band[i, k] * values[i - k]
        values[i] = entry * band[i, 0]


@kernel
def backward(band: Floats, values: Floats) -> None:
    for i in range(len(band) - 1, -1, -1):
        entry = values[i]
        for k in range(min(len(band) - 1 - i, band.shape[1] - 1), 0, -1):
            entry -= band[i + k, k] * values[i + k]
        values[i] = entry * band[i, 0]


@kernel
def follow(
    columns: Columns,
    point: Floats,
    reduced: Floats,
    aims: Floats,
    change: Floats,
    direction: Floats,
    left: Floats,
) -> None:
    """Set the direction of the narrow columns, and take what they do from what is `left` to do.

    `change` and `left` have an entry for each row, and then for each wide column. `aims` is what
    each distance times its multiplier should become.
    """
    wides = len(change) - (point.shape[1] - len(columns.growth))
    for j in range(len(columns.growth)):
        per_above, per_below = 1 / point[ABOVE_ZERO, j], 1 / point[BELOW_MOST, j]
        low, high = point[AT_ZERO, j] * per_above, point[AT_MOST, j] * per_below
        to_low, to_high = aims[0, j] * per_above, aims[1, j] * per_below
        pull, wide = to_low - to_high - reduced[j], columns.grows_with[j]
        first, stop = columns.starts[j], columns.starts[j + 1]
        for p in range(first, stop):
            pull += columns.factors[p] * change[columns.rows[p]]
        grown = columns.growth[j] * change[wides + wide] if wide >= 0 else 0.0
        damped = _damped(low, high, columns, point, j)
        weight = 1 / (damped + high)
        rise, room = weight * (pull + high * grown), weight * (damped * grown - pull)
        direction[ABOVE_ZERO, j], direction[BELOW_MOST, j] = rise, room
        direction[AT_ZERO, j] = to_low - point[AT_ZERO, j] - low * rise
        direction[AT_MOST, j] = to_high - point[AT_MOST, j] - high * room
        for p in range(first, stop):
            left[columns.rows[p]] -= columns.factors[p] * rise
        if wide >= 0:
            left[wides + wide] -= columns.growth[j] * (to_high - high * room)


@kernel
def longest(values: Floats, direction: Floats, length: float) -> float:
    """How far the values can move and stay positive, up to `length`."""
    for j in range(len(values)):
        if values[j] + length * direction[j] < 0:
            length = -values[j] / direction[j]
    return length


@kernel
def recentre(
    point: Floats, direction: Floats, primal: float, dual: float, centres: Floats, aims: Floats
) -> None:
    """Gondzio's correction: move the aim of each product that would end far from its centre.

    `primal` and `dual` are the lengths of the steps that are tried.
    """
    for side in range(2):
        for j in range(point.shape[1]):
            distance = point[side, j] + primal * direction[side, j]
            product = distance * (point[side + 2, j] + dual * direction[side + 2, j])
            wanted = min(max(product, 0.1 * centres[j]), 10 * centres[j])
            aims[side, j] += max(wanted - product, -10 * centres[j])
