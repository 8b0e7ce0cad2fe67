"""The tasks as Gymnasium environments."""

from gymnasium.vector import AutoresetMode

from ...fileio.atomic import PathLike
from ..interfaces.base import refuse_unknown
from ..interfaces.single import SingleEnv
from ..interfaces.vector import BatchEnv
from .catalogue import Task, load_task
from .episodes import TaskReward, task_episodes
from .orders import TaskAction


class TaskEnv(SingleEnv):
    """A benchmark task. Observations, info and rendering are those of `StorageDispatchEnv`.

    `task` is an id, a `Task` or its file. `StorageHorizon-v0` also takes `stretch`, from 1 to 256.

    ## Actions
    Both forms pick a merit order, and every action gives a feasible, greedy step.

    - `action="discrete"`: one of the orders in which no store charges a less efficient one.
      There are 4 for two stores, and 29 for three. More stores have only the other form.
    - `action="continuous"`: a number in [-1, 1] for each store. A higher one keeps that store's
      energy for later: log v_i = 0.5 a_i - log(efficiency_i) / 2. All zeros is GRTEF.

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
        action: TaskAction = "discrete",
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
        action: TaskAction = "discrete",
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
