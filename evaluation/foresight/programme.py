"""The least unserved energy over a stretch of known weather, as a linear programme on HiGHS."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from ...compute.arrays import Floats
from ...compute.interrupts import run_stoppably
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
