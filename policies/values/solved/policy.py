"""The policy that takes the best step under a solved cost-to-go, and the value of any action."""

from __future__ import annotations

import itertools
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....compute.arrays import Floats
from ....compute.jit import kernel
from ....compute.simd import Layout, bank_at, stack_bank
from ....envs.compiled.inputs import supply_at, supply_reader
from ....envs.compiled.physics import (
    dispatch,
    fleet_rows,
    headroom,
    new_work,
    project,
    reached,
    settle,
)
from ....envs.compiled.program import Program
from ....envs.compiled.supply import receive
from ....envs.model.inputs import supply_with
from ....envs.model.observations import State, supply_in
from ....envs.model.physics import AnySupply
from ....envs.model.stores import Fleet
from ....fileio.errors import InputError
from ....traces.markov.chain import ORIGIN_HOURS, MarkovChain
from ....traces.trace import Trace
from ...trained import Contents, Storable
from .cost_to_go import CostToGo, look_up, steps_of_rows
from .decisions import LINEARISED, SOLVED, _best_rates, _field, answer, make_guesses
from .system_chain import SystemChain
from .trading import stores_at

Time = datetime | str | None
# Or hours since 1970, as a `State` has them.
Times = Time | float | Floats


def chain_residuals(chain: MarkovChain, clocks: Any, states: Any) -> Any:
    """The residual in each of these states, at each of these times."""
    rows = chain.rows(clocks, 1)[0].reshape(np.shape(clocks))
    return chain.residual_gw.reshape(-1, chain.state_count)[rows, states]


def _clocks(time: Any) -> Floats:
    if time is None or np.asarray(time).dtype.kind not in "iuf":
        return np.array(ORIGIN_HOURS if time is None else Trace([0], time).start_hours)
    if not np.isfinite(clocks := np.asarray(time, np.float64)).all():
        raise InputError(f"time must be finite, in hours since 1970; got {time!r}.")
    return clocks


def _beside(fleet: Fleet) -> Any:
    return fleet.stores_alone, [(each.fails, each.units) for each in fleet.generators]


class Solved(Storable):
    """The best policy without foresight for a Markov chain, by dynamic programming.

    With `linear`, it gives Proposition 2 the true v_i at the levels before each step, as in (8).
    Where generators fail, the costs are on a `SystemChain`, and `chain` is the weather's own.
    """

    kind = "solved"
    batched = True
    values_are_prices = True

    def __init__(
        self, costs: CostToGo, fleet: Fleet, linear: bool = False, chain: MarkovChain | None = None
    ) -> None:
        self.costs, self.fleet, self.linear, self.chain = costs, fleet, linear, chain or costs.chain
        self.system = SystemChain(fleet, self.chain)
        if self.system.outages * self.chain.state_count != costs.chain.state_count:
            raise InputError("Its costs are not for these generators. Solve again.")
        self.action = "values" if linear else "rates"

    @cached_property
    def _tables(self) -> tuple[NDArray[Any], ...]:
        costs, chain = self.costs, self.chain
        # A row is looked up in the step before its own.
        steps = (steps_of_rows(chain, costs.timetable) - 1) % chain.period_steps
        times = np.array(costs.timetable, np.float64)
        per_gw = [each.units / (each.capacity_gw or 1.0) for each in self.fleet.generators]
        units = np.column_stack([self.system.counts, per_gw]).astype(np.float64)
        return costs.expected.ravel(), times, *costs.grid, *make_guesses(chain, steps), units

    def _answers(
        self, step_hours: float, levels: Floats, supply: AnySupply | None, *weather: ArrayLike
    ) -> Floats:
        """`supply` is as `supply_in` gives it."""
        n, shape = len(self.fleet), levels.shape[:-1]
        known = np.stack([np.broadcast_to(part, shape) for part in weather], axis=-1)
        found = np.empty((*shape, 2 * n + 1))
        rows = [np.array(part, np.float64, order="C") for part in (known, levels)]
        limits = np.concatenate(self.fleet.store_limits(step_hours))
        flat = (array.reshape(-1, array.shape[-1]) for array in (*rows, found))
        reader = supply_reader(self.fleet, supply, step_hours, shape)
        answer(Layout(n, 1), limits, self._tables, float(step_hours), *[*flat, *reader])
        return found

    def log_values(self, state: State) -> Floats:
        """The logs of the true v_i, if this step were to end at `state.levels`."""
        return np.log(self._answers_in(state)[..., : len(self.fleet)])

    def act(self, state: State) -> Floats:
        if self.linear:
            return self.log_values(state)
        return self._answers_in(state)[..., len(self.fleet) : -1] / state.step_hours

    def _answers_in(self, state: State) -> Floats:
        self._check(state.fleet)
        clock = state.clock_hours
        if not np.isfinite(clock).all():
            if self.costs.chain.period_steps > 1:
                raise InputError("This policy follows the clock. Give the state its clock_hours.")
            clock = ORIGIN_HOURS
        weather = clock, state.weather_state, state.residual_gw, state.means_gw[..., -1]
        return self._answers(state.step_hours, state.levels, supply_in(state), *weather)

    def worth(
        self, levels: ArrayLike, state: ArrayLike | None, time: Times
    ) -> tuple[Floats, Floats]:
        """V and every v_i. `Solution.value` says what the arguments mean."""
        chain, capacity = self.chain, self.fleet.deliverable_gwh
        given = np.asarray(levels, np.float64)
        if given.shape[-1:] != capacity.shape:
            raise InputError(f"Give {len(capacity)} level(s), one for each store; got {levels!r}.")
        if not ((given >= 0) & (given <= capacity * (1 + 1e-9))).all():
            raise InputError(f"Levels must lie from 0 to {capacity.tolist()} deliverable GWh.")
        clocks, count = _clocks(time), chain.state_count
        states = np.asarray(0 if state is None else state)
        if states.dtype.kind not in "iu" or not ((states >= 0) & (states < count)).all():
            raise InputError(f"state must be a whole number from 0 to {count - 1}; got {state!r}.")
        try:
            shape = np.broadcast_shapes(given.shape[:-1], states.shape, clocks.shape)
        except ValueError:
            raise InputError("Give one state and time, or one for each row of levels.") from None
        mixture: list[tuple[Any, Any]] = [(states, np.ones(()))]
        if state is None:
            times, places = np.unique(clocks, return_inverse=True)
            shares = np.array([chain.shares_at(each) for each in times])[places.ravel()]
            mixture = [(k, shares[:, k].reshape(clocks.shape)) for k in range(count)]
        given = np.broadcast_to(given, (*shape, len(capacity)))
        rows, mean = np.stack([0 * given, given]), np.zeros((2, *shape, 2 * len(capacity) + 1))
        outages = zip(self.system.available_gw, self.system.outage_shares, strict=False)
        for (k, share), (available, chance) in itertools.product(mixture, outages):
            weather = clocks, k, chain_residuals(chain, clocks, k), 0.0
            supply = supply_with(
                self.fleet, available * chain.step_hours, 0 * capacity, chain.step_hours
            )
            found = self._answers(chain.step_hours, rows, supply, *weather)
            mean += chance * share[..., None] * found
        return (mean[0, ..., -1] - mean[1, ..., -1])[()], mean[1, ..., : len(capacity)]

    def _check(self, fleet: Fleet) -> None:
        if len(fleet) != len(self.fleet):
            raise InputError(
                f"The policy was solved for {len(self.fleet)} store(s), and the fleet has "
                f"{len(fleet)}. Solve again."
            )
        if _beside(fleet) != _beside(self.fleet):
            raise InputError(
                "The policy was solved beside other generators or inflow. Solve again."
            )

    def compiled_form(self, fleet: Fleet) -> Program:
        self._check(fleet)
        return Program(LINEARISED if self.linear else SOLVED, np.zeros(1), self._tables)

    def _contents(self, fleet: Fleet) -> Contents:
        costs, chain = self.costs, self.chain
        arrays: dict[str, NDArray[Any]] = {f"levels/{i}": a for i, a in enumerate(costs.axes)}
        arrays |= {"residual_gw": chain.residual_gw, "transitions": chain.transitions}
        settings = {"step_hours": chain.step_hours, "snapshots": costs.timetable.snapshots}
        return Contents(arrays | {"costs": costs.costs}, settings | {"linear": self.linear})

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        arrays, settings = contents
        chain = MarkovChain(arrays["residual_gw"], arrays["transitions"], settings["step_hours"])
        axes = [arrays[f"levels/{i}"].astype(np.float64) for i in range(len(fleet))]
        costs = CostToGo(
            SystemChain(fleet, chain).chain, axes, arrays["costs"], settings["snapshots"]
        )
        return cls(costs, fleet, bool(settings["linear"]), chain)

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        if order == sorted(order):
            return self
        old = self.costs
        shaped = old.costs.reshape(*old.costs.shape[:2], *old.grid.counts)
        costs = shaped.transpose(0, 1, *(2 + i for i in order)).reshape(old.costs.shape)
        moved = CostToGo(old.chain, [old.axes[i] for i in order], costs, old.timetable.snapshots)
        stores = fleet.with_stores(fleet.stores[i] for i in order)
        return type(self)(moved, stores, self.linear, self.chain)


class ActionValues(NamedTuple):
    """In GWh, with no discount, and for the plain reward. Leading axes are those of the states.

    Values count from a zero that depends on the time alone. So compare them between actions, and
    between states at one time.

    Attributes:
        value: V, which is minus the energy that the optimum leaves unserved from this step on.
            Any running costs count as the unserved energy that would cost as much.
        q: Q, the same after taking each action now. The last axis is the action.
        advantage: Q - V, which is never above zero.
    """

    value: Floats
    q: Floats
    advantage: Floats


def is_of_chain(chain: MarkovChain, clocks: Floats, states: Floats, residuals: Floats) -> bool:
    """Whether each of these is the chain's residual in that state, at that time."""
    if not (np.isfinite(clocks) & (states >= 0) & (states < chain.state_count)).all():
        return False
    return np.allclose(chain_residuals(chain, clocks, states.astype(np.int64)), residuals, 1e-6, 0)


def action_values(
    solved: Solved,
    weather: Floats,
    levels: Floats,
    decisions: Floats,
    are_rates: bool,
    supply: AnySupply | None,
) -> ActionValues:
    """For a row of `weather` and `levels` each: the clock, the chain's state and the residual.

    `decisions` are log values, or rates in GWh: (states, or 1 for all; actions; stores). Any
    inflow is in the levels already, and `supply` is as `supply_in` gives it.
    """
    hours, found = solved.costs.chain.step_hours, np.empty((len(levels), decisions.shape[1] + 1))
    given: Any = (np.array(part, np.float64, order="C") for part in (weather, levels, decisions))
    fleet, rows = solved.fleet, fleet_rows(solved.fleet.store_limits(hours))
    reader = supply_reader(fleet, supply, hours, levels.shape[:-1])
    _fill(Layout(len(fleet), 1), rows, solved._tables, hours, are_rates, *[*given, found, *reader])
    # The solver's own step is best only to within its tolerance.
    value = found.max(axis=1)
    return ActionValues(value, found[:, :-1], found[:, :-1] - value[:, None])


@kernel
def _fill(
    layout: Any,
    fleet: Floats,
    tables: Any,
    step_hours: float,
    are_rates: bool,
    weather: Floats,
    levels: Floats,
    decisions: Floats,
    found: Floats,
    generators: Any,
    reader: Any,
) -> None:
    """Q for each decision, and last for the solver's own step."""
    n, count, stores = len(layout), decisions.shape[1], stores_at(layout, fleet)
    after, prices = stack_bank(layout, 0), stack_bank(layout, 0)
    for k in range(len(levels)):
        now = weather[k, 0], weather[k, 1], weather[k, 2], 0.0
        surplus = weather[k, 2] * step_hours
        supply = supply_at(layout, generators, reader, k)
        work = new_work(layout, fleet, supply)
        grid, field = _field(tables, now, supply, step_hours)
        before, own = bank_at(layout, levels[k], 0), decisions[k % len(decisions)]
        for action in range(count + 1):
            for i in range(n):
                work.levels[i] = before[i]
                if action < count:
                    work.offers[i] = work.rates[i] = own[action, i]
            receive(supply, work)
            headroom(work)
            if action == count:
                _best_rates(stores, (grid, field), supply, surplus, work.levels, work.rates)
            if are_rates or action == count:
                project(work, surplus)
            else:
                dispatch(work, surplus)
            reached(work, after)
            settled = settle(work, surplus)
            cost = settled.unserved + settled.running_cost
            for i in range(n):
                after[i] = min(max(after[i], 0.0), work.capacity[i])
            found[k, action] = -cost - look_up(grid, field, work.retention, after, prices)
