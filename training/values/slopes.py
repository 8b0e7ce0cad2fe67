"""What more of each size would have saved along some runs: sums of shadow prices.

Values are carried back as in `targets.py`. Wherever a flow or a level is at its limit, a higher
limit would have gained the difference between the step's price and the store's value.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined, kernel
from ...compute.simd import Bank, Layout, Pack, bank_at, stack_bank, where
from ...envs.compiled.physics import Work, new_work
from ...envs.compiled.plant import supply_of
from ...envs.model.physics import Step
from .runs import Runs
from .targets import AT_LIMIT, WIDTH, carry_back, lanes_for_runs

_CAPACITY, _OUTPUT, _INPUT, _OF_STORE = range(4)
_RENT, _GENERATED, _OF_GENERATOR = range(3)


class Savings(NamedTuple):
    """Totals over the runs, in GWh of the objective."""

    prices: Floats  # of a GWh at each step: (steps, runs)
    stores: Floats  # for each GWh of E, of P dt and of Q dt: (stores, 3)
    generators: Floats  # from doubling each one, at the rate that the first GWh saves
    generated: Floats  # their energy


def savings_along(runs: Runs) -> Savings:
    """Beyond the last step, stored energy is worth what the runs' own values say."""
    limits, supplied = runs._limits, runs._supplied
    offers, *steps = (np.ascontiguousarray(a.swapaxes(1, -1)) for a in (runs._offers, *runs.steps))
    (length, stores, count), plants = offers.shape, supplied.generators if supplied else 0
    prices, last = np.empty((length, count)), np.exp(np.minimum(offers[-1], 0.0))
    layout, fleet = lanes_for_runs(limits, count)
    blocks, generators = count // layout.width, supplied and Layout(plants, WIDTH)
    sums = layout.rows(_OF_STORE * stores), layout.rows(_OF_GENERATOR * max(plants, 1))
    _add_up(layout, fleet, Step(*steps), offers, last, generators, supplied, blocks, prices, *sums)
    of_stores, of_plants = (each.sum(axis=-1) for each in sums)
    rents, generated = of_plants[: _OF_GENERATOR * plants].reshape(plants, _OF_GENERATOR).T
    return Savings(prices, of_stores.reshape(stores, _OF_STORE), rents, generated)


@inlined
def _add_rents(supply: Any, price: Pack, sums: Bank) -> None:
    if supply is None:
        return
    for k in range(len(supply.prices)):
        made, place = supply.generated[k], _OF_GENERATOR * k
        flat_out = made > (1.0 - 1e-6) * supply.available[k]
        sums[place + _RENT] += where(flat_out, (price - supply.prices[k]) * made, 0.0)
        sums[place + _GENERATED] += made


@inlined
def _unless_spilling(supply: Any, work: Work, i: int, value: Pack) -> Pack:
    if supply is None:
        return value
    return where(supply.water_spilled[i] > AT_LIMIT * work.max_output[i], 0.0, value)


@kernel
def _add_up(
    layout: Any,
    fleet: Floats,
    steps: Step,
    offers: Floats,
    last: Floats,
    generators: Any,
    supplied: Any,
    blocks: int,
    prices: Floats,
    of_stores: Floats,
    of_plants: Floats,
) -> None:
    n, work, sums = len(layout), new_work(layout, fleet), bank_at(layout, of_stores, 0)
    ended, values, later = stack_bank(layout, 0), stack_bank(layout, 0), stack_bank(layout, 0)
    for block in range(blocks):
        for i in range(n):
            values[i] = bank_at(layout, last, i * blocks + block)[0]
        for t in range(len(offers) - 1, -1, -1):
            for i in range(n):
                place = i * blocks + block
                later[i], ended[i] = values[i], bank_at(layout, steps.levels[t], place)[0]
                work.rates[i] = bank_at(layout, steps.rates[t], place)[0]
                work.offers[i] = bank_at(layout, offers[t], place)[0]
            unserved = bank_at(layout, steps.unserved[t], block)[0]
            spilled = bank_at(layout, steps.spilled[t], block)[0]
            supply = supply_of(supplied, layout, generators, t * blocks + block)
            price = carry_back(work, ended, unserved, spilled, values, supply)
            bank_at(layout, prices[t], block)[0] = price
            _add_rents(supply, price, bank_at(layout, of_plants, 0))
            for i in range(n):
                near, rate, row = AT_LIMIT * work.max_output[i], work.rates[i], _OF_STORE * i
                has_room = work.capacity[i] - ended[i] > near
                sums[row + _CAPACITY] += where(has_room, 0.0, later[i] - values[i])
                given = where(
                    ended[i] > near, price - _unless_spilling(supply, work, i, later[i]), 0.0
                )
                sums[row + _OUTPUT] += where(rate + work.max_output[i] < near, given, 0.0)
                taken = where(has_room, work.efficiency[i] * later[i] - price, 0.0)
                flat_out = work.efficiency[i] * work.max_input[i] - rate < near
                sums[row + _INPUT] += where(flat_out, taken, 0.0)
                values[i] *= work.retention[i]
