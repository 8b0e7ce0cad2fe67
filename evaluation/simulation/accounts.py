"""What a rollout adds up as it goes: the rows of its accounts, and the code that keeps them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, any_positive, bank_at, maximum, minimum, spread, where
from ...envs.compiled.physics import Work, total
from ...envs.compiled.supply import with_generators
from ...envs.model.physics import TINY

UNSERVED_STEPS, UNSERVED_DAYS, EVENTS, THIS_EVENT, WORST_EVENT, SPILLED, FLOOR = range(7)
# When demand last went unserved.
LAST_STEP, LAST_DAY = range(FLOOR + 1, FLOOR + 3)
# From here on, each of the STORE_ACCOUNTS has a row for each store.
PER_STORE = LAST_DAY + 1
STORE_ACCOUNTS = 5
DELIVERED, CROSS_CHARGED, DRAWN, LEAKED, LOWEST = range(STORE_ACCOUNTS)
# Less than this share of what the fleet can deliver in a step is rounding, not loss of load.
LEAST_UNSERVED_SHARE = 1e-11


class Moment(NamedTuple):
    """What the accounts need of a `Context`. Unlike that, it has one type for every policy."""

    step: int
    clock_hours: float
    surplus: Pack


def opening_accounts(levels: Floats) -> Floats:
    """(rows, lanes), for runs that have just begun at levels of shape (stores, lanes)."""
    accounts = np.zeros((PER_STORE + STORE_ACCOUNTS * len(levels), levels.shape[1]))
    accounts[[LAST_STEP, LAST_DAY]] = -math.inf
    accounts[PER_STORE:].reshape(STORE_ACCOUNTS, *levels.shape)[LOWEST] = levels
    return accounts


@inlined
def account(work: Work, now: Moment, books: Bank, unserved: Pack, spilled: Pack) -> None:
    if any_positive(unserved):
        _account_shortfall(work, now, books, unserved)
    books[SPILLED] += spilled
    # Stores that discharge together share the demand, and the cross-charge, in proportion.
    n, delivered = len(work.levels), total(work.discharge)
    to_stores = minimum(total(work.charge), delivered) / maximum(delivered, TINY)
    for i in range(n):
        row = PER_STORE + i
        books[row + DELIVERED * n] += work.discharge[i]
        books[row + CROSS_CHARGED * n] += work.discharge[i] * to_stores
        books[row + DRAWN * n] += work.charge[i]
        books[row + LEAKED * n] += work.levels[i]  # scaled by the caller
        books[row + LOWEST * n] = minimum(books[row + LOWEST * n], work.levels[i])


@inlined
def account_supply(supply: Any, accounts: Floats, block: int) -> None:
    """The rows are each generator's energy, the steps that each ran, and each store's spill."""
    if supply is None:
        return
    count, books = len(supply.generated), bank_at(supply.generated, accounts[block], 0)
    for k in range(count):
        books[k] += supply.generated[k]
        books[count + k] += where(supply.generated[k] > 0.0, 1.0, 0.0)
    for i in range(len(supply.water_spilled)):
        books[2 * count + i] += supply.water_spilled[i]


@inlined
def _account_shortfall(work: Work, now: Moment, books: Bank, unserved: Pack) -> None:
    output, step = with_generators(work.supply, total(work.max_output)), float(now.step)
    day = math.floor(now.clock_hours / 24 + 1e-9) * 1.0
    # Power that a store has no energy for, as when it is "unlimited", adds no rounding.
    usable = with_generators(work.supply, spread(books, 0.0))
    for i in range(len(work.levels)):
        usable += minimum(work.max_output[i], work.capacity[i])
    short, begins = unserved > LEAST_UNSERVED_SHARE * usable, books[LAST_STEP] < step - 1
    books[UNSERVED_STEPS] += where(short, 1.0, 0.0)
    books[UNSERVED_DAYS] += where(short, where(books[LAST_DAY] < day, 1.0, 0.0), 0.0)
    books[EVENTS] += where(short, where(begins, 1.0, 0.0), 0.0)
    books[THIS_EVENT] = where(short, where(begins, 0.0, books[THIS_EVENT]) + unserved, 0.0)
    books[WORST_EVENT] = maximum(books[WORST_EVENT], books[THIS_EVENT])
    books[FLOOR] += maximum(0.0 - now.surplus - output, 0.0)
    books[LAST_STEP] = where(short, step, books[LAST_STEP])
    books[LAST_DAY] = where(short, day, books[LAST_DAY])
