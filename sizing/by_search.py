"""A local search of sizes and lambdas together, by CMA-ES in logs, so that scale plays no part.

It takes any compiled policy. Only the exponential one has numbers that are searched too.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..compute.arrays import Floats
from ..compute.progress import Advance, silent
from ..compute.workers import Workers
from ..envs.compiled.inputs import makeup
from ..envs.model.stores import Fleet
from ..evaluation.simulation.accounts import UNSERVED_STEPS
from ..evaluation.simulation.batch import WIDTH, Batch
from ..policies.interface import Policy
from ..policies.rules.exponential import Exponential
from ..policies.rules.heuristics import Hybrid
from ..traces.trace import HOURS_PER_YEAR, Parts, region_series
from ..traces.weather import Record, Weather, WeatherYear
from ..training.tuning import cma_search
from .job import Job
from .margin import Design, shortened, steepness_of, with_steepness
from .offer import Offer, cyclic_stores, is_yearly, residuals_in
from .outcomes import LIMITS, Yearly

_POPULATION = 32
_PATIENCE = 15  # generations whose costs agree
# The first price of an excess: missing a limit twofold costs this share of the system.
_FIRST_PENALTY = 0.02
_PENALTY_RATE = 0.6
_STEEPNESS_RANGE, _VALUES_WHEN_EMPTY = (1e-5, 3e3), (1e-5, 10.0)
# Cost is far less sensitive to the policy's numbers than to sizes.
_POLICY_STRIDE = 3.0
_WARM_UP_YEARS = 3


class Budget(NamedTuple):
    """How widely a search begins (in logs), when it ends, and whether it leaves the sizes alone."""

    spread: float
    generations: int
    tolerance: float  # the relative spread of costs at which it has converged
    sizes_stay: bool = False


class _Candidate(NamedTuple):
    choices: Floats
    cap_price: float
    fleet: Fleet
    policy: Policy


def searched(
    start: Design, weather: Weather, budget: Budget, job: Job, advance: Advance = silent
) -> Design:
    """The best design met on the way down from `start`, whose `weather` this is.

    An excess over the limits has a price, which moves until half of the best candidates meet them.
    That keeps the search on the boundary, where the optimum lies. `advance` is told of
    `budget.generations` in all.
    """
    offer = Offer(start.scenario, job.split)
    space = _Space(offer, start, budget.sizes_stay)
    judged = partial(_judged, offer, weather, job.workers_for(weather))
    best = space.candidate(space.origin)
    least_excess, least_cost = judged([best])[0]
    size, generations = len(space.origin), math.ceil(budget.generations * job.effort)
    strategy = cma_search(space.origin, budget.spread, _POPULATION, np.random.default_rng(job.seed))
    unit, penalty, calm, done = least_cost or 1.0, _FIRST_PENALTY, 0, 0
    while size and done < generations and calm < _PATIENCE:
        asked = strategy.ask()
        points = np.array(asked)[:, :size]
        candidates = [space.candidate(point) for point in points]
        excess, costs = judged(candidates).T
        strayed = ((points - points.clip(space.low, space.high)) ** 2).sum(axis=1)
        merits = (costs / unit + penalty * excess) * (1 + 0.01 * strayed)
        strategy.tell(asked, merits.tolist())

        first = np.lexsort((costs, excess))[0]
        if (excess[first], costs[first]) < (least_excess, least_cost):
            best, least_excess, least_cost = candidates[first], excess[first], costs[first]
        chosen = np.argsort(merits)[: _POPULATION // 2]
        penalty *= math.exp(_PENALTY_RATE * (np.mean(excess[chosen] > 0) - 0.5))
        is_flat = np.ptp(merits[chosen]) <= budget.tolerance * merits[chosen].min()
        calm, done = calm + 1 if is_flat else 0, done + 1
        advance(1 / job.effort, "" if least_excess else f"cost {least_cost:,.5g}")
    advance(max(budget.generations - done / job.effort, 0))
    scenario = offer.built(best.choices, best.cap_price)
    return Design(replace(scenario, fleet=best.fleet), best.policy)


class _Space:
    """Candidates as logs: of the sizes, of any price on emissions, and of the policy's numbers."""

    def __init__(self, offer: Offer, start: Design, sizes_stay: bool) -> None:
        self._offer, fleet = offer, start.scenario.fleet
        self._policy = start.policy if len(fleet) else Hybrid()
        is_capped = offer.scenario.emissions_cap_t_per_year is not None
        dearest = offer.dearest_cap_price if is_capped else 0.0
        ends = [offer.choices] * 2 if sizes_stay else [offer.least, _most_of_use(offer)]
        self._ends = np.c_[ends, [0, dearest]]
        sizes = np.append(offer.choices, start.scenario.cap_price_per_t or 0.0)
        self._sizes, self._free = sizes.clip(*self._ends), self._ends[0] < self._ends[1]
        # Added before the log is taken, so that a size can reach nothing.
        self._small = np.append(offer.small_choices(offer.choices), 0.01 * dearest + 1)
        rows = [np.log(np.vstack([self._sizes, self._ends]) + self._small)[:, self._free]]

        self._steepness, numbers = steepness_of(fleet), []
        # A store that is all alone has nothing to decide.
        if isinstance(self._policy, Exponential) and (len(fleet) > 1 or not fleet.stores_alone):
            numbers.append((self._steepness, _STEEPNESS_RANGE))
            if offer.scenario.fleet._has_running_costs or dearest:
                tops = self._policy.values_when_empty
                if tops is None:  # about where the dearest generator stands
                    tops = np.full(len(fleet), 5 * fleet._plant_prices.max(initial=0) or 1.0)
                numbers.append((tops, _VALUES_WHEN_EMPTY))
        for values, bounds in numbers:
            triple = np.broadcast_arrays(values.clip(*bounds), *bounds)
            rows.append(np.log(triple) / _POLICY_STRIDE)
        self.origin, self.low, self.high = np.hstack(rows)

    def candidate(self, point: Floats) -> _Candidate:
        point, sizes, free = point.clip(self.low, self.high), self._sizes.copy(), self._free
        sizes[free] = shortened(np.exp(point[: free.sum()]) - self._small[free])
        sizes[free & (sizes <= 1e-9 * self._small)] = 0.0
        sizes = sizes.clip(*self._ends)
        fleet = self._offer.built_fleet(sizes[:-1], sizes[-1])
        steepness, tops = np.split(np.exp(point[free.sum() :] * _POLICY_STRIDE), [len(fleet)])
        fleet = with_steepness(fleet, steepness if len(steepness) else self._steepness)
        policy = Exponential(None, tops) if len(tops) else self._policy
        return _Candidate(sizes[:-1], float(sizes[-1]), fleet, policy)


def _most_of_use(offer: Offer) -> Floats:
    """The upper bound on each choice, or less for a store that could never use so much.

    Without this, a size that costs nothing would wander without end.
    """
    scenario, useful = offer.scenario, np.full(len(offer.sizes), np.inf)
    stores, record = offer.split(useful)[2], offer.record
    stores[:, 0] = offer.power_gw * record.years * HOURS_PER_YEAR / offer.per_deliverable
    stores[:, 1] = offer.power_gw
    if not scenario.generation and not scenario.fleet.generators:
        stores[:, 2] = np.abs(residuals_in(scenario.fleet, record)).sum(axis=1).max()
    # Sizes that are tied together go as far as any one of them is of use.
    needed = [(useful[own > 0] / own[own > 0]).max() for own in offer.shares.T]
    choices: Floats = np.clip(needed, offer.least, offer.most)
    return choices


def _judged(
    offer: Offer, weather: Weather, workers: Workers, candidates: list[_Candidate]
) -> Floats:
    """A row for each: its excess over the limits, as shares of them, and its cost."""
    scenario, fleet = offer.scenario, offer.scenario.fleet
    # Lanes share one merit order, and a price on emissions can change it.
    alike: dict[object, list[int]] = defaultdict(list)
    for k, each in enumerate(candidates):
        alike[makeup(each.fleet)].append(k)
    groups = [own[k : k + WIDTH] for own in alike.values() for k in range(0, len(own), WIDTH)]
    runs = [(group, stream) for group in groups for stream in range(weather.streams)]
    tasks = [
        partial(_totals, offer, weather, [candidates[k] for k in group], stream)
        for group, stream in runs
    ]
    totals = np.zeros((len(candidates), 3 + len(fleet._plants)))
    for (group, _), own in zip(runs, workers.map(tasks), strict=True):
        totals[group] += own

    # What counts as a large excess, where a limit is nothing or next to it.
    floors = dict(zip(LIMITS, (0.01 * offer.power_gw, 0.1, 1e3 * offer.power_gw), strict=True))
    unserved_price, rows = 1.0 if is_yearly(scenario) else 0.0, []
    for each, own in zip(candidates, totals[:, 1:] / totals[:, :1], strict=True):
        yearly = Yearly(own[0], own[1], own[2:], 0.0)
        limits = yearly.against_limits(scenario).items()
        excess = sum(max(a - most, 0) / max(most, floors[key]) for key, (a, most) in limits)
        operating = unserved_price * yearly.unserved + fleet._plant_prices @ yearly.delivered
        capital = offer.sizes_for(each.choices) @ offer.prices
        if each.cap_price:  # it must not be kept for a cap that does not bind
            slack = (scenario.emissions_cap_t_per_year or 0.0) - yearly.emissions(scenario)
            capital += each.cap_price * max(slack, 0.0)
        rows.append((excess, capital + fleet.lost_load_per_gwh * operating))
    return np.array(rows)


def _totals(offer: Offer, weather: Weather, group: list[_Candidate], stream: int) -> Floats:
    """A row for each on one stream: years, unserved GWh, hours short, and each plant's GWh."""
    scenario, hours = offer.scenario, weather.record.step_hours
    sizes = np.array([offer.sizes_for(each.choices) for each in group])
    changes = dict(zip(offer.factors, (sizes - offer.given).T, strict=False))
    ordered = [changes.get(name, np.zeros(len(group))) for name in weather.record.parts.per_gw]
    lanes = _SideBySide(weather, np.transpose(ordered)) if np.any(ordered) else weather
    fleets, policies = [each.fleet for each in group], [each.policy for each in group]
    cyclic, fleet = cyclic_stores(scenario), scenario.fleet
    # A run that counts only unserved energy is quicker.
    detailed = not fleet.stores_alone or scenario.reliability_hours_per_year is not None
    batch = Batch(fleets, policies, len(group), hours, detailed, weather=lanes, streams=[stream])
    legs = list(lanes.legs_ahead(range(stream, stream + 1)))
    if cyclic.any() and isinstance(weather, Record):
        batch.restart(batch.levels.T * ~cyclic, batch.means.T)
        for leg in (legs * _WARM_UP_YEARS)[-_WARM_UP_YEARS - 1 :]:
            batch.run(lanes, leg)
        starts = np.array([each.initial_levels for each in fleets])
        batch.restart(np.where(cyclic, batch.levels.T, starts), batch.means.T)
    counted = [leg for leg in legs if leg.counted[0]]
    for leg in legs[: len(legs) - len(counted)]:
        batch.run(lanes, leg)
    if detailed:
        batch.clear_accounts(np.arange(len(group)))
    totals = np.zeros((3 + len(fleet._plants), len(group)))
    totals[0] = sum(leg.steps for leg in counted) * hours / HOURS_PER_YEAR
    totals[1] = sum(batch.run(lanes, leg) for leg in counted)
    if detailed:
        totals[2] = batch.account(UNSERVED_STEPS) * hours
        totals[3:] = batch.accounts.delivered
    return totals.T


class _SideBySide(Weather):
    """The same weather for each of some candidates. `changes` has each one's extra GW by source."""

    def __init__(self, weather: Weather, changes: Floats) -> None:
        self._weather, self.seed, self.states = weather, weather.seed, weather.states
        factors = np.array(list(weather.record.parts.per_gw.values()))
        self.pool = (changes @ factors + weather.pool).ravel()
        self._offsets = np.arange(len(changes)) * len(weather.pool)
        self.record = copy(weather.record)
        series = weather._pool_series.picked(partial(np.tile, reps=len(changes)))
        parts, moved = weather.record.parts, dict(series)
        for name, extra, own in zip(parts.per_gw, changes.T, factors, strict=True):
            if name in parts.regions:
                key = region_series(parts.regions[name])
                moved[key] = moved[key] + np.outer(extra, own).ravel()
        self.record.series = Parts(moved, yearly=series.yearly)

    def legs(self, streams: range) -> Iterator[WeatherYear]:
        legs = self._weather.legs(streams)
        return (leg._replace(starts=leg.starts + self._offsets) for leg in legs)

    def describe(self) -> dict[str, Any]:
        return self._weather.describe()
