"""What a rollout adds up as it goes: the rows of its accounts, and the code that keeps them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import (
    Bank,
    Pack,
    any_positive,
    bank_at,
    maximum,
    minimum,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.loop import Moment, Recording, record
from ...envs.compiled.physics import Settled, Work
from ...envs.compiled.regional import grid_of, home_of, step_size, store_home
from ...envs.compiled.supply import total, with_generators, within
from ...envs.compiled.transfers import passed_between, shortfall
from ...envs.model.physics import AT_LIMIT, TINY
from ...envs.model.stores import Fleet

UNSERVED_STEPS, UNSERVED_DAYS, EVENTS, THIS_EVENT, WORST_EVENT, SPILLED, FLOOR = range(7)
# When demand last went unserved.
LAST_STEP, LAST_DAY = range(FLOOR + 1, FLOOR + 3)
# From here on, each of the STORE_ACCOUNTS has a row for each store. The supply's rows follow.
PER_STORE = LAST_DAY + 1
STORE_ACCOUNTS = 5
DELIVERED, CROSS_CHARGED, DRAWN, LEAKED, LOWEST = range(STORE_ACCOUNTS)
# Last come each region's unserved energy and steps short; and then each line's energy forward, its
# energy back, and its steps at a limit.
REGION_ACCOUNTS, LINE_ACCOUNTS = 2, 3
# Less than this share of what the fleet can deliver in a step is rounding, not loss of load.
LEAST_UNSERVED_SHARE = 1e-11


def _sizes(fleet: Fleet) -> list[int]:
    """The number of rows in each field of `Accounts`."""
    n, generators = len(fleet), len(fleet.generators)
    network = REGION_ACCOUNTS * len(fleet.regions), LINE_ACCOUNTS * len(fleet.lines)
    return [PER_STORE, STORE_ACCOUNTS * n, generators, generators, n, *network]


def opening_accounts(levels: Floats, fleet: Fleet) -> Floats:
    """(rows, lanes), for runs that have just begun at levels of shape (stores, lanes)."""
    (stores, lanes), first = levels.shape, PER_STORE + LOWEST * len(levels)
    accounts = np.zeros((sum(_sizes(fleet)), lanes))
    accounts[[LAST_STEP, LAST_DAY]] = -math.inf
    accounts[first : first + stores] = levels
    return accounts


class Accounts(NamedTuple):
    """The rows of some runs' accounts, by name. The last axis is the run."""

    totals: Floats  # the rows up to `PER_STORE`
    stores: Floats  # (STORE_ACCOUNTS, stores)
    generated: Floats  # by each generator
    steps_running: Floats
    water_spilled: Floats  # from each store
    regions: Floats  # (regions, REGION_ACCOUNTS)
    lines: Floats  # (lines, LINE_ACCOUNTS)

    @classmethod
    def of(cls, rows: Floats, fleet: Fleet) -> "Accounts":
        runs, parts = rows.shape[1], np.split(rows, np.cumsum(_sizes(fleet))[:-1])
        parts[1] = parts[1].reshape(STORE_ACCOUNTS, len(fleet), runs)
        parts[-2] = parts[-2].reshape(len(fleet.regions), REGION_ACCOUNTS, runs)
        parts[-1] = parts[-1].reshape(len(fleet.lines), LINE_ACCOUNTS, runs)
        return cls(*parts)

    @property
    def delivered(self) -> Floats:
        """By each generator, and then by each store."""
        return np.concatenate([self.generated, self.stores[DELIVERED]])


class Records(NamedTuple):
    """A rollout's recorder. The first two parts may be empty, so that one kernel serves."""

    accounts: Floats  # (blocks, rows, lanes)
    recording: Recording
    sales: Any  # `Sales`, or None, so that a run with no prices does not work them out

    def during(self, steps: slice) -> "Records":
        sales = self.sales and self.sales._replace(prices=self.sales.prices[steps])
        return Records(self.accounts, self.recording.during(steps), sales)

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        if len(self.accounts):
            _account(work, now, bank_at(work.levels, self.accounts[now.block], 0), settled)
        record(self.recording, work, now, settled)
        record(self.sales, work, now, settled)


@inlined
def _account(work: Work, now: Moment, books: Bank, settled: Settled) -> None:
    if any_positive(settled.unserved):
        _account_shortfall(work, now, books, settled.unserved)
    books[SPILLED] += settled.spilled
    # Stores that discharge together share the demand, and the cross-charge, in proportion.
    n, delivered = len(work.levels), total(work.discharge)
    to_stores = _cross_charge(grid_of(work.supply), work) / maximum(delivered, TINY)
    for i in range(n):
        row = PER_STORE + i
        books[row + DELIVERED * n] += work.discharge[i]
        books[row + CROSS_CHARGED * n] += work.discharge[i] * to_stores
        books[row + DRAWN * n] += work.charge[i]
        books[row + LEAKED * n] += work.levels[i]  # scaled by the caller
        books[row + LOWEST * n] = minimum(books[row + LOWEST * n], work.levels[i])
    _account_supply(work.supply, books, PER_STORE + STORE_ACCOUNTS * n)
    _account_network(grid_of(work.supply), work, books, settled.unserved)


@inlined
def _account_network(grid: Any, work: Work, books: Bank, unserved: Pack) -> None:
    if grid is None:
        return
    first = PER_STORE + (STORE_ACCOUNTS + 1) * len(work.levels) + 2 * len(work.supply.generated)
    if any_positive(unserved):
        least = _least_unserved(grid, work)
        for region in range(len(grid.free)):
            row = first + REGION_ACCOUNTS * region
            books[row] += grid.unserved[region]
            books[row + 1] += where(grid.unserved[region] > least, 1.0, 0.0)
    first += REGION_ACCOUNTS * len(grid.free)
    for line in range(len(grid.wiring.routes)):
        row, flow = first + LINE_ACCOUNTS * line, grid.flows[line]
        books[row] += maximum(flow, 0.0)
        books[row + 1] += maximum(0.0 - flow, 0.0)
        limit = where(flow > 0.0, grid.capacity[2 * line], grid.capacity[2 * line + 1])
        full = where(limit > 0.0, (1.0 - AT_LIMIT) * limit, math.inf)
        books[row + 2] += where(maximum(flow, 0.0 - flow) > full, 1.0, 0.0)


@inlined
def _cross_charge(grid: Any, work: Work) -> Pack:
    """The most of the stores' output that can have gone to other stores."""
    most = minimum(total(work.charge), total(work.discharge))
    if grid is None:
        return most
    if not any_positive(most):
        return most
    given, drawn = stack_bank(grid.free, 0), stack_bank(grid.free, 0)
    for i in range(len(work.levels)):
        given[store_home(grid, work, i)] += work.discharge[i]
        drawn[store_home(grid, work, i)] += work.charge[i]
    return within(passed_between(grid, given, drawn), most)


@inlined
def _power_floor(grid: Any, work: Work, surplus: Pack) -> Pack:
    """The demand that would go unserved even if no store ran out."""
    if grid is None:
        return maximum(0.0 - surplus - with_generators(work.supply, total(work.max_output)), 0.0)
    most = stack_bank(grid.free, 0)
    for region in range(len(most)):
        most[region] = grid.residuals[region]
    for k in range(len(work.supply.available)):
        most[home_of(grid, k)] += work.supply.available[k]
    for i in range(len(work.levels)):
        most[store_home(grid, work, i)] += work.max_output[i]
    return shortfall(grid, most)


@inlined
def _account_supply(supply: Any, books: Bank, first: int) -> None:
    if supply is None:
        return
    count = len(supply.generated)
    for k in range(count):
        books[first + k] += supply.generated[k]
        books[first + count + k] += where(supply.generated[k] > 0.0, 1.0, 0.0)
    for i in range(len(supply.water_spilled)):
        books[first + 2 * count + i] += supply.water_spilled[i]


@inlined
def _least_unserved(grid: Any, work: Work) -> Pack:
    if grid is not None:  # a vast store beyond a full line adds no rounding here
        return LEAST_UNSERVED_SHARE * step_size(grid, work)
    # Power that a store has no energy for, as when it is "unlimited", adds no rounding.
    usable = with_generators(work.supply, spread(work.levels, 0.0))
    for i in range(len(work.levels)):
        usable += minimum(work.max_output[i], work.capacity[i])
    return LEAST_UNSERVED_SHARE * usable


@inlined
def _account_shortfall(work: Work, now: Moment, books: Bank, unserved: Pack) -> None:
    step, day = float(now.step), math.floor(now.clock_hours / 24 + 1e-9) * 1.0
    short = unserved > _least_unserved(grid_of(work.supply), work)
    begins = books[LAST_STEP] < step - 1
    books[UNSERVED_STEPS] += where(short, 1.0, 0.0)
    books[UNSERVED_DAYS] += where(short, where(books[LAST_DAY] < day, 1.0, 0.0), 0.0)
    books[EVENTS] += where(short, where(begins, 1.0, 0.0), 0.0)
    books[THIS_EVENT] = where(short, where(begins, 0.0, books[THIS_EVENT]) + unserved, 0.0)
    books[WORST_EVENT] = maximum(books[WORST_EVENT], books[THIS_EVENT])
    books[FLOOR] += _power_floor(grid_of(work.supply), work, now.surplus)
    books[LAST_STEP] = where(short, step, books[LAST_STEP])
    books[LAST_DAY] = where(short, day, books[LAST_DAY])
