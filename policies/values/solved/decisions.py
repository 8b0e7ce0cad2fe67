"""A solved policy's compiled decisions: inside the loop, and for states given from Python.

On other weather than its chain's, it guesses the state from the residual and its 240-hour mean.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....compute.arrays import Floats, Ints
from ....compute.jit import inlined, kernel
from ....compute.simd import Bank, bank_at, stack_bank
from ....envs.compiled.inputs import supply_at
from ....envs.compiled.physics import Work, dispatch, project, reached
from ....envs.compiled.program import Context, Decision
from ....envs.compiled.supply import once_arrived
from ....envs.model.observations import MEAN_HOURS, mean_gains
from ....traces.calendars import HOURS_PER_YEAR
from ....traces.markov.chain import ORIGIN_HOURS, YEAR_HOURS, MarkovChain
from .cost_to_go import Grid, Timetable, look_up, rows_at
from .trading import Plan, Stores, stores_at, trade

_RESIDUAL_BINS, _MEAN_BINS, _MEAN_SPREADS = 48, 13, 3.0
# How far, in normal scores, a residual may lie from that of the state which stands for it.
_BLUR = 0.3


class Guesses(NamedTuple):
    """For each row of a timetable, the likeliest state in each bin."""

    states: NDArray[np.int16]  # (rows, bins of the residual, bins of the mean)
    bins: Floats  # (rows, residual and mean, first centre and 1 / width)
    residual_gw: Floats  # the chain's own


def mean_moments(chain: MarkovChain, steps: Ints, hours: float) -> Floats:
    """A running mean's mean and variance, given each state at these steps: (steps, 2, states)."""
    gain, period = mean_gains(chain.step_hours)[MEAN_HOURS.index(hours)], chain.period_steps
    values, matrices = chain.period_gw, chain.rows(ORIGIN_HOURS, period)[1]
    moments = np.zeros((period, 2, chain.state_count))
    first, second = np.zeros((2, chain.state_count))
    for count in range(-round(12 * hours / chain.step_hours) - 1, period):
        step = count % period
        moments[step] = first, second
        added, kept, shares = gain * values[step], 1 - gain, chain.shares[step]
        second = kept**2 * second + 2 * kept * added * first + added**2 * shares
        first, second = [kept * first + added * shares, second] @ chain.matrices[matrices[step]]
    found: Floats = moments[steps] / np.maximum(chain.shares[steps, None], 1e-300)
    found[:, 1] = np.maximum(found[:, 1] - found[:, 0] ** 2, 0.0)
    return found


def make_guesses(chain: MarkovChain, steps: Ints) -> Guesses:
    from scipy.special import ndtri

    states = np.empty((len(steps), _RESIDUAL_BINS, _MEAN_BINS), np.int16)
    bins = np.empty((len(steps), 2, 2))
    rows = zip(
        chain.period_gw[steps],
        chain.shares[steps],
        mean_moments(chain, steps, MEAN_HOURS[-1]),
        strict=True,
    )
    for row, (values, shares, (means, variances)) in enumerate(rows):
        distinct, which = np.unique(values, return_inverse=True)
        chances = np.bincount(which, shares)
        scores = ndtri(np.clip(np.cumsum(chances) - chances / 2, 1e-12, 1 - 1e-12))
        residuals = np.linspace(distinct[0], distinct[-1] + 1e-9, _RESIDUAL_BINS)
        off = (np.interp(residuals, distinct, scores)[:, None] - scores[which]) / _BLUR

        centre, within = shares @ means, shares @ variances + 1e-12
        spread = np.sqrt(within + shares @ (means - centre) ** 2)
        centres = centre + spread * np.linspace(-_MEAN_SPREADS, _MEAN_SPREADS, _MEAN_BINS)
        misfit = off[:, None] ** 2 + (centres[:, None] - means) ** 2 / within
        states[row] = (np.log(shares + 1e-300) - misfit / 2).argmax(axis=-1)
        bins[row] = [(x[0], (len(x) - 1) / max(x[-1] - x[0], 1e-12)) for x in (residuals, centres)]
    return Guesses(states, bins, chain.residual_gw)


@inlined
def _bin(value: float, bins: Floats, count: int) -> int:
    return int(min(max((value - bins[0]) * bins[1] + 0.5, 0.0), count - 1.0))


@inlined
def state_for(guesses: Guesses, row: int, step_hours: float, weather: Any) -> int:
    """The state that was seen, if it is this chain's. Otherwise, the likeliest."""
    clock_hours, seen, residual_gw, mean_gw = weather
    seasons, steps, count = guesses.residual_gw.shape
    if 0 <= seen < count:
        season = int(clock_hours % YEAR_HOURS * (seasons / YEAR_HOURS)) % seasons
        step = int(np.floor((clock_hours - ORIGIN_HOURS) / step_hours + 1e-3)) % steps
        for a_year in (12, 52):  # as `season_at` has months and weeks
            if abs(a_year * step_hours - HOURS_PER_YEAR) < 1e-6:
                number = int(np.floor((clock_hours - ORIGIN_HOURS) / step_hours + 0.5))
                season, step = (2 * (number % a_year) + 1) * seasons // (2 * a_year), number % steps
        own = guesses.residual_gw[season, step, int(seen)]
        if abs(own - residual_gw) <= 1e-6 * abs(own):
            return int(seen)
    by_residual = _bin(residual_gw, guesses.bins[row, 0], _RESIDUAL_BINS)
    return int(guesses.states[row, by_residual, _bin(mean_gw, guesses.bins[row, 1], _MEAN_BINS)])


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
def _offer_at(work: Work, found: tuple[Grid, Any], levels: Bank) -> None:
    look_up(found[0], found[1], work.retention, levels, work.offers)
    for i in range(len(work.offers)):
        work.offers[i] = math.log(work.offers[i])


@inlined
def _solved(work: Work, context: Context, parameters: Floats) -> None:
    stores = Stores(work.capacity, work.max_output, work.max_input, work.efficiency, work.retention)
    found = _field(context.tables, _weather(context), work.supply, context.step_hours)
    _best_rates(stores, found, once_arrived(work.supply), context.surplus, work.levels, work.rates)
    project(work, context.surplus)
    if context.priced:
        levels = stack_bank(work.levels, 0)
        reached(work, levels)
        _offer_at(work, found, levels)


@inlined
def _linearised(work: Work, context: Context, parameters: Floats) -> None:
    found = _field(context.tables, _weather(context), work.supply, context.step_hours)
    _offer_at(work, found, work.levels)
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
