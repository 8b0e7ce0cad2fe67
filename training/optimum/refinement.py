"""Relative value iteration on ever finer grids, until the bounds are close or work runs out."""

from __future__ import annotations

import logging
import math
import time
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ...compute.progress import Advance, progress_bar
from ...compute.simd import Layout, stack_bank
from ...compute.workers import Workers
from ...envs.compiled.inputs import supply_at
from ...fileio.checkpoints import CheckpointFile, CheckpointFormat
from ...fileio.errors import InputError
from ...policies.values.solved.cost_to_go import (
    CostToGo,
    Grid,
    Table,
    fill_prices,
    make_grid,
    make_timetable,
    steps_of_rows,
)
from ...policies.values.solved.trading import Plan, stores_at, trade
from ...traces.markov.chain import ORIGIN_HOURS, YEAR_HOURS
from .bounds import STREAMS, Simulation
from .gap import Gap, Side
from .problem import Problem, in_gb, make_axes, most_points, regridded, share_out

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


FORMAT = CheckpointFormat(
    "solver", "checkpoint", 2, lambda first: first | {"identity": first["solve"].pop("identity")}
)
WORK_PER_EFFORT = 9e9
_SECONDS_BETWEEN_SAVES = 5.0
_GROWTH, _LEAST_GROWTH = 3.0, 1.5
# The first grid is iterated until its costs change by less than this, and later grids, which
# start from it, for a share of as long.
_SETTLED, _LATER_SHARE = 0.03, 0.4
_ROUND_STEPS, _BLOCK_STEPS = 2000, 8000
# Shares of the work: the most for the first grid, and for the last grid's bounds.
_FIRST_GRID_WORK, _LAST_BOUNDS_WORK = 0.25, 0.15
# Bounds this close, as a share of the yearly deficit, are as good as equal.
_NEGLIGIBLE = 1e-6
# A finer grid that leaves more of the gap than this shows that the grid is not its cause.
_STALLED = 0.9
_log = logging.getLogger("tideover")


class Wanted(NamedTuple):
    """When to stop."""

    gap: float
    effort: float
    memory_gb: float
    counts: list[int] | None  # a last grid, whatever the gap and the work
    seed: int


class Result(NamedTuple):
    costs: CostToGo
    gap: Gap
    years: float
    apart: float  # the two means, if they are clear of the noise; or else 0
    stopped_by: str


@dataclass
class _Place:
    """Where a run stands, besides its costs."""

    counts: list[int]
    periods: int = 0  # done on this grid
    horizon: int = 0  # the periods that the first grid took to settle
    work: float = 0.0
    apart: float = 0.0  # the last grid's means, if they were clear of the noise


class Refinement:
    """One run. With a `checkpoint`, it carries on from there and reaches the same result."""

    def __init__(
        self,
        problem: Problem,
        wanted: Wanted,
        checkpoint: CheckpointFile,
        workers: Workers,
        progress: bool,
    ) -> None:
        self.problem, self.wanted, self.workers, self.progress = problem, wanted, workers, progress
        self.budget, self.checkpoint = wanted.effort * WORK_PER_EFFORT, checkpoint
        counts = problem.first_counts
        if wanted.counts and math.prod(wanted.counts) < _LEAST_GROWTH * math.prod(counts):
            counts = wanted.counts
        problem.check_memory(wanted.counts or counts, wanted.memory_gb)
        problem.check_fineness(wanted.counts or counts)
        if (least := 4 * problem.period_work(counts)) > self.budget and not wanted.counts:
            raise InputError(
                f"Even the coarsest grid takes an effort of {least / WORK_PER_EFFORT:,.2g} or more "
                f"(and {in_gb(problem.memory_gb(counts))} of memory). Raise --effort, or use a "
                "chain with fewer states or a longer step."
            )
        self.place, self.saved_at = _Place(counts), time.monotonic()
        self.costs: Floats = np.zeros((problem.chain.state_count, math.prod(counts)))
        # Weather that rounding hid does no harm here: the bounds hold for any costs.
        if saved := checkpoint.resume():
            self.place, self.costs = _Place(**saved.header["solve"]), saved.arrays["costs"]
            grid = self._grid_in_words()
            _log.info("Resuming from %s, on a grid of %s levels.", checkpoint.path, grid)

    def _save(self) -> None:
        if time.monotonic() - self.saved_at >= _SECONDS_BETWEEN_SAVES:
            self.checkpoint.save({"solve": asdict(self.place)}, {"costs": self.costs})
            self.saved_at = time.monotonic()

    def _grid_in_words(self) -> str:
        return " x ".join(map(str, self.place.counts))

    def run(self, pool: Executor) -> Result:
        place, limits = self.place, self.problem.limits
        while True:
            axes = make_axes(limits, place.counts)
            iteration = Iteration(self.problem, axes, pool, self.workers.local_jobs)
            costs = self._iterate(iteration) if place.horizon else self._settle(iteration)
            finer, limit = self._finer_counts()
            if finer is None or not self.wanted.counts:
                result = self._bound(costs, last=finer is None)
                if self._close(result):
                    return result._replace(stopped_by="gap")
                if result.apart > _STALLED * place.apart > 0:
                    return result._replace(stopped_by="stall")
                if finer is None:
                    return result._replace(stopped_by=result.stopped_by or limit)
                place.apart = result.apart
                del result
            del costs  # before the next grid's are made
            self.costs = regridded(self.costs, axes, make_axes(limits, finer))
            place.counts, place.periods = finer, 0

    def _round(self, iteration: Iteration, periods: int, advance: Advance) -> CostToGo:
        """Saved before, and not after, since the snapshots that it gives are too large to save."""
        self._save()
        counts = self.place.counts
        costs, kept = iteration.run(self.costs, periods, self.problem.snapshots(counts), advance)
        self.costs = costs - costs.min()
        self.place.periods += periods
        self.place.work += periods * self.problem.period_work(counts)
        return kept

    def _settle(self, iteration: Iteration) -> CostToGo:
        """The first grid, for as long as it takes to forget where it began."""
        place, problem = self.place, self.problem
        shares, left = problem.chain.shares[0], 1.0
        label = f"Solving on {self._grid_in_words()} levels"
        with progress_bar(label, 1.0, self.progress) as advance:
            while True:
                before, periods = self.costs, max(problem.filling_periods, place.periods // 2)
                # The number of rounds is not known, but it is seldom above eight.
                each, left = left / 5 / (periods * problem.chain.period_steps), left * 0.8
                kept = self._round(iteration, periods, lambda _, each=each: advance(each))
                scale = self.costs + shares @ self.costs[:, -1] + _NEGLIGIBLE * self.costs.max()
                change = shares @ (np.abs(self.costs - before) / (scale + 1e-300)).mean(axis=1)
                settled = change < _SETTLED or not problem.deficit
                if settled or place.work > _FIRST_GRID_WORK * self.budget:
                    place.horizon = place.periods
                    return kept

    @property
    def _later_periods(self) -> int:
        return max(2, math.ceil(_LATER_SHARE * self.place.horizon))

    def _iterate(self, iteration: Iteration) -> CostToGo:
        place, period, total = self.place, self.problem.chain.period_steps, self._later_periods
        label = f"Solving on {self._grid_in_words()} levels"
        with progress_bar(label, total * period, self.progress) as advance:
            advance(place.periods * period)
            while (left := total - place.periods) > max(1, _ROUND_STEPS // period):
                self._round(iteration, max(1, _ROUND_STEPS // period), advance)
            return self._round(iteration, left, advance)

    def _finer_counts(self) -> tuple[list[int] | None, str]:
        """The next grid, or None and what rules it out."""
        problem, wanted, points = self.problem, self.wanted, math.prod(self.place.counts)
        if wanted.counts:
            if self.place.counts == wanted.counts:
                return None, "points"
            near = _GROWTH * _LEAST_GROWTH * points >= math.prod(wanted.counts)
            return (wanted.counts if near else share_out(problem.limits, _GROWTH * points)), ""
        if most_points(problem.limits).prod() < _LEAST_GROWTH * points:
            return None, "finest"
        spare = (1 - _LAST_BOUNDS_WORK) * self.budget - self.place.work
        for growth in np.geomspace(_GROWTH, _LEAST_GROWTH, 4):
            counts = share_out(problem.limits, growth * points)
            fits = problem.memory_gb(counts) <= wanted.memory_gb
            if fits and self._later_periods * problem.period_work(counts) <= spare:
                return counts, ""
        return None, "effort" if fits else "memory_gb"

    def _close(self, result: Result) -> bool:
        allowed = self.wanted.gap * result.gap.lower + _NEGLIGIBLE * self.problem.deficit
        return result.gap.upper - result.gap.lower <= allowed

    def _bound(self, costs: CostToGo, last: bool) -> Result:
        """Simulate until noise is a small part of the gap, or this grid's share of work is done."""
        problem, chain, gap = self.problem, self.problem.chain, self.wanted.gap
        whole = round(YEAR_HOURS / chain.step_hours) if chain.seasons > 1 else chain.period_steps
        block = whole * math.ceil(_BLOCK_STEPS / whole)
        block_work = problem.simulation_work(STREAMS * block)
        warm_up = math.ceil(self.place.horizon * chain.period_steps / block)
        most = max(2, round(_LAST_BOUNDS_WORK * self.budget / block_work))
        brief = min(most, max(2, round(0.1 * self.place.work / block_work)))
        simulation = Simulation(costs, problem, self.wanted.seed, self.workers)
        with progress_bar("Checking the bounds", warm_up + most, self.progress) as advance:
            for _ in range(warm_up):
                simulation.warm_up(block)
                advance(1)
            negligible = _NEGLIGIBLE * problem.deficit * block * chain.step_hours / YEAR_HOURS
            for _ in range(most if last else brief):
                if simulation.unforgotten_gwh <= negligible or not problem.deficit:
                    break
                simulation.warm_up(block)
                warm_up += 1
            for blocks in range(1, most + 1):
                simulation.run(block)
                low, high = simulation.sides(simulation.start_margin)
                result = self._result(simulation, low, high)
                advance(1, f"{result.gap.lower:,.5g} to {result.gap.upper:,.5g} GWh a year")
                apart, noise = high.mean - low.mean, low.margin + high.margin
                # A finer grid narrows the means, and only more years narrow the margins.
                hopeless = not last and blocks >= brief and apart > 0.7 * gap * high.mean
                quiet = noise <= 0.15 * apart and not result.gap.too_few_events
                if blocks > 1 and (self._close(result) or quiet or hopeless):
                    break
        self.place.work += (warm_up + blocks) * block_work
        return result

    def _result(self, simulation: Simulation, low: Side, high: Side) -> Result:
        problem, apart = self.problem, high.mean - low.mean
        gap = Gap.between(low, high, problem, max(problem.power_floor, problem.energy_floor))
        if apart <= 3 * (low.margin + high.margin) or gap.too_few_events:
            apart = 0.0
        # No finer grid mends a start that is not forgotten, and only more work does.
        stopped_by = "effort" if simulation.start_margin > (gap.upper - gap.lower) / 2 else ""
        return Result(simulation.costs, gap, simulation.years, apart, stopped_by)
