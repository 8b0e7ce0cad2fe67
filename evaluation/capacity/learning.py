"""A credit under `marginal`, whose network goes on learning for every system that is tried.

Each system, the given one included, starts from the same network and learns for as long from the
same draws. That is dear, so few powers are tried, and the log of the risk is taken as straight
between them. Both sides of a match are then learned again from other draws, to find the noise.
"""

from __future__ import annotations

import math
import pkgutil
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from ... import _LEARNED_FURTHER
from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...envs.model.scenario import Scenario
from ...policies.values.marginal import Marginal
from ...traces.splits import split_years, weather_years
from ...traces.trace import regions_in
from ...traces.weather import Weather
from ..intervals import Estimate
from ..simulation.rollouts import Rollout
from .matching import UNKNOWN, Curve, Matched, Metric, log_ratio, unmatched, yearly_risk
from .subject import Subject

REPEATS = 4
_FIRST_SWEEPS, _FURTHER_SWEEPS = 600, 100
_SEED = 2**62  # apart from any that people score or train on
# In logs of the risk: a match, one that another step will make, and the span that gives a slope.
_MATCHES, _NEARLY, _LEAST_SPAN, _MOST_SPAN = 0.02, 0.2, 0.3, 1.5
_MOST_TRIES, _FURTHEST = 8, 3.0


class Learner:
    """Networks for a scenario's changed systems, from its own network or else from nothing."""

    def __init__(
        self,
        scenario: Scenario,
        given: Marginal | None,
        scored: Weather,
        block_days: int | None,
        seed: int,
        effort: float,
        advance: Advance,
    ) -> None:
        self._scenario, self._given, self._seed, self._effort = scenario, given, seed, effort
        self._years, self.weather_in_words = _years_to_learn(scenario, scored)
        self._learn = partial(
            pkgutil.resolve_name(_LEARNED_FURTHER),
            years=self._years,
            block_days=block_days if self._years else None,
            advance=lambda _: advance(0),
        )

    @cached_property
    def start(self) -> Marginal:
        return self._given or self._learned(None, self._scenario, _FIRST_SWEEPS, REPEATS)

    def network_for(self, system: Scenario, repeat: int) -> Marginal:
        return self._learned(self.start, system, _FURTHER_SWEEPS, repeat)

    def _learned(self, start: Marginal | None, system: Scenario, sweeps: int, k: int) -> Marginal:
        seed = _SEED + self._seed * (REPEATS + 1) + k
        sweeps = math.ceil(sweeps * self._effort)
        network: Marginal = self._learn(start, self._scenario, system, sweeps=sweeps, seed=seed)
        return network


def _years_to_learn(scenario: Scenario, scored: Weather) -> tuple[list[int] | None, str]:
    """Never years that were held out. None is a chain, or all of a trace too short to split."""
    trace, record = scenario.trace, scored.record
    if trace.chain is not None:
        return None, "other weather from the chain"
    whole = [year.label for year in weather_years(trace) if year.complete]
    left = [label for label in whole if label not in record.labels]
    if left and not str(record.split).strip().lower().startswith("train"):
        return left, f"the {len(left)} year(s) outside the split"
    if left:
        return record.labels, "the years of the split, on which it is also judged"
    if len(whole) < 3:
        return None, "the very weather on which it is judged, which flatters it"
    return split_years(trace, "train"), "the train years, which are half of those that judge it"


class LearnedCurve(Curve):
    """Its risk at each power is under a network of that system's own."""

    def __init__(self, run: Callable[[int, float], Rollout], metric: Metric) -> None:
        self._run_repeat, self._repeats = run, dict[float, Floats]()
        super().__init__(partial(run, 0), metric)
        self.repeats(0.0)

    def repeats(self, gw: float) -> Floats:
        """A row of yearly risks for each repeat. From now on, the curve has their mean there."""
        if gw not in self._repeats:
            others = (yearly_risk(self._run_repeat(k, gw), self.metric) for k in range(1, REPEATS))
            self._repeats[gw] = np.array([self.yearly(gw), *others])
            self._yearly[gw] = self._repeats[gw].mean(axis=0)
        return self._repeats[gw]


class _Search:
    """For the power at which a curve has another's risk."""

    def __init__(self, curve: LearnedCurve, wanted: Floats, rising: bool, step_gw: float) -> None:
        self._curve, self._sign, self._step = curve, 1 if rising else -1, step_gw
        self._target = float(wanted.sum()) / REPEATS
        # A slope must stand out from the noise, or the interval would be too narrow.
        totals = np.array([wanted.sum(axis=1), curve.repeats(0.0).sum(axis=1)])
        noise = np.log(totals + 0.01 * self._target).std(axis=1, ddof=1).max()
        self.span = float(np.clip(5 * noise, _LEAST_SPAN, _MOST_SPAN))

    def height(self, gw: float) -> float:
        """The log of the risk, over the one that is wanted."""
        return log_ratio(self._curve.yearly(gw).sum() / self._target)

    def slope(self, gw: float, local: bool = False) -> float:
        """To the nearest power whose risk differs by more than noise would. Zero if none does."""
        sign = self._sign
        for _ in range(_MOST_TRIES):
            rises = {each - gw: self.height(each) - self.height(gw) for each in self._curve.tried}
            far = [way for way, rise in rises.items() if sign * rise * np.sign(way) >= self.span]
            if not far:  # look toward more risk, which cannot run out as less can
                self.height(gw + sign * max(self._step, *(3 * sign * way for way in rises)))
                continue
            way = min(far, key=abs)
            if not local or abs(rises[way]) < 3 * self.span:
                return rises[way] / way
            self.height(gw + way * 1.7 * self.span / abs(rises[way]))
            local = False
        return 0.0

    def nearest(self, gw: float) -> float:
        """By secant steps from this guess."""
        last = math.inf
        for _ in range(_MOST_TRIES):
            now = self.height(gw)
            if abs(now) < _MATCHES or max(abs(now), last) < _NEARLY or not (rate := self.slope(gw)):
                return gw
            gw, last = gw - now / rate, abs(now)
        return min(self._curve.tried, key=lambda each: abs(self.height(each)))

    def moved(self, gw: float, rise: float) -> float:
        """The power at which the log of the risk is so much more than it is at `gw`."""
        way = rise / self.slope(gw, local=True)
        if abs(rise) > 2 * self.span:  # too far to trust a straight line
            found = self.height(gw + way) - self.height(gw)
            way *= float(np.clip(rise / found, 1 / 3, 3)) if found * rise > 0 else 3
        return gw + way


def matched_by_learning(
    curve: LearnedCurve, other: LearnedCurve, rising: bool, subject: Subject, guess: float | None
) -> tuple[Matched, float | None]:
    """As `matched`; and the part of its interval, in GW either way, that comes of learning."""
    from scipy.optimize import brentq

    target, wanted = other.risk(), other.repeats(0.0)
    if target.mean == 0 or (rising and other.always_short):
        return UNKNOWN._replace(too_few_events=target.mean == 0), None
    trace = subject.scenario.trace
    residuals = regions_in(trace.series).values() if subject.regions[0] else [trace.values]
    step = 0.02 * float(sum(gw.std() for gw in residuals)) or subject.likely_gw
    search = _Search(curve, wanted, rising, step)
    tried, few = guess or subject.likely_gw, target.too_few_events
    same = partial(np.allclose, rtol=1e-9, atol=0)
    # A firm generator is replaced by itself, and then both sides learn the very same.
    if same(curve.yearly(tried), wanted[0]) and same(curve.repeats(tried), wanted):
        end = None if target.low is None else tried
        return Matched(tried, end, end, few), 0.0
    tried = search.nearest(tried)
    found = curve.repeats(tried)
    rate = search.slope(tried, local=True)
    if not rate or abs(log_ratio(found.sum() / wanted.sum())) > 3 * search.span:
        return unmatched(target, subject), None

    def gap(rise: float) -> tuple[Estimate, float]:
        """With the log of the risk so much higher: the paired difference, and learning's margin."""
        gaps = math.exp(rise) * found - wanted
        spread = np.std([curve._mean_of(row).mean for row in gaps], ddof=1) / math.sqrt(REPEATS)
        return curve._mean_of(gaps.mean(axis=0)), special.stdtrit(REPEATS - 1, 0.975) * spread

    def edge(side: int) -> float:
        """Where one end of that difference's interval reaches zero, as in Fieller's method."""

        def past(rise: float) -> float:
            (mean, low, high, _), noise = gap(rise)
            return side * mean - math.hypot(((low if side > 0 else high) or mean) - mean, noise)

        far = even + side * _FURTHEST
        if past(even) >= 0:
            return gw
        return search.moved(tried, brentq(past, even, far) if past(far) > 0 else far)

    even = math.log(wanted.sum() / found.sum())
    gw, noise = search.moved(tried, even), float(gap(even)[1] / target.mean / abs(rate))
    if target.low is None:
        return Matched(gw, None, None, True), noise
    low, high = sorted([edge(-1), edge(1)])
    if gw > 0:
        low = max(low, 0.0)
    if gw < subject.most_gw:
        high = min(high, subject.most_gw)
    return Matched(gw, min(low, gw), max(high, gw), few), noise
