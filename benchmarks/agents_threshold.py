"""The two-line rule: one order while a store is below some level, and another above it."""

from functools import cache

import numpy as np

from tideover.compute.workers import SERIAL
from tideover.envs import Task
from tideover.evaluation.benchmark.protocol import unserved_by_group
from tideover.policies import Policy, compiled_policy

SHARES = (0.02, 0.05, *(np.arange(1, 10) / 10).tolist(), 0.95, 0.98)
ROUNDS, GROUPS = 3, 16


@compiled_policy
def threshold(state, log_values, store=0.0, share=0.5, below=(0.0,) * 3, above=(0.0,) * 3):
    low = state.levels[int(store)] < share * state.deliverable_gwh[int(store)]
    for i in range(len(log_values)):
        log_values[i] = 0.5 * (below[i] if low else above[i]) - 0.5 * np.log(state.efficiency[i])


def rule(task: Task, store: int, share: float, below: int, above: int) -> Policy:
    """`below if observations[:, store] < share else above`, compiled."""
    table = np.pad(task.orders.table, [(0, 0), (0, 3 - len(task.scenario.fleet))])
    return threshold.with_parameters(
        store=store, share=share, below=table[below], above=table[above]
    )


def tuned(task: Task) -> dict:
    """For each store, the best of each number in turn, on an eighth of the validation weather."""

    @cache
    def unserved(numbers: tuple) -> float:
        policy = rule(task, *numbers)
        return unserved_by_group(task, policy, SERIAL, validation=True, groups=GROUPS).mean()

    orders, grtef, found = range(len(task.orders.table)), task.orders.efficient_first, []
    for store in range(len(task.scenario.fleet)):
        best = store, 0.5, grtef, grtef
        for place, choices in [(2, orders), (3, orders), (1, SHARES)] * ROUNDS:
            tried = [(*best[:place], choice, *best[place + 1 :]) for choice in choices]
            best = min([best, *tried], key=unserved)
        found.append(best)
    return dict(zip(("store", "share", "below", "above"), min(found, key=unserved), strict=True))
