"""The Bellman equation for marginal values, run backward along sampled runs.

One more GWh in a store stays there until the store runs empty, fills or sets the price. It is then
worth the step's price, with the marginal stores at what their energy turned out to be worth. This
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
    lanes_of,
    maximum,
    minimum,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.inputs import in_blocks, supply_of
from ...envs.compiled.loop import Moment, Recording, at_step, keep_rows, record
from ...envs.compiled.physics import Settled, Work, fleet_rows, new_work
from ...envs.compiled.prices import near_limit, price_parts
from ...envs.compiled.regional import grid_of, store_home
from ...envs.compiled.supply import ask_of, least_release, store_price, terms_of
from ...envs.model.inputs import row_of
from ...envs.model.physics import AT_LIMIT, TINY, AnySupply, Step, SystemStep, grid_in, receive
from ...envs.model.prices import price_of
from ...envs.model.stores import Limits

WIDTH = 16


def layout_for_runs(stores: int, runs: int) -> Layout:
    return Layout(stores, WIDTH if VECTORS and runs % WIDTH == 0 else 1)


class PricedSteps(NamedTuple):
    """A recorder of every step and its `Price`. Time is the first axis, and the run is the last."""

    flows: Recording
    ended: Floats  # the levels before any leakage
    offers: Floats  # the log values by which the step was decided
    marginal: Floats
    log_price: Floats
    fixed_price: Floats

    @classmethod
    def beside(cls, flows: Recording) -> "PricedSteps":
        """Empty, and as large as these."""
        by_store, by_run = np.empty((3, *flows.levels.shape)), np.empty((2, *flows.unserved.shape))
        return cls(flows, *by_store, *by_run)

    @classmethod
    def of(
        cls,
        limits: Limits,
        supply: AnySupply | None,
        before: Floats,
        step: SystemStep,
        offers: Floats,
    ) -> "PricedSteps":
        """For steps that were taken in NumPy: (steps, runs, ...), with levels before leakage."""
        price, others = price_of(limits, supply, before, step, offers), offers[..., :0]
        if supply is not None:
            overflow = receive(limits, before, supply).overflow
            flows = row_of(supply, offers.shape[:-1]), step.generated, overflow, step.water_spilled
            others = np.concatenate(flows, axis=-1)
        whole = price.log, price.fixed
        if grid := grid_in(supply):  # only the compiled step traces the flows
            untraced = np.full_like(np.concatenate([grid.lines, *whole], axis=-1), np.nan)
            others = np.concatenate([others, untraced, *whole, price.source], axis=-1)
            whole = untraced[..., 0], untraced[..., 0]
        parts = *step[:4], others, offers, price.marginal, *whole
        laid = [np.ascontiguousarray(each.swapaxes(1, -1)) for each in parts]
        return cls(Recording(*laid[:5]), laid[0], *laid[5:])

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        like = work.levels
        record(self.flows, work, now, settled)
        keep_rows(self.ended, now, work.ended, len(like))
        keep_rows(self.offers, now, work.offers, len(like))
        keep_rows(self.marginal, now, work.marginal, len(like))
        at_step(like, self.log_price, now.offset, 0, now.block)[0] = settled.log_price
        at_step(like, self.fixed_price, now.offset, 0, now.block)[0] = settled.fixed_price


@inlined
def _recall(steps: PricedSteps, work: Work, t: int, block: int) -> Settled:
    """Leave `work` as a recorded step left it, as far as the pass backward reads it."""
    like, flows = work.levels, steps.flows
    for i in range(len(like)):
        work.rates[i] = at_step(like, flows.rates, t, i, block)[0]
        work.ended[i] = at_step(like, steps.ended, t, i, block)[0]
        work.offers[i] = at_step(like, steps.offers, t, i, block)[0]
        work.marginal[i] = at_step(like, steps.marginal, t, i, block)[0]
    _recall_supply(work.supply, flows.supply, t, block)
    return Settled(
        unserved=at_step(like, flows.unserved, t, 0, block)[0],
        spilled=at_step(like, flows.spilled, t, 0, block)[0],
        running_cost=spread(like, 0.0),
        log_price=at_step(like, steps.log_price, t, 0, block)[0],
        fixed_price=at_step(like, steps.fixed_price, t, 0, block)[0],
    )


@inlined
def _recall_supply(supply: Any, recorded: Floats, t: int, block: int) -> None:
    if supply is not None:
        for row in range(recorded.shape[1]):
            supply.available[row] = at_step(supply.available, recorded, t, row, block)[0]


@inlined
def _if_overflowing(supply: Any, work: Work, i: int, usual: Pack, price: Pack, later: Pack) -> Pack:
    """One more GWh in a store that overflows is delivered at once, if there is output to spare.

    So it is in one that cannot make its least release. `price` is net of its running cost.
    """
    if supply is None:
        return usual
    most, price = work.max_output[i] * (1.0 - AT_LIMIT), maximum(price, 0.0)
    least = least_release(supply.terms, i, spread(work.levels, 0.0))
    passed = where(supply.overflow[i] < most, where(work.rates[i] + most > 0.0, price, later), 0.0)
    return where(
        supply.overflow[i] > least, passed, where(supply.overflow[i] < least, price, usual)
    )


@inlined
def _own_rate(terms: Any, work: Work, i: int) -> Pack:
    """The store's rate, less what is delivered of its least release."""
    if terms is None:
        return work.rates[i]
    overflow, least = work.supply.overflow[i], terms.least_release[i]
    return work.rates[i] + where(overflow > least, 0.0, overflow - work.supply.water_spilled[i])


@inlined
def _sets_price(grid: Any, work: Work, store: int, region: int) -> Pack:
    """1 if it is a marginal store for this region's price, and else 0."""
    if grid is None:
        return work.marginal[store]
    apart = grid.source[store_home(grid, work, store)] - grid.source[region]
    return where(apart * apart > 0.0, 0.0, work.marginal[store])


@inlined
def _price_by(grid: Any, work: Work, settled: Settled, values: Bank, region: int) -> Any:
    """The region's price, with its marginal stores at these values; and the log of its own."""
    weights = price = nothing = spread(values, 0.0)
    terms, (log_price, fixed) = terms_of(work.supply), price_parts(grid, settled, region)
    for i in range(len(values)):
        gives = _own_rate(terms, work, i) + near_limit(work, i) < 0.0
        weight = _sets_price(grid, work, i, region) * work.capacity[i]
        weights += weight
        price += weight * values[i] * where(gives, 1.0, work.efficiency[i])
        price += where(gives, weight * store_price(terms, i, nothing), 0.0)
    # Demand is served first, even by a store that values its energy above lost load.
    short = where(fixed < 1.0, 0.0, settled.unserved)
    log_price = where(short > 0.0, math.inf, log_price)
    return where(fixed < 0.0, price / (weights + TINY), fixed), log_price


@inlined
def _store_prices(grid: Any, work: Work, settled: Settled, values: Bank, found: Any) -> None:
    """Fill two banks with `_price_by`, for each store's region."""
    prices, logs = found
    for i in range(len(values)):
        if i and store_home(grid, work, i) == store_home(grid, work, i - 1):
            prices[i], logs[i] = prices[i - 1], logs[i - 1]
        else:
            prices[i], logs[i] = _price_by(grid, work, settled, values, store_home(grid, work, i))


@inlined
def carry_back(work: Work, settled: Settled, values: Bank) -> None:
    """Turn the values of the levels that a step reached into those of the levels before it.

    `work` is as the step left it.
    """
    terms, nothing = terms_of(work.supply), spread(values, 0.0)
    prices, logs = stack_bank(values, 0), stack_bank(values, 0)
    _store_prices(grid_of(work.supply), work, settled, values, (prices, logs))
    for i in range(len(values)):
        near, rate, later = near_limit(work, i), _own_rate(terms, work, i), values[i]
        price, log_price = prices[i], logs[i]
        earned = price - store_price(terms, i, nothing)
        gives, refill = rate + near < 0.0, minimum(price * work.per_efficiency[i], 1.0)
        # Whether an idle store would have flowed is the policy's to say. To take the better of two
        # sampled values would be foresight.
        if_empty = where(gives, earned, where(ask_of(terms, work, i) < log_price, earned, later))
        if_full = where(work.offers[i] + work.log_efficiency[i] > log_price, refill, later)
        if_full = where(work.max_input[i] > 0.0, where(rate > near, refill, if_full), later)
        inside = where(work.marginal[i] > 0.0, where(gives, earned, refill), later)
        inside = where(work.capacity[i] - work.ended[i] > near, inside, if_full)
        usual = where(work.ended[i] > near, inside, if_empty)
        values[i] = _if_overflowing(work.supply, work, i, usual, earned, later)


@kernel
def _back_up(
    layout: Any,
    fleet: Floats,
    generators: Any,
    reader: Any,
    steps: PricedSteps,
    trace_decay: float,
    targets: Floats,
) -> None:
    """`targets` holds the policy's own values at first."""
    n, every = len(layout), len(steps.ended) // len(targets)
    work = new_work(layout, fleet, supply_of(layout, generators, reader, 0))
    values = stack_bank(layout, 0)
    for block in range(targets.shape[2] // lanes_of(layout)):
        for i in range(n):
            values[i] = at_step(layout, targets, len(targets) - 1, i, block)[0]
        for t in range(len(steps.ended) - 1, -1, -1):
            for i in range(n):
                if (t + 1) % every == 0:
                    sample = at_step(layout, targets, t // every, i, block)
                    own, sample[0] = sample[0], values[i]
                    values[i] = own + trace_decay * (values[i] - own)
            carry_back(work, _recall(steps, work, t, block), values)
            for i in range(n):
                values[i] *= work.retention[i]


def back_up_priced(
    limits: Limits,
    steps: PricedSteps,
    values: Floats,
    trace_decay: float,
    reader: tuple[Any, Any] = (None, None),
) -> Floats:
    """What one more GWh in each store, at the end of each sampled step, turned out to be worth.

    Args:
        values: the policy's own at the samples, which are evenly spaced and end with the last step.
        trace_decay: TD(lambda)'s lambda: the share of a target that is passed back through a
            sample. The rest is the sample's own value.
        reader: the one that the steps were taken with.
    """
    targets, layout = np.array(values, float, order="C"), layout_for_runs(*values.shape[1:])
    fleet = in_blocks(layout, fleet_rows(limits)[None])[0]
    _back_up(layout, fleet, *reader, steps, float(trace_decay), targets)
    return targets


def back_up(limits: Limits, steps: Step, offers: Floats, values: Floats, keep: float) -> Floats:
    """As `back_up_priced`, for steps of stores alone: (steps, stores, runs), before leakage."""
    ended, rates, logs = (each.swapaxes(1, -1) for each in (steps.levels, steps.rates, offers))
    step = SystemStep(ended, rates, steps.unserved, steps.spilled, rates[..., :0], 0 * rates)
    priced = PricedSteps.of(limits, None, ended - rates, step, logs)
    return back_up_priced(limits, priced, values, keep)
