"""The Bellman equation for marginal values, run backward along sampled runs.

One more GWh in a store stays there until the store runs empty or fills. It is then worth the step's
price: 1 if demand is unserved, 0 if energy is spilled, and otherwise its value in the marginal
stores, whose flows are at none of their limits, or the price of a generator that runs in part. This
is the envelope theorem.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined, kernel
from ...compute.simd import (
    VECTORS,
    Bank,
    Layout,
    Pack,
    bank_at,
    lanes_of,
    maximum,
    minimum,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.physics import Work, fleet_rows, new_work, total
from ...envs.compiled.plant import supply_of
from ...envs.model.physics import Step
from ...envs.model.stores import Limits

WIDTH = 16
# Flows and levels this close to a limit, relative to the step's output, are at it.
AT_LIMIT = 1e-9
# If no store is marginal, those that flow set the price, and failing them the rest.
_FLOWING, _RESTING = 1e-9, 1e-18


class SupplyRows(NamedTuple):
    """Each row holds a block's `Supply`, laid out as in a `Plant`."""

    rows: Floats
    generators: int


def lanes_for_runs(limits: Limits, runs: int) -> tuple[Layout, Floats]:
    """The layout in which this many runs advance, and the fleet's constants in it."""
    layout = Layout(len(limits.capacity), WIDTH if VECTORS and runs % WIDTH == 0 else 1)
    rows = fleet_rows(limits)
    fleet = layout.rows(len(rows))
    fleet[:] = rows[:, None]
    return layout, fleet


@inlined
def _with_supply(supply: Any, work: Work, price: Pack, log_price: Pack) -> tuple[Pack, Pack]:
    """No lower than that of a generator which runs, and no higher than that of one with more."""
    if supply is None:
        return price, log_price
    near = AT_LIMIT * total(work.max_output)
    for k in range(len(supply.prices)):
        own = supply.log_prices[k]
        raised = where(supply.generated[k] > near, where(log_price < own, 1.0, 0.0), 0.0)
        spare = supply.available[k] - supply.generated[k] > near
        moved = raised + where(spare, where(log_price > own, 1.0, 0.0), 0.0) > 0.0
        price, log_price = where(moved, supply.prices[k], price), where(moved, own, log_price)
    for i in range(len(work.rates)):
        let_go = minimum(supply.overflow[i], supply.overflow[i] + work.rates[i]) > near
        price, log_price = where(let_go, 0.0, price), where(let_go, -math.inf, log_price)
    return price, log_price


@inlined
def _if_overflowing(supply: Any, work: Work, i: int, worth: Any) -> Pack:
    """One more GWh in a store that overflows is delivered at once, if there is output to spare."""
    usual, price, later = worth
    if supply is None:
        return usual
    most = work.max_output[i] * (1.0 - AT_LIMIT)
    passed = where(supply.overflow[i] < most, where(work.rates[i] + most > 0.0, price, later), 0.0)
    return where(supply.overflow[i] > 0.0, passed, usual)


@inlined
def carry_back(
    work: Work, ended: Bank, unserved: Pack, spilled: Pack, values: Bank, supply: Any
) -> Pack:
    """Turn the values of the levels that a step reached into those of the levels before it.

    `work` holds the step's rates, and the offers by which they were decided. `supply` is as the
    step left it, or None for stores alone. Returns the step's price.
    """
    weights = price = log_price = spread(ended, 0.0)
    marginal = stack_bank(ended, 0)
    for i in range(len(ended)):
        near, rate = AT_LIMIT * work.max_output[i], work.rates[i]
        slack = minimum(rate + work.max_output[i], work.efficiency[i] * work.max_input[i] - rate)
        slack = minimum(slack, minimum(ended[i], work.capacity[i] - ended[i]))
        flows, gives = maximum(rate, 0.0 - rate) > near, rate + near < 0.0
        marginal[i] = where(flows, where(slack > near, 1.0, _FLOWING), _RESTING)
        # A large store's value moves least with its flow, so it does most to set the price.
        weight = marginal[i] * work.capacity[i]
        weights += weight
        price += weight * values[i] * where(gives, 1.0, work.efficiency[i])
        log_price += weight * (work.offers[i] + where(gives, 0.0, work.log_efficiency[i]))
    price, log_price = _with_supply(supply, work, price / weights, log_price / weights)
    price = where(unserved > 0.0, 1.0, where(spilled > 0.0, 0.0, price))
    log_price = where(unserved > 0.0, math.inf, where(spilled > 0.0, -math.inf, log_price))
    for i in range(len(ended)):
        near, rate = AT_LIMIT * work.max_output[i], work.rates[i]
        refill = minimum(price * work.per_efficiency[i], 1.0)
        # Whether an idle store would have flowed is the policy's to say. To take the better of two
        # sampled values would be foresight.
        if_empty = where(work.offers[i] < log_price, price, values[i])
        if_empty = where(rate + near < 0.0, price, if_empty)
        if_full = where(work.offers[i] + work.log_efficiency[i] > log_price, refill, values[i])
        if_full = where(work.max_input[i] > 0.0, where(rate > near, refill, if_full), values[i])
        inside = where(marginal[i] < 1.0, values[i], where(rate > near, refill, price))
        inside = where(work.capacity[i] - ended[i] > near, inside, if_full)
        usual = where(ended[i] > near, inside, if_empty)
        values[i] = _if_overflowing(supply, work, i, (usual, price, values[i]))
    return price


@kernel
def _back_up(
    layout: Any,
    fleet: Floats,
    steps: Step,
    offers: Floats,
    keep: float,
    targets: Floats,
    generators: Any,
    supplied: Any,
) -> None:
    """`targets` holds the policy's own values at first."""
    n, every, blocks = len(layout), len(offers) // len(targets), offers.shape[2] // lanes_of(layout)
    work, ended, values = new_work(layout, fleet), stack_bank(layout, 0), stack_bank(layout, 0)
    for block in range(blocks):
        for i in range(n):
            values[i] = bank_at(layout, targets[-1], i * blocks + block)[0]
        for t in range(len(offers) - 1, -1, -1):
            for i in range(n):
                place = i * blocks + block
                if (t + 1) % every == 0:
                    sample = bank_at(layout, targets[t // every], place)
                    own, sample[0] = sample[0], values[i]
                    values[i] = own + keep * (values[i] - own)
                ended[i] = bank_at(layout, steps.levels[t], place)[0]
                work.rates[i] = bank_at(layout, steps.rates[t], place)[0]
                work.offers[i] = bank_at(layout, offers[t], place)[0]
            unserved = bank_at(layout, steps.unserved[t], block)[0]
            spilled = bank_at(layout, steps.spilled[t], block)[0]
            supply = supply_of(supplied, layout, generators, t * blocks + block)
            carry_back(work, ended, unserved, spilled, values, supply)
            for i in range(n):
                values[i] *= work.retention[i]


def back_up(
    limits: Limits,
    steps: Step,
    offers: Floats,
    values: Floats,
    keep: float,
    supplied: SupplyRows | None = None,
) -> Floats:
    """What one more GWh in each store, at the end of each sampled step, turned out to be worth.

    Arrays have the steps first and the runs last. Levels are those before any leakage.

    Args:
        offers: the log values by which each step was decided.
        values: the policy's own at the samples, which are evenly spaced and end with the last step.
        keep: the share of a target that is passed back through a sample. The rest is its own value.
        supplied: what any generators and inflow did in each step.
    """
    targets, steps = np.array(values, float, order="C"), Step(*map(np.ascontiguousarray, steps))
    lanes = lanes_for_runs(limits, values.shape[-1])
    generators = supplied and Layout(supplied.generators, WIDTH)
    _back_up(*lanes, steps, np.ascontiguousarray(offers), keep, targets, generators, supplied)
    return targets
