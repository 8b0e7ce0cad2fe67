"""Relative value iteration on one grid: backward through the chain's period, again and again."""

from concurrent.futures import Executor
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ...compute.progress import Advance
from ...compute.simd import Layout, stack_bank
from ...envs.compiled.inputs import supply_at
from ...policies.values.solved.cost_to_go import CostToGo, Table
from ...policies.values.solved.grid import Grid, fill_prices, make_grid
from ...policies.values.solved.timetable import make_timetable, steps_of_rows
from ...policies.values.solved.trading import Plan, stores_at, trade
from ...traces.markov.chain import ORIGIN_HOURS
from .problem import Problem

# Handing a thread fewer backups than this costs more than it saves.
_LEAST_SHARE = 4000


@kernel
def _back_up(
    layout: Any,
    limits: Floats,
    grid: Grid,
    chances: Floats,
    surplus: Floats,
    later: Floats,
    costs: Floats,
    generators: Any,
    reader: Any,
    mean: Floats,
    table: Floats,
) -> None:
    """Some states' costs, from all states' costs a step later. The last two arrays are scratch."""
    n, stores = len(layout), stores_at(layout, limits)
    before, prices = stack_bank(layout, 0), stack_bank(layout, 0)
    plan = Plan(before, stack_bank(layout, 0), stack_bank(layout, 0), prices, prices)
    for state in range(len(surplus)):
        supply = supply_at(layout, generators, reader, state)
        mean[:] = 0.0
        for following in range(len(later)):
            chance, row = chances[state, following], later[following]
            if chance > 0.0:
                for point in range(len(mean)):
                    mean[point] += chance * row[point]
        for point in range(len(mean)):
            table[point * (n + 1)] = mean[point]
        fill_prices(layout, grid, table)
        line = grid.counts[n - 1]
        for first in range(0, len(mean), line):
            for i in range(n - 1):
                before[i] = grid.points[i, first // grid.strides[i] % grid.counts[i]]
            for point in range(first, first + line):
                before[n - 1] = grid.points[n - 1, point - first]
                for i in range(n):
                    prices[i] = table[point * (n + 1) + i + 1]
                now, cost = trade(
                    stores, grid, (table, 0, 0, 0.0), plan, surplus[state], False, supply
                )
                costs[state, point] = now + cost


class Iteration:
    """Steps the costs (states, points) at the start of a period back by whole periods."""

    def __init__(self, problem: Problem, axes: list[Floats], pool: Executor, jobs: int) -> None:
        chain, limits, system = problem.chain, problem.limits, problem.system
        self.chain, self.axes, self._pool = chain, axes, pool
        grid, states = make_grid(axes), chain.state_count
        self.points = points = int(grid.counts.prod())
        self._fixed = Layout(len(axes), 1), np.concatenate(limits), grid
        self._surplus = chain.period_gw * chain.step_hours
        self._matrices = chain.rows(ORIGIN_HOURS, chain.period_steps)[1]
        threads = max(1, min(jobs, states, states * points // _LEAST_SHARE))
        edges, width = np.arange(threads + 1) * states // threads, len(axes) + 1
        self._shares: list[Any] = [
            (part, *system.reader(1, part), *map(np.empty, [points, points * width]))
            for part in starmap(slice, pairwise(edges))
        ]

    def _step(self, step: int, later: Floats) -> Floats:
        costs, chances = np.empty_like(later), self.chain.matrices[self._matrices[step]]
        calls: list[Any] = [
            (*self._fixed, chances[part], self._surplus[step, part], later, costs[part], *scratch)
            for part, *scratch in self._shares
        ]
        others = [self._pool.submit(_back_up, *call) for call in calls[1:]]
        _back_up(*calls[0])
        for other in others:
            other.result()
        return costs

    def run(
        self, costs: Floats, periods: int, snapshots: int, advance: Advance
    ) -> tuple[Floats, CostToGo]:
        """The costs after these periods, and snapshots of the last. `advance` hears of steps."""
        chain = self.chain
        steps = steps_of_rows(chain, make_timetable(chain, snapshots)).tolist()
        rows = {step: row for row, step in enumerate(steps)}
        kept: Table = np.empty((len(steps), *costs.shape), np.float32)
        for left in reversed(range(periods)):
            later = costs
            for step in reversed(range(chain.period_steps)):
                costs = self._step(step, costs)
                if left == 0 and step in rows:
                    kept[rows[step]] = costs - costs.min()
                advance(1)
            # A chain that returns to a state only at even times would make the costs swing.
            if left == 1 and periods > 4:
                costs = (costs + later + (costs - later).mean()) / 2
        return costs, CostToGo(chain, self.axes, kept, snapshots)
