"""The tasks as Gymnasium environments.

Each episode has weather of its own, a long-run start, and twins for its reward.
"""

from functools import partial
from typing import Any, Literal

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...fileio.atomic import PathLike
from ...fileio.errors import Unstated, check_choice, check_count
from ..compiled.stepping import look_up
from ..episodes.core import Episodes
from ..episodes.endless import EndlessWeather
from ..episodes.fleets import EpisodeFleets
from ..episodes.streams import Streams
from ..episodes.twins import ShapedReward, Twins
from ..interfaces.base import BatchEnv, SingleEnv, refuse_unknown
from ..interfaces.dispatch import StoreActions
from ..model.actions import LOG_VALUE_PER_ACTION, ActionMode, to_action
from ..model.observations import State
from .catalogue import Task, load_task
from .orders import TASK_ACTIONS, MeritOrders, TaskAction

TaskReward = Literal["shaped", "plain"]

# An env's part of the tape takes 40 kB, and a stream of generated weather four times that.
_MOST_ENVS = 16_384
_USUAL_ACTION: Any = Unstated("discrete")


class _OrderActions:
    """A merit order, in either form."""

    mode: ActionMode = "values"

    def __init__(self, orders: MeritOrders, form: TaskAction, fleets: EpisodeFleets) -> None:
        self._orders, self._form, self._fleets = orders, form, fleets
        self.space = orders.space(form)
        # Where all share a fleet, each action always means the same.
        self._table, self._at_zero = None, None
        if form == "discrete" and fleets.shared:
            self._table = self._as_values(orders.table, fleets.log_efficiency[0])
        elif fleets.shared:
            self._numbers = StoreActions(self.mode, len(orders.fleet))
            self._at_zero = orders.log_values(0.0, fleets.log_efficiency) / LOG_VALUE_PER_ACTION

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
        if self._at_zero is not None and batch:  # `_as_values` in place; the step refuses a NaN
            slope = self._orders.reach / LOG_VALUE_PER_ACTION
            values: Floats = np.multiply(self._numbers.read(given, batch, what), slope, dtype=float)
            values += self._at_zero
            values += 1
            return values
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
    if isinstance(action, Unstated) and not task.orders.listed:
        action = "continuous"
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
        StoreActions(action, len(task.scenario.fleet))
        if action == "rates"
        else _OrderActions(task.orders, action, fleets),
        "fleet" if weather.draws_fleets else "full",
        warm_up=twins,
        shaping=ShapedReward(twins, len(task.twins), task.price) if reward == "shaped" else None,
        max_episode_steps=max_episode_steps,
        action_repeat=action_repeat,
    )


class TaskEnv(SingleEnv):
    """A benchmark task. Observations, info and rendering are those of `StorageDispatchEnv`.

    `task` is an id, a `Task` or its file. `StorageHorizon-v0` also takes `stretch`, from 1 to 256.

    ## Actions
    Every action gives a feasible, greedy step. The first two forms pick a merit order.

    - `action="discrete"`: one of the orders in which no store charges a less efficient one.
      There are 4 for two stores, and 29 for three. It is the default, where they can be listed.
    - `action="continuous"`: a number in [-1, 1] for each store. A higher one keeps that store's
      energy for later: log v_i = 0.5 a_i - log(efficiency_i) / 2. All zeros is GRTEF. It is the
      default on other tasks, such as `StorageMany-v0` and `StorageRegions-v0`.
    - `action="rates"`: a share of each store's full power, from -1 (discharge) to 1 (charge), as
      in `StorageDispatchEnv`. In JAX, the step has a gradient with respect to it.

    Beside generators with a cost, an order also gives each store its place among them. A continuous
    -1 spends the store before any runs, and 1 runs them all first and has them refill it. Discrete
    actions are listed for up to two stores and three prices.

    `action_repeat` holds each action for so many steps of the weather. Rewards and energies are
    then sums, `rates_gw` is a mean, and `max_episode_steps` counts actions. An episode is a
    whole number of actions, so it is rounded up if `action_repeat` does not divide it.

    ## Reward
    - `reward="shaped"`: the step's gain, less the mean gain of twin fleets that meet the same
      weather under fixed orders. A gain is the rise in stored energy times the task's price, less
      the unserved energy. The best policy in the long run is that of the plain reward.
    - `reward="plain"`: minus the unserved energy in GWh.

    In both, running costs count as the unserved energy that would cost as much.

    ## Start
    Each episode draws new weather from a random time of year. The stores hold what the first twin
    left in them after a long warm-up, unless `reset(options=...)` gives `levels_gwh` or
    `initial_fraction`.

    ## End
    Truncation, after the task's episode or, in its place, `max_episode_steps`. There is no
    termination.

    ## Version history
    - v0: the first.

    >>> import gymnasium
    >>> gymnasium.make("tideover:StorageDays-v0").action_space
    Discrete(4)
    """

    def __init__(
        self,
        task: PathLike | Task = "StorageDays-v0",
        *,
        action: TaskAction = _USUAL_ACTION,
        reward: TaskReward = "shaped",
        stretch: int | None = None,
        action_repeat: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **unknown: object,
    ) -> None:
        refuse_unknown(TaskEnv, unknown)
        self.task = load_task(task, stretch)
        episodes = task_episodes(
            1, self.task, action, reward, max_episode_steps, None, action_repeat
        )
        super().__init__(episodes, render_mode)


class TaskVectorEnv(BatchEnv):
    """Many `TaskEnv` in one array, with the same arguments and the same results.

    `autoreset_mode` and reset options are as for `StorageDispatchVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        task: PathLike | Task = "StorageDays-v0",
        *,
        action: TaskAction = _USUAL_ACTION,
        reward: TaskReward = "shaped",
        stretch: int | None = None,
        action_repeat: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **unknown: object,
    ) -> None:
        refuse_unknown(TaskVectorEnv, unknown)
        self.task = load_task(task, stretch)
        episodes = task_episodes(
            num_envs, self.task, action, reward, max_episode_steps, None, action_repeat
        )
        super().__init__(episodes, autoreset_mode, render_mode)
