"""A solved policy's compiled decisions: inside the rollout, and for states given from Python."""

import math
from typing import Any

from ....compute.arrays import Floats
from ....compute.jit import inlined, kernel
from ....compute.simd import Bank, bank_at, stack_bank
from ....envs.compiled.inputs import supply_at
from ....envs.compiled.physics import SupplyWork, Work, dispatch, project
from ....envs.compiled.program import Context, Decision
from .grid import Grid, look_up
from .guessing import Guesses, state_for
from .timetable import Timetable, rows_at
from .trading import Plan, Stores, stores_at, trade


@inlined
def _with_outages(state: int, units: Floats, supply: Any, step_hours: float) -> tuple[int, int]:
    """The `SystemChain`'s state, and how many it has for each of the weather's.

    `units` has a row for each generator: its number of states, and its units to a GW.
    """
    if supply is None:
        return state, 1
    outages = 1
    for k in range(len(supply.available)):
        count, working = int(units[k, 0]), int(supply.available[k] / step_hours * units[k, 1] + 0.5)
        state, outages = state * count + min(max(working, 0), count - 1), outages * count
    return state, outages


@inlined
def _field(tables: Any, weather: Any, supply: Any, step_hours: float) -> tuple[Grid, Any]:
    """The grid, and the part of the table that holds for (clock, state, residual, slow mean)."""
    expected, times = tables[0], tables[1]
    grid = Grid(tables[2], tables[3], tables[4], tables[5], tables[6], tables[7])
    guesses = Guesses(tables[8], tables[9], tables[10])
    timetable = Timetable(int(times[0]), int(times[1]), times[2], times[3])
    first, second, share = rows_at(timetable, weather[0] + timetable.step_hours)
    state = state_for(guesses, second if share > 0.5 else first, timetable.step_hours, weather)
    state, outages = _with_outages(state, tables[11], supply, step_hours)
    count = guesses.residual_gw.shape[2] * outages
    size = grid.strides[0] * grid.counts[0] * (len(grid.counts) + 1)
    return grid, (expected, (first * count + state) * size, (second * count + state) * size, share)


@inlined
def _arrived(supply: Any) -> Any:
    """For levels that the inflow has reached, so that only its overflow is left."""
    if supply is None:
        return None
    return SupplyWork(
        order=supply.order,
        prices=supply.prices,
        log_prices=supply.log_prices,
        capacity_gw=supply.capacity_gw,
        available=supply.available,
        inflow=supply.overflow,
        generated=supply.generated,
        overflow=supply.overflow,
        water_spilled=supply.water_spilled,
        features=supply.features,
    )


@inlined
def _less_overflow(supply: Any, rates: Bank) -> None:
    if supply is not None:
        for i in range(len(rates)):
            rates[i] += supply.inflow[i]


@inlined
def _best_rates(
    stores: Stores, found: tuple[Grid, Any], supply: Any, surplus: float, levels: Bank, rates: Bank
) -> None:
    """As `project` takes them. `found` is from `_field`, and the inflow has arrived."""
    grid, field = found
    prices = stack_bank(levels, 0)
    look_up(grid, field, stores.retention, levels, prices)
    plan = Plan(levels, rates, stack_bank(levels, 0), prices, prices)
    trade(stores, grid, field, plan, surplus, False, supply)
    _less_overflow(supply, rates)


@inlined
def _weather(context: Context) -> Any:
    slow = context.means_gw[len(context.means_gw) - 1]
    return context.clock_hours, context.weather_state, context.residual_gw, slow


@inlined
def _solved(work: Work, context: Context, parameters: Floats) -> None:
    stores = Stores(work.capacity, work.max_output, work.max_input, work.efficiency, work.retention)
    found = _field(context.tables, _weather(context), work.supply, context.step_hours)
    _best_rates(stores, found, _arrived(work.supply), context.surplus, work.levels, work.rates)
    project(work, context.surplus)


@inlined
def _linearised(work: Work, context: Context, parameters: Floats) -> None:
    grid, field = _field(context.tables, _weather(context), work.supply, context.step_hours)
    look_up(grid, field, work.retention, work.levels, work.offers)
    for i in range(len(work.offers)):
        work.offers[i] = math.log(work.offers[i])
    dispatch(work, context.surplus)


SOLVED = Decision(_solved, uses_means=True, takes_supply=True, one_lane=True)
LINEARISED = Decision(_linearised, uses_means=True, takes_supply=True, one_lane=True)


@kernel
def answer(
    layout: Any,
    limits: Floats,
    tables: Any,
    step_hours: float,
    weather: Floats,
    levels: Floats,
    found: Floats,
    generators: Any,
    reader: Any,
) -> None:
    """For each row of `weather` and `levels`: the prices, the best rates in GWh, and the cost."""
    n, stores = len(layout), stores_at(layout, limits)
    for k in range(len(levels)):
        now = weather[k, 0], weather[k, 1], weather[k, 2], weather[k, 3]
        own, row = bank_at(layout, levels[k], 0), found[k]
        supply = supply_at(layout, generators, reader, k)
        grid, field = _field(tables, now, supply, step_hours)
        row[2 * n] = look_up(grid, field, stores.retention, own, bank_at(layout, row, 0))
        _best_rates(
            stores, (grid, field), supply, now[2] * step_hours, own, bank_at(layout, row, n)
        )
