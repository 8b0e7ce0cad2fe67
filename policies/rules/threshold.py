"""The two-line rule: one merit order while a store is below some level, and another above it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import bank_at, minimum, where
from ...envs.compiled.physics import Work, dispatch
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task, load_task
from ...envs.tasks.scale import read_by_task
from ...fileio.errors import InputError
from ..interface import Policy
from ..trained import _matching_order

# The `numbers` for each task. benchmarks/agents.py writes it.
PUBLISHED = Path(__file__).parents[1] / "weights" / "threshold.json"


class Threshold(Policy):
    """In a task's actions, `below if observations[:, store] < share else above`.

    Each of the two is a discrete action, or a continuous one.
    """

    batched = True

    def __init__(
        self,
        task: Task,
        store: int,
        share: float,
        below: int | Sequence[float],
        above: int | Sequence[float],
    ) -> None:
        self.numbers = {"store": store, "share": share, "below": below, "above": above}
        actions = [task.orders.table[a] if isinstance(a, int) else a for a in (below, above)]
        # Without the part that efficiency gives, since a task's fleets may be varied.
        self._log_values = task.orders.log_values(np.array(actions, np.float64), 0.0)
        self._shares = share * np.eye(len(actions[0]))[store]

    def __str__(self) -> str:
        return "{below} if observations[:, {store}] < {share} else {above}".format(**self.numbers)

    def _rows(self, fleet: Fleet) -> Floats:
        """The levels that count as low, and the log values below and above them."""
        if len(fleet) != len(self._shares):
            raise InputError(
                f"This threshold rule is for {len(self._shares)} stores, and the fleet has "
                f"{len(fleet)}. Run it on its own task's, as in load_task(task).scenario."
            )
        log_values = self._log_values - 0.5 * np.log(fleet.efficiency)
        return np.vstack([self._shares * fleet.deliverable_gwh, log_values])

    def act(self, state: State) -> Floats:
        low_levels, below, above = self._rows(state.fleet)
        low = (state.levels < low_levels).any(axis=-1, keepdims=True)
        log_values: Floats = np.where(low, below, above)
        return log_values

    def compiled_form(self, fleet: Fleet) -> Program:
        return Program(_THRESHOLD, self._rows(fleet).ravel())


def published_threshold(fleet: Fleet) -> Threshold:
    """That of the built-in task which has these stores and generators, in any order."""
    for name, numbers in read_by_task(PUBLISHED).items():
        if not (task := load_task(name)).varied:
            with suppress(InputError):
                order, rule = (
                    _matching_order(task.scenario.fleet, fleet),
                    Threshold(task, **numbers),
                )
                rule._shares, rule._log_values = rule._shares[order], rule._log_values[:, order]
                return rule
    raise InputError(
        "The threshold rule is tuned on a task's validation weather, and no built-in task has this "
        "fleet. Make it a task: `tideover benchmark SCENARIO.toml --policy threshold`, or in "
        'Python policy_for(make_task(scenario), "threshold").'
    )


@inlined
def _threshold(work: Work, context: Context, parameters: Floats) -> None:
    n = len(work.levels)
    low_levels = bank_at(work.levels, parameters, 0)
    below, above = bank_at(work.levels, parameters, n), bank_at(work.levels, parameters, 2 * n)
    margin = work.levels[0] - low_levels[0]
    for i in range(1, n):
        margin = minimum(margin, work.levels[i] - low_levels[i])
    for i in range(n):
        work.offers[i] = where(margin < 0.0, below[i], above[i])
    dispatch(work, context.surplus)


_THRESHOLD = Decision(_threshold, takes_supply=True)
