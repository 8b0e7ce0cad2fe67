"""Where the grid's points go."""

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.stores import Limits

_FEWEST_POINTS = 4
# The shares of the points that crowd toward empty and toward full.
_NEAR_EMPTY, _NEAR_FULL = 0.27, 0.3
_DURATION_POWER = 0.15
# Trades between stores follow the slopes between points, and a trade's small error bends those
# slopes. From about a hundred points within a step's flow, such errors grow instead of fading.
_MOST_POINTS_IN_A_MOVE = 40


def _move(limits: Limits) -> Floats:
    """The most that a level changes in a step, as a share of the capacity."""
    most = np.maximum(limits.max_output, limits.max_input * limits.efficiency)
    return np.clip(most / limits.capacity, 1e-6, 1.0)


def most_points(limits: Limits) -> Floats:
    """For each store, the most at which the iteration is stable. One store makes no trades."""
    most: Floats = np.floor(_MOST_POINTS_IN_A_MOVE / _move(limits))
    return most if len(most) > 1 else np.array([np.inf])


def share_out(limits: Limits, points: float) -> list[int]:
    """A count for each store, with about this product. Stores that last longer get more."""
    wanted = _move(limits) ** -_DURATION_POWER
    most, counts, free = most_points(limits), wanted.copy(), np.ones(len(wanted), bool)
    # What one store cannot take goes to the others.
    while free.any():
        counts[free] *= (points / counts.prod()) ** (1 / free.sum())
        if (counts <= most).all():
            break
        counts, free = np.minimum(counts, most), counts < most
    return [max(_FEWEST_POINTS, round(count)) for count in counts]


def make_axes(limits: Limits, counts: list[int]) -> list[Floats]:
    """Levels that crowd toward each end, where prices change within a few steps' flow."""
    axes = []
    for capacity, move, count in zip(limits.capacity, _move(limits), counts, strict=True):
        fine = (1 - np.cos(np.linspace(0, np.pi, 4001))) / 2
        low, high = np.log1p(fine / move), -np.log1p((1 - fine) / move)
        reach = (1 - _NEAR_EMPTY - _NEAR_FULL) * fine + _NEAR_EMPTY * low / low[-1]
        reach += _NEAR_FULL * (1 - high / high[0])
        axis = np.interp(np.linspace(0, reach[-1], count), reach, fine) * capacity
        axis[0], axis[-1] = 0.0, capacity
        axes.append(axis)
    return axes


def regridded(costs: Floats, old: list[Floats], new: list[Floats]) -> Floats:
    """Costs (states, points) on another grid, as a first guess."""
    from scipy.interpolate import PchipInterpolator

    shaped = costs.reshape(len(costs), *map(len, old))
    for i, (given, wanted) in enumerate(zip(old, new, strict=True)):
        shaped = PchipInterpolator(given, shaped, axis=i + 1)(wanted)
    return np.ascontiguousarray(shaped.reshape(len(costs), -1))
