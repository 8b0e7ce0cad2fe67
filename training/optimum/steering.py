"""The bounds of `bounds.py` for any number of stores, with a network in place of the grid.

At each step the network takes the exact step in every state that the chain might move to. That
gives the surprise in each store's value, which has mean zero whatever the network's errors, and
which moves the prices. The network is asked at levels that follow the prices: a few damped Newton
steps move them to where the mean value is the price paid. Values jump where a store just empties,
so the later steps' values are averaged.

The surprise in the cost-to-go, taken as the values' integral up to full stores, has mean zero too.
Both bounds subtract it, which removes most of their noise.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import (
    Bank,
    Layout,
    Pack,
    any_positive,
    bank_at,
    fixed_bank,
    gather,
    maximum,
    minimum,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.inputs import read_inputs, read_row, supply_of
from ...envs.compiled.observations import Observable, observe, update_means
from ...envs.compiled.physics import Work, headroom, new_work, reached, redispatch, settle
from ...envs.compiled.supply import receive, total, within
from ...envs.model.observations import CONTEXT_SIZE, MEAN_HOURS
from ...envs.model.physics import AT_LIMIT
from ...policies.values.marginal import offer_at, take_step
from ..values.targets import carry_back
from .bounds import least_net_cost

_MEANS = len(MEAN_HOURS)
_LEAST_LOG = -40.0
# Gauss-Legendre in the square root of the way to full, since values are steepest at its start.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_SHARES, _PARTS = tuple((1 + _ROOTS) ** 2 / 4), tuple(_WEIGHTS * (1 + _ROOTS) / 2)
# Newton's steps, in fractions of each store. They cannot make a bound false, only loose.
_NUDGE, _LONGEST_MOVE, _DAMPING, _SWEEPS = 0.02, 0.2, 0.05, 10
_FADING, _UNAVERAGED_SHARE = 0.85, 0.25
# After a move, each flow is set again within these shares of its range.
_REACHES = (0.1, 0.05)


class ChainSteps(NamedTuple):
    """Steps of a chain, with a column for each stream."""

    places: Ints  # the state before the first step, and then that of each step
    rows: Ints  # where the state of the step before has its row, in a matrix
    states: Floats
    residual_gw: Floats  # (steps, states of the chain)
    matrices: Floats  # each laid flat
    matrix: Ints  # which one leads into each step
    calendar: Floats
    step_hours: float
    mean_gains: tuple[float, ...]


class StreamStates(NamedTuple):
    """What lasts from step to step. Each has rows of a number for each stream."""

    levels: Floats  # before any leakage
    asked: Floats  # the prices before the last step, whose own term is still to be added
    surplus: Floats  # of that step
    means: Floats
    slopes: Floats  # of each log value in each store's fraction
    rates: Floats  # for each state of the chain
    terms: Floats
    unserved: Floats  # with any running cost: by the network, at these levels
    pending: Floats  # the cost-to-go and the worth of the levels, at the last step

    @classmethod
    def blank(cls, layout: Layout, states: int) -> "StreamStates":
        n = layout.stores
        return cls(*map(layout.rows, (n, n, 1, _MEANS, n * n, states * n, 1, 1, 1)))


class _ChainMoment(NamedTuple):
    tables: Any
    reader: Any
    steps: ChainSteps
    t: int
    means: Bank
    features: Bank


@inlined
def _exp(logs: Pack) -> Pack:
    """exp, to about a millionth. The result is at most 1."""
    x = minimum(maximum(logs, _LEAST_LOG), 0.0) * (1 / 64)
    result = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(6):
        result *= result
    return result


@inlined
def _see(work: Work, now: _ChainMoment, residual: Pack) -> Pack:
    """Set the features for a step with this residual, and return its surplus."""
    seen, hours = stack_bank(work.levels, CONTEXT_SIZE), now.steps.step_hours
    calendar, per_power = now.steps.calendar[now.t], hours / total(work.max_output)
    observe(work, Observable(residual, now.means, calendar, per_power), seen)
    for k in range(CONTEXT_SIZE):
        now.features[k] = seen[len(work.levels) + k]
    return residual * hours


@inlined
def _offer(work: Work, now: _ChainMoment, levels: Bank) -> None:
    offer_at(work, levels, now.tables, now.features, now.features)


@inlined
def _chance(like: Bank, now: _ChainMoment, state: int) -> tuple[Pack, Pack]:
    """The chance of this state in each stream; and 1 where it is the one that came, or else 0."""
    steps, t = now.steps, now.t
    apart = bank_at(like, steps.states, t)[0] - state
    chance = gather(like, steps.matrices[steps.matrix[t]], steps.rows[t], 0, state)
    return chance, where(apart * apart < 0.5, 1.0, 0.0)


@inlined
def _meet(work: Work, now: _ChainMoment, state: int) -> None:
    """Take this state's inputs, and let the inflow arrive."""
    read_row(now.reader, work.supply, state)
    receive(work.supply, work)


@inlined
def _keep_rates(work: Work, rates: Bank) -> None:
    """Keep the stores' net flows, before `settle` adds any overflow to them."""
    for i in range(len(rates)):
        rates[i] = work.efficiency[i] * work.charge[i] - work.discharge[i]


@inlined
def _cost_to_go(work: Work, now: _ChainMoment, ended: Bank) -> Pack:
    """The cost-to-go at these levels, less that of full stores: the values' integral up to full."""
    cost, along = spread(ended, 0.0), stack_bank(ended, 0)
    for k in range(len(_SHARES)):
        for i in range(len(ended)):
            along[i] = ended[i] + _SHARES[k] * (work.capacity[i] - ended[i])
        _offer(work, now, along)
        for i in range(len(ended)):
            cost += _PARTS[k] * _exp(work.offers[i]) * (work.capacity[i] - ended[i])
    return cost


@inlined
def _try_each_state(work: Work, now: _ChainMoment, before: Bank, streams: StreamStates) -> Pack:
    """Take the step from `before` in each state that might come, and keep its rates.

    The cost in the state that came, less its mean over them all, has mean zero. It is subtracted
    from the terms as a control variate. Returns the residual of the state that came.
    """
    n, ended, residual = len(before), stack_bank(before, 0), spread(before, 0.0)
    pending = bank_at(before, streams.pending, 0)
    pending[0] = 0.0
    for state in range(now.steps.residual_gw.shape[1]):
        chance, came = _chance(before, now, state)
        if not any_positive(chance + came):
            continue
        power = spread(before, now.steps.residual_gw[now.t, state])
        surplus, residual = _see(work, now, power), residual + came * power
        for i in range(n):
            work.levels[i] = before[i]
        _meet(work, now, state)
        headroom(work)
        take_step(work, surplus, now.tables, now.features, now.features)
        reached(work, ended)
        _keep_rates(work, bank_at(before, streams.rates, state * n))
        settled = settle(work, surplus)
        unserved = settled.unserved + settled.running_cost
        bank_at(before, streams.unserved, 0)[0] += came * unserved
        cost = unserved + _cost_to_go(work, now, ended)
        bank_at(before, streams.terms, 0)[0] += (chance - came) * cost
        pending[0] += came * cost
    return residual


@inlined
def _step_again(
    work: Work, now: _ChainMoment, surplus: Pack, rates: Bank, worth: Bank, ended: Bank
) -> None:
    """Redo the step from `work.levels`, starting from these rates, and update them.

    It fills `worth` with the value of a GWh in each store before the step, and `ended` with the
    levels after it.
    """
    n = len(rates)
    headroom(work)
    for i in range(n):
        work.charge[i] = within(rates[i] * work.per_efficiency[i], work.room[i])
        work.discharge[i] = within(0.0 - rates[i], work.available[i])
    for k in range(len(_REACHES) + 1):
        if k:
            redispatch(work, surplus, _REACHES[k - 1])
        reached(work, ended)
        _offer(work, now, ended)
    _keep_rates(work, rates)
    settled = settle(work, surplus)
    for i in range(n):
        worth[i] = _exp(work.offers[i])
    carry_back(work, settled, worth)


@inlined
def _measure_slopes(work: Work, now: _ChainMoment, levels: Bank, slopes: Bank) -> None:
    n, logs, nudged = len(levels), stack_bank(levels, 0), stack_bank(levels, 0)
    for j in range(-1, n):  # first with no store nudged
        nudge = where(2.0 * levels[max(j, 0)] < work.capacity[max(j, 0)], _NUDGE, -_NUDGE)
        for i in range(n):
            nudged[i] = levels[i] + nudge * work.capacity[i] if i == j else levels[i]
        _offer(work, now, nudged)
        for i in range(n):
            if j < 0:
                logs[i] = work.offers[i]
            else:
                slopes[i * n + j] = (work.offers[i] - logs[i]) / nudge


@inlined
def _move_levels(work: Work, streams: StreamStates, values: Bank, gain: float) -> None:
    """One damped Newton step on the levels, toward those whose values equal the multipliers."""
    n, misses, moves = len(values), stack_bank(values, 0), stack_bank(values, 0)
    levels, slopes = bank_at(values, streams.levels, 0), bank_at(values, streams.slopes, 0)
    for i in range(n):
        value, price = values[i] * work.retention[i], bank_at(values, streams.asked, 0)[i]
        misses[i], moves[i] = gain * 2.0 * (value - price) / (value + price + 1e-300), 0.0
    for _ in range(_SWEEPS):
        for i in range(n):
            miss, fraction = misses[i] - _DAMPING * moves[i], levels[i] * work.per_capacity[i]
            for j in range(n):
                miss += slopes[i * n + j] * moves[j]
            move = moves[i] + miss / (_DAMPING + maximum(0.0 - slopes[i * n + i], 0.0))
            move = minimum(maximum(move, -_LONGEST_MOVE), _LONGEST_MOVE)
            moves[i] = minimum(maximum(move, 0.0 - fraction), 1.0 - fraction)
    for i in range(n):
        levels[i] = within(levels[i] + moves[i] * work.capacity[i], work.capacity[i])


class _Found(NamedTuple):
    """What a GWh in each store is worth before the step, and where the step ended."""

    mean: Bank  # over the states that might have come
    worth: Bank  # in the state that came
    ended: Bank


@inlined
def _find_worth(
    work: Work, now: _ChainMoment, streams: StreamStates, turns: int, found: _Found
) -> None:
    """Fill `found`, moving the levels between turns, and averaging over the later turns.

    No move depends on which state came. So `found.mean` is the true mean of `found.worth`.
    """
    n, like, ended = len(found.mean), found.mean, stack_bank(found.mean, 0)
    levels, mean, worth = bank_at(like, streams.levels, 0), stack_bank(like, 0), stack_bank(like, 0)
    for turn in range(turns):
        share = 1.0 / max(1.0, turn - _UNAVERAGED_SHARE * turns + 1)
        for i in range(n):
            mean[i], found.ended[i], found.worth[i] = 0.0, 0.0, found.worth[i] * (1.0 - share)
        for state in range(now.steps.residual_gw.shape[1]):
            chance, came = _chance(like, now, state)
            if not any_positive(chance + came):
                continue
            rates = bank_at(like, streams.rates, state * n)
            for i in range(n):
                work.levels[i] = levels[i] * work.retention[i]
            surplus = _see(work, now, spread(like, now.steps.residual_gw[now.t, state]))
            _meet(work, now, state)
            _step_again(work, now, surplus, rates, worth, ended)
            for i in range(n):
                mean[i] += chance * worth[i]
                found.worth[i] += came * share * worth[i]
                found.ended[i] += came * ended[i]
        for i in range(n):
            found.mean[i] = found.mean[i] * (1.0 - share) + share * mean[i]
        if turn < turns - 1:
            _move_levels(work, streams, mean, _FADING**turn)


@inlined
def _settle_prices(work: Work, streams: StreamStates, before: Bank, found: _Found) -> None:
    """Finish the last step's term of the lower bound, and set the multipliers for this step.

    The term needs `paid`, the multipliers on the levels that the last step ended with. This step's
    `asked` then follow each store's worth in the state that came, and have `paid` as their mean.
    The supply must be that of the last step.
    """
    levels, asked = bank_at(before, streams.levels, 0), bank_at(before, streams.asked, 0)
    paid, terms = stack_bank(before, 0), bank_at(before, streams.terms, 0)
    for i in range(len(paid)):
        # A price changes only where a store is empty or full, since elsewhere that costs dearly.
        near = AT_LIMIT * work.capacity[i]
        low = where(levels[i] > near, asked[i], 0.0)
        high = where(work.capacity[i] - levels[i] > near, asked[i], np.inf)
        paid[i] = minimum(maximum(found.mean[i] * work.retention[i], low), high)
    surplus = bank_at(before, streams.surplus, 0)[0]
    terms[0] += least_net_cost(work, asked, paid, surplus, work.supply)
    for i in range(len(paid)):
        # Either way the mean of the next price is this one, and none is negative.
        price, mean = paid[i] / work.retention[i], found.mean[i]
        scaled, shifted = found.worth[i] * (price / mean), found.worth[i] + (price - mean)
        asked[i] = where(price < mean, scaled, shifted)
        terms[0] -= (asked[i] - price) * before[i]
        bank_at(before, streams.pending, 0)[0] += asked[i] * before[i]
        levels[i] = within(found.ended[i], work.capacity[i])


@kernel
def advance(
    layout: Any,
    fleet: Floats,
    tables: Any,
    steps: ChainSteps,
    streams: StreamStates,
    followed: Floats,
    turns: int,
    generators: Any,
    reader: Any,
) -> None:
    """Add up the prices' terms, with this many turns of Newton's method at each step.

    With no turns, just take off the noise of a policy. `followed` is its levels before each step.
    """
    supply = supply_of(layout, generators, reader, 0)
    n, work, before = len(layout), new_work(layout, fleet, supply), stack_bank(layout, 0)
    means = bank_at(fixed_bank(layout, _MEANS), streams.means, 0)
    features, levels = fixed_bank(layout, CONTEXT_SIZE), bank_at(layout, streams.levels, 0)
    found = _Found(stack_bank(layout, 0), stack_bank(layout, 0), stack_bank(layout, 0))
    for t in range(len(steps.states)):
        now = _ChainMoment(tables, reader, steps, t, means, features)
        for i in range(n):
            before[i] = (
                levels[i] * work.retention[i] if turns else bank_at(layout, followed[t], 0)[i]
            )
        residual = _try_each_state(work, now, before, streams)
        if turns:
            _find_worth(work, now, streams, turns, found)
            read_inputs(reader, supply, steps.places[t], 0, 0)
            _settle_prices(work, streams, before, found)
            bank_at(layout, streams.surplus, 0)[0] = _see(work, now, residual)
            read_inputs(reader, supply, steps.places[t + 1], 0, 0)
            _measure_slopes(work, now, levels, bank_at(layout, streams.slopes, 0))
        update_means(means, steps.mean_gains, residual)
