"""Steps down a noisy slope, in a few sizes that are far more sensitive some ways than others."""

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats
from .offer import Offer

# Where the slope is steady, a size that saves 1% more than it costs grows by 1% over this.
_STIFFNESS = 2.0
# A direction in which the slope swings takes steps that are worth about this share of the cost.
_FIRST_STAKE, _LAST_STAKE = 0.04, 0.01
_LONGEST_STEP = 0.12


class Descent:
    """Directions in which the slope swings, from noise or from overshooting, get shorter steps.

    That is Shor's space dilation, and the online Newton step.
    """

    def __init__(self, offer: Offer, choices: Floats) -> None:
        self._small = offer.small_choices(choices)
        # A size of nothing would show no slope.
        self._least = np.clip(0.01 * self._small, offer.least, offer.most)
        self._offer, self.choices = offer, np.clip(choices, self._least, offer.most)
        self._swings, self._usual = np.zeros((len(choices),) * 2), np.zeros(len(choices))
        self._averaged: list[Floats] = []

    def step(self, slopes: Floats, done: float, averaging: bool) -> None:
        """`slopes` are those of the cost. `done` runs to 1, and the memory of swings lengthens."""
        offer, units = self._offer, self.choices + self._small
        cost = float(offer.choice_prices @ units) or 1.0
        slopes = slopes * units / cost
        shares = np.maximum(offer.choice_prices * units / cost, 0.01)
        swing = slopes - self._usual
        self._usual += 0.5 * swing
        # This swing counts only in part. In full, it would damp a rare drought's own lesson.
        latest = np.outer(swing, swing) / np.interp(done, (0, 0.6), (_FIRST_STAKE, _LAST_STAKE))
        curvature = np.diag(_STIFFNESS * shares) + self._swings + 0.1 * latest
        self._swings = (0.7 + 0.3 * done) * self._swings + latest
        free, move = self._can_move(slopes), np.zeros(len(slopes))
        move[free] = -np.linalg.solve(curvature[np.ix_(free, free)], slopes[free])
        move /= max(float(np.abs(move).max(initial=0)) / _LONGEST_STEP, 1.0)
        self.choices = np.clip(self.choices + move * units, self._least, offer.most)
        self._averaged += [self.choices] * averaging

    def payback(self, slopes: Floats) -> float:
        """What more of all the sizes that can move would save, over what it would cost."""
        free = self.choices * self._can_move(slopes)
        cost = float(self._offer.choice_prices @ free)
        return 1 - float(slopes @ free) / cost if cost else 1.0

    def _can_move(self, slopes: Floats) -> NDArray[np.bool_]:
        return np.where(slopes > 0, self.choices > self._least, self.choices < self._offer.most)

    def settle(self) -> None:
        """End at the average, with none of any generation or generator that has all but gone."""
        offer, mean = self._offer, np.mean(self._averaged or [self.choices], axis=0)
        is_plant = np.array([size.kind != "Store" for size in offer.chosen_sizes], np.bool_)
        gone = is_plant & (mean < 3 * self._least) & (offer.least == 0)
        self.choices = mean * ~gone
