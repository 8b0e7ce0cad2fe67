"""The coordinates in which `evolve` searches: moves of each store's curve, not raw weights.

Dispatch turns on the levels at which a store's log v crosses marks set by the others. Raw weights
move those levels well only along narrow, slanting valleys, which a noisy search follows slowly.
So each store has these moves instead:

- a slide of its whole curve along its own level, by a linear function of the other inputs;
- a tilt about the point where it meets the largest store's, which spreads the crossings above;
- the output of each hidden unit;
- a turn of each unit that sees neither the store's own level nor the season alone.

Only ratios of values matter, so the largest store's curve stays as it is.
"""

from dataclasses import replace

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.observations import CALENDAR, CONTEXT_SIZE, running_means
from ...policies.priorities.learned import Learned, monotone_weights, network_parameters
from ..stage import Assignment, Trainable

_LEVEL_MEAN, _LEVEL_SPREAD = 0.5, 0.3
# A slide of 1 is a store's whole capacity. These make the other moves about as telling.
_TILT_STRIDE, _OUTPUT_STRIDE, _TURN_STRIDE = 4.0, 8.0, 2.0
# A flatter curve may cross no mark, and then no small move changes any decision.
_LEAST_SLOPE = 1.5
_UNITS = 5
_SEASON = slice(-2, None)


def _first_network(assignment: Assignment, lambdas: Floats, largest: int) -> Learned:
    """An exponential policy, with idle units placed where they are likely to be needed."""
    fleet, n = assignment.fleet, len(assignment.fleet)
    idle, others = Learned.start(fleet, lambdas, _UNITS), np.arange(n) != largest
    slope = np.where(others, np.maximum(idle.slope, _LEAST_SLOPE), idle.slope)
    hidden, hidden_bias = np.zeros_like(idle.hidden), np.zeros_like(idle.hidden_bias)
    # One acts while the store is dearer than the largest, and so within its reserve.
    hidden[:, 0, :n] = -np.diag(slope)
    hidden[:, 0, largest] += slope[largest]
    # Two, an eighth of a year apart, give the season a shape beyond one sine wave.
    hidden[:, 1:3, _SEASON] = [[0, 1], [np.sqrt(0.5), np.sqrt(0.5)]]
    if assignment.inputs == "weather":
        # Two act in a surplus, and in one that the largest store cannot take alone.
        hidden[:, 3:, n] = 1.0
        hidden_bias[:, 4] = -fleet.input_gw[largest] / fleet.output_gw.sum()
    else:
        hidden[:, 3:, largest], hidden_bias[:, 3:] = 1.0, [-1 / 3, -2 / 3]
    hidden *= others[:, None, None] * assignment.input_mask
    # An output's sign fixes that of the weight on the own level, even at zero.
    output = np.copysign(0.0, hidden[np.arange(n), :, np.arange(n)])
    return replace(idle, slope=slope, hidden=hidden, hidden_bias=hidden_bias, output=output)


def _centre_and_scale(assignment: Assignment) -> tuple[Floats, Floats]:
    """What brings each input to about zero mean and unit spread."""
    n, unit = len(assignment.fleet), np.ones(CONTEXT_SIZE - CALENDAR)
    power = assignment.record.pool / assignment.fleet.output_gw.sum()
    powers = np.column_stack([power, running_means(power, assignment.record.step_hours)[1:]])
    centre = np.concatenate([np.full(n, _LEVEL_MEAN), powers.mean(axis=0), 0 * unit])
    spreads = [np.full(n, _LEVEL_SPREAD), np.maximum(powers.std(axis=0), 0.01), unit]
    return centre, 1 / np.concatenate(spreads)


class SearchSpace:
    """Maps points to networks, over any leading axes. Zero is the starting network.

    Attributes:
        stores: for each coordinate, the store that it moves.
    """

    def __init__(self, assignment: Assignment, start: Trainable) -> None:
        n, largest = len(assignment.fleet), int(assignment.fleet.deliverable_gwh.argmax())
        if not isinstance(start, Learned):
            start = _first_network(assignment, start.lambdas_for(assignment.fleet), largest)
        linear, hidden = monotone_weights(start.weights())
        self._origin = replace(start, slope=np.abs(start.slope), linear=linear, hidden=hidden)
        self._largest, self._own = largest, np.eye(*linear.shape, dtype=np.bool_)
        self._centre, self._scale = _centre_and_scale(assignment)

        whole = linear + self._own * self._origin.slope[:, None]
        self._largest_line, self._on_level = whole[largest], whole[self._own]
        self._units_on_level = (self._own[:, None] * hidden).sum(axis=-1)
        # Units that act at low levels undo a tilt there, so that it leaves the reserve alone.
        low = np.minimum(self._units_on_level, 0.0)
        self._undoing = -low * (self._on_level / np.maximum((low**2).sum(axis=-1), 1e-12))[:, None]
        self._seasonal = ~hidden[..., : _SEASON.start].any(axis=-1)

        # A slide or a turn has a coordinate for each other input, and one for a constant.
        always = np.ones((n, 1), np.bool_)
        affine = np.hstack([~self._own & (assignment.input_mask > 0), always])
        turning = (self._units_on_level == 0) & ~self._seasonal
        turns = (turning[..., None] & affine[:, None]).reshape(n, -1)
        kinds = [affine, always, hidden.any(axis=-1), turns]
        self._edges = np.cumsum([kind.shape[1] for kind in kinds])[:-1]
        self._free = np.hstack(kinds)
        self._free[largest] = False
        self.stores = np.nonzero(self._free)[0]

    def _affine(self, moves: Floats) -> tuple[Floats, Floats]:
        weights = moves[..., :-1] * self._scale
        return weights, moves[..., -1] - weights @ self._centre

    def policy(self, point: Floats) -> Learned:
        return Learned(**self.weights(point))

    def parameters(self, points: Floats) -> Floats:
        return network_parameters(self.weights(points))

    def weights(self, points: Floats) -> dict[str, Floats]:
        origin, on_level, units_on_level = self._origin, self._on_level, self._units_on_level
        moves = np.zeros((*points.shape[:-1], *self._free.shape))
        moves[..., self._free] = points
        slides, tilts, outputs, turns = np.split(moves, self._edges, axis=-1)
        slide, offset = self._affine(slides)
        tilt, added = np.expm1(_TILT_STRIDE * tilts), _OUTPUT_STRIDE * outputs
        turn, turn_offset = self._affine(_TURN_STRIDE * turns.reshape(*added.shape, -1))

        linear = origin.linear + on_level[:, None] * slide
        linear += tilt * np.where(self._own, linear, linear - self._largest_line)
        bias = origin.bias + on_level * offset
        bias += tilt[..., 0] * (bias - origin.bias[self._largest])
        # A seasonal unit adds only its bend: its mean and its sine wave are left to the slide.
        seasonal = (added * self._seasonal)[..., None]
        linear -= (seasonal * origin.hidden).sum(axis=-2) / 2
        bias -= (seasonal[..., 0] * np.linalg.norm(origin.hidden, axis=-1)).sum(axis=-1) / np.pi
        output = origin.output + tilt * self._undoing + added
        return {
            "slope": origin.slope * (1 + tilt[..., 0]),
            "bias": bias,
            "linear": linear,
            "hidden": origin.hidden + units_on_level[..., None] * slide[..., None, :] + turn,
            "hidden_bias": origin.hidden_bias + units_on_level * offset[..., None] + turn_offset,
            "output": np.where(units_on_level, np.copysign(output, units_on_level), output),
        }
