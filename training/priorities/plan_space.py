"""What `evolve` searches with a forecast: the end values, and how each mark is planned."""

from dataclasses import replace

import numpy as np

from ...compute.arrays import Floats
from ...policies.priorities.lookahead import Lookahead, end_values
from ...policies.priorities.marks import CAUTION, KEPT, MARGIN, MARKS_PER_PAIR, MIX, TUNED_PER_MARK
from ..stage import Assignment, Trainable
from .search_space import SearchSpace

# These make a move of each about as telling as one of `SearchSpace`.
_STRIDES = np.zeros(TUNED_PER_MARK)
_STRIDES[[MIX, CAUTION, KEPT, MARGIN]] = 8.0, 16.0, 4.0, 1.0


class PlanSpace:
    """As `SearchSpace`, but of `Lookahead` policies.

    Args:
        moves_values: whether the end values are searched too, or are kept as they start.
    """

    def __init__(
        self, assignment: Assignment, start: Trainable | Lookahead, moves_values: bool
    ) -> None:
        fleet, self._forecast = assignment.fleet, assignment.scenario.forecast
        plan = start if isinstance(start, Lookahead) else Lookahead(start)
        values = end_values(start.values, fleet) if isinstance(start, Lookahead) else start
        # At the forecast's end, the weather of the moment is unknown.
        seen = replace(assignment, inputs="levels" if assignment.inputs == "levels" else "calendar")
        self._values, self._moves_values = SearchSpace(seen, values), moves_values
        self._tuning, self._order = plan._tuning_and_order(fleet)
        planned = np.repeat(self._order, np.arange(len(fleet)) * MARKS_PER_PAIR * TUNED_PER_MARK)
        self.stores = np.concatenate([planned, self._values.stores[: None if moves_values else 0]])

    def _parts(self, points: Floats) -> tuple[Floats, Floats]:
        own, rest = np.split(points, [self._tuning.size], axis=-1)
        tuning = self._tuning + _STRIDES * own.reshape(*own.shape[:-1], *self._tuning.shape)
        still = np.zeros((*points.shape[:-1], len(self._values.stores)))
        return tuning, rest if self._moves_values else still

    def policy(self, point: Floats) -> Lookahead:
        tuning, rest = self._parts(point)
        return Lookahead._of(self._values.policy(rest), tuning, self._order, self._forecast)

    def parameters(self, points: Floats) -> Floats:
        tuning, rest = self._parts(points)
        flat = tuning.reshape(*points.shape[:-1], -1)
        return np.concatenate([flat, self._values.parameters(rest)], axis=-1)
