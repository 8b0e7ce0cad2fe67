"""Simulations that advance together through the compiled rollout, one in each vector lane."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from itertools import pairwise

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.simd import VECTORS, Layout
from ...envs.compiled.inputs import InputStreams, in_blocks
from ...envs.compiled.loop import Period, Recording, Simulations, read_only
from ...envs.compiled.physics import fleet_rows
from ...envs.compiled.program import Program
from ...envs.model.observations import MEAN_HOURS
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.given import given_program
from ...policies.interface import OpenLoop, Policy, check_forecast, check_supply, program_of
from ...policies.outlook import Outlook, outlook_for
from ...traces.weather import Weather, WeatherYear
from .accounts import PER_STORE, STORE_ACCOUNTS, Accounts, Records, opening_accounts
from .asking import Asked, ask_each_step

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

    Attributes:
        running_cost: each lane's in the last leg, over the value of lost load: so in GWh.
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
        self._scratch_rows, own_hours = programs[0].scratch_rows, programs[0].decision.step_hours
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
            self._inputs = InputStreams(fleets, layout.width, step_hours, {}, 0, numbers)
        else:
            self._inputs = InputStreams.on_weather(fleets, layout.width, weather, numbers)
        rows = np.array([constants[id(fleet)] for fleet in fleets])
        super().__init__(layout, count, step_hours, rows, programs, self._inputs.compiled)
        levels = np.array([each.initial_levels for each in fleets])
        self.restart(levels, np.zeros(len(MEAN_HOURS)))
        opening = opening_accounts(levels.T, len(self.fleet.generators))
        self._accounts = layout.rows(len(numbers) if detailed else 0, len(opening))
        self._accounts[:] = in_blocks(layout, opening.T)[: len(self._accounts)]
        self.running_cost = np.zeros(count)

    @property
    def accounts(self) -> Floats:
        """(rows, lanes), with the rows that `Accounts` names."""
        return self.by_lane(self._accounts)[: PER_STORE + STORE_ACCOUNTS * len(self.fleet)]

    @property
    def supply_accounts(self) -> Floats:
        return self.by_lane(self._accounts)[PER_STORE + STORE_ACCOUNTS * len(self.fleet) :]

    @property
    def books(self) -> Accounts:
        """Since they were last cleared."""
        return Accounts.of(self.by_lane(self._accounts), self.fleet)

    def cost_at(self, prices: Floats) -> Floats:
        """Of all that each lane has generated since its accounts were cleared."""
        if not len(prices):
            return np.zeros(self.count)
        costs: Floats = (prices[:, None] * self.books.generated).sum(axis=0)
        return costs

    def clear_accounts(self, lanes: Ints) -> None:
        blocks, places = np.divmod(lanes, self.layout.width)
        levels = self.lanes.levels[blocks, :, places].T
        self._accounts[blocks, :, places] = opening_accounts(levels, len(self.fleet.generators)).T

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
        self, weather: Weather, leg: WeatherYear, outlook: Outlook | None, recording: Recording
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
            yearly=self._inputs.yearly_factors(leg),
        )
        if weather.states is not None:
            period = period._replace(states=read_only(weather.states))
        if not self._asks and len(self.fleet) and isinstance(self.policy, OpenLoop):
            given = self.policy.decisions(self.steps + np.arange(leg.steps), len(self.fleet))
            period = period._replace(given=np.ascontiguousarray(given).reshape(1, leg.steps, -1, 1))
        # Many lanes with nothing to record have a leaner kernel of their own.
        lean = self.layout.width > 1 and not len(self._accounts) and not len(recording.levels)
        records = None if lean else Records(self._accounts, recording)
        run = self._ask if self._asks else self._run_compiled
        unserved, self.running_cost = self.by_lane(run(period, records))
        self.steps += leg.steps
        found: Floats = unserved
        return found

    def _outlook(self, weather: Weather, leg: WeatherYear) -> Outlook | None:
        forecaster = weather.forecaster
        check_forecast(self.policy, forecaster and forecaster.forecast)
        if forecaster is None or not (self._asks or self.decision.uses_forecast):
            return None
        if self._scratch_rows and not self.lanes.scratch.size:
            self.keep_scratch(self._scratch_rows(forecaster.horizon, forecaster.issue_steps))
        return outlook_for(weather, leg, self.all_lanes)

    def _ask(self, period: Period, records: Records | None) -> Floats:
        return ask_each_step(self, Asked(self.policy, self.fleet, self._inputs), period, records)

    def _run_compiled(self, period: Period, records: Records | None) -> Floats:
        if self.decision.built_in:
            return self.advance(period, records)
        before, outages = (self.levels.T, self.means.T), deepcopy(self._inputs.outages)
        try:
            return self.advance(period, records)
        except Exception as error:
            # Compiled code cannot say where it failed. The same steps in Python can.
            self.restart(*before)
            self.use_inputs(self._inputs.with_outages(outages))
            self.decision = given_program(self.policy.action).decision
            self._ask(period, records)
            raise InputError(f"{self.policy!r} failed when compiled: {error}") from error

    def use_inputs(self, inputs: InputStreams) -> None:
        self._inputs, self.reader = inputs, inputs.compiled

    def record(self, weather: Weather, leg: WeatherYear) -> Recording:
        """Advance through a leg, and return every step of the first block of lanes."""
        recording = Recording.empty(leg.steps, self.fleet, self.layout.width)
        self.run(weather, leg, recording)
        return recording
