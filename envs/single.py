"""StorageDispatch-v0. Stored specs name this module."""

from ..traces.forecast import ForecastLike
from ..traces.splits import Split
from .episodes.fleets import Backend
from .interfaces.base import SingleEnv, refuse_unknown
from .interfaces.dispatch import Fleets, WeatherArguments, dispatch_episodes
from .model.actions import ActionMode
from .model.observations import ObservationMode
from .model.scenario import DEFAULT_SCENARIO, ScenarioLike


class StorageDispatchEnv(SingleEnv):
    """Charge and discharge a fleet of stores so that little demand goes unserved.

    ## Actions
    One number in [-1, 1] for each store. Every action gives a feasible, greedy step.

    - `action="values"`: the marginal value of stored energy, log v_i = 8 (a_i - 1).
      Proposition 2 dispatches. Only differences matter; the scale carries on outside the box.
    - `action="rates"`: a share of full power, and not GW, from full output (-1) to full input (+1).
      Proposition 1 projects it.

    ## Observations
    float32, in the order of `observation_names`. `observation="bare"` keeps the first two rows.
    `observation="fleet"` adds figures of each store and of the climate, before any forecast.

    | name | meaning | range |
    |---|---|---|
    | `level:<store>` | s_i / E_i | 0 to 1 |
    | `residual` | this step's residual / total output power | clipped to +-10 |
    | `mean_24h`, `mean_240h` | exponential means of earlier residuals, likewise | +-10 |
    | `day_sin`, `day_cos` | time of day, UTC | +-1 |
    | `year_sin`, `year_cos` | time of year, from 1 January | +-1 |
    | `forecast_0_6h`, ... | with a forecast: its mean over those hours, as `residual` | +-10 |

    ## Reward
    Minus the step's unserved energy in GWh, times `reward_scale`. The info holds `unserved_gwh`,
    `spilled_gwh` and `rates_gw`, the rates applied as deliverable energy added per hour.
    Where actions are values and lost load has a value, it holds the step's `price_per_mwh` too.
    After a reset they are zero.

    ## Start
    The first step of the weather or, with `episode_hours`, a seeded random step; the stores hold
    their `initial_fraction`. `reset(options=...)` takes `start` (a step or a time), and
    `levels_gwh` (deliverable) or `initial_fraction`.

    ## End
    Truncation, at the end of the window or the data. There is no termination.

    ## Arguments
    - `scenario`: a built-in name, a TOML file or a `Scenario`.
    - `action`, `observation`, `reward_scale`, `episode_hours`: as above.
    - `split`: use only these years, such as `"train"`.
    - `ensemble`, `ensemble_seed`, `block_days`: use this many resampled years.
    - `forecast`: such as `"perfect:48"`, or `"realistic"`, which is simulated from `ensemble_seed`.
    - `fleets`: in place of the scenario's fleet, a list with one for each env; or `RandomFleets`,
      from which each episode draws a fleet and a climate.
    - `backend`: `"numba"`, or `"numpy"` for the same results with no compiling.
    - `max_episode_steps`: truncate sooner than the window or the data would.
    - `render_mode`: `"rgb_array"`.

    ## Version history
    - v0: the first.

    >>> import gymnasium
    >>> env = gymnasium.make("tideover:StorageDispatch-v0", episode_hours=24)
    >>> observation, info = env.reset(seed=1)
    >>> observation[:2]
    array([1., 1.], dtype=float32)
    """

    def __init__(
        self,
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
        render_mode: str | None = None,
        **unknown: object,
    ) -> None:
        refuse_unknown(StorageDispatchEnv, unknown)
        weather = WeatherArguments(scenario, split, ensemble, ensemble_seed, block_days, forecast)
        settings = action, observation, episode_hours, reward_scale, backend, max_episode_steps
        episodes = dispatch_episodes(1, weather, fleets, *settings)
        super().__init__(episodes, render_mode)
