"""The exact foresight optimum, from programmes over the few stretches where it is in doubt.

A guide policy already reaches the power floor at most steps. Around the others lie windows. A
window solved between the guide's own levels can be spliced into the guide's schedule, which gives
an upper bound; solved from full stores to any end, it gives a lower bound. Windows widen and
merge until the two meet, as they must once a window spans the rest of the trace.
"""

import math
import time
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import highspy
import numpy as np

from ...compute.arrays import Floats
from ...compute.workers import Workers, run_stoppably
from ...envs.model.physics import power_floor
from ...envs.model.stores import Limits
from ...fileio.errors import InputError
from ...policies.planning.programmes import Builder, add_stores

# The solver's tolerances are absolute, so energy is scaled to make the largest deficit this big.
_LARGEST_DEFICIT = 100.0
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX, _DEVEX_PRICING = 1, 4, 1
_STATUS = highspy.HighsModelStatus


class Schedule(NamedTuple):
    """A feasible schedule in GWh, with time as the first axis. It need not be greedy."""

    levels: Floats
    rates: Floats
    unserved: Floats

    def during(self, steps: slice) -> "Schedule":
        return Schedule(*(array[steps] for array in self))


class Programme:
    """The least unserved energy over `surplus`, the residual GWh of each step."""

    def __init__(self, limits: Limits, surplus: Floats) -> None:
        self._unit = float(np.maximum(-surplus, 0).max()) / _LARGEST_DEFICIT or 1.0
        self._limits, lp = limits, Builder()
        self._blocks = add_stores(lp, limits, surplus, self._unit)
        self._highs: highspy.Highs = lp.solver()

    def solve(
        self,
        start: Floats,
        end: Floats | None = None,
        guide: Schedule | None = None,
        seconds: float = math.inf,
    ) -> Schedule | None:
        """The best schedule from levels `start` to `end`; None if time runs out first.

        The search begins at `guide`, a schedule with about those ends, or else where the last
        one ended.
        """
        if seconds <= 0:
            return None
        highs, limits, blocks = self._highs, self._limits, self._blocks
        full = limits.capacity * limits.retention / self._unit
        least, most = (np.zeros_like(full), full) if end is None else [end / self._unit] * 2
        blocks.start_from(highs, start)
        for store, last_level in enumerate(blocks.flows[-1, -1].tolist()):
            highs.changeColBounds(last_level, least[store], most[store])
        # The solver's clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if guide else _DUAL_SIMPLEX)
        if guide:
            self._begin_at(guide)
        status = self._run()
        if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
            # Starting from a guide or an old basis can lead the solver astray.
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
            status = self._run()
        # Rounding can put the guide's own end just out of reach.
        if status == _STATUS.kTimeLimit or (end is not None and status == _STATUS.kInfeasible):
            return None
        if status != _STATUS.kOptimal:
            raise InputError(
                f"The solver ended with the status {highs.modelStatusToString(status)!r} on "
                f"{len(blocks.balance):,} steps of weather. Look for sizes or values that differ "
                "by many orders of magnitude, such as a mistaken unit."
            )
        return Schedule(*blocks.read(highs, limits))

    def prices(self) -> Floats:
        """What a further GWh in each step would save, in the last solution."""
        return -np.array(self._highs.getSolution().row_dual)[self._blocks.balance]

    def _run(self) -> highspy.HighsModelStatus:
        run_stoppably(self._highs.run, lambda: self._highs.setOptionValue("time_limit", 0.0))
        return self._highs.getModelStatus()

    def _begin_at(self, guide: Schedule) -> None:
        """A good policy is right at most steps, so this saves nine pivots in ten."""
        charge = np.maximum(guide.rates, 0) / self._limits.efficiency
        columns = (charge, np.maximum(-guide.rates, 0), guide.levels, guide.unserved)
        solution = highspy.HighsSolution()
        solution.col_value = np.concatenate([each.ravel() for each in columns]) / self._unit
        solution.value_valid = True
        self._highs.setSolution(solution)
        # Exact edge weights for a given basis cost more than the pivots that they save.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX_PRICING)


_FIRST_REACH_HOURS = 168
_FEWEST_STEPS = 4
_GROWTH = 4
# Relative to the energies at hand, a smaller difference is rounding.
_ROUNDING = 1e-9


class Window(NamedTuple):
    first: int
    stop: int
    reach: int  # how many steps it last grew back by

    @property
    def steps(self) -> slice:
        return slice(self.first, self.stop)


class _Solved(NamedTuple):
    spliced: Schedule | None
    relaxed: Floats | None  # from full stores: the unserved energy, and the prices


class WindowSearch:
    """Bounds on the least unserved energy, which each call of `widen` brings closer.

    Attributes:
        plan: the guide's schedule, improved in place. It attains `upper`.
        prices: duals of the whole programme that prove `lower`. Between windows, stores fill for
            nothing.
        settled: whether nothing is left to solve.
    """

    def __init__(
        self, limits: Limits, start: Floats, surplus: Floats, guide: Schedule, step_hours: float
    ) -> None:
        self._limits, self._start, self._surplus, self.plan = limits, start, surplus, guide
        self._floor = power_floor(limits.max_output, surplus)
        self._noise = _ROUNDING * float(np.maximum(-surplus, 0).max())
        self._lower = self._floor.copy()  # by step, though only totals over windows are bounds
        self.prices = np.sign(self._floor)
        full = (guide.levels >= limits.capacity * limits.retention * (1 - 1e-12)).all(axis=1)
        # No schedule can enter one of these steps with more than the guide does.
        self._fresh_starts = np.concatenate([[0], 1 + np.flatnonzero(full)])
        reach = max(_FEWEST_STEPS, round(_FIRST_REACH_HOURS / step_hours))
        doubtful = np.flatnonzero(guide.unserved - self._floor > self._noise)
        clusters = np.split(doubtful, 1 + np.flatnonzero(np.diff(doubtful) > reach // _GROWTH))
        self._windows = [
            Window(int(steps[0]), int(steps[-1]) + 1, reach // _GROWTH)
            for steps in clusters
            if len(steps)
        ]
        self._open = set(self._windows)

    @property
    def lower(self) -> float:
        return float(self._lower.sum())

    @property
    def upper(self) -> float:
        return float(self.plan.unserved.sum())

    @property
    def settled(self) -> bool:
        return not self._open

    def widen(self, workers: Workers, deadline: float = math.inf) -> None:
        """Widen and solve each window whose bounds differ. `deadline` is on `time.time`."""
        before = set(self._windows) - self._open
        self._windows = _merged(self._wider(w) if w in self._open else w for w in self._windows)
        windows = [window for window in self._windows if window not in before]
        tasks = [self._task(window, deadline) for window in windows]
        for window, solved in zip(windows, workers.map(tasks), strict=True):
            self._accept(window, solved)
        self._open = set(filter(self._in_doubt, windows))

    def _fresh_start(self, step: int) -> int:
        return int(self._fresh_starts[np.searchsorted(self._fresh_starts, step, "right") - 1])

    def _wider(self, window: Window) -> Window:
        # Shortage is prepared for long before, and recovered from sooner.
        reach = window.reach * _GROWTH
        first = max(window.first - reach, self._fresh_start(window.first))
        return Window(first, min(window.stop + window.reach, len(self._surplus)), reach)

    def _in_doubt(self, window: Window) -> bool:
        lower, upper = self._lower[window.steps].sum(), self.plan.unserved[window.steps].sum()
        widest = self._wider(window).steps == window.steps
        return not widest and upper - lower > self._noise + _ROUNDING * upper

    def _task(self, window: Window, deadline: float) -> partial[_Solved]:
        limits, first = self._limits, window.first
        guide = self.plan.during(window.steps)
        return partial(
            _solve,
            limits,
            self._surplus[window.steps],
            guide,
            start=self.plan.levels[first - 1] if first else self._start,
            best_start=_fullest_start(window, limits, self._start),
            end=guide.levels[-1] if window.stop < len(self._surplus) else None,
            floor=float(self._floor[window.steps].sum()) + self._noise,
            deadline=deadline,
        )

    def _accept(self, window: Window, solved: _Solved) -> None:
        """What was not solved in time keeps the bounds of the narrower windows inside it."""
        if solved.spliced is not None:
            for whole, part in zip(self.plan, solved.spliced, strict=True):
                whole[window.steps] = part
        if solved.relaxed is not None:
            self._lower[window.steps], self.prices[window.steps] = solved.relaxed


def _merged(windows: Iterable[Window]) -> list[Window]:
    apart: list[Window] = []
    for window in sorted(windows):
        if apart and window.first < apart[-1].stop:
            last = apart[-1]
            reach = max(last.reach, window.reach)
            apart[-1] = Window(last.first, max(last.stop, window.stop), reach)
        else:
            apart.append(window)
    return apart


def _fullest_start(window: Window, limits: Limits, initial: Floats) -> Floats:
    """The most that any schedule can bring into the window."""
    return limits.capacity * limits.retention if window.first else initial


def _solve(
    limits: Limits,
    surplus: Floats,
    guide: Schedule,
    *,
    start: Floats,
    best_start: Floats,
    end: Floats | None,
    floor: float,
    deadline: float,
) -> _Solved:
    if time.time() >= deadline:
        return _Solved(None, None)
    programme = Programme(limits, surplus)
    spliced = programme.solve(start, end, guide, deadline - time.time())
    if spliced is not None and spliced.unserved.sum() <= floor:
        return _Solved(spliced, None)
    relaxed = programme.solve(best_start, seconds=deadline - time.time())
    return _Solved(spliced, relaxed and np.array([relaxed.unserved, programme.prices()]))
