"""Simulations that advance together through the compiled rollout, one in each vector lane."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.simd import VECTORS, Layout
from ...envs.compiled.physics import fleet_rows
from ...envs.compiled.plant import Plant, less_yearly, new_plant, take_running_cost, yearly_factors
from ...envs.model.observations import MEAN_HOURS, mean_gains
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.given import given_program
from ...policies.interface import OpenLoop, Policy, check_forecast, check_supply, program_of
from ...policies.outlook import Outlook, outlook_for
from ...policies.program import Program
from ...traces.parts import NO_PARTS
from ...traces.weather import Weather, WeatherYear
from .accounts import PER_STORE, STORE_ACCOUNTS, opening_accounts
from .asking import ask_each_step
from .kernel import Lanes, Period, Records, run_built_in, run_users
from .recording import Recording, SupplyRecording

WIDTH = 16
# Past this many, the lanes' working values no longer fit the processor's cache.
_MOST_STORES_IN_LANES = 256
_NO_RECORDING = Recording.empty(0, 0, 0)
_NOTHING_GIVEN = np.empty((1, 0, 0, 0))
_NO_SUPPLY_STEPS = np.empty((0, 0, 0))
_NO_STATES = np.empty(0, np.int64)


def _width(program: Program | None, fleet: Fleet) -> int:
    alone = len(fleet) > _MOST_STORES_IN_LANES or (program and program.decision.one_lane)
    return 1 if alone or not VECTORS else WIDTH


def lanes_for(policy: Policy, fleet: Fleet) -> int:
    """How many simulations of this kind fill a vector."""
    program = program_of(policy, fleet)
    return _width(program, fleet) if program or policy.batched else 1


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Numba would compile afresh for arrays that may be written."""
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array


def _used_before(parameters: Floats) -> Ints:
    """`Context.used_before`, from a row of parameters for each lane."""
    counts = np.zeros(parameters.shape[1] + 1, np.int64)
    np.cumsum(parameters.any(axis=0), out=counts[1:])
    return counts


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


class Batch:
    """Simulations side by side. They may differ in fleet, in weather and in parameters.

    Args:
        fleets, policies: one for every lane, or one for all. Several policies must be compiled,
            and of one kind.
        count: the number of lanes in use.
        detailed: keep all the accounts, and not unserved energy alone.
        weather, streams: the weather that it will run through, and each lane's stream of it, or
            one for all. Outages and series come from them. Without them, the fleets must be
            stores alone.

    Attributes:
        running_cost: each lane's in the last leg, over the price of lost load: so in GWh.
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
        self.count, self.step_hours, self.steps = count, step_hours, 0
        self.fleet, self.policy = fleets[0], policies[0]
        self.stores = n = len(self.fleet)
        distinct = {id(fleet): fleet for fleet in fleets}
        supplied = next((each for each in distinct.values() if not each.stores_alone), None)
        if supplied is not None:
            check_supply(self.policy, supplied)
        programs = _programs(fleets, policies)
        self._asks = not programs
        if self._asks:
            self.policy.reset()
            programs = [given_program(self.policy.action)]
        self._decision, self._scratch_rows = programs[0].decision, programs[0].scratch_rows
        if self._decision.step_hours not in (None, step_hours):
            raise InputError(
                f"The policy reads a forecast in steps of {self._decision.step_hours:g} hours, and "
                f"this weather has steps of {step_hours:g}. Give weather in its own steps."
            )
        self.layout = layout = Layout(n, _width(programs[0], self.fleet) if count > 1 else 1)
        blocks = -(-count // layout.width)
        self.plant: Plant | None = None
        self._generators, self.running_cost = None, np.zeros(count)
        self._supply_steps, self._series = _NO_SUPPLY_STEPS, NO_PARTS
        limits, generators = Fleet.limits, len(self.fleet.generators)
        if supplied is not None and weather is not None:
            numbers = np.resize(streams, blocks * layout.width).reshape(blocks, -1)
            self._series = series = weather.record.series
            self.plant = new_plant(fleets, less_yearly(series), step_hours, weather.seed, numbers)
            limits, self._generators = Fleet.store_limits, Layout(generators, layout.width)
        constants = {key: fleet_rows(limits(each, step_hours)) for key, each in distinct.items()}
        parameters = np.array([program.parameters for program in programs])
        self.lanes = Lanes(
            float(step_hours),
            tuple(mean_gains(step_hours).tolist()),
            self._in_blocks(np.array([constants[id(fleet)] for fleet in fleets])),
            self._in_blocks(parameters),
            _used_before(parameters),
            tuple(map(_read_only, programs[0].tables)),
            layout.rows(blocks, n),
            layout.rows(blocks, len(MEAN_HOURS)),
            layout.rows(blocks),
            np.zeros((blocks, 0)),
        )
        self.lanes.levels[:] = self._in_blocks(np.array([each.initial_levels for each in fleets]))
        self._accounts = layout.rows(blocks * detailed, PER_STORE + STORE_ACCOUNTS * n)
        self._supply_accounts = layout.rows(blocks * detailed, 2 * generators + n)
        if detailed:
            self.clear_accounts(np.arange(count))

    def _in_blocks(self, by_lane: Floats) -> Floats:
        """From (lanes, rows) to (blocks, rows, width). Spare lanes repeat the last."""
        (count, rows), width = by_lane.shape, self.layout.width
        blocks = self.layout.rows(-(-count // width), rows)
        lanes = np.minimum(np.arange(len(blocks) * width), count - 1).reshape(-1, width)
        blocks[:] = by_lane[lanes].swapaxes(1, 2)
        return blocks

    def by_lane(self, blocks: Floats) -> Floats:
        """A copy of (blocks, rows, width) as (rows, lanes)."""
        shape = blocks.shape[1], len(blocks) * self.layout.width
        return blocks.swapaxes(0, 1).copy().reshape(shape)[:, : self.count]

    def set_parameters(self, by_lane: Floats) -> None:
        """Give each lane new `Program.parameters`, from one row for each."""
        blocks = self._in_blocks(by_lane)
        self.lanes = self.lanes._replace(parameters=blocks, used_before=_used_before(by_lane))

    @property
    def levels(self) -> Floats:
        """(stores, lanes)."""
        return self.by_lane(self.lanes.levels)

    @property
    def means(self) -> Floats:
        """(running means, lanes)."""
        return self.by_lane(self.lanes.means)

    @property
    def accounts(self) -> Floats:
        """(rows, lanes), with the rows that `accounts.py` names."""
        return self.by_lane(self._accounts)

    @property
    def supply_accounts(self) -> Floats:
        """(rows, lanes), with the rows of `account_supply`."""
        return self.by_lane(self._supply_accounts)

    def cost_at(self, prices: Floats) -> Floats:
        """Of all that each lane has generated since its accounts were cleared."""
        costs: Floats = (prices[:, None] * self.supply_accounts[: len(prices)]).sum(axis=0)
        return costs

    @property
    def supply_recording(self) -> SupplyRecording | None:
        """Of the last leg, if it was recorded and the fleet is more than stores."""
        if not len(self._supply_steps):
            return None
        return SupplyRecording.of(self._supply_steps, len(self.fleet.generators))

    def restart(self, levels: Floats, means: Floats) -> None:
        """Go on from these: each is one row for all lanes, or a row for every lane."""
        for kept, given in ((self.lanes.levels, levels), (self.lanes.means, means)):
            kept[:] = given[:, None] if given.ndim == 1 else self._in_blocks(given)
        self.lanes.scratch[:] = 0.0

    def clear_accounts(self, lanes: Ints) -> None:
        blocks, places = np.divmod(lanes, self.layout.width)
        levels = self.lanes.levels[blocks, :, places].T
        self._accounts[blocks, :, places] = opening_accounts(levels).T
        self._supply_accounts[blocks, :, places] = 0.0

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
        starts, spare = leg.starts, self.lanes.unserved.size - leg.starts.shape[1]
        if starts.shape[1] > 1 and spare:
            starts = np.pad(starts, [(0, 0), (0, spare)], "edge")
        period = Period(
            _read_only(weather.pool),
            _read_only(_NO_STATES if weather.states is None else weather.states),
            np.ascontiguousarray(starts),
            leg.lengths,
            float(leg.clock_hours),
            self.steps,
            self._given(leg),
            outlook,
            yearly_factors(self.fleet, self._series, leg, self.step_hours),
        )
        if self.plant is not None:
            rows = 2 * (len(self.fleet.generators) + self.stores)
            self._supply_steps = np.empty((len(recording.levels), rows, self.layout.width))
        if self._asks:
            unserved = ask_each_step(self, period, recording)
        else:
            unserved = self._run_compiled(period, recording)
        if self.plant is not None:
            self.running_cost = take_running_cost(self.plant, self.layout.width)[: self.count]
        self.steps += leg.steps
        return unserved.ravel()[: self.count].copy()

    def _outlook(self, weather: Weather, leg: WeatherYear) -> Outlook | None:
        forecaster, (blocks, width) = weather.forecaster, self.lanes.unserved.shape
        check_forecast(self.policy, forecaster and forecaster.forecast)
        if forecaster is None or not (self._asks or self._decision.uses_forecast):
            return None
        if self._scratch_rows and not self.lanes.scratch.size:
            rows = self._scratch_rows(forecaster.horizon, forecaster.issue_steps)
            scratch = self.layout.rows(blocks, rows).reshape(blocks, -1)
            self.lanes = self.lanes._replace(scratch=scratch)
        return outlook_for(weather, leg, blocks * width)

    def _given(self, leg: WeatherYear) -> Floats:
        if self._asks or not self.stores or not isinstance(self.policy, OpenLoop):
            return _NOTHING_GIVEN
        decisions = self.policy.decisions(self.steps + np.arange(leg.steps), self.stores)
        return np.ascontiguousarray(decisions).reshape(1, leg.steps, -1, 1)

    def advance(self, period: Period, recording: Recording) -> Floats:
        """Call the kernel. Returns the unserved energy in blocks, until the next call."""
        lean = self.layout.width > 1 and not len(self._accounts) and not len(recording.levels)
        of_supply = self._supply_accounts, self._supply_steps, self.steps
        records = None if lean else Records(self._accounts, recording, *of_supply)
        run = run_built_in if self._decision.built_in else run_users
        run(self.layout, self._decision, self.lanes, period, records, self._generators, self.plant)
        return self.lanes.unserved

    def _run_compiled(self, period: Period, recording: Recording) -> Floats:
        if self._decision.built_in:
            return self.advance(period, recording)
        before = self.levels.T, self.means.T
        plant = self.plant and self.plant._replace(
            rows=self.plant.rows.copy(), outages=deepcopy(self.plant.outages)
        )
        try:
            return self.advance(period, recording)
        except Exception as error:
            # Compiled code cannot say where it failed. The same steps in Python can.
            self.restart(*before)
            self.plant = plant
            self._decision = given_program(self.policy.action).decision
            ask_each_step(self, period, recording)
            raise InputError(f"{self.policy!r} failed when compiled: {error}") from error

    def record(self, weather: Weather, leg: WeatherYear) -> Recording:
        """Advance through a leg, and return every step of the first block of lanes."""
        recording = Recording.empty(leg.steps, self.stores, self.layout.width)
        self.run(weather, leg, recording)
        return recording


class ProposedRates(OpenLoop):
    """A row of rates for each step, worked out beforehand."""

    action = "rates"
    foresight = True

    def __init__(self, rates_gw: Floats) -> None:
        self.rates_gw = rates_gw

    def decisions(self, steps: Ints, stores: int) -> Floats:
        return self.rates_gw.take(steps, axis=0)


def replay(
    fleet: Fleet, weather: Weather, legs: list[WeatherYear], rates: Floats
) -> list[Recording]:
    """What `Batch.record` gives for each leg, when `rates` (GWh a step) are proposed.

    The compiled step makes them feasible and greedy.
    """
    step_hours = weather.record.step_hours
    lane = Batch([fleet], [ProposedRates(rates / step_hours)], 1, step_hours)
    return [lane.record(weather, leg).of_lanes(0) for leg in legs]
