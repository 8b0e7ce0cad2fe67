"""A task's episodes: each has weather of its own, a long-run start, and twins for its reward."""

from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...fileio.errors import check_choice, check_count
from ..compiled.stepping import look_up
from ..episodes.core import Episodes
from ..episodes.endless import EndlessWeather
from ..episodes.fleets import EpisodeFleets
from ..episodes.streams import Streams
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
        # Where all share a fleet, each discrete action always means the same.
        self._table = None
        if form == "discrete" and fleets.shared:
            self._table = self._as_values(orders.table, fleets.log_efficiency[0])

    def _as_values(self, actions: Floats, log_efficiency: Floats) -> Floats:
        values = self._orders.log_values(actions, log_efficiency)
        return to_action(self._orders.fleet, "values", values)

    def _listed(self, table: Floats, given: Any, batch: tuple[int, ...], what: str) -> Floats:
        """What agents usually send is checked as it is looked up."""
        if type(given) is np.ndarray and given.dtype == np.int64 and batch and given.shape == batch:
            values = np.empty((len(given), table.shape[1]))
            if look_up(table, given, values):
                return values
        return table.take(self._orders.picks(given, batch, what), axis=0)

    def read(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Floats:
        if self._table is not None:
            return self._listed(self._table, given, batch, what)
        actions, logs = (
            self._orders.continuous(self._form, given, batch, what),
            self._fleets.log_efficiency,
        )
        return self._as_values(actions, logs if batch else logs[0])

    def nearest(self, state: State, mode: ActionMode, decision: Floats) -> Any:
        return self._orders.nearest(self._form, state, mode, decision)


def task_episodes(
    count: int,
    task: Task,
    action: TaskAction,
    reward: TaskReward,
    max_episode_steps: int | None,
    streams: Streams | None = None,
    action_repeat: int = 1,
) -> Episodes:
    """The core of `TaskEnv`, which documents the arguments."""
    check_choice("action", action, TASK_ACTIONS)
    check_choice("reward", reward, ["shaped", "plain"])
    count = check_count("For a task, num_envs", count, most=_MOST_ENVS)
    steps = max(1, round(task.episode_hours / task.scenario.trace.step_hours))
    streams = streams or task._streams(count)
    weather = EndlessWeather(count, task.scenario, streams, steps, task.varied)
    fleets = EpisodeFleets(count, weather, "numba")
    twins = Twins(weather, fleets, partial(task.orders.log_values, task.twin_actions[:, None]))
    return Episodes(
        weather,
        fleets,
        _OrderActions(task.orders, action, fleets),
        "fleet" if weather.draws_fleets else "full",
        warm_up=twins,
        shaping=ShapedReward(twins, len(task.twins), task.price) if reward == "shaped" else None,
        max_episode_steps=max_episode_steps,
        action_repeat=action_repeat,
    )
