"""The least unserved energy with the whole trace known: a bound that no policy can beat."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import progress_bar
from ...compute.workers import SERIAL, Workers
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike, at_true_costs, load_scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.interface import NO_MONEY, Policy
from ...traces.splits import Split
from ...traces.trace import HOURS_PER_YEAR, region_series
from ...traces.weather import Record, Weather
from ..simulation.earnings import Earnings, energy_of_parts, no_prices
from ..simulation.weather import weather_for
from .stream import KnownStream

if TYPE_CHECKING:
    import pandas as pd

_EXACT, _ROUNDING = 1e-6, 1e-9
_NEAR_ENOUGH_FOR_DUALS = 1e-4  # as a share of the least cost
_UNSOLVED = "The search ended before it had proved the least cost, so its duals are not prices."


@dataclass(frozen=True, eq=False)
class ForesightBound:
    """The least unserved energy lies from `lower_gwh` to `upper_gwh`, totals over `years`.

    Attributes:
        exact: whether the two agree. Only a time limit keeps them more than a little apart.
        streams_start_full: on an ensemble, each stream is solved from full stores.
        yearly_unserved_gwh: under the schedule, by July-to-June year.
        schedule: each step (of an ensemble's first stream) of a greedy schedule that attains
            `upper_gwh`, with the columns of a rollout's trajectory. With running costs, it is
            the schedule that attains `upper_cost`. Its prices are the programme's duals.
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
    _prices: dict[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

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
            **self._prices,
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
    # The least unserved energy is the least cost when the generators cost nothing.
    aims = [False, True] if fleet._has_running_costs else [False]
    # `bounds` has a lower and an upper in each row: first of unserved energy, last of cost.
    bounds, yearly, steps = np.zeros((len(aims), 2)), list[float](), 0
    sales = []
    with progress_bar("Solving with foresight", weather.streams * len(aims), progress) as advance:
        for number in range(weather.streams):
            stream = KnownStream(fleet, weather, number, rivals)
            for k, with_costs in enumerate(aims):
                now, left = time.time(), (weather.streams - number) * len(aims) - k
                found = stream.solve(with_costs, workers, now + (end - now) / left, advance)
                bounds[k] += found.lower, found.upper
                if not with_costs:
                    yearly += [float(recording.unserved.sum()) for _, recording in found.years]
            steps += sum(leg.steps for leg, _ in found.years)
            if fleet.lost_load_per_mwh:
                # Where all of a deficit goes unserved, any dual from 1 up would do.
                found = found._replace(prices=found.prices.clip(0, 1) + 0.0)
                sales.append(stream.sales(found))
            if number == 0:
                first = found
    record, (lower, upper), price = weather.record, bounds.T, fleet.lost_load_per_gwh
    residuals = [record.pool, *(record.series[region_series(name)] for name in fleet.regions)]
    rounding = _ROUNDING * float(np.abs(residuals).max()) * record.step_hours
    exact = bool((np.abs(upper - lower) <= _EXACT * upper + rounding).all())
    lower = np.minimum(np.maximum(lower, 0.0), upper)
    years = steps * record.step_hours / HOURS_PER_YEAR
    prices, duals = no_prices(_UNSOLVED if price else NO_MONEY), None
    if price and upper[-1] - lower[-1] <= _NEAR_ENOUGH_FOR_DUALS * upper[-1] + rounding:
        sums = (np.sum(each, axis=0) for each in zip(*sales, strict=True))
        earned = Earnings.of(fleet, weather, *sums)
        prices, duals = earned.figures(fleet, energy_of_parts(weather), years), first.prices
    return ForesightBound(
        lower_gwh=float(lower[0]),
        upper_gwh=float(upper[0]),
        years=years,
        exact=exact,
        streams_start_full=not isinstance(weather, Record),
        yearly_unserved_gwh=np.array(yearly),
        schedule=trajectory_table(fleet, weather, first.years, duals),
        lower_cost=float(lower[-1]) * price if price else None,
        upper_cost=float(upper[-1]) * price if price else None,
        _prices=prices,
    )
