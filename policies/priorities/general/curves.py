"""From the general network's numbers for each store, to the value network that dispatches.

A store's log v falls gently as it fills, and steeply within its reserve, and more steeply still
within a deep reserve. Signals slide those reserves along the level, and shift the whole curve.
They are the other stores' levels, the weather and the calendar, each measured against the climate.
"""

import numpy as np

from ....compute.arrays import Floats
from ....envs.model.observations import CALENDAR, CONTEXT_SIZE, MEANS, RESIDUAL
from ....envs.model.stores import Fleet
from ....traces.summary import ClimateSummary
from .description import neighbours, shares

_SIGNALS, _SEASONAL = 11, 4  # the seasonal ones come last
_UNITS = 5
_SHAPE = 9
_EDGES = np.cumsum([_SHAPE, _SIGNALS, _SIGNALS])
NUMBERS = int(_EDGES[-1]) + _SEASONAL

# With every number at zero, a store keeps about a day of its own output in reserve, and above
# that the most efficient go first. The strides make a move of 1 in any number about as telling.
_RESERVE_HOURS, _LARGEST_RESERVE = 24.0, 1.25
_GENTLE_SLOPE, _DEPTH, _DEEP_DEPTH = 0.5, 0.8, 0.4
_OFFSET_STRIDE, _SLIDE_STRIDE, _SHIFT_STRIDE = 0.3, 0.4, 0.15
_USUAL_FILL, _FILL_SPREAD = 0.7, 0.3
_HEADROOM = 1.5  # keeps v below 1 when the signals raise it


class Curves:
    """For one fleet in one climate."""

    def __init__(self, fleet: Fleet, climate: ClimateSummary) -> None:
        n, near = len(fleet), neighbours(fleet)
        self._own = np.eye(n, n + CONTEXT_SIZE + 1)
        self._log_efficiency = np.log(fleet.efficiency)
        self._reserve_odds = np.log(_RESERVE_HOURS * fleet.output_gw / fleet.deliverable_gwh)

        # Each signal is a row of weights on the observation, and then a constant.
        self._signals = signals = np.zeros((n, _SIGNALS, n + CONTEXT_SIZE + 1))
        fills = shares(near.longer, fleet.deliverable_gwh), shares(near.shorter, fleet.output_gw)
        for row, weights in enumerate(fills):
            signals[:, row, :n] = weights / _FILL_SPREAD
            signals[:, row, -1] = -weights.sum(axis=1) * _USUAL_FILL / _FILL_SPREAD
        unit, power = climate.deficit_gw, fleet.output_gw.sum()
        whole = climate.surplus_above(climate.mean_gw) * 2.5
        spreads = np.array([whole, *(1.2 * climate.spreads_gw[:2])]) + 0.2 * unit
        for row, column in enumerate((RESIDUAL, MEANS, MEANS + 1)):
            signals[:, 2 + row, n + column] = power / spreads[row]
            signals[:, 2 + row, -1] = -climate.mean_gw / spreads[row]
        day, year = slice(n + CALENDAR, n + CALENDAR + 2), slice(n + CALENDAR + 2, n + CALENDAR + 4)
        signals[:, 5:7, day] = _in_step_and_ahead(climate.day_gw / unit)
        signals[:, 7:9, year] = _in_step_and_ahead(1.5 * climate.season_gw / unit)
        signals[:, 9:11, year] = _in_step_and_ahead(climate.lean_season)

        # Units that act in a surplus, in one too great for the longer stores, and in lean months.
        self._fixed = fixed = np.zeros((n, _UNITS - 2, n + CONTEXT_SIZE + 1))
        fixed[:, :2, n + RESIDUAL] = power / spreads[0]
        fixed[:, 1, -1] = -(near.longer @ fleet.input_gw) / spreads[0]
        fixed[:, 2] = signals[:, 9]

    def weights(self, numbers: Floats) -> dict[str, Floats]:
        """A `Learned` network's, from numbers of shape (..., stores, NUMBERS)."""
        shape, slides, shifts, deep_slides = np.split(numbers, _EDGES, axis=-1)
        offset, slope, reserve, depth, deep, deep_depth = np.moveaxis(shape[..., :6], -1, 0)
        slope = _GENTLE_SLOPE * np.exp(slope)
        reserve = _LARGEST_RESERVE / (1 + np.exp(-reserve - self._reserve_odds))
        deep = reserve / (1 + 2 * np.exp(-deep))
        depths = np.stack([_DEPTH * np.exp(depth), _DEEP_DEPTH * np.exp(deep_depth)], axis=-1)

        def weighed(moves: Floats) -> Floats:
            signals = self._signals[:, -moves.shape[-1] :]
            summed: Floats = (moves[..., None, :] @ signals)[..., 0, :]
            return summed

        linear = _SHIFT_STRIDE * weighed(shifts)
        at_empty = self._log_efficiency / 2 + _OFFSET_STRIDE * offset - _USUAL_FILL * slope
        # Common to all stores, so it changes no decision.
        lift = (depths.sum(axis=-1) - at_empty).max(axis=-1, keepdims=True) + _HEADROOM
        hidden = np.empty((*slope.shape, _UNITS, linear.shape[-1]))
        hidden[..., 0, :] = _SLIDE_STRIDE * weighed(slides) - self._own / reserve[..., None]
        hidden[..., 1, :] = _SLIDE_STRIDE * weighed(deep_slides) - self._own / deep[..., None]
        hidden[..., :2, -1] += 1.0
        hidden[..., 2:, :] = self._fixed
        return {
            "slope": slope,
            "bias": linear[..., -1] + at_empty + lift,
            "linear": linear[..., :-1],
            "hidden": hidden[..., :-1],
            "hidden_bias": hidden[..., -1],
            "output": np.concatenate([-depths, _OFFSET_STRIDE * shape[..., 6:]], axis=-1),
        }


def _in_step_and_ahead(wave: Floats) -> Floats:
    """The wave and its quarter turn, of a size near 1 unless it is faint. So any phase will do."""
    sine, cosine = wave / np.sqrt(wave @ wave + 0.1)
    waves: Floats = np.sqrt(2) * np.array([[sine, cosine], [-cosine, sine]], np.float64)
    return waves
