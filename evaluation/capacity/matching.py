"""The power at which two systems are equally reliable, and its interval.

Both meet the same weather and outages. As in Fieller's method, the interval holds each power at
which that of their paired difference holds zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ..intervals import Estimate
from ..simulation.rollouts import Rollout

Metric = Literal["eens", "lole"]
METRICS = ("eens", "lole")

_ROUNDING = 1e-9
_PRECISION, _EDGE_PRECISION = 2e-4, 2e-3
_MOST_DOUBLINGS = 4
# Risk falls about exponentially with power, so logs are nearly straight. This keeps them finite.
_FLOOR, _TIE = 0.01, 1e-3


class Matched(NamedTuple):
    """GW and its 95% interval. Each is None where the weather cannot tell."""

    gw: float | None
    low: float | None
    high: float | None
    too_few_events: bool


class Curve:
    """A system's risk at any power. Each is run once."""

    def __init__(self, run: Callable[[float], Rollout], metric: Metric) -> None:
        self._run, self._metric = run, metric
        self._yearly: dict[float, Floats] = {}
        self._mean_of = (first := run(0.0)).mean_of
        self._keep(0.0, first)

    def _keep(self, gw: float, result: Rollout) -> None:
        hours = result.yearly_unserved_hours
        energy = result.yearly_unserved_gwh * (hours > 0)  # the rest is rounding
        self._yearly[gw] = hours if self._metric == "lole" else energy

    @property
    def tried(self) -> list[float]:
        return sorted(self._yearly)

    def yearly(self, gw: float) -> Floats:
        if gw not in self._yearly:
            self._keep(gw, self._run(gw))
        return self._yearly[gw]

    def risk(self, gw: float = 0.0) -> Estimate:
        return self._mean_of(self.yearly(gw))

    def beyond(self, gw: float, target: Floats) -> Estimate:
        """The paired difference from another system's yearly risk."""
        gaps = self.yearly(gw) - target
        return self._mean_of(np.where(np.abs(gaps) > _ROUNDING * target, gaps, 0.0))


def matched(curve: Curve, other: Curve, rising: bool, most_gw: float) -> Matched:
    """The power at which `curve` has the risk that `other` has at none.

    Hours short come in steps, so a range of powers may match. It is then `most_gw` or nothing, if
    either is among them; and otherwise the least firm capacity, or the most load.

    Args:
        rising: whether the power is load, so that risk rises with it.
        most_gw: where the search looks first, and the interval ends unless the match lies beyond.
    """
    target, sign = other.risk(), -1 if rising else 1
    unknown = Matched(None, None, None, True)
    if target.mean == 0:
        return unknown

    def too_little(gw: float, end: int = 0) -> float:
        """Above zero if the match needs more power, by the mean (0), or by one end (1 or 2)."""
        gap = curve.beyond(gw, other.yearly(0.0))
        share = ((gap.mean, gap.low, gap.high)[end] or 0.0) / target.mean
        if abs(share) <= _ROUNDING:
            return 0.0
        return sign * math.log((max(1 + share, 0) + _FLOOR) / (1 + _FLOOR))

    least, most = 0.0, most_gw
    if too_little(least) == too_little(most) == 0:
        return unknown
    for _ in range(_MOST_DOUBLINGS):
        least, most = (2 * least or -most_gw) if too_little(least) < 0 else least, most
        most *= 2 if too_little(most) > 0 else 1
    if too_little(least) < 0 or too_little(most) > 0:
        return unknown

    def crossing(end: int, tie: float, span: tuple[float, float], precision: float) -> float:
        from scipy.optimize import brentq

        def sided(gw: float) -> float:
            return too_little(gw, end) or tie

        # Earlier runs narrow the search.
        known = [gw for gw in curve.tried if span[0] <= gw <= span[1]]
        right = next((gw for gw in known if sided(gw) < 0), None)
        if right is None or right == span[0]:
            return span[right is None]
        left = known[known.index(right) - 1]
        return float(brentq(sided, left, right, xtol=precision * most_gw / 10, rtol=precision))

    exact = [gw for gw in (most, least) if too_little(gw) == 0]
    gw = exact[0] if exact else crossing(0, -sign * _TIE, (least, most), _PRECISION)
    if target.low is None:
        return Matched(gw, None, None, True)
    lower_end, upper_end = (2, 1) if rising else (1, 2)
    low = crossing(lower_end, -_TIE, (least, gw), _EDGE_PRECISION)
    high = crossing(upper_end, _TIE, (gw, most), _EDGE_PRECISION)
    return Matched(gw, low, high, target.too_few_events)
