"""Run policies through weather, and keep the accounts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.compiling import compile_on_cores
from ...compute.progress import Advance, silent
from ...compute.workers import SERIAL, Workers
from ...envs.compiled.loop import Recording
from ...envs.model.scenario import ScenarioLike, at_true_costs, forecasting, load_scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.interface import (
    Policy,
    as_run,
    check_forecast,
    check_supply,
    program_of,
    sets_prices,
    warn_if_unfamiliar,
    why_no_price,
    with_climate,
)
from ...policies.registry import PolicyLike, get_policy
from ...traces.forecast import ForecastLike
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record, Weather
from ..intervals import Estimate, mean_interval
from . import accounts as rows
from .accounts import Accounts
from .batch import Batch, lanes_for
from .earnings import Earnings

if TYPE_CHECKING:
    import pandas as pd

_MOST_RECORDED_NUMBERS = 1_000_000_000
# One lane at a time is quicker than a mostly idle vector.
_FEWEST_LANES = 3
_MOST_STREAMS_ASKED, _MOST_LEVELS_ASKED, _MOST_UNITS_ASKED = 4096, 100_000, 4_000_000
_MOST_BLOCKS, _MOST_UNITS, _GROUPS_WANTED = 64, 20_000, 32  # for a record's many samples
_MOST_STREAMS_FORECAST = 128  # a year's forecasts for each are held at once
# Running out of energy is far rarer, and far worse, than running short of power. A sample may hold
# no such drought, so intervals allow for one that costs this share of the deepest drawdown.
UNSEEN_SHARE = 0.05


_nothing = partial(np.zeros, 0)


@dataclass(frozen=True, eq=False)
class Rollout:
    """One policy's results. Energies are totals in GWh over the counted weather.

    Attributes:
        years: of 8,766 hours.
        unserved_hours: the loss-of-load hours.
        unserved_days: the loss-of-load days, which are those (in UTC) with any such hour.
        events: runs of consecutive steps with unserved energy.
        losses_gwh: to inefficiency and leakage.
        power_floor_gwh: demand above the total output power and the generators at work, or
            beyond the lines' reach, which no policy can serve.
        served_gwh, cross_charged_gwh: what each store gave to demand, and to other stores.
        lowest_gwh, final_gwh: each store's lowest and last level (the mean over streams).
        unseen_event_gwh: the drought that the interval allows for, though none like it came.
        yearly_unserved_gwh, yearly_floor_gwh, yearly_hours, year_labels: by July-to-June year,
            one stream after another.
        trajectory: each step of the first stream, if it was recorded.
        generated_gwh, generating_hours: each generator's energy, and the hours that it ran.
        water_spilled_gwh: the inflow to each store that it could neither hold nor deliver.
        yearly_running_cost, yearly_unserved_hours: by year too. Costs are in the prices' currency.
        samples: how many times over the years are the same weather, under other outages.
        charged_gwh: what each store drew, before its losses.
        region_unserved_gwh, region_unserved_hours: for each of the fleet's regions.
        yearly_region_unserved_gwh: (years, regions).
        line_forward_gwh, line_reverse_gwh: what each line carried from its first region, and back.
        line_hours_at_limit: in which it carried all that it could, in either direction. A line
            that could carry nothing is not at a limit.
        region_mean_price_per_mwh, line_congestion_rent: in the prices' currency. They are empty if
            the policy sets no prices.
    """

    years: float
    unserved_gwh: float
    unserved_hours: float
    events: int
    worst_event_gwh: float
    spilled_gwh: float
    losses_gwh: float
    power_floor_gwh: float
    served_gwh: Floats
    cross_charged_gwh: Floats
    lowest_gwh: Floats
    final_gwh: Floats
    unseen_event_gwh: float
    yearly_unserved_gwh: Floats
    yearly_floor_gwh: Floats
    yearly_hours: Floats
    year_labels: Ints
    trajectory: pd.DataFrame | None = None
    unserved_days: float = math.nan
    generated_gwh: Floats = field(default_factory=_nothing)
    generating_hours: Floats = field(default_factory=_nothing)
    water_spilled_gwh: Floats = field(default_factory=_nothing)
    yearly_running_cost: Floats = field(default_factory=_nothing)
    yearly_unserved_hours: Floats = field(default_factory=_nothing)
    samples: int = 1
    charged_gwh: Floats = field(default_factory=_nothing)
    region_unserved_gwh: Floats = field(default_factory=_nothing)
    region_unserved_hours: Floats = field(default_factory=_nothing)
    yearly_region_unserved_gwh: Floats = field(default_factory=_nothing)
    line_forward_gwh: Floats = field(default_factory=_nothing)
    line_reverse_gwh: Floats = field(default_factory=_nothing)
    line_hours_at_limit: Floats = field(default_factory=_nothing)
    region_mean_price_per_mwh: Floats = field(default_factory=_nothing)
    line_congestion_rent: Floats = field(default_factory=_nothing)
    _earnings: Earnings | None = field(default=None, kw_only=True, repr=False)

    @property
    def unserved_gwh_per_year(self) -> float:
        return self.unserved_gwh / self.years

    @property
    def estimate(self) -> Estimate:
        """Unserved GWh a year, with its 95% interval."""
        return self.mean_of(self.yearly_unserved_gwh, self.unseen_event_gwh)

    @property
    def running_cost(self) -> float:
        return float(self.yearly_running_cost.sum())

    @property
    def _delivered_gwh(self) -> Floats:
        """By each generator, and then by each store."""
        return np.append(self.generated_gwh, self.served_gwh + self.cross_charged_gwh)

    def mean_of(self, yearly: Floats, unseen: float = 0.0) -> Estimate:
        """The yearly mean of any of its yearly totals, as `mean_interval` gives it.

        Samples of one record share their weather, so the interval then covers only the outages.
        """
        if self.samples == 1:
            return mean_interval(yearly, self.yearly_hours, unseen)
        totals, hours = np.reshape([yearly, self.yearly_hours], (2, self.samples, -1)).sum(axis=2)
        return mean_interval(totals, hours, unseen, independent=True)


class _Streams(NamedTuple):
    """What a group of streams gave."""

    accounts: Accounts
    levels: Floats  # (stores, streams)
    yearly: (
        Floats  # (counted years, unserved + floor + steps short + cost + regions + hours + label)
    )
    trajectory: pd.DataFrame | None
    sales: Floats | None  # (rows of `Sales.sums`, streams)


def rollout(
    scenario: ScenarioLike,
    policy: PolicyLike,
    weather: Weather | None = None,
    *,
    record: bool = False,
    forecast: ForecastLike = None,
) -> Rollout:
    """Run one policy over the scenario's whole trace, or over `weather`.

    >>> from tideover.envs import Scenario, Store
    >>> rollout(Scenario([Store("a", 5, 4, 4, 1)], [-3, -3, 1]), "grtef").unserved_gwh
    1.0
    """
    scenario = load_scenario(scenario).with_forecast(forecast)
    chosen = get_policy(policy, scenario.fleet, forecast=scenario.forecast)
    weather = forecasting(scenario, weather or Record(scenario.trace))
    chosen = with_climate(chosen, weather, scenario)
    check_supply(chosen, scenario.fleet)
    warn_if_unfamiliar(chosen, scenario.fleet)
    paid = at_true_costs(scenario)._plant_prices
    priced = (record or bool(scenario.fleet.regions)) and not why_no_price(chosen, scenario.fleet)
    return run_policies(scenario.fleet, [chosen], weather, record, paid=paid, priced=priced)[0]


def run_policies(
    fleet: Fleet,
    policies: Sequence[Policy],
    weather: Weather,
    record: bool = False,
    workers: Workers = SERIAL,
    advance: Advance = silent,
    paid: Floats | None = None,
    priced: bool = False,
) -> list[Rollout]:
    """Each policy on the same weather. `advance` is told of `len(policies)` in all.

    Running costs are counted at the `Fleet._plant_prices` `paid`, by default the fleet's own.
    With `priced`, each policy that `sets_prices` has `Rollout._earnings`.
    """
    if record and isinstance(weather, Record):
        columns = 4 + 2 * len(fleet._plants) + 3 * len(fleet.regions) + len(fleet.lines)
        _check_recording(len(weather.pool) * columns * len(policies))
    sells = [priced and sets_prices(policy, fleet) for policy in policies]
    policies = [as_run(with_climate(policy, weather), fleet) for policy in policies]
    for policy in policies:
        check_forecast(policy, weather.forecaster and weather.forecaster.forecast)
        check_supply(policy, fleet)
    # Python policies may hold state or be impossible to pickle, so they run here, in turn.
    compiled = [program_of(policy, fleet) is not None for policy in policies]
    groups = [
        _groups(weather.streams, _streams_at_once(policy, fleet, weather)) for policy in policies
    ]
    keys = [(index, group) for index in range(len(policies)) for group in groups[index]]
    # A cluster's workers cannot reach the progress bar.
    remote = [is_compiled and workers.cluster is not None for is_compiled in compiled]
    run = partial(_run, fleet, fleet._plant_prices if paid is None else paid, weather, record)
    tasks = [
        partial(run, policies[i], sells[i], group, silent if remote[i] else advance)
        for i, group in keys
    ]
    parts: dict[tuple[int, range], _Streams] = {}
    for done, part in workers.completed_apart(tasks, [compiled[i] for i, _ in keys]):
        index, group = keys[done]
        parts[index, group] = part
        if remote[index]:
            advance(len(group) / weather.streams)
    return [
        _combine(fleet, weather, [parts[index, group] for group in groups[index]])
        for index in range(len(policies))
    ]


def compile_rollouts(fleet: Fleet, policies: Sequence[Policy], weather: Weather, jobs: int) -> None:
    """If `run_policies` would have to compile, do so now, on several cores."""

    def first_leg(policy: Policy, priced: bool) -> None:
        streams = _groups(weather.streams, _streams_at_once(policy, fleet, weather))[0]
        shared = len(streams), weather.record.step_hours, True
        lanes = Batch([fleet], [policy], *shared, weather=weather, streams=streams, priced=priced)
        lanes.run(weather, next(weather.legs_ahead(streams)))

    trials: dict[str, Callable[[], None]] = {}
    for given in policies:
        policy, priced = as_run(given, fleet), not why_no_price(given, fleet)
        if (program := program_of(policy, fleet)) and program.decision.built_in:
            trials.setdefault(program.decision.key, partial(first_leg, policy, priced))
    compile_on_cores(list(trials.values()), jobs)


def _check_recording(numbers: int) -> None:
    if numbers > _MOST_RECORDED_NUMBERS:
        raise InputError(
            f"Recording every step would take {numbers * 8e-9:,.0f} GB. "
            "Record fewer policies, or fewer years with a split."
        )


def _streams_at_once(policy: Policy, fleet: Fleet, weather: Weather) -> int:
    """A Python policy is given as many as it can take, since each call to it is dear."""
    units = max(1, sum(each.units for each in fleet._in_units))
    if policy.batched and program_of(policy, fleet) is None:
        most = _MOST_STREAMS_FORECAST if weather.forecaster else _MOST_STREAMS_ASKED
        return max(1, min(most, _MOST_LEVELS_ASKED // len(fleet), _MOST_UNITS_ASKED // units))
    width = lanes_for(policy, fleet)
    if weather.forecaster is None and width > 1:
        # A short record is soon run, so setting up would take most of a small group's time.
        blocks = min(weather.samples // (width * _GROUPS_WANTED), _MOST_UNITS // units)
        return width * int(np.clip(blocks, 1, _MOST_BLOCKS))
    return width


def _groups(count: int, width: int) -> list[range]:
    width = width if count >= _FEWEST_LANES else 1
    return [range(first, min(first + width, count)) for first in range(0, count, width)]


def _run(
    fleet: Fleet,
    paid: Floats,
    weather: Weather,
    record: bool,
    policy: Policy,
    priced: bool,
    streams: range,
    advance: Advance,
) -> _Streams:
    step_hours, count = weather.record.step_hours, len(streams)
    lanes = Batch(
        [fleet], [policy], count, step_hours, True, weather=weather, streams=streams, priced=priced
    )
    energies, calendar, counted, recorded, prices = [], [], [], [], []
    for leg in weather.legs_ahead(streams):
        lanes.clear_account(rows.FLOOR)
        before, spent = lanes.account(rows.UNSERVED_STEPS), lanes.cost_at(paid)
        lost = lanes.unserved_by_region()
        if record and streams[0] == 0 and leg.counted[0]:
            recording = Recording.empty(leg.steps, fleet, lanes.layout.width)
            unserved = lanes.run(weather, leg, recording)
            recorded.append((leg, recording.of_lanes(0)))
            prices += [lanes.sales.prices[..., 0].copy()] if priced else []
        else:
            unserved = lanes.run(weather, leg)
        short = lanes.account(rows.UNSERVED_STEPS) - before
        spent, lost = lanes.cost_at(paid) - spent, lanes.unserved_by_region() - lost
        energies.append((unserved, lanes.account(rows.FLOOR), short, spent, *lost))
        calendar.append((leg.steps * step_hours, leg.label))
        counted.append(leg.counted.tolist())
        if not all(counted[-1]):
            lanes.clear_accounts(np.flatnonzero(~leg.counted))
        advance(count / weather.streams / weather.leg_count)
    trajectory = None
    if recorded:
        from .trajectories import trajectory_table

        trajectory = trajectory_table(
            fleet, weather, recorded, np.vstack(prices) if priced else None
        )
    by_year = [np.transpose(energies, (2, 0, 1)), np.tile(calendar, (count, 1, 1))]
    by_stream = np.dstack(by_year)[np.transpose(counted)]
    sales = lanes.by_lane(lanes.sales.sums) if priced else None
    return _Streams(lanes.accounts, lanes.levels, by_stream, trajectory, sales)


def _combine(fleet: Fleet, weather: Weather, parts: list[_Streams]) -> Rollout:
    books = zip(*(part.accounts for part in parts), strict=True)
    accounts = Accounts(*(np.concatenate(each, axis=-1) for each in books))
    yearly = np.vstack([part.yearly for part in parts]).T.copy()
    unserved, floor, short, cost, *_, hours, labels = yearly
    sums = (each.sum(axis=-1) for each in accounts)
    totals, store_totals, generated, running, water, regions, lines = sums
    lowest = accounts.stores[rows.LOWEST].min(axis=1)
    step_hours = weather.record.step_hours
    leaked = store_totals[rows.LEAKED] * (1 / fleet.store_limits(step_hours).retention - 1)
    wasted = store_totals[rows.DRAWN] * (1 - fleet.efficiency)
    drawdown = float((fleet.deliverable_gwh - lowest).sum())
    sales = [part.sales.sum(axis=1) for part in parts if part.sales is not None]
    energy = accounts.delivered.sum(axis=1), store_totals[rows.DRAWN], lines[:, :2].sum(axis=1)
    earned = Earnings.of(fleet, weather, np.sum(sales, axis=0), *energy) if sales else None
    years, prices, rents = float(hours.sum() / HOURS_PER_YEAR), _nothing(), _nothing()
    if earned and fleet.regions and fleet.lost_load_per_mwh:
        prices, rents = earned.mean_prices(fleet, years), earned.lines * fleet.lost_load_per_gwh
    return Rollout(
        years=years,
        unserved_gwh=float(unserved.sum()),
        unserved_hours=float(totals[rows.UNSERVED_STEPS] * step_hours),
        unserved_days=float(totals[rows.UNSERVED_DAYS] * max(1, step_hours / 24)),
        events=int(totals[rows.EVENTS]),
        worst_event_gwh=float(accounts.totals[rows.WORST_EVENT].max()),
        spilled_gwh=float(totals[rows.SPILLED]),
        losses_gwh=float((leaked + wasted).sum()),
        power_floor_gwh=float(floor.sum()),
        served_gwh=store_totals[rows.DELIVERED] - store_totals[rows.CROSS_CHARGED],
        cross_charged_gwh=store_totals[rows.CROSS_CHARGED],
        lowest_gwh=lowest,
        final_gwh=np.hstack([part.levels for part in parts]).mean(axis=1),
        unseen_event_gwh=UNSEEN_SHARE * drawdown if weather.samples == 1 else 0.0,
        yearly_unserved_gwh=unserved,
        yearly_floor_gwh=floor,
        yearly_hours=hours,
        year_labels=labels.astype(np.int64),
        trajectory=parts[0].trajectory,
        generated_gwh=generated,
        generating_hours=running * step_hours,
        water_spilled_gwh=water,
        yearly_running_cost=cost * fleet.lost_load_per_gwh,
        yearly_unserved_hours=short * step_hours,
        samples=weather.samples,
        charged_gwh=store_totals[rows.DRAWN],
        region_unserved_gwh=regions[:, 0],
        region_unserved_hours=regions[:, 1] * step_hours,
        yearly_region_unserved_gwh=yearly[4:-2].T,
        line_forward_gwh=lines[:, 0],
        line_reverse_gwh=lines[:, 1],
        line_hours_at_limit=lines[:, 2] * step_hours,
        region_mean_price_per_mwh=prices,
        line_congestion_rent=rents,
        _earnings=earned,
    )


def unserved_per_year(
    fleets: Fleet | Sequence[Fleet],
    policies: Policy | Sequence[Policy],
    weather: Weather,
    workers: Workers = SERIAL,
) -> Floats:
    """Mean unserved GWh a year for many candidates on the same weather: the path for searches.

    Give a fleet or a policy for each candidate, or one for all. Fleets have one number of
    stores, and policies are compiled and of one kind.
    """
    return _per_year(fleets, policies, weather, workers)[0]


def objective_per_year(
    fleets: Fleet | Sequence[Fleet],
    policies: Policy | Sequence[Policy],
    weather: Weather,
    workers: Workers = SERIAL,
) -> Floats:
    """The same, plus running costs over the price of lost load: what a policy should minimise."""
    unserved, running_cost = _per_year(fleets, policies, weather, workers)
    return unserved + running_cost


def _per_year(
    fleets: Fleet | Sequence[Fleet],
    policies: Policy | Sequence[Policy],
    weather: Weather,
    workers: Workers,
) -> tuple[Floats, Floats]:
    fleets = [fleets] if isinstance(fleets, Fleet) else fleets
    policies = [policies] if isinstance(policies, Policy) else policies
    informed = {id(policy): policy for policy in policies}
    informed = {key: with_climate(policy, weather) for key, policy in informed.items()}
    policies = [informed[id(policy)] for policy in policies]
    policies = [as_run(policies[0], fleets[0])] if len(policies) == 1 else policies
    count = max(len(fleets), len(policies))
    if {len(fleets), len(policies)} - {1, count} or len({len(fleet) for fleet in fleets}) != 1:
        raise InputError("Give as many fleets as policies, or one of either; fleets of one size.")
    fleets, policies = [*fleets] * (count // len(fleets)), [*policies] * (count // len(policies))
    width = lanes_for(policies[0], fleets[0])
    # Lanes hold whichever there are more of: candidates, or streams.
    across_streams = weather.streams > min(count, width - 1)
    # Candidates in one batch share the work of making a stream's forecasts.
    across_streams &= weather.forecaster is None or count < width
    candidates = _groups(count, 1 if across_streams else width)
    streams = _groups(weather.streams, width if across_streams else 1)
    tasks = [
        partial(_totals, fleets[c.start : c.stop], policies[c.start : c.stop], weather, group)
        for c in candidates
        for group in streams
    ]
    results = workers.map(tasks)
    sums = np.zeros((2, count, weather.streams))
    places = [(c, group) for c in candidates for group in streams]
    for (c, group), (totals, _) in zip(places, results, strict=True):
        sums[:, c.start : c.stop, group.start : group.stop] = totals.reshape(2, len(c), len(group))
    steps = sum(steps for _, steps in results[: len(streams)])
    unserved, cost = sums.sum(axis=2) * HOURS_PER_YEAR / (steps * weather.record.step_hours)
    return unserved, cost


def _totals(
    fleets: list[Fleet], policies: list[Policy], weather: Weather, streams: range
) -> tuple[Floats, int]:
    count, step_hours = max(len(fleets), len(streams)), weather.record.step_hours
    lanes = Batch(fleets, policies, count, step_hours, weather=weather, streams=streams)
    totals, steps = np.zeros((2, count)), 0
    for leg in weather.legs_ahead(streams):
        totals[0] += lanes.run(weather, leg) * leg.counted
        totals[1] += lanes.running_cost * leg.counted
        steps += leg.steps * sum(leg.counted.tolist())
    return totals, steps
