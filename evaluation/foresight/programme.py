"""The least unserved energy over a stretch of known weather, as a linear programme on HiGHS."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ...compute.arrays import Floats
from ...compute.interrupts import run_stoppably
from ...envs.model.stores import Limits
from ...fileio.errors import InputError

# The solver's tolerances are absolute, so energy is scaled to make the largest deficit this big.
_LARGEST_DEFICIT = 100.0
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX, _DEVEX_PRICING = 1, 4, 1
_STATUS = highspy.HighsModelStatus


class Plan(NamedTuple):
    """A feasible schedule in GWh, with time as the first axis. It need not be greedy."""

    levels: Floats
    rates: Floats
    unserved: Floats

    def during(self, steps: slice) -> "Plan":
        return Plan(*(array[steps] for array in self))


class Programme:
    """Equations (1) to (7) over `surplus`, the residual GWh of each step.

    The columns are each store's charge, discharge and level in each step, then unserved energy.
    A store may charge and discharge at once; that never helps, and `Plan.rates` is the net flow.
    """

    def __init__(self, limits: Limits, surplus: Floats) -> None:
        self._steps, self._stores = steps, stores = len(surplus), len(limits.capacity)
        self._unit = float(np.maximum(-surplus, 0).max()) / _LARGEST_DEFICIT or 1.0
        self._limits = limits
        each_step, flows = sparse.identity(steps), steps * stores

        def per_store(factors: Floats) -> Any:
            return sparse.diags(np.tile(factors, steps))

        carried = per_store(1 / limits.retention) - sparse.eye(flows, k=-stores)
        total = sparse.kron(each_step, np.ones((1, stores)))
        matrix: Any = sparse.bmat(
            [
                [per_store(-limits.efficiency), sparse.identity(flows), carried, None],
                [total, -total, None, -each_step],
            ],
            format="csc",
        )
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.concatenate([np.zeros(3 * flows), np.ones(steps)])
        model.col_lower_ = np.zeros(matrix.shape[1])
        model.col_upper_ = np.concatenate([self._most(), np.maximum(-surplus, 0) / self._unit])
        model.row_lower_ = np.concatenate([np.zeros(flows), np.full(steps, -np.inf)])
        model.row_upper_ = np.concatenate([np.zeros(flows), surplus / self._unit])
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.passModel(model)

    def _most(self) -> Floats:
        limits = self._limits
        most = (limits.max_input, limits.max_output, limits.capacity * limits.retention)
        return np.concatenate([np.tile(each / self._unit, self._steps) for each in most])

    def resize(self, limits: Limits) -> None:
        """Give the same stores other capacities and powers."""
        self._limits = limits
        most = self._most()
        columns = np.arange(len(most), dtype=np.int32)
        self._highs.changeColsBounds(len(most), columns, np.zeros(len(most)), most)

    def solve(
        self,
        start: Floats,
        end: Floats | None = None,
        guide: Plan | None = None,
        seconds: float = math.inf,
    ) -> Plan | None:
        """The best schedule from levels `start` to `end`; None if time runs out first.

        The search begins at `guide`, a schedule with about those ends, or else where the last
        one ended.
        """
        if seconds <= 0:
            return None
        highs, limits, stores = self._highs, self._limits, self._stores
        flows, full = self._steps * stores, limits.capacity * limits.retention / self._unit
        least, most = (np.zeros(stores), full) if end is None else [end / self._unit] * 2
        for store, level in enumerate(start / self._unit):
            highs.changeRowBounds(store, level, level)
            highs.changeColBounds(3 * flows - stores + store, least[store], most[store])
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
                f"{self._steps:,} steps of weather. Look for sizes or values that differ by many "
                "orders of magnitude, such as a mistaken unit."
            )
        values = np.array(highs.getSolution().col_value) * self._unit
        charge, discharge, levels = values[: 3 * flows].reshape(3, self._steps, stores)
        return Plan(levels, limits.efficiency * charge - discharge, values[3 * flows :])

    def _run(self) -> highspy.HighsModelStatus:
        run_stoppably(self._highs.run, lambda: self._highs.setOptionValue("time_limit", 0.0))
        return self._highs.getModelStatus()

    def _begin_at(self, guide: Plan) -> None:
        """A good policy is right at most steps, so this saves nine pivots in ten."""
        charge = np.maximum(guide.rates, 0) / self._limits.efficiency
        columns = (charge, np.maximum(-guide.rates, 0), guide.levels, guide.unserved)
        solution = highspy.HighsSolution()
        solution.col_value = np.concatenate([each.ravel() for each in columns]) / self._unit
        solution.value_valid = True
        self._highs.setSolution(solution)
        # Exact edge weights for a given basis cost more than the pivots that they save.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX_PRICING)

    def slopes(self, start_fractions: Floats) -> Floats:
        """How the last optimum changes with each store's E, P dt and Q dt: (stores, 3).

        The optimum is convex in them, so the tangent plane lies below it everywhere.
        """
        solution, flows = self._highs.getSolution(), self._steps * self._stores
        at_limit = np.minimum(np.array(solution.col_dual)[: 3 * flows], 0)
        by_input, by_output, by_level = at_limit.reshape(3, self._steps, -1).sum(axis=1)
        by_start = np.array(solution.row_dual[: self._stores])
        by_capacity = by_level * self._limits.retention + by_start * start_fractions
        return np.column_stack([by_capacity, by_output, by_input])
