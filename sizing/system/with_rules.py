"""A whole system under the exponential policy, by the search that sizes fleets of stores."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance, silent
from ...envs.compiled.plant import makeup
from ...envs.model.stores import Fleet
from ...evaluation.simulation.accounts import UNSERVED_STEPS
from ...evaluation.simulation.batch import WIDTH, Batch
from ...policies.interface import Policy
from ...policies.rules.exponential import Exponential
from ...policies.rules.heuristics import Hybrid
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record, Weather, WeatherYear
from ..job import Job
from ..problem import shortened, steepness_of
from ..search.cma_search import LAMBDA_STRIDE, STEEPNESS_RANGE, Budget, Landscape, minimise
from .offer import Offer, cyclic_stores, is_yearly
from .outcomes import LIMITS, Yearly
from .running import Design

ROUGH = Budget(spread=0.2, generations=60, tolerance=1e-3)
FINE = Budget(spread=0.05, generations=120, tolerance=5e-5)
POLICY_ONLY = Budget(spread=0.3, generations=30, tolerance=1e-3)
_WARM_UP_YEARS = 3
_VALUES_WHEN_EMPTY = (1e-5, 10.0)


class _Candidate(NamedTuple):
    choices: Floats
    cap_price: float
    fleet: Fleet
    policy: Policy
    excess: float = np.inf  # over the limits, each as a share of itself
    cost: float = np.inf


def searched(
    start: Design,
    weather: Weather,
    budget: Budget,
    job: Job,
    advance: Advance = silent,
) -> Design:
    """The best sizes and lambdas near `start`.

    `weather` is that of `start`. With the budget `POLICY_ONLY`, the sizes stay.
    """
    offer, workers = (
        Offer(start.scenario),
        job.local if isinstance(weather, Record) else job.workers,
    )
    space = _Space(offer, start, sizes_stay=budget is POLICY_ONLY)

    def tried(points: Floats) -> list[_Candidate]:
        made = [space.candidate(point) for point in points]
        # Lanes share one merit order, and a price on emissions can change it.
        alike: dict[object, list[int]] = defaultdict(list)
        for k, each in enumerate(made):
            alike[makeup(each.fleet)].append(k)
        groups = [own[k : k + WIDTH] for own in alike.values() for k in range(0, len(own), WIDTH)]
        tasks = [partial(_judged, offer, weather, [made[k] for k in group]) for group in groups]
        judged = dict(zip(chain(*groups), chain(*workers.map(tasks)), strict=True))
        return [judged[k] for k in range(len(made))]

    landscape = Landscape(space.origin, space.low, space.high, tried, lambda c: c[-2:], 1.0)
    best = minimise(landscape, budget, job.effort, job.seed, advance)
    scenario = offer.built(best.choices, best.cap_price)
    return Design(replace(scenario, fleet=best.fleet), best.policy)


class _Space:
    """Candidates as logs: of the sizes, of any price on emissions, and of the policy's numbers."""

    def __init__(self, offer: Offer, start: Design, sizes_stay: bool) -> None:
        self._offer, fleet = offer, start.scenario.fleet
        self._sizes = np.append(offer.choices, start.scenario.cap_price_per_t or 0.0)
        is_capped = offer.scenario.emissions_cap_t_per_year is not None
        self._ends = np.c_[[offer.least, offer.most], [0, offer.dearest_cap_price * is_capped]]
        # Added before the log is taken, so that a size can reach nothing.
        self._small = np.append(offer.small_choices(offer.choices), 0.01 * self._ends[1, -1] + 1)
        self._free = self._ends[0] < self._ends[1]
        self._free[:-1] &= not sizes_stay
        self._is_priced = bool(offer.scenario.fleet.prices.any() or self._ends[1, -1])
        self._stores = len(fleet) * (len(fleet) > 1 or not fleet.stores_alone)
        tops = getattr(start.policy, "values_when_empty", None)
        if tops is None:  # about where the dearest generator stands
            tops = np.full(len(fleet), 5 * fleet.prices.max(initial=0) or 1.0)
        numbers = [(steepness_of(fleet)[: self._stores], STEEPNESS_RANGE)]
        numbers += [(tops, _VALUES_WHEN_EMPTY)] * self._is_priced
        rows = [np.log(np.vstack([self._sizes, self._ends]) + self._small)[:, self._free]]
        for values, ends in numbers:
            triple = np.broadcast_arrays(values.clip(*ends), *ends)
            rows.append(np.log(triple) / LAMBDA_STRIDE)
        self.origin, self.low, self.high = np.hstack(rows)

    def candidate(self, point: Floats) -> _Candidate:
        point, sizes, free = point.clip(self.low, self.high), self._sizes.copy(), self._free
        sizes[free] = shortened(np.exp(point[: free.sum()]) - self._small[free])
        sizes[free] *= sizes[free] > 1e-9 * self._small[free]
        sizes = sizes.clip(*self._ends)
        fleet = self._offer.built_fleet(sizes[:-1], sizes[-1])
        steepness, tops = np.split(np.exp(point[free.sum() :] * LAMBDA_STRIDE), [self._stores])
        if self._stores:
            rates = shortened(steepness * fleet.output_gw / fleet.deliverable_gwh).tolist()
            pairs = zip(fleet, rates, strict=True)
            fleet = fleet.with_stores(replace(s, lambda_per_hour=rate) for s, rate in pairs)
        policy = Exponential(None, tops if len(tops) else None) if len(fleet) else Hybrid()
        return _Candidate(sizes[:-1], float(sizes[-1]), fleet, policy)


class _SideBySide(Weather):
    """The same weather for each of some candidates, with its own generation."""

    def __init__(self, weather: Weather, changes: Floats) -> None:
        self._weather, self.seed = weather, weather.seed
        self.pool, self.states = weather.pool, weather.states
        self.record, self._offsets = weather.record, np.zeros(1, np.int64)
        if changes.any():
            factors = np.array(list(weather.record.parts.per_gw.values()))
            self.pool = (changes @ factors + weather.pool).ravel()
            self._offsets = np.arange(len(changes)) * len(weather.pool)
            self.record = copy(weather.record)
            self.record.series = weather.record.series.picked(partial(np.tile, reps=len(changes)))

    def legs(self, streams: range) -> Iterator[WeatherYear]:
        legs = self._weather.legs(streams)
        return (leg._replace(starts=leg.starts + self._offsets) for leg in legs)

    def describe(self) -> dict[str, Any]:
        return self._weather.describe()


def _judged(offer: Offer, weather: Weather, group: list[_Candidate]) -> list[_Candidate]:
    scenario, hours = offer.scenario, weather.record.step_hours
    sizes = np.array([offer.sizes_for(each.choices) for each in group])
    changes = dict(zip(offer.factors, (sizes - offer.given).T, strict=False))
    ordered = [changes.get(name, np.zeros(len(group))) for name in weather.record.parts.per_gw]
    lanes = _SideBySide(weather, np.reshape(ordered, (-1, len(group))).T)
    fleets, policies = [each.fleet for each in group], [each.policy for each in group]
    cyclic, count = cyclic_stores(scenario), len(scenario.fleet.generators)
    totals, steps = np.zeros((2 + count, len(group))), 0
    for stream in range(weather.streams):
        batch = Batch(fleets, policies, len(group), hours, True, weather=lanes, streams=[stream])
        legs = list(lanes.legs(range(stream, stream + 1)))
        if cyclic.any() and isinstance(weather, Record):
            batch.restart(batch.levels.T * ~cyclic, batch.means.T)
            before = (legs * _WARM_UP_YEARS)[-_WARM_UP_YEARS - 1 :]
            for leg in before:
                batch.run(lanes, leg)
            starts = np.array([fleet.initial_levels for fleet in fleets])
            batch.restart(np.where(cyclic, batch.levels.T, starts), batch.means.T)
        counted = [leg for leg in legs if leg.counted[0]]
        for leg in legs[: len(legs) - len(counted)]:
            batch.run(lanes, leg)
        batch.clear_accounts(np.arange(len(group)))
        totals[0] += sum(batch.run(lanes, leg) for leg in counted)
        totals[1] += batch.account(UNSERVED_STEPS) * hours
        totals[2:] += batch.supply_accounts[:count]
        steps += sum(leg.steps for leg in counted)
    totals *= HOURS_PER_YEAR / (steps * hours)
    fleet, judged = scenario.fleet, []
    operating = totals[0] * is_yearly(scenario) + fleet.prices @ totals[2:]
    costs = sizes @ offer.prices + fleet.lost_load_per_gwh * operating
    # What counts as a large excess, where a limit is nothing or next to it.
    floors = dict(zip(LIMITS, (0.01 * offer.power_gw, 0.1, 1e3 * offer.power_gw), strict=True))
    for each, own, cost in zip(group, totals.T, costs.tolist(), strict=True):
        limits = Yearly(own[0], own[1], own[2:], 0.0).against_limits(scenario).items()
        excess = sum(max(a - most, 0) / max(most, floors[key]) for key, (a, most) in limits)
        judged.append(each._replace(excess=float(excess), cost=cost))
    return judged
