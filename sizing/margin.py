"""A system and its policy: how they fare, and the margin that makes them meet their limits."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Floats
from ..compute.progress import Advance, silent
from ..compute.workers import Workers
from ..envs.model.scenario import Scenario, forecasting, with_cap_price
from ..envs.model.stores import Fleet
from ..evaluation.intervals import mean_interval
from ..evaluation.simulation.rollouts import Rollout, run_policies
from ..policies.interface import Policy
from ..policies.rules.exponential import default_lambdas
from ..traces.weather import Weather
from .feasibility import NoFleetError, out_of_reach
from .job import OUTAGE_YEARS, OUTAGE_YEARS_TO_SEARCH, Job
from .offer import Offer, cost_bn, cyclic_stores, starting_at
from .outcomes import LIMITS, Yearly, shares_of, total_cost

NEAR, _FAIRLY_NEAR = 0.99, 0.95
_USUAL_STEEPNESS = 25.0  # a shortfall falls by about this many per cent for 1% more of everything
_CAP = "emissions_cap_t_per_year"
_MOST_CYCLES = 8
_FIRST_STRIDE, _FINEST_STRIDE, _FURTHEST = 0.02, 3e-4, 3.0  # in logs


class Design(NamedTuple):
    """A system at some sizes, and the policy that runs it."""

    scenario: Scenario
    policy: Policy

    def run(self, weather: Weather, workers: Workers) -> Rollout:
        """Just as `evaluate` would."""
        return run_policies(self.scenario.fleet, [self.policy], weather, workers=workers)[0]


def settled(design: Design, job: Job) -> Design:
    """With cyclic stores starting where they end, once the record has been run again and again.

    They begin empty, so no energy comes from nowhere.
    """
    scenario, cyclic = design.scenario, cyclic_stores(design.scenario)
    if not cyclic.any():
        return design
    record = job.record(scenario, OUTAGE_YEARS_TO_SEARCH)
    levels, full = np.zeros(len(cyclic)), scenario.fleet.deliverable_gwh
    for _ in range(_MOST_CYCLES):
        design = design._replace(scenario=starting_at(scenario, levels))
        start, levels = levels, design.run(record, job.local).final_gwh
        if np.abs(levels - start)[cyclic].sum() <= 1e-4 * full.sum():
            break
    return design


def shortened(numbers: Floats) -> Floats:
    """To five figures, as a user would quote them.

    Candidates are shortened before they are tried: a policy's decisions turn on thresholds, so
    rounding an answer afterwards could take it over the standard.
    """
    return np.reshape([float(f"{number:.5g}") for number in numbers.flat], numbers.shape)


def steepness_of(fleet: Fleet) -> Floats:
    """lambda_i E_i / P_i: how far log v_i falls from empty to full. It has no units."""
    return default_lambdas(fleet) * fleet.deliverable_gwh / fleet.output_gw


def with_steepness(fleet: Fleet, steepness: Floats) -> Fleet:
    """The fleet with the lambdas that give it this `steepness_of`."""
    rates = shortened(steepness * fleet.output_gw / fleet.deliverable_gwh).tolist()
    pairs = zip(fleet, rates, strict=True)
    return fleet.with_stores(replace(store, lambda_per_hour=rate) for store, rate in pairs)


def scaled(design: Design, factor: float) -> Design:
    """Every size that may change, times `factor`, with the same values at the same fill."""
    offer, fleet = Offer(design.scenario), design.scenario.fleet
    built = offer.built(shortened(offer.choices * factor), design.scenario.cap_price_per_t or 0.0)
    if any(store.lambda_per_hour is not None for store in fleet):
        built = replace(built, fleet=with_steepness(built.fleet, steepness_of(fleet)))
    return design._replace(scenario=built)


class Tried(NamedTuple):
    """A design and a run of it. `limits` is as `Yearly.against_limits` gives it."""

    design: Design
    result: Rollout
    limits: dict[str, tuple[float, float]]

    @property
    def ratio(self) -> float:
        """Above 1 if any limit is broken."""
        return max(shares_of(self.limits).values(), default=0.0)

    @property
    def cost(self) -> float:
        return total_cost(self.design.scenario, Yearly.of(self.result))

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first how far it breaks its limits, and then its cost."""
        return max(self.ratio, 1.0), self.cost


class Margin(NamedTuple):
    """The log of a factor on all sizes, and how fast the log of `Tried.ratio` falls with that."""

    place: float = 0.0
    steepness: float | None = None


def with_margin(
    design: Design,
    trial: Callable[[Design], Tried],
    near: float = NEAR,
    start: Margin | None = None,
    advance: Advance = silent,
) -> tuple[Tried, Margin]:
    """The design scaled until it just meets its limits, or until smaller is no cheaper.

    At an optimum, money buys the same in every size, so one factor for all loses little. Cost
    hardly moves with the last few per cent of a limit, so it is enough to reach the share `near`.
    """

    def at(place: float) -> Tried:
        advance(1)
        return trial(scaled(design, math.exp(place)))

    return _least(at, lambda tried: tried.cost, near, start or Margin())


def _least(
    at: Callable[[float], Tried], burden: Callable[[Tried], float], near: float, start: Margin
) -> tuple[Tried, Margin]:
    """The lowest place that meets the limits, while `burden` falls, by secant steps."""
    (place, steepness), stride, last = start, _FIRST_STRIDE, None
    misses, meets, best = -math.inf, math.inf, None
    while True:
        tried = at(place)
        ratio = tried.ratio
        if ratio > 1:
            misses = place
        elif best is not None and burden(tried) >= burden(best):
            break
        else:
            meets, best = place, tried
        if near <= ratio <= 1 or meets - misses <= _FINEST_STRIDE or not tried.limits:
            break
        if abs(place) > _FURTHEST:
            break
        height = math.log(2 * ratio / (1 + near)) if 0 < ratio < math.inf else math.nan
        if last is not None and (slope := (last[1] - height) / (place - last[0])) > 1e-3:
            steepness = slope
        last, guess = (place, height), height / steepness if steepness else math.nan
        if math.isfinite(width := meets - misses):
            aim = (meets + misses) / 2 if math.isnan(guess) else place + guess
            place = min(max(aim, misses + width / 5), meets - width / 5)
        else:
            step = stride if math.isnan(guess) else min(abs(guess), 2 * stride)
            place, stride = place + math.copysign(max(step, _FINEST_STRIDE), ratio - 1), 2 * stride
    if best is None:
        raise out_of_reach(tried.design.scenario, tried.limits)
    return best, Margin(meets, steepness)


def with_least_cap_price(tried: Tried, trial: Callable[[Design], Tried]) -> Tried:
    """At the least price on emissions that holds the cap, if any does: 0, unless it binds."""
    (scenario, policy), latest = tried.design, {0.0: tried}
    offer, price = Offer(scenario), scenario.cap_price_per_t or 0.0

    def at(place: float) -> Tried:
        if place not in latest:
            moved = (offer.fuel_per_t + price) * math.exp(place) - offer.fuel_per_t
            moved = min(float(f"{max(moved, 0):.5g}"), offer.dearest_cap_price)
            latest[place] = trial(Design(with_cap_price(scenario, moved), policy))
        return latest[place]._replace(limits={_CAP: latest[place].limits[_CAP]})

    if _CAP in tried.limits and (price or at(0.0).ratio > 1):
        with suppress(NoFleetError):
            _, margin = _least(at, lambda t: t.design.scenario.cap_price_per_t or 0, NEAR, Margin())
            return latest[margin.place]
    return tried


def within_limits(design: Design, trial: Callable[[Design], Tried], shrink: bool) -> Tried:
    """With the sizes scaled for any standard, and then the price set for any cap.

    They are scaled down only with `shrink`, as is right if a standard is what made them so large.
    """

    def once(design: Design) -> Tried:
        key = design.scenario.cap_price_per_t, *Offer(design.scenario).given
        if key not in runs:
            runs[key] = trial(design)
        return runs[key]

    def without_cap(design: Design) -> Tried:
        tried = once(design)
        return tried._replace(limits={k: v for k, v in tried.limits.items() if k != _CAP})

    runs, usual = dict[object, Tried](), Margin(0.0, _USUAL_STEEPNESS)
    found = without_cap(scaled(design, 1.0))
    if found.ratio > 1 or (shrink and found.limits and found.ratio < _FAIRLY_NEAR):
        found, _ = with_margin(design, without_cap, _FAIRLY_NEAR, usual)
    found = with_least_cap_price(once(found.design), once)
    return with_margin(found.design, once, _FAIRLY_NEAR, usual)[0] if found.ratio > 1 else found


def tried_for(
    job: Job, design: Design, caution: float = 1.0, outage_years: float = OUTAGE_YEARS
) -> Tried:
    """A run where the margin is set.

    On an ensemble, shortfalls count the share `caution` of the way from their mean to the top of
    its 95% interval. That allows for no unseen drought, since nothing could then meet a strict
    standard.
    """
    design = settled(design, job)
    weather = job.calibration(design.scenario, outage_years)
    result = design.run(weather, job.workers_for(weather))
    limits = Yearly.of(result).against_limits(design.scenario)
    shortfalls = result.yearly_unserved_gwh, result.yearly_unserved_hours
    for key, yearly in zip(LIMITS, shortfalls, strict=False):
        if job.ensemble is not None and key in limits:
            mean, most = limits[key]
            top = mean_interval(yearly, result.yearly_hours).high or mean
            limits[key] = mean + caution * (top - mean), most
    return Tried(design, result, limits)


def cost_at_standard(
    scenario: Scenario, policy: Policy, weather: Weather, workers: Workers
) -> float | None:
    """`cost_bn` of a sized fleet once scaled to just meet the standard here; None if it cannot.

    Two fleets then compare at equal reliability. On held-out weather this measures a fleet, and
    must not be used to choose one.
    """
    weather = forecasting(scenario, weather)

    def trial(design: Design) -> Tried:
        result = design.run(weather, workers)
        return Tried(design, result, Yearly.of(result).against_limits(scenario))

    try:
        best, _ = with_margin(Design(scenario, policy), trial)
    except NoFleetError:
        return None
    return cost_bn(best.design.scenario.fleet)
