"""The power at which two systems are equally reliable, and its interval.

Both meet the same weather and outages. As in Fieller's method, the interval holds each power at
which the interval of their paired difference holds zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...traces.trace import HOURS_PER_YEAR
from ..intervals import Estimate
from ..simulation.rollouts import Rollout
from .subject import Subject

Metric = Literal["eens", "lole"]
METRICS = ("eens", "lole")

_ROUNDING = 1e-9
_PRECISION, _EDGE_PRECISION = 2e-4, 2e-3
_FINEST = 1e-3  # the share of the first guess below which precision is no longer relative
_BEYOND_RATED = np.array([2, 4, 8, 16])
_MOST_GW = 1e10  # so that a trace can hold all that is tried
# Risk falls about exponentially with power, so logs are nearly straight. This keeps them finite.
_FLOOR, _TIE = 0.01, 1e-3


class Matched(NamedTuple):
    """GW and its 95% interval. Each is None where the weather cannot tell."""

    gw: float | None
    low: float | None
    high: float | None
    too_few_events: bool


UNKNOWN = Matched(None, None, None, True)


def unmatched(target: Estimate, subject: Subject) -> Matched:
    """No power matches. With regions the lines may be why, and more weather would not help."""
    return UNKNOWN._replace(too_few_events=target.too_few_events or not subject.regions[0])


def yearly_risk(result: Rollout, metric: Metric) -> Floats:
    hours = result.yearly_unserved_hours
    energy = np.where(hours > 0, result.yearly_unserved_gwh, 0.0)  # the rest is rounding
    return hours if metric == "lole" else energy


def log_ratio(ratio: float) -> float:
    return math.log((max(ratio, 0) + _FLOOR) / (1 + _FLOOR))


class Curve:
    """A system's risk as a function of the power added to it. Each power is run once."""

    def __init__(self, run: Callable[[float], Rollout], metric: Metric) -> None:
        self._run, self.metric = run, metric
        self._mean_of = (first := run(0.0)).mean_of
        self._yearly = {0.0: yearly_risk(first, metric)}
        totals = first.region_unserved_hours if metric == "lole" else first.region_unserved_gwh
        self.by_region = totals / first.years  # with no power added

    @property
    def tried(self) -> list[float]:
        return sorted(self._yearly)

    @property
    def always_short(self) -> bool:
        """Whether, with no power added, the system is short in every hour."""
        return self.metric == "lole" and math.isclose(self.risk().mean, HOURS_PER_YEAR)

    def yearly(self, gw: float) -> Floats:
        if gw not in self._yearly:
            self._yearly[gw] = yearly_risk(self._run(gw), self.metric)
        return self._yearly[gw]

    def risk(self, gw: float = 0.0) -> Estimate:
        return self._mean_of(self.yearly(gw))

    def beyond(self, gw: float, target: Floats) -> Estimate:
        """The paired difference from another system's yearly risk."""
        gaps = self.yearly(gw) - target
        return self._mean_of(np.where(np.abs(gaps) > _ROUNDING * target, gaps, 0.0))


def matched(curve: Curve, other: Curve, rising: bool, subject: Subject) -> Matched:
    """The power at which `curve` has the risk that `other` has with no power added.

    Hours short come in steps, so a range of powers may match. It is then the rated power or
    nothing, if either is among them; and otherwise the least firm capacity, or the most load.
    The interval ends at those two, unless the match lies beyond.

    Args:
        rising: whether the power is load, so that risk rises with it.
    """
    target, sign = other.risk(), -1 if rising else 1
    if target.mean == 0:
        return UNKNOWN
    if rising and other.always_short:  # then any load matches
        return Matched(None, None, None, False)

    def too_little(gw: float, end: int = 0) -> float:
        """Above zero if the match needs more power, by the mean (0), or by one end (1 or 2)."""
        gap = curve.beyond(gw, other.yearly(0.0))
        share = ((gap.mean, gap.low, gap.high)[end] or 0.0) / target.mean
        if abs(share) <= _ROUNDING:
            return 0.0
        return sign * log_ratio(1 + share)

    # A rated power may stand for "unlimited", so the search works up to it, and takes its
    # precision from the answer.
    rated, first = min(subject.most_gw, _MOST_GW), subject.likely_gw
    upward = [*np.geomspace(first, rated, 1 + math.ceil(math.log(rated / first, 4)))[:-1], rated]
    highs = [float(gw) for gw in (*upward, *rated * _BEYOND_RATED)]
    lows = [0.0, *(-gw for gw in highs)]
    has_regions = subject.regions[0] is not None
    if has_regions and too_little(0.0) == 0:  # as where the lines keep it from every shortfall
        end = None if target.low is None else 0.0
        return Matched(0.0, end, end, target.too_few_events)
    if too_little(0.0) == too_little(first) == 0 and too_little(rated) == 0:
        return UNKNOWN
    least = next((gw for gw in lows if too_little(gw) >= 0), None)
    most = next((gw for gw in highs if too_little(gw) <= 0), None)
    if least is None or most is None:
        return unmatched(target, subject)
    ends = [gw for gw in highs if most <= gw <= max(most, rated)]

    def crossing(end: int, tie: float, start: float, stops: list[float], precision: float) -> float:
        """Where `too_little` changes sign, after `start`. An exact match counts as `tie`."""
        from scipy.optimize import brentq

        def sided(gw: float) -> float:
            return too_little(gw, end) or tie

        stop = next((gw for gw in stops if sided(gw) < 0), stops[-1])
        # Earlier runs narrow the search.
        known = [gw for gw in curve.tried if start <= gw <= stop]
        right = next((gw for gw in known if sided(gw) < 0), None)
        if right is None or right == start:
            return stop if right is None else start
        left = known[known.index(right) - 1]
        return float(brentq(sided, left, right, xtol=precision * first * _FINEST, rtol=precision))

    # More power may serve no more hours, and a store must not then be worth less than it was.
    by_rating = rising or curve.metric == "eens" or subject.kind != "store"
    # Behind a full line, less firm capacity may do all that its rated power would.
    if has_regions and not rising and too_little(most) == 0:
        by_rating = by_rating and too_little(most * (1 - _EDGE_PRECISION)) != 0
    preferred = [most, least] if by_rating and most >= rated else [least]
    exact = [gw for gw in preferred if too_little(gw) == 0]
    gw = exact[0] if exact else crossing(0, -sign * _TIE, least, ends, _PRECISION)
    if target.low is None:
        return Matched(gw, None, None, True)
    lower_end, upper_end = (2, 1) if rising else (1, 2)
    low = crossing(lower_end, -_TIE, least, [gw], _EDGE_PRECISION)
    high = crossing(upper_end, _TIE, gw, [each for each in ends if each >= gw], _EDGE_PRECISION)
    return Matched(gw, low, high, target.too_few_events)
