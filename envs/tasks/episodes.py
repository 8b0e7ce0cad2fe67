"""A task's episodes: each has weather of its own, a long-run start, and twins for its reward."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...fileio.errors import check_choice, check_count
from ..episodes.core import Episodes
from ..episodes.endless import EndlessWeather, Stream
from ..episodes.fleets import EpisodeFleets
from ..episodes.supply import EpisodeSupply
from ..episodes.twins import ShapedReward, Twins
from ..model.actions import ActionMode, to_action
from ..model.observations import State
from .catalogue import Task
from .orders import TASK_ACTIONS, MeritOrders, TaskAction

TaskReward = Literal["shaped", "plain"]

# An env's part of the tape takes 40 kB, and a stream of generated weather four times that.
_MOST_ENVS = 16_384


class _OrderActions:
    """A merit order, in either form."""

    mode: ActionMode = "values"

    def __init__(self, orders: MeritOrders, form: TaskAction, fleets: EpisodeFleets) -> None:
        self._orders, self._form, self._fleets = orders, form, fleets
        self.space = orders.space(form)

    def read(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Floats:
        actions, fleets = self._orders.continuous(self._form, given, batch, what), self._fleets
        efficiency = fleets.of(fleets.limits.efficiency, slice(None) if batch else 0)
        values = self._orders.log_values(actions, np.log(efficiency))
        return to_action(self._orders.fleet, "values", values)

    def nearest(self, state: State, mode: ActionMode, decision: Floats) -> Any:
        return self._orders.nearest(self._form, state, mode, decision)


def task_episodes(
    count: int,
    task: Task,
    action: TaskAction,
    reward: TaskReward,
    max_episode_steps: int | None,
    new_stream: Callable[[int, int, int], Stream] | None = None,
    action_repeat: int = 1,
) -> Episodes:
    """The core of `TaskEnv`, which documents the arguments."""
    check_choice("action", action, TASK_ACTIONS)
    check_choice("reward", reward, ["shaped", "plain"])
    count = check_count("For a task, num_envs", count, most=_MOST_ENVS)
    steps = max(1, round(task.episode_hours / task.scenario.trace.step_hours))
    weather = EndlessWeather(count, task.scenario, new_stream or task._stream, steps, task.varied)
    fleets = EpisodeFleets(count, weather, "numba")
    supply = None if task.scenario.fleet.stores_alone else EpisodeSupply(count, weather, "numba")
    twins = Twins(weather, fleets, partial(task.orders.log_values, task.twin_actions), supply)
    return Episodes(
        weather,
        fleets,
        _OrderActions(task.orders, action, fleets),
        "fleet" if weather.draws_fleets else "full",
        warm_up=twins,
        supply=supply,
        shaping=ShapedReward(twins, len(task.twins), task.price) if reward == "shaped" else None,
        max_episode_steps=max_episode_steps,
        action_repeat=action_repeat,
    )
