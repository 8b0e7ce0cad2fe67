"""The true value of any action in any state, from a solved cost-to-go."""

from typing import Any, NamedTuple

import numpy as np

from ....compute.arrays import Floats
from ....compute.jit import kernel
from ....compute.simd import Layout, bank_at, stack_bank
from ....envs.compiled.exact_step import reached
from ....envs.compiled.inputs import supply_at, supply_reader
from ....envs.compiled.physics import (
    dispatch,
    fleet_rows,
    headroom,
    new_work,
    project,
    receive,
    settle,
)
from ....envs.model.physics import Supply
from ....traces.markov.chain import MarkovChain
from .decisions import _best_rates, _field
from .grid import look_up
from .policy import Solved, chain_residuals
from .trading import stores_at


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
    supply: Supply | None,
) -> ActionValues:
    """For a row of `weather` and `levels` each: the clock, the chain's state and the residual.

    `decisions` are log values, or rates in GWh: (states, or 1 for all; actions; stores). Any
    inflow is in the levels already, and `supply` is as `supply_in` gives it.
    """
    hours, found = solved.costs.chain.step_hours, np.empty((len(levels), decisions.shape[1] + 1))
    given: Any = (np.array(part, np.float64, order="C") for part in (weather, levels, decisions))
    fleet, rows = solved.fleet, fleet_rows(solved.fleet.store_limits(hours))
    reader = supply_reader(fleet, supply, levels.shape[:-1])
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
