"""StorageDispatch-v0, natively vectorised. Stored specs name this module."""

from gymnasium.vector import AutoresetMode

from ..traces.forecast import ForecastLike
from ..traces.splits import Split
from .episodes.fleets import Backend
from .interfaces.base import BatchEnv, refuse_unknown
from .interfaces.dispatch import Fleets, WeatherArguments, dispatch_episodes
from .model.actions import ActionMode
from .model.observations import ObservationMode
from .model.scenario import DEFAULT_SCENARIO, ScenarioLike


class StorageDispatchVectorEnv(BatchEnv):
    """Many `StorageDispatchEnv` in one array, with the same arguments and the same results.

    `autoreset_mode` is next-step by default. Same-step adds `final_obs` and `final_info` to the
    info; when it is disabled, reset with `options={"reset_mask": mask}`. Other reset options take
    one value, or one for each environment.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        *,
        action: ActionMode = "values",
        observation: ObservationMode = "full",
        episode_hours: float | None = None,
        split: Split = None,
        ensemble: int | None = None,
        ensemble_seed: int = 0,
        block_days: int | None = None,
        reward_scale: float = 1.0,
        backend: Backend = "numba",
        max_episode_steps: int | None = None,
        forecast: ForecastLike = None,
        fleets: Fleets = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **unknown: object,
    ) -> None:
        refuse_unknown(StorageDispatchVectorEnv, unknown)
        weather = WeatherArguments(scenario, split, ensemble, ensemble_seed, block_days, forecast)
        settings = action, observation, episode_hours, reward_scale, backend, max_episode_steps
        episodes = dispatch_episodes(num_envs, weather, fleets, *settings)
        super().__init__(episodes, autoreset_mode, render_mode)
