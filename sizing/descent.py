"""Steps in the sizes toward the point where a little more of each saves just what it costs."""

import numpy as np

from ..compute.arrays import Flags, Floats
from .offer import Offer

# A size that saves 1% more than it costs grows by 1% over this, if it moves alone.
_STIFFNESS = 3.0
# When all grow together, every price falls at once, and far faster.
_STIFFNESS_OF_ALL = 25.0
# A direction in which the slope swings takes steps that are worth about this share of the cost.
_FIRST_STAKE, _LAST_STAKE = 0.04, 0.01
_LONGEST_STEP = 0.1
# Shares of `Offer.small_choices`. A size of nothing would show no slope.
_FIRST_STORE, _LEAST_STORE, _LEAST = 0.3, 0.03, 0.01


class Descent:
    """Newton steps down a noisy slope, in sizes that are far more sensitive some ways than others.

    Directions in which the slope swings, from noise or from overshooting, get shorter steps. That
    is Shor's space dilation. A store that does not pay stays at a token size, in the proportions
    that pay best.
    """

    def __init__(self, offer: Offer, choices: Floats) -> None:
        self._offer, self._small = offer, offer.small_choices(choices)
        owners = np.array([size.owner.name for size in offer.chosen_sizes])
        self._stores = [owners == name for name in offer.optional_stores]
        least, choices = _LEAST * self._small, choices.copy()
        for own in self._stores:
            least[own] *= _LEAST
            if self._scale(choices, own) < _LEAST_STORE:
                choices[own] = _FIRST_STORE * self._small[own]
        self._least = np.clip(least, offer.least, offer.most)
        self.choices: Floats = np.clip(choices, self._least, offer.most)
        self._swings, self._usual = np.zeros((len(choices),) * 2), np.zeros(len(choices))

    def _scale(self, choices: Floats, own: Flags) -> float:
        """A store's cost, over that of a small one."""
        prices = self._offer.choice_prices[own]
        small = prices @ self._small[own]
        return float(prices @ choices[own] / small) if small else 1.0

    def step(self, savings: Floats, done: float) -> None:
        """`savings` are from a unit more of each. As `done` nears 1, swings are remembered more."""
        offer, small = self._offer, self._small.copy()
        for own in self._stores:
            small[own] *= min(0.3 * self._scale(self.choices, own), 1.0)
        units, slopes = self.choices + small, offer.choice_prices - savings
        cost = float(offer.choice_prices @ units) or 1.0
        shares = offer.choice_prices * units / cost
        slopes = slopes * units / cost
        swing = slopes - self._usual
        self._usual += 0.5 * swing
        # This swing counts only in part. In full, it would damp a rare drought's own lesson.
        latest = np.outer(swing, swing) / np.interp(done, (0, 0.6), (_FIRST_STAKE, _LAST_STAKE))
        curvature = np.diag(_STIFFNESS * np.where(shares > 0, shares, 0.01))
        curvature += _STIFFNESS_OF_ALL * np.outer(shares, shares) + self._swings + 0.1 * latest
        self._swings = (0.7 + 0.3 * done) * self._swings + latest
        free, move = self._can_move(slopes), np.zeros(len(slopes))
        move[free] = -np.linalg.solve(curvature[np.ix_(free, free)], slopes[free])
        # A small part that strains at its limit should not hold back the rest.
        longest = float((np.abs(move) * (shares > 0.02)).max(initial=0))
        move = (move / max(longest / _LONGEST_STEP, 1.0)).clip(-0.2, 0.2)
        choices = np.maximum(self.choices + move * units, self._least)
        for own in self._stores:
            choices[own] *= max(_LEAST_STORE / self._scale(choices, own), 1.0)
        self.choices = np.minimum(choices, offer.most)

    def payback(self, savings: Floats) -> float:
        """What more of all the sizes that can move would save, over what it would cost."""
        free = self.choices * self._can_move(self._offer.choice_prices - savings)
        cost = float(self._offer.choice_prices @ free)
        return float(savings @ free) / cost if cost else 1.0

    def _can_move(self, slopes: Floats) -> Flags:
        return np.where(slopes > 0, self.choices > self._least, self.choices < self._offer.most)

    def resume(self) -> None:
        """Bring back a token of whatever `settle` took away."""
        self.choices = np.maximum(self.choices, self._least)

    def settle(self, mean: Floats) -> None:
        """End here, with none of any generation, generator or line that has all but gone."""
        offer = self._offer
        is_plant = np.array([size.kind != "Store" for size in offer.chosen_sizes], np.bool_)
        gone = is_plant & (mean < 3 * self._least) & (offer.least == 0)
        self.choices = mean * ~gone
