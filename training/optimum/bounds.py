"""Bounds on the optimum that hold whatever the errors of the cost-to-go. Errors only widen them.

The upper bound runs the policy. The lower bound runs prices. Let `asked` be a price for each
store before a step and `paid` one after it, such that the next `asked` has mean `paid`. Buying
the levels before each step and selling them after it then costs any policy without foresight
nothing on average. Charge it that, and let it choose its levels afresh at every step: what it
then leaves is no more than before, and has a closed form. This is weak duality, with multipliers
that see no future. The cost-to-go only steers the prices.

Both are means over streams of the chain. The surprises in the cost-to-go have mean zero, and are
subtracted, which removes nearly all the noise. What remains is covered by a margin.
"""

from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import Bank, Layout, Pack, bank_at, maximum, minimum, spread, stack_bank
from ...compute.workers import Workers
from ...envs.compiled.inputs import supply_at
from ...envs.compiled.supply import least_release, store_price, terms_of
from ...envs.model.physics import AT_LIMIT
from ...policies.values.solved.cost_to_go import CostToGo, Grid, Table, look_up, rows_through
from ...policies.values.solved.trading import Plan, Stores, stores_at, trade
from ...traces.markov.chain import ORIGIN_HOURS
from ...traces.markov.sampling import Walkers
from ...traces.trace import HOURS_PER_YEAR
from .gap import Side, too_few_events
from .problem import Problem

STREAMS = 32
_GROUP = 8
_PURPOSE = 0x626F756E6473  # keeps these draws apart from any ensemble's
# Tables are float32, so a mean in them is only this exact.
_ROUNDING = 2.0**-24


@inlined
def _must_run_loss(terms: Any, supply: Any, price: Pack, loss: Pack) -> Pack:
    if terms is not None:
        for k in range(len(supply.prices)):
            must_run = minimum(supply.available[k], terms.must_run[k])
            loss += must_run * maximum(supply.prices[k] - price, 0.0)
    return loss


@inlined
def _of_supply(stores: Any, supply: Any, asked: Bank, paid: Bank, price: Pack) -> Pack:
    """What the generators and the inflow gain at this price of power, beyond the stores' flows.

    Inflow is worth the lesser of a store's prices, as far as it could be held. It takes up room
    that charging could have used, and output that could have drawn on the level.
    """
    gain = spread(asked, 0.0)
    if supply is None:
        return gain
    for k in range(len(supply.prices)):
        gain += supply.available[k] * maximum(price - supply.prices[k], 0.0)
    nothing = spread(asked, 0.0)
    gain -= _must_run_loss(supply.terms, supply, price, nothing)
    for i in range(len(asked)):
        released = minimum(least_release(supply.terms, i, nothing), supply.inflow[i])
        inflow, output = supply.inflow[i] - released, stores.max_output[i] - released
        capacity, earned = stores.capacity[i], price - store_price(supply.terms, i, nothing)
        low, high = minimum(asked[i], paid[i]), maximum(asked[i], paid[i])
        held, efficiency = minimum(inflow, capacity), stores.efficiency[i]
        overflow, passed = minimum(output, inflow - held), minimum(output, inflow)
        gain += low * held + maximum(earned, 0.0) * overflow + earned * released
        gain += (passed - overflow) * maximum(earned - low, 0.0)
        given = minimum(output, capacity + inflow) - passed
        given -= minimum(stores.max_output[i], capacity)
        drawn = minimum(stores.max_input[i], (capacity - held) / efficiency)
        drawn -= minimum(stores.max_input[i], capacity / efficiency)
        gain += given * maximum(earned - high, 0.0) + drawn * maximum(efficiency * low - price, 0.0)
    return gain


@inlined
def _more_thresholds(supply: Any) -> int:
    if supply is None:
        return 0
    return len(supply.offers.prices) + len(supply.inflow)


@inlined
def _threshold(supply: Any, asked: Bank, paid: Bank, k: int) -> Pack:
    """One of those that generators and inflow add."""
    if supply is None:
        return spread(asked, 0.0)
    if k < len(asked):
        fee = store_price(supply.terms, k, spread(asked, 0.0))
        return minimum(minimum(asked[k], paid[k]) + fee, 1.0)
    return supply.offers.prices[k - len(asked)]


@inlined
def least_net_cost(stores: Any, asked: Bank, paid: Bank, surplus: Pack, supply: Any) -> Pack:
    """The least of cost + asked . before - paid . after, over all levels and feasible flows.

    Any price of power from 0 to 1 gives a value no greater, and the best is at a threshold.
    """
    n, holding, best = len(asked), spread(asked, 0.0), spread(asked, -np.inf)
    terms, nothing = terms_of(supply), spread(asked, 0.0)
    for i in range(n):
        holding += minimum(asked[i] - paid[i], 0.0) * stores.capacity[i]
    for k in range(2 * n + 2 + _more_thresholds(supply)):
        j = k % n
        price = stores.efficiency[j] * minimum(asked[j], paid[j])
        price = price if k < n else maximum(asked[j], paid[j]) + store_price(terms, j, nothing)
        price = minimum(price, 1.0) if k < 2 * n else spread(asked, k - 2 * n)
        if k >= 2 * n + 2:
            price = _threshold(supply, asked, paid, k - 2 * n - 2)
        net = 0.0 - price * surplus - _of_supply(stores, supply, asked, paid, price)
        for i in range(n):
            capacity, efficiency = stores.capacity[i], stores.efficiency[i]
            drawn = minimum(stores.max_input[i], capacity / efficiency)
            net -= drawn * maximum(efficiency * minimum(asked[i], paid[i]) - price, 0.0)
            given = minimum(stores.max_output[i], capacity)
            earned = price - store_price(terms, i, nothing)
            net -= given * maximum(earned - maximum(asked[i], paid[i]), 0.0)
        best = maximum(best, net)
    return holding + best


@inlined
def _pay(stores: Stores, plan: Plan, paid: Bank) -> None:
    """A price changes only where a store is empty or full, since elsewhere that costs dearly."""
    for i in range(len(paid)):
        near = AT_LIMIT * stores.capacity[i]
        empty = min(plan.before[i], plan.after[i]) <= near
        full = max(plan.before[i], plan.after[i]) >= stores.capacity[i] - near
        moves = empty if plan.prices[i] < plan.asked[i] else full
        paid[i] = plan.prices[i] if moves else plan.asked[i]


@kernel
def _simulate(
    layout: Any,
    limits: Floats,
    grid: Grid,
    tables: tuple[Table, Table],
    rows: Ints,
    shares: Floats,
    states: Ints,
    surplus: Floats,
    prices_only: bool,
    memory: Floats,
    totals: Floats,
    generators: Any,
    reader: Any,
) -> None:
    """Advance streams of the policy, or of the prices, and add up terms, sizes and costs.

    `rows` has, for each step, where the next step's two rows start in each table, and where the
    exact means of those rows start. `memory` is each stream's levels, asked prices and cost.
    """
    n, stores = len(layout), stores_at(layout, limits)
    seen, expected = tables
    paid, following = stack_bank(layout, 0), stack_bank(layout, 0)
    rates, after, prices = stack_bank(layout, 0), stack_bank(layout, 0), stack_bank(layout, 0)
    size = grid.strides[0] * grid.counts[0] * (n + 1)
    for step in range(len(shares)):
        own, exact, share = rows[step, 0], rows[step, 1], shares[step]
        for stream in range(len(memory)):
            kept, place = memory[stream], states[step, stream] * size
            plan = Plan(bank_at(layout, kept, 0), rates, after, prices, bank_at(layout, kept, n))
            mean_field = (expected, exact[0] + place, exact[1] + place, share)
            field = mean_field if prices_only else (expected, own[0] + place, own[1] + place, share)
            look_up(grid, field, stores.retention, plan.before, prices)
            supply = supply_at(layout, generators, reader, states[step, stream])
            term, cost = trade(
                stores, grid, field, plan, surplus[step, stream], prices_only, supply
            )
            if field[1] != mean_field[1] or field[2] != mean_field[2]:
                cost = look_up(grid, mean_field, stores.retention, after, prices)
            place = states[step + 1, stream] * size
            field = (seen, own[0] + place, own[1] + place, share)
            next_cost = look_up(grid, field, stores.retention, after, following)
            totals[stream, 1] += abs(cost)
            totals[stream, 2] += term
            if prices_only:
                _pay(stores, plan, paid)
                term = least_net_cost(stores, plan.asked, paid, surplus[step, stream], supply)
                for i in range(n):
                    # Either way the mean of the next price is `paid`, and none is negative.
                    scaled = following[i] * (paid[i] / prices[i])
                    price = scaled if paid[i] < prices[i] else following[i] + (paid[i] - prices[i])
                    cost, next_cost = cost + paid[i] * after[i], next_cost + price * after[i]
                    plan.asked[i] = price / stores.retention[i]
                    totals[stream, 1] += paid[i] * stores.capacity[i]
            totals[stream, 0] += term + cost - kept[2 * n]
            for i in range(n):
                plan.before[i] = min(max(after[i], 0.0), stores.capacity[i]) * stores.retention[i]
            kept[2 * n] = next_cost


class Simulation:
    """The multipliers and the policy, on the same streams of the chain, from full stores.

    Attributes:
        unforgotten_gwh: how far a mean stream still is from where empty stores would have led.
    """

    def __init__(self, costs: CostToGo, problem: Problem, seed: int, workers: Workers) -> None:
        self.costs, self.steps, self._workers, self._system = costs, 0, workers, problem.system
        n, limits = len(costs.axes), problem.limits
        self._fixed = Layout(n, 1), np.concatenate(limits), costs.grid
        self._walkers = Walkers(costs.chain, (_PURPOSE, seed), np.arange(STREAMS), ORIGIN_HOURS)
        self._seen = np.empty_like(costs.expected)
        for row in range(len(self._seen)):
            self._seen[row] = costs.seen_row(row)
        self._expected = costs.expected
        self._known = {(row, matrix): row for row, matrix in enumerate(costs.matrices.tolist())}
        self._memory = np.zeros((2, STREAMS, 2 * n + 1))
        self._memory[..., :n] = limits.capacity
        self._from_empty, self._totals = np.zeros_like(self._memory), np.zeros((2, STREAMS, 3))
        self.unforgotten_gwh = float(limits.capacity.sum())

    def _exact_rows(self, rows: Ints, matrices: Ints) -> Ints:
        """Rows that hold the mean of these under each step's own matrix. Missing ones are made."""
        count = len(self.costs.chain.matrices)
        codes, places = np.unique(rows * count + matrices[:, None], return_inverse=True)
        pairs = [divmod(code, count) for code in codes.tolist()]
        if new := [pair for pair in pairs if pair not in self._known]:
            first = len(self._expected)
            table = np.empty((first + len(new), *self._expected.shape[1:]), np.float32)
            table[:first] = self._expected
            for row, pair in enumerate(new, first):
                table[row], self._known[pair] = self.costs.expected_row(*pair), row
            self._expected = table
        return np.array([self._known[pair] for pair in pairs])[places].reshape(rows.shape)

    def warm_up(self, steps: int) -> None:
        """Run uncounted steps. Until the start is forgotten, they are run from empty stores too."""
        starts = [self._memory, self._from_empty] if self.unforgotten_gwh else [self._memory]
        self._advance(steps, starts, np.zeros_like(self._totals))
        if self.unforgotten_gwh:
            apart = np.abs(self._memory - self._from_empty)[..., : len(self.costs.axes)]
            self.unforgotten_gwh = float(apart.sum(axis=2).mean(axis=1).max())

    def run(self, steps: int) -> None:
        self._advance(steps, [self._memory], self._totals)
        self.steps += steps

    def _advance(self, steps: int, memories: list[Floats], totals: Floats) -> None:
        chain, walkers = self.costs.chain, self._walkers
        clocks = walkers.clock_hours + np.arange(1, steps + 1) * chain.step_hours
        own, shares = rows_through(self.costs.timetable, clocks)
        exact = self._exact_rows(own, chain.rows(walkers.clock_hours, steps)[1])
        rows = np.stack([own, exact], axis=1) * self._seen[0].size
        places = walkers.draw(steps)
        states = np.vstack([places % chain.state_count, walkers.states])
        surplus = chain.residual_gw.ravel()[places] * chain.step_hours
        fixed = *self._fixed, (self._seen.ravel(), self._expected.ravel()), rows, shares

        def task(memory: Floats, side: int, part: slice) -> Any:
            weather = states[:, part].copy(), surplus[:, part].copy()
            own: Any = memory[side, part], totals[side, part], *self._system.reader()
            return lambda: _simulate(*fixed, *weather, side == 0, *own)

        groups = [slice(first, first + _GROUP) for first in range(0, STREAMS, _GROUP)]
        for memory in memories:
            self._workers.map([task(memory, side, part) for side in (0, 1) for part in groups])

    @property
    def years(self) -> float:
        """Counted so far, in all streams together."""
        return STREAMS * self.steps * self.costs.chain.step_hours / HOURS_PER_YEAR

    @property
    def start_margin(self) -> float:
        """In GWh a year. A start can hide, or add, about as much shortfall as is unforgotten."""
        return self.unforgotten_gwh * STREAMS / self.years

    def sides(self, allowance: float = 0.0) -> tuple[Side, Side]:
        """What the multipliers and the policy have given. Both margins include the `allowance`."""
        expected, _, seen = self._totals[1].T
        too_few, rates = too_few_events(seen, expected), self._totals * (STREAMS / self.years)
        low, high = (
            Side.of(own[:, 0], too_few, _ROUNDING * own[:, 1].mean() + allowance) for own in rates
        )
        return low, high
