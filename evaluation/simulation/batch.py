"""Policies on weather, in the lanes of the compiled loop.

A compiled policy is part of the loop. Any other is asked at each step, for all the lanes at once.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import VECTORS, Layout, lane_of, lanes_of, stack_bank
from ...envs.compiled.inputs import InputStreams, in_blocks, read_pool
from ...envs.compiled.loop import (
    Lanes,
    Period,
    Recording,
    Simulations,
    load_block,
    on_circle,
    read_only,
)
from ...envs.compiled.observations import Observable, observe
from ...envs.compiled.physics import fleet_rows
from ...envs.compiled.program import Program
from ...envs.compiled.supply import total
from ...envs.model.observations import (
    CONTEXT_SIZE,
    MEAN_HOURS,
    SEASON_HOURS,
    Observations,
    State,
    calendar,
    with_supply,
)
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.adapters.agent import AgentPolicy
from ...policies.given import given_program
from ...policies.interface import (
    OpenLoop,
    Policy,
    check_forecast,
    check_supply,
    checked,
    decide,
    name_of,
    program_of,
)
from ...policies.outlook import ForecastArrays, outlook_for, paths_at
from ...policies.values.interface import has_values, log_values_behind
from ...traces.weather import Weather, WeatherYear
from .accounts import Accounts, Records, opening_accounts
from .earnings import Sales

WIDTH = 16
# Past this many, the lanes' working values no longer fit the processor's cache.
_MOST_STORES_IN_LANES = 256
_NO_RECORDING = Recording(*(np.empty((0,) * axes) for axes in (3, 3, 2, 2, 3)))


def _width(program: Program | None, fleet: Fleet) -> int:
    alone = len(fleet) > _MOST_STORES_IN_LANES or (program and program.decision.one_lane)
    return 1 if alone or not VECTORS else WIDTH


def lanes_for(policy: Policy, fleet: Fleet) -> int:
    """How many simulations of this kind fill a vector."""
    program = program_of(policy, fleet)
    return _width(program, fleet) if program or policy.batched else 1


def _programs(fleets: Sequence[Fleet], policies: Sequence[Policy]) -> list[Program]:
    """One for each lane or one for all; none if the policy must be asked at each step."""
    count = max(len(fleets), len(policies))
    pairs = [(policies[i % len(policies)], fleets[i % len(fleets)]) for i in range(count)]
    distinct = {(id(policy), id(fleet)): (policy, fleet) for policy, fleet in pairs}
    made = {key: program_of(*pair) for key, pair in distinct.items()}
    programs = [program for program in made.values() if program]
    if programs and len(programs) == len(made):
        alike = all(programs[0].runs_beside(other) for other in programs[1:])
        open_loop = isinstance(policies[0], OpenLoop)
        if alike and not (open_loop and len(set(map(id, policies))) > 1):
            return [made[id(policy), id(fleet)] or programs[0] for policy, fleet in pairs]
    elif len(made) == 1:
        return []
    raise InputError("Candidates run together must be compiled policies of one kind.")


class Batch(Simulations):
    """Policies on weather, side by side. They may differ in fleet, in weather and in parameters.

    Args:
        fleets, policies: one for every lane, or one for all. Several policies must be compiled,
            and of one kind.
        count: the number of lanes in use.
        detailed: keep all the accounts, and not unserved energy alone.
        weather, streams: the weather that it will run through, and each lane's stream of it, or
            one for all. Outages and series come from them. Without them, the fleets must be
            stores alone.
        priced: keep `sales`. That needs the weather, and a policy that `sets_prices`.

    Attributes:
        running_cost: each lane's in the last leg, over the value of lost load: so in GWh.
        sales: its `prices` are those of the last leg, if that was recorded.
    """

    def __init__(
        self,
        fleets: Sequence[Fleet],
        policies: Sequence[Policy],
        count: int,
        step_hours: float,
        detailed: bool = False,
        *,
        weather: Weather | None = None,
        streams: Sequence[int] = (0,),
        priced: bool = False,
    ) -> None:
        self.fleet, self.policy, self.steps = fleets[0], policies[0], 0
        distinct = {id(fleet): fleet for fleet in fleets}
        if supplied := [each for each in distinct.values() if not each.stores_alone]:
            check_supply(self.policy, supplied[0])
        programs = _programs(fleets, policies)
        self._asks = not programs
        if self._asks:
            self.policy.reset()
            programs = [given_program(self.policy.action)]
        self._scratch_rows, own_hours = programs[0].scratch_rows, programs[0].step_hours
        if own_hours not in (None, step_hours):
            raise InputError(
                f"The policy reads a forecast in steps of {own_hours:g} hours, and "
                f"this weather has steps of {step_hours:g}. Give weather in its own steps."
            )
        layout = Layout(len(self.fleet), _width(programs[0], self.fleet) if count > 1 else 1)
        limits = Fleet.limits if weather is None else Fleet.store_limits
        constants = {key: fleet_rows(limits(each, step_hours)) for key, each in distinct.items()}
        numbers = np.resize(streams, (-(-count // layout.width), layout.width))
        if weather is None:
            self.inputs = InputStreams(fleets, layout.width, step_hours, {}, 0, numbers)
        else:
            self.inputs = InputStreams.on_weather(fleets, layout.width, weather, numbers)
        rows = np.array([constants[id(fleet)] for fleet in fleets])
        super().__init__(layout, count, step_hours, rows, programs, self.inputs.compiled)
        levels = np.array([each.initial_levels for each in fleets])
        self.restart(levels, np.zeros(len(MEAN_HOURS)))
        opening = opening_accounts(levels.T, self.fleet)
        self._accounts = layout.rows(len(numbers) if detailed else 0, len(opening))
        self._accounts[:] = in_blocks(layout, opening.T)[: len(self._accounts)]
        self.running_cost = np.zeros(count)
        self.sales: Any = None
        if priced and weather is not None:
            self._keep_sales(weather)

    def _keep_sales(self, weather: Weather) -> None:
        if len(self.fleet) and not has_values(self.policy):
            raise InputError(
                f"{name_of(self.policy)} sets values_are_prices, but it gives rates and has no "
                "log_values(state). Subclass ValuePolicy, or unset values_are_prices."
            )
        self.sales = Sales.empty(self.layout, len(self.lanes.levels), self.fleet, weather)
        self.lanes = self.lanes._replace(priced=True)

    @property
    def accounts(self) -> Accounts:
        """Since they were last cleared."""
        return Accounts.of(self.by_lane(self._accounts), self.fleet)

    def cost_at(self, prices: Floats) -> Floats:
        """Of all that each lane has delivered since its accounts were cleared."""
        if not prices.any():
            return np.zeros(self.count)
        costs: Floats = (prices[:, None] * self.accounts.delivered).sum(axis=0)
        return costs

    def unserved_by_region(self) -> Floats:
        """(regions, lanes), since the accounts were cleared."""
        return self.accounts.regions[:, 0] if self.fleet.regions else np.zeros((0, self.count))

    def clear_accounts(self, lanes: Ints) -> None:
        blocks, places = np.divmod(lanes, self.layout.width)
        levels = self.lanes.levels[blocks, :, places].T
        self._accounts[blocks, :, places] = opening_accounts(levels, self.fleet).T
        if self.sales:
            self.sales.sums[blocks, :, places] = 0.0

    def account(self, row: int) -> Floats:
        return self._accounts[:, row].flatten()[: self.count]

    def clear_account(self, row: int) -> None:
        self._accounts[:, row] = 0.0

    def run(
        self, weather: Weather, leg: WeatherYear, recording: Recording = _NO_RECORDING
    ) -> Floats:
        """Advance through a leg, and return each lane's unserved energy in it."""
        return self._run(weather, leg, self._outlook(weather, leg), recording)

    def run_in_parts(self, weather: Weather, leg: WeatherYear, edges: Ints) -> Iterator[Floats]:
        """As `run`, with a pause at each of these steps, which rise from 0 to the leg's length."""
        outlook = self._outlook(weather, leg)
        for first, stop in pairwise(edges.tolist()):
            part = leg.between(first, stop, self.step_hours)
            yield self._run(weather, part, outlook and outlook.after(first), _NO_RECORDING)

    def _run(
        self,
        weather: Weather,
        leg: WeatherYear,
        outlook: ForecastArrays | None,
        recording: Recording,
    ) -> Floats:
        starts, spare = leg.starts, self.all_lanes - leg.starts.shape[1]
        if starts.shape[1] > 1 and spare:
            starts = np.pad(starts, [(0, 0), (0, spare)], "edge")
        period = Period(
            read_only(weather.pool),
            np.ascontiguousarray(starts),
            leg.lengths,
            clock_hours=float(leg.clock_hours),
            first_step=self.steps,
            outlook=outlook,
            yearly=self.inputs.yearly_factors(leg),
        )
        if weather.states is not None:
            period = period._replace(states=read_only(weather.states))
        if not self._asks and len(self.fleet) and isinstance(self.policy, OpenLoop):
            given = self.policy.decisions(self.steps + np.arange(leg.steps), len(self.fleet))
            period = period._replace(given=np.ascontiguousarray(given).reshape(1, leg.steps, -1, 1))
        # Many lanes with nothing to record have a leaner kernel of their own.
        lean = self.layout.width > 1 and not len(self._accounts) and not len(recording.levels)
        if self.sales:
            steps, lanes = recording.unserved.shape
            self.sales = self.sales._replace(
                prices=np.empty((steps, len(self.sales.latest), lanes))
            )
        records = (
            None if lean and not self.sales else Records(self._accounts, recording, self.sales)
        )
        self.lanes = self.lanes._replace(traced=bool(len(self._accounts) or len(recording.levels)))
        run = _ask_each_step if self._asks else Batch._run_compiled
        unserved, self.running_cost = self.by_lane(run(self, period, records))
        self.steps += leg.steps
        found: Floats = unserved
        return found

    def _outlook(self, weather: Weather, leg: WeatherYear) -> ForecastArrays | None:
        forecaster = weather.forecaster
        check_forecast(self.policy, forecaster and forecaster.forecast)
        if self._scratch_rows and not self.lanes.scratch.size:
            reach = (forecaster.horizon, forecaster.issue_steps) if forecaster else (0, 1)
            self.keep_scratch(self._scratch_rows(*reach))
        if forecaster is None or not (self._asks or self.decision.uses_forecast):
            return None
        return outlook_for(weather, leg, self.all_lanes)

    def _run_compiled(self, period: Period, records: Records | None) -> Floats:
        if self.decision.built_in:
            return self.advance(period, records)
        before, outages = (self.levels.T, self.means.T), deepcopy(self.inputs.outages)
        try:
            return self.advance(period, records)
        except Exception as error:
            # Compiled code cannot say where it failed. The same steps in Python can.
            self.restart(*before)
            self.use_inputs(self.inputs.with_outages(outages))
            self.decision = given_program(self.policy.action).decision
            _ask_each_step(self, period, records)
            raise InputError(f"{self.policy!r} failed when compiled: {error}") from error

    def use_inputs(self, inputs: InputStreams) -> None:
        self.inputs, self.reader = inputs, inputs.compiled

    def record(self, weather: Weather, leg: WeatherYear) -> Recording:
        """Advance through a leg, and return every step of the first block of lanes."""
        recording = Recording.empty(leg.steps, self.fleet, self.layout.width)
        self.run(weather, leg, recording)
        return recording


_ONE_STEP = np.ones(1, np.int64)


def _ask_each_step(batch: Batch, period: Period, records: Records | None) -> Floats:
    """As `Simulations.advance`, for a batch whose `Decision` carries out what it is given."""
    ask, (blocks, stores, width) = _asker(batch, period), batch.lanes.levels.shape
    rows = 2 * stores if _needs_values(batch) else stores
    given, decisions = batch.layout.rows(blocks, 1, rows), np.zeros((blocks * width, rows))
    by_block = decisions.reshape(blocks, 1, width, -1).swapaxes(2, 3)
    totals, step, recorder = np.zeros_like(batch.lanes.totals), 0, records
    for firsts, length in zip(period.starts[:, None], period.lengths.tolist(), strict=True):
        for offset in range(length):
            row, clock = slice(step, step + 1), period.clock_hours + step * batch.step_hours
            weather = period.pool, firsts + offset, _ONE_STEP, period.states
            now = Period(*weather, clock, period.first_step + step, given, None, period.yearly[row])
            decisions[: batch.count] = ask(now)
            given[:] = by_block
            if records and len(records.recording.levels):
                recorder = records.during(row)
            totals += batch.advance(now, recorder)
            step += 1
    return totals


def _needs_values(batch: Batch) -> bool:
    """Whether the policy gives rates, which cannot be priced without the values behind them."""
    return batch.lanes.priced and batch.policy.action == "rates"


def _asker(batch: Batch, period: Period) -> Callable[[Period], Floats]:
    """Gives the policy's decisions for a period of one step."""
    policy, fleet, count = batch.policy, batch.fleet, batch.count
    steps = np.arange(period.lengths.sum())
    times = calendar(period.clock_hours + steps * batch.step_hours)
    shortcut = None
    if isinstance(policy, AgentPolicy) and period.outlook is None and not _needs_values(batch):
        shortcut = policy.shortcut(fleet)

    def from_observations(now: Period) -> Floats:
        assert shortcut is not None
        observations = np.empty((batch.all_lanes, len(fleet) + CONTEXT_SIZE), np.float32)
        _observe_lanes(batch.layout, batch.lanes, now, observations)
        decision = shortcut(observations[:count])
        return checked(decision, policy, fleet, (count, len(fleet)), now.first_step)

    def from_state(now: Period) -> Floats:
        # Copies, so that no array leads a policy to later weather.
        time, lanes = times[now.first_step - period.first_step], slice(count) if count > 1 else 0
        if count == 1:
            places, time = now.starts[0, 0], time.copy()
            levels, means = batch.lanes.levels.flatten(), batch.lanes.means.flatten()
        else:
            places, time = np.resize(now.starts[0], count), np.tile(time, (count, 1))
            levels, means = batch.levels.T, batch.means.T
        weather_state = now.states[places] if len(now.states) else -1
        known = levels, now.pool[places], means, time, now.clock_hours, weather_state
        state = State(fleet, batch.step_hours, now.first_step, *known)
        if period.outlook is not None:
            paths = paths_at(period.outlook, now.first_step - period.first_step, count)
            state.forecast_gw, state.forecast_error_gw = (p if count > 1 else p[0] for p in paths)
        state = with_supply(state, batch.inputs.supply(lanes, places, now.yearly))
        decision = decide(policy, state)
        if _needs_values(batch):
            return np.hstack([decision, log_values_behind(policy, state, decision)])
        return decision

    return from_state if shortcut is None else from_observations


@kernel
def _observe_lanes(layout: Any, lanes: Lanes, period: Period, observations: Observations) -> None:
    """Write each lane's observation of the period's first step."""
    times = on_circle(period.clock_hours, 24.0) + on_circle(period.clock_hours, SEASON_HOURS)
    features, width = stack_bank(layout, CONTEXT_SIZE), lanes_of(layout)
    for block in range(len(lanes.levels)):
        work, means = load_block(layout, lanes, block, None)
        residual = read_pool(layout, period.pool, period.starts[0], block, 0)
        per_power = lanes.step_hours / total(work.max_output)
        observe(work, Observable(residual, means, times, per_power), features)
        for lane in range(width):
            row = observations[block * width + lane]
            for k in range(len(features)):
                row[k] = lane_of(features, k, lane)
