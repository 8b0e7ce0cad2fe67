"""A system and its policy: how they fare, and the margin that makes them meet their limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.model.scenario import Scenario
from ...evaluation.simulation.rollouts import Rollout, run_policies
from ...policies.interface import Policy
from ...traces.weather import Weather
from ..problem import NoFleetError, shortened, steepness_of
from .offer import Offer, cyclic_stores, starting_at
from .outcomes import Yearly, shares_of, total_cost

_MOST_CYCLES = 8
_FIRST_STRIDE, _FINEST_STRIDE, _FURTHEST = 0.02, 3e-4, 3.0  # in logs


class Design(NamedTuple):
    scenario: Scenario
    policy: Policy

    def run(self, weather: Weather, workers: Workers) -> Rollout:
        """Just as `evaluate` would."""
        return run_policies(self.scenario.fleet, [self.policy], weather, workers=workers)[0]


def settled(design: Design, record: Weather, workers: Workers) -> Design:
    """With cyclic stores starting where they end, once the record has been run again and again.

    They begin empty, so no energy comes from nowhere.
    """
    scenario, cyclic = design.scenario, cyclic_stores(design.scenario)
    levels, full = np.zeros(len(cyclic)), scenario.fleet.deliverable_gwh
    for _ in range(_MOST_CYCLES * bool(cyclic.any())):
        design = design._replace(scenario=starting_at(scenario, levels))
        start, levels = levels, design.run(record, workers).final_gwh
        if np.abs(levels - start)[cyclic].sum() <= 1e-4 * full.sum():
            break
    return design


def scaled(design: Design, factor: float) -> Design:
    """Every size that may change, times `factor`, with the same values at the same fill."""
    offer, fleet = Offer(design.scenario), design.scenario.fleet
    built = offer.built(shortened(offer.choices * factor), design.scenario.cap_price_per_t or 0.0)
    if any(store.lambda_per_hour is not None for store in fleet):
        rates = steepness_of(fleet) * built.fleet.output_gw / built.fleet.deliverable_gwh
        pairs = zip(built.fleet, shortened(rates).tolist(), strict=True)
        stores = [replace(store, lambda_per_hour=rate) for store, rate in pairs]
        built = replace(built, fleet=built.fleet.with_stores(stores))
    return design._replace(scenario=built)


class Tried(NamedTuple):
    """`limits` has the amount that is held to each of the scenario's limits, and the limit."""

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


class Margin(NamedTuple):
    """The log of a factor on all sizes, and how fast the log of `Tried.ratio` falls with that."""

    place: float = 0.0
    steepness: float | None = None


def with_margin(
    design: Design,
    trial: Callable[[Design], Tried],
    start: Margin,
    near: float,
    advance: Advance = silent,
) -> tuple[Tried, Margin]:
    """The design scaled until it just meets its limits, or until smaller is no cheaper.

    At an optimum, money buys the same in every size, so one factor for all loses little. Cost
    hardly moves with the last few per cent of a limit, so it is enough to reach the share `near`.
    """
    (place, steepness), stride, last = start, _FIRST_STRIDE, None
    misses, meets, best = -math.inf, math.inf, None
    while True:
        tried = trial(scaled(design, math.exp(place)))
        ratio = tried.ratio
        advance(1)
        if ratio > 1:
            misses = place
        elif best is not None and tried.cost >= best.cost:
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
        key = max(tried.limits, key=shares_of(tried.limits).__getitem__)
        raise NoFleetError(
            f"No system that the search found meets {key} = {tried.limits[key][1]:g} without "
            f"foresight. The largest comes to {tried.limits[key][0]:,.4g}. Ease that limit or the "
            "bounds, or offer more generation or a generator."
        )
    return best, Margin(meets, steepness)
