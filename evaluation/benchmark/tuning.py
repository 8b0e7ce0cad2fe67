"""Tuning the threshold rule for a task."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from ...compute.workers import SERIAL
from ...envs.tasks.catalogue import Task, is_built_in
from ...envs.tasks.scale import kept_file, read_by_task, write_by_task
from ...fileio.errors import InputError
from ...policies.rules.threshold import PUBLISHED, Threshold
from .protocol import losses_by_group

_SHARES = (0.02, 0.05, *(k / 10 for k in range(1, 10)), 0.95, 0.98)
_ACTIONS = (-1.0, -0.5, 0.0, 0.5, 1.0)
_ROUNDS, _GROUPS, _MOST_WATCHED = 3, 16, 6
_log = logging.getLogger("tideover")


def threshold_for(task: Task) -> Threshold:
    """The rule that is published or kept. If there is none, it is tuned now, and kept."""
    if is_built_in(task) and (numbers := read_by_task(PUBLISHED).get(task.id)):
        return Threshold(task, **numbers)
    file = kept_file(task._scale_key, "-threshold.json")
    with suppress(OSError, ValueError, LookupError, TypeError):  # missing, or damaged
        return Threshold(task, **read_by_task(file)[task._scale_key])
    _log.info("Tuning the threshold rule on %s. Later runs reuse it.", task.id)
    rule = tuned_threshold(task)
    with suppress(OSError, InputError):  # with nowhere to write, each run tunes it again
        write_by_task({task._scale_key: rule.numbers}, file)
    return rule


def tuned_threshold(task: Task) -> Threshold:
    """For each store, the best of each number in turn, on an eighth of the validation weather."""
    orders, fleet = task.orders, task.scenario.fleet

    @cache
    def loss(numbers: tuple[Any, ...]) -> float:
        losses = losses_by_group(
            task, Threshold(task, *numbers), SERIAL, validation=True, groups=_GROUPS
        )
        return float(losses.objective.mean())

    def improved(best: tuple[Any, ...], place: int, choices: Iterable[Any]) -> tuple[Any, ...]:
        return min([best, *(_with(best, place, choice) for choice in choices)], key=loss)

    fixed = [k if orders.listed else tuple(row) for k, row in enumerate(orders.table.tolist())]
    grtef, found = fixed[orders.efficient_first], []
    if not loss((0, 0.5, grtef, grtef)):
        raise InputError(
            f"GRTEF leaves nothing unserved on the validation weather of {task.id}, so there is "
            "nothing to tune the threshold rule on. Make the stores smaller, or use grtef."
        )
    for store in sorted(np.argsort(-fleet.deliverable_gwh)[:_MOST_WATCHED].tolist()):
        best: tuple[Any, ...] = store, 0.5, grtef, grtef
        for place in (2, 3, 1) * _ROUNDS:
            best = improved(best, place, _SHARES if place == 1 else fixed)
            # Where the orders are too many to list, each store's own number is searched too.
            for i in range(0 if orders.listed or place == 1 else len(fleet)):
                best = improved(best, place, [_with(best[place], i, a) for a in _ACTIONS])
        found.append(best)
    store, share, *actions = min(found, key=loss)
    return Threshold(task, store, share, *(a if orders.listed else list(a) for a in actions))


def _with(numbers: tuple[Any, ...], place: int, number: Any) -> tuple[Any, ...]:
    return *numbers[:place], number, *numbers[place + 1 :]
