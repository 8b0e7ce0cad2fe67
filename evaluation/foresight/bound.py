"""The least unserved energy with the whole trace known: a bound that no policy can beat."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance, progress_bar
from ...compute.workers import SERIAL, Workers
from ...envs.model.cap_price import at_true_costs
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.interface import Policy, as_run, program_of
from ...policies.rules.exponential import Exponential, default_lambdas
from ...policies.rules.heuristics import GRTEF, Hybrid
from ...policies.rules.levelling import GGDDFLevel
from ...traces.splits import Split
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record, Weather, WeatherYear
from ..simulation.batch import Batch, lanes_for, replay
from ..simulation.recording import Recording
from ..simulation.weather import weather_for
from .systems import StreamSolver

if TYPE_CHECKING:
    import pandas as pd

    from .windows import WindowSearch

_EXACT, _ROUNDING = 1e-6, 1e-9
# How far each round of tuning the guide strays from the best lambdas so far, in logs.
_TUNING_SPREADS = (1.5, 0.7, 0.3)


@dataclass(frozen=True, eq=False)
class ForesightBound:
    """The least unserved energy lies from `lower_gwh` to `upper_gwh`, totals over `years`.

    Attributes:
        exact: whether the two agree. Only a time limit keeps them more than a little apart.
        streams_start_full: on an ensemble, each stream is solved from full stores.
        yearly_unserved_gwh: under the schedule, by July-to-June year.
        schedule: each step (of an ensemble's first stream) of a greedy schedule that attains
            `upper_gwh`, with the columns of a rollout's trajectory. With running costs, it is
            the schedule that attains `upper_cost`.
        lower_cost, upper_cost: where lost load has a price, the same of the operating cost. With
            running costs that is another optimum, which may leave more unserved.
    """

    lower_gwh: float
    upper_gwh: float
    years: float
    exact: bool
    streams_start_full: bool
    yearly_unserved_gwh: Floats
    schedule: pd.DataFrame
    lower_cost: float | None = None
    upper_cost: float | None = None

    def gap_gwh(self, unserved_gwh: float) -> float:
        """The most that foresight could save a policy that leaves `unserved_gwh`."""
        gap = unserved_gwh - self.lower_gwh
        return gap if gap > _ROUNDING * unserved_gwh else 0.0

    def to_dict(self) -> dict[str, Any]:
        costs = {"lower_cost_per_year": self.lower_cost, "upper_cost_per_year": self.upper_cost}
        return {
            "lower_gwh": self.lower_gwh,
            "upper_gwh": self.upper_gwh,
            "lower_gwh_per_year": self.lower_gwh / self.years,
            "upper_gwh_per_year": self.upper_gwh / self.years,
            "exact": self.exact,
            "streams_start_full": self.streams_start_full,
            **{key: cost / self.years for key, cost in costs.items() if cost is not None},
        }


def foresight_bound(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    *,
    split: Split = None,
    ensemble: int | None = None,
    seed: int = 0,
    block_days: int | None = None,
    samples: int | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> ForesightBound:
    """The least unserved energy that knowing all the weather allows, and a schedule for it.

    The arguments are those of `evaluate`. After `time_limit` seconds the search ends with the
    bounds that it has.

    >>> from tideover.envs import Scenario, Store
    >>> stores = [Store("a", 2, 1, 1, 1), Store("b", 1, 1, 1, 1)]
    >>> foresight_bound(Scenario(stores, [-1, -2, -1])).upper_gwh
    1.0
    """
    check_time_limit(time_limit)
    workers, scenario = Workers(jobs, cluster), load_scenario(scenario)
    weather = weather_for(scenario, split, ensemble, seed, block_days, samples=samples)
    return bound_on(at_true_costs(scenario), weather, (), time_limit, workers, progress)


def check_time_limit(seconds: object) -> None:
    valid = isinstance(seconds, numbers.Real) and 0 <= float(seconds) < math.inf
    if seconds is not None and not valid:
        raise InputError(f"The time limit must be zero or more seconds; got {seconds!r}.")


def bound_on(
    fleet: Fleet,
    weather: Weather,
    rivals: Sequence[Policy] = (),
    time_limit: float | None = None,
    workers: Workers = SERIAL,
    progress: bool = False,
) -> ForesightBound:
    """The bound on any weather. The search starts no worse off than the built-in `rivals`."""
    from ..simulation.trajectories import trajectory_table

    end = time.time() + (math.inf if time_limit is None else time_limit)
    if not isinstance(weather, Record):
        # A policy leaves its warm-up with no more than this, so the bound holds for it.
        stores = [replace(store, initial_fraction=1.0) for store in fleet]
        fleet = fleet.with_stores(stores)
    if not fleet.stores_alone:
        return _system_bound(fleet, weather, rivals, end, progress)
    lower, steps, yearly = 0.0, 0, []
    schedules: list[tuple[WeatherYear, Recording]] = []
    with progress_bar("Solving with foresight", weather.streams, progress) as advance:
        for stream in range(weather.streams):
            legs = list(weather.counted_legs(stream))
            search = start_search(fleet, weather, legs, rivals)
            # One store has just one greedy schedule, and it is optimal (Corollary 1).
            if len(fleet) > 1:
                now = time.time()
                _narrow(search, workers, now + (end - now) / (weather.streams - stream), advance)
            recordings = replay(fleet, weather, legs, search.plan.rates)
            yearly += [recording.unserved.sum() for recording in recordings]
            lower += search.lower if len(fleet) > 1 else search.upper
            steps += len(search.plan.rates)
            if stream == 0:
                schedules += zip(legs, recordings, strict=True)
    bounds = np.array([[lower, np.sum(yearly)]])
    return _bound(
        fleet, weather, bounds, yearly, steps, trajectory_table(fleet, weather, schedules)
    )


def _system_bound(
    fleet: Fleet, weather: Weather, rivals: Sequence[Policy], end: float, progress: bool
) -> ForesightBound:
    """The least unserved energy is the least cost when the generators cost nothing."""
    from ..simulation.trajectories import trajectory_table

    pricings = [0 * fleet.prices, *[fleet.prices] * bool(fleet.prices.any())]
    bounds, yearly, steps = np.zeros((len(pricings), 2)), [], 0
    with progress_bar(
        "Solving with foresight", weather.streams * len(pricings), progress
    ) as advance:
        for stream in range(weather.streams):
            solver = StreamSolver(fleet, weather, stream, rivals)
            for k, prices in enumerate(pricings):
                now, left = time.time(), (weather.streams - stream) * len(pricings) - k
                lower, run = solver.solve(prices, now + (end - now) / left)
                bounds[k] += lower, run.objective(prices)
                yearly += run.yearly_unserved * (k == 0)
                advance(1)
            steps += sum(leg.steps for leg, _ in run.years)
            if stream == 0:
                schedule = trajectory_table(fleet, weather, *run)
    return _bound(fleet, weather, bounds, yearly, steps, schedule)


def _bound(
    fleet: Fleet,
    weather: Weather,
    bounds: Floats,
    yearly: list[float],
    steps: int,
    schedule: pd.DataFrame,
) -> ForesightBound:
    """`bounds` has a lower and an upper in each row: first of unserved energy, last of cost."""
    record, (lower, upper), price = weather.record, bounds.T, fleet.lost_load_per_gwh
    rounding = _ROUNDING * float(np.abs(record.pool).max()) * record.step_hours
    exact = bool((np.abs(upper - lower) <= _EXACT * upper + rounding).all())
    lower = np.minimum(np.maximum(lower, 0.0), upper)
    return ForesightBound(
        lower_gwh=float(lower[0]),
        upper_gwh=float(upper[0]),
        years=steps * record.step_hours / HOURS_PER_YEAR,
        exact=exact,
        streams_start_full=not isinstance(weather, Record),
        yearly_unserved_gwh=np.array(yearly),
        schedule=schedule,
        lower_cost=float(lower[-1]) * price if price else None,
        upper_cost=float(upper[-1]) * price if price else None,
    )


def _narrow(search: WindowSearch, workers: Workers, deadline: float, advance: Advance) -> None:
    left = 1.0
    while not search.settled and time.time() < deadline:
        search.widen(workers, deadline)
        # The number of rounds is not known, but it is seldom above six.
        advance(left / 4, f"between {search.lower:,.6g} and {search.upper:,.6g} GWh")
        left -= left / 4
    advance(left)


def start_search(
    fleet: Fleet, weather: Weather, legs: list[WeatherYear], rivals: Sequence[Policy] = ()
) -> WindowSearch:
    """A search over these years, guided by the best policy that is quick to find."""
    from .programme import Schedule
    from .windows import WindowSearch

    record = weather.record

    def unserved(policies: Sequence[Policy]) -> Floats:
        lanes = Batch([fleet], policies, len(policies), record.step_hours)
        return np.array(sum(lanes.run(weather, leg) for leg in legs))

    lambdas, draws = default_lambdas(fleet), np.random.default_rng(0)
    for spread in _TUNING_SPREADS:
        factors = np.exp(draws.normal(0, spread, (lanes_for(Exponential(), fleet), len(fleet))))
        factors[0] = 1.0
        lambdas = lambdas * factors[unserved([Exponential(lambdas * f) for f in factors]).argmin()]
    guides = [Exponential(lambdas), GRTEF(), Hybrid(), GGDDFLevel()]
    blind = [rival for rival in rivals if rival.forecast_hours is None]
    guides += [policy for rival in blind if program_of(policy := as_run(rival, fleet), fleet)]
    best = min(guides, key=lambda policy: unserved([policy])[0])

    lanes = Batch([fleet], [best], 1, record.step_hours)
    steps = Recording.joined(lanes.record(weather, leg).of_lanes(0) for leg in legs)
    guide = Schedule(steps.levels, steps.rates, steps.unserved)
    surplus = weather.values_in(legs)
    limits, hours = fleet.limits(record.step_hours), record.step_hours
    return WindowSearch(limits, fleet.initial_levels, surplus * hours, guide, hours)
