"""Stochastic dual dynamic programming (SDDP) for lakes on one node, and any cuts as a policy.

Power is in GW, energy in GW-months, and cost in GW-months at a price for a MWh. Month 0 is July.
A cut is a row: its height with every state at zero, and then its slope in each state.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np

from tideover.envs import Scenario
from tideover.envs.model.inputs import mean_inputs
from tideover.policies import Policy
from tideover.traces.weather import Record

MONTH_HOURS = 730.5
YEARS_BETWEEN_RESTARTS, YEARS_BETWEEN_PRUNINGS = 20, 10


class Case(NamedTuple):
    """What an SDDP solver is told of a scenario."""

    capacity: np.ndarray
    output: np.ndarray
    start: np.ndarray
    inflow: np.ndarray  # (years, months, lakes)
    demand: np.ndarray  # for each month
    least: np.ndarray  # (months, generators)
    most: np.ndarray
    costs: np.ndarray
    lost_load: float

    @classmethod
    def of(cls, scenario: Scenario, split: object) -> "Case":
        fleet = scenario.fleet
        surplus, most, inflow = (
            x / MONTH_HOURS for x in mean_inputs(fleet, Record(scenario.trace, split))[:3]
        )
        return cls(
            fleet.deliverable_gwh / MONTH_HOURS,
            fleet.output_gw,
            fleet.initial_levels / MONTH_HOURS,
            inflow.reshape(-1, 12, len(fleet)),
            -surplus[:12],
            np.minimum(most[:12], [each.minimum_gw for each in fleet.generators]),
            most[:12],
            fleet.prices * fleet.lost_load_per_mwh,
            fleet.lost_load_per_mwh,
        )


class Month:
    """One month's programme. Its columns are the state, the future cost, output, and then plant."""

    def __init__(self, case: Case, month: int, cuts: np.ndarray, discount: float) -> None:
        n, self._states = len(case.capacity), cuts.shape[1] - 1
        self._lakes, lags = np.arange(n, dtype=np.int32), np.zeros(self._states - n)
        least = np.r_[np.zeros(n), lags, 0, np.zeros(n), case.least[month], 0]
        most = np.r_[case.capacity, lags, np.inf, case.output, case.most[month], np.inf]
        costs = np.r_[np.zeros(self._states), discount, np.zeros(n), case.costs, case.lost_load]
        self._highs = highs = highspy.Highs()
        for option in [("output_flag", False), ("presolve", "off")]:
            highs.setOptionValue(*option)
        highs.addVars(len(costs), least, most)
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        supply = np.arange(self._states + 1, len(costs))
        for i in range(n):
            highs.addRow(-np.inf, 0, 2, np.array([i, supply[i]]), np.ones(2))
        highs.addRow(case.demand[month], np.inf, len(supply), supply, np.ones(len(supply)))
        for cut in cuts:
            self.add(cut)

    def add(self, cut: np.ndarray) -> None:
        self._highs.addRow(cut[0], np.inf, len(cut), np.arange(len(cut)), np.r_[-cut[1:], 1])

    def set_lags(self, lags: np.ndarray) -> None:
        places = np.arange(len(self._lakes), self._states, dtype=np.int32)
        self._highs.changeColsBounds(len(places), places, lags[: len(places)], lags[: len(places)])

    def solve(self, water: np.ndarray) -> tuple[float, highspy.HighsSolution]:
        highs = self._highs
        for i, amount in enumerate(water.tolist()):
            highs.changeRowBounds(i, -np.inf, amount)
        # A basis can go stale, and cuts that are nearly parallel can defeat the simplex method.
        for attempt, solver in enumerate(["simplex", "simplex", "ipm"]):
            if attempt:
                highs.clearSolver()
                highs.setOptionValue("solver", solver)
            highs.run()
            if attempt:
                highs.setOptionValue("solver", "choose")
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return highs.getObjectiveValue(), highs.getSolution()
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus()}.")

    def levels_after(self, water: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """Water that is not used stays, as far as it fits, even where the cuts give it no worth."""
        first = self._states + 1
        return (water - self.solve(water)[1].col_value[first : first + len(water)]).clip(
            0, capacity
        )


class Cuts(Policy):
    """Each month, the best step under that month's cuts.

    Any states beyond the levels are inflows, the latest first, each for every lake.
    """

    action = "rates"

    def __init__(self, case: Case, cuts: list[np.ndarray], discount: float) -> None:
        self._case = case
        self._months = [Month(case, month, own, discount) for month, own in enumerate(cuts)]

    def reset(self) -> None:
        self._lags = self._case.inflow.mean(axis=0)[::-1].ravel()

    def act(self, state) -> np.ndarray:
        month, levels = self._months[state.step % 12], state.levels / MONTH_HOURS
        self._lags = np.r_[state.inflow_gw, self._lags[: -len(levels)]]
        month.set_lags(self._lags)
        return month.levels_after(levels + state.overflow_gw, self._case.capacity) - levels


class Trained(NamedTuple):
    seconds: float
    cuts: list[np.ndarray]
    lower_bound: float  # on the discounted cost from the case's start


def periodic_sddp(case: Case, discount: float, budgets: list[float]) -> Iterator[Trained]:
    """Twelve sets of cuts serve every year. Each month's inflow is from a random year."""
    n, rng = len(case.capacity), np.random.default_rng(0)
    cuts, visited = [np.empty((0, 1 + n))] * 12, [np.empty((0, n))] * 12
    months = [Month(case, month, cuts[month], discount) for month in range(12)]
    # Like openings follow one another, so that each solution starts near the last.
    openings = [own[np.argsort(own.sum(axis=1))] for own in case.inflow.swapaxes(0, 1)]

    def cut_at(month: int, levels: np.ndarray) -> np.ndarray:
        solved = [months[month].solve(levels + inflow) for inflow in openings[month]]
        slopes = np.mean([solution.row_dual[:n] for _, solution in solved], axis=0)
        return np.r_[np.mean([cost for cost, _ in solved]) - slopes @ levels, slopes]

    year, spent = 0, 0.0
    for budget in budgets:
        began = time.process_time() - spent
        while (spent := time.process_time() - began) < budget:
            if year % YEARS_BETWEEN_RESTARTS == 0:
                levels = case.start
            for month in range(12):
                levels = months[month].levels_after(
                    levels + rng.choice(openings[month]), case.capacity
                )
                visited[month] = np.vstack([visited[month], levels])
            for month in reversed(range(12)):
                cuts[month] = np.vstack([cuts[month], cut_at((month + 1) % 12, visited[month][-1])])
                months[month].add(cuts[month][-1])
            year += 1
            for month in range(12) if year % YEARS_BETWEEN_PRUNINGS == 0 else ():
                heights = cuts[month][:, :1] + cuts[month][:, 1:] @ visited[month].T
                cuts[month] = cuts[month][np.unique(heights.argmax(axis=0))]
                months[month] = Month(case, month, cuts[month], discount)
        yield Trained(spent, list(cuts), cut_at(0, case.start) @ np.r_[1, case.start])
