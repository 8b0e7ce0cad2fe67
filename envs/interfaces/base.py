"""Gymnasium's two interfaces around `Episodes`: for one episode, and for many in one array.

Both keep their arguments as plain data, so that their specs can be stored as JSON.
"""

import copy
import inspect
import os
import sys
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from enum import Enum
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ...compute.arrays import Flags, Floats, Ints
from ...fileio.errors import InputError, check_choice, suggestion
from ...traces.forecast import Forecast
from ..compiled.stepping import RATES, REWARD, SPILLED, UNSERVED
from ..episodes.core import Episodes
from ..model.capabilities import require
from ..model.labels import SpaceLabel
from ..model.observations import Observations, State
from ..model.random_fleets import RandomFleets
from ..model.scenario import Scenario
from ..model.stores import Fleet
from ..tasks.catalogue import Task, is_built_in, task_data
from .scenario_data import fleet_data, fleet_from, forecast_data, scenario_data

# About 570 hourly years, or 50 MB of text. Longer weather stays an object.
_MOST_STORED_STEPS = 5_000_000


def completed_spec(spec: EnvSpec, most_steps: int) -> EnvSpec:
    """The spec with plain arguments, and with the length of an episode."""
    kwargs = {key: _plain(value) for key, value in spec.kwargs.items()}
    return replace(spec, kwargs=kwargs, max_episode_steps=most_steps)


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario) and len(value.trace) <= _MOST_STORED_STEPS:
        return scenario_data(value)
    if isinstance(value, Fleet):
        return fleet_data(value)
    if isinstance(value, RandomFleets):
        return {key: int(number) for key, number in asdict(value).items()}
    if isinstance(value, Task):
        return value.id if is_built_in(value) else _plain(task_data(value))
    if isinstance(value, Forecast):
        return forecast_data(value)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range | set | tuple | list):
        return [_plain(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def fleets_from(given: Any) -> list[Fleet] | RandomFleets | None:
    """The `fleets` argument, checked, and also from the plain data in a stored spec."""
    if given is None or isinstance(given, RandomFleets):
        return given
    mend = "fleets must be a list of Fleet objects, or RandomFleets"
    try:
        if isinstance(given, Mapping):
            return RandomFleets(**given)
        fleets = [given] if isinstance(given, Fleet) else list(map(fleet_from, given))
    except (KeyError, TypeError) as error:
        raise InputError(f"{mend}; got {type(given).__name__} ({error}).") from error
    if len({len(fleet) for fleet in fleets}) != 1:
        raise InputError("fleets must hold at least one fleet, and all with as many stores.")
    return fleets


METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 24}
_STEPS_SHOWN = 72


class UnknownArgumentError(InputError, TypeError):
    """In Python's own words too, since libraries look for them to learn what an env accepts."""


def refuse_unknown(kind: type, unknown: Mapping[str, object]) -> None:
    for key in unknown:
        known = [name for name in inspect.signature(kind).parameters if name != "unknown"]
        raise UnknownArgumentError(
            f"{kind.__name__}.__init__() got an unexpected keyword argument {key!r}. "
            f"{suggestion(key, known)}"
        )


class BaseEnv:
    """Comes before Gymnasium's `Env` or `VectorEnv` among an environment's bases."""

    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def __init__(self, episodes: Episodes, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, METADATA["render_modes"])
            require("render_mode", episodes.scenario, "Rendering")
            if episodes.repeat > 1:
                raise InputError("A frame shows single steps. Drop render_mode or action_repeat.")
        self.render_mode = render_mode
        self.scenario, self.action_mode = episodes.scenario, episodes.params.action
        self.observation_names = episodes.observation_names
        picks_orders = hasattr(self, "task") and self.action_mode == "values"
        SpaceLabel(
            action="task" if picks_orders else self.action_mode,
            observation=episodes.observation,
            stores=len(self.scenario.fleet),
            step_hours=float(self.scenario.trace.step_hours),
            forecast_hours=self.scenario.forecast.hours if self.scenario.forecast else None,
        ).attach(episodes.actions.space)
        self._episodes, self._priced = episodes, bool(episodes.lost_load_per_mwh)
        self._rates = slice(RATES, RATES + len(self.scenario.fleet))
        self._prices: Any = slice(self._rates.stop, None) if self.scenario.fleet.regions else -1
        self._spec: EnvSpec | None = None
        self._seed_due = True
        # Kept only for rendering: the latest outcomes, and how many belong to each env's episode.
        self._recent: deque[Floats] = deque(maxlen=_STEPS_SHOWN)
        self._taken = np.zeros(episodes.count, np.int64)

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium made the environment, with the length of its episodes."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # `gymnasium.make` keeps max_episode_steps for a wrapper, which can only end an episode
        # sooner, while `make_vec` passes it on. So it is read from the call that sets the spec.
        caller = sys._getframe(1)
        if caller.f_code is gymnasium.make.__code__:
            given = caller.f_locals["max_episode_steps"]
            stored = getattr(caller.f_locals["id"], "max_episode_steps", None)
            self._episodes.limit(stored if given is None else given)
        self._spec = spec and completed_spec(spec, self._episodes.most_steps)

    @property
    def np_random(self) -> np.random.Generator:
        """Seeds the episodes, unless `reset` is given a seed. Setting it seeds them anew."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._seed_due = generator, -1, True

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copies share what never changes, so that a search can afford many."""
        for shared in (self.scenario, self.scenario.trace.chain, self._episodes.weather.forecaster):
            memo.setdefault(id(shared), shared)
        other = memo[id(self)] = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def redraw_future(self, seed: int | None = None) -> None:
        """Keep the present, and draw the weather to come anew, as it might follow from here.

        A copy of an env meets the same weather as the original. So a search that steps copies
        has foresight, unless it first calls this on each. Only tasks have it.
        """
        if not self._episodes.started:
            raise ResetNeeded("No episode is running. Call reset() before redraw_future().")
        fresh = int(np.random.default_rng().integers(2**63))
        self._episodes.redraw_future(fresh if seed is None else seed)
        self._seed_due = False

    def _seed_if_due(self) -> None:
        if self._seed_due:
            count = self._episodes.count
            seeds = self.np_random.integers(2**63, size=count).tolist()
            self._episodes.seed(np.arange(count), seeds)
            self._seed_due = False

    def _remember(self, outcomes: Floats) -> None:
        self._recent.append(outcomes[: self._rates.stop].copy())
        self._taken += 1

    def _frame(self, env: int) -> NDArray[np.uint8]:
        from .rendering import draw_frame

        own = [outcomes[:, env] for outcomes in self._recent][::-1][: self._taken[env]][::-1]
        rows = np.reshape(own, (len(own), RATES + len(self.scenario.fleet)))
        return draw_frame(self._episodes.state(env), rows, _STEPS_SHOWN)


_ONLY = np.zeros(1, np.int64)


class SingleEnv(BaseEnv, gymnasium.Env[Observations, ArrayLike]):
    metadata = METADATA

    def __init__(self, episodes: Episodes, render_mode: str | None) -> None:
        super().__init__(episodes, render_mode)
        self.observation_space = episodes.observation_space
        self.action_space = episodes.actions.space
        self._running = False

    @property
    def state(self) -> State:
        """The exact state, as policies take it."""
        return self._episodes.state(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None:
            self._seed_if_due()
        else:
            self._episodes.seed(_ONLY, [seed])
            self._seed_due = False
        self._episodes.restart(_ONLY, options)
        self._running, self._taken[0] = True, 0
        rates = np.zeros(len(self.scenario.fleet))
        info = {"unserved_gwh": 0.0, "spilled_gwh": 0.0, "rates_gw": rates}
        if self._priced:
            regions = len(self.scenario.fleet.regions)
            info["price_per_mwh"] = np.zeros(regions) if regions else 0.0
        return self._episodes.observe(0), info

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        actions = self._episodes.actions.read(action, (), "The action")[None]
        observations, outcomes, ended = self._episodes.step(actions)
        if self.render_mode:
            self._remember(outcomes)
        outcome = outcomes.ravel()
        numbers = outcome.tolist()
        reward, unserved, spilled = numbers[:RATES]
        self._running = not ended
        info = {"unserved_gwh": unserved, "spilled_gwh": spilled, "rates_gw": outcome[self._rates]}
        if self._priced:
            info["price_per_mwh"] = numbers[-1] if self._prices == -1 else outcome[self._prices]
        return observations[0], reward, False, ended > 0, info

    def render(self) -> NDArray[np.uint8] | None:
        return None if self.render_mode is None else self._frame(0)


class BatchEnv(BaseEnv, VectorEnv[Observations, Any, Any]):
    def __init__(
        self, episodes: Episodes, autoreset_mode: AutoresetMode | str, render_mode: str | None
    ) -> None:
        super().__init__(episodes, render_mode)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self._mode}
        self.num_envs = count = episodes.count
        self.single_observation_space = episodes.observation_space
        self.single_action_space = episodes.actions.space
        self.observation_space = batch_space(episodes.observation_space, count)
        self.action_space = batch_space(episodes.actions.space, count)
        self._started = False
        self._waiting: Ints | None = None  # ended, and not yet reset
        # Terminated, truncated and the info's four masks, on an ordinary step.
        self._usual_flags = np.repeat([[False]] * 2 + [[True]] * 4, count, axis=1)

    @property
    def state(self) -> State:
        """The exact states, as batched policies take them."""
        return self._episodes.state()

    @property
    def states(self) -> list[State]:
        """The same one by one, each with its env's own fleet."""
        return [self._episodes.state(env) for env in range(self.num_envs)]

    @property
    def levels(self) -> Floats:
        """The exact levels alone, in deliverable GWh: (envs, stores)."""
        return self._episodes.levels()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each env.")
        if not self._started and not mask.all():
            raise ResetNeeded("Reset every environment once before using reset_mask.")
        self._seed_if_due()
        if seed is not None:
            self._seed(seed, mask)
        self._episodes.restart(np.flatnonzero(mask), options)
        self._started, self._taken[mask] = True, 0
        waiting = np.flatnonzero(self._episodes.ended)
        self._waiting = waiting if waiting.size else None
        nothing = np.zeros((self._episodes.outcome_rows, self.num_envs))
        return self._episodes.observe(), self._info(nothing, np.tile(mask, (4, 1)))

    def _seed(self, seed: int | Sequence[int | None], mask: Flags) -> None:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(int(seed), int(seed) + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"Give one seed, or {self.num_envs}; got {len(seed)}.")
        given = {env: int(s) for env, s in enumerate(seed) if s is not None and mask[env]}
        self._episodes.seed(np.array(list(given), np.int64), list(given.values()))

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Flags, Flags, dict[str, Any]]:
        episodes, waiting = self._episodes, self._waiting
        if not self._started or (waiting is not None and self._mode is AutoresetMode.DISABLED):
            raise ResetNeeded("An environment has no episode running. Call reset() before step().")
        observations, outcomes, ended = episodes.step(
            episodes.actions.read(actions, (self.num_envs,), "The batch of actions")
        )
        if self.render_mode:
            self._remember(outcomes)
        flags = self._usual_flags.copy()
        info = self._info(outcomes, flags[2:])
        if not ended:
            return observations, outcomes[REWARD], flags[0], flags[1], info

        if waiting is not None:
            self._restart(waiting, observations)
        flags[1] = episodes.ended
        finished = np.flatnonzero(flags[1])
        self._waiting = finished if finished.size else None
        if finished.size and self._mode is AutoresetMode.SAME_STEP:
            info["final_obs"] = np.full(self.num_envs, None, object)
            for env in finished:
                info["final_obs"][env] = observations[env].copy()
            info["final_info"] = self._info(outcomes * flags[1], np.tile(flags[1], (4, 1)))
            info["_final_obs"], info["_final_info"] = flags[1].copy(), flags[1].copy()
            outcomes[UNSERVED:, finished] = 0.0
            self._restart(finished, observations)
            self._waiting = None
        return observations, outcomes[REWARD], flags[0], flags[1], info

    def _restart(self, envs: Ints, observations: Observations) -> None:
        self._seed_if_due()
        self._episodes.restart(envs)
        self._taken[envs] = 0
        observations[envs] = self._episodes.observe(envs)

    def render(self) -> tuple[NDArray[np.uint8], ...] | None:
        if self.render_mode is None:
            return None
        return tuple(map(self._frame, range(self.num_envs)))

    def _info(self, outcomes: Floats, masks: Flags) -> dict[str, Any]:
        info: dict[str, Any] = {
            "unserved_gwh": outcomes[UNSERVED],
            "_unserved_gwh": masks[0],
            "spilled_gwh": outcomes[SPILLED],
            "_spilled_gwh": masks[1],
            "rates_gw": outcomes[self._rates].T,
            "_rates_gw": masks[2],
        }
        if self._priced:
            info["price_per_mwh"], info["_price_per_mwh"] = outcomes[self._prices].T, masks[3]
        return info
