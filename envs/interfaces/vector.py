"""Gymnasium's interface for many episodes in one array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ...compute.arrays import Flags, Floats, Ints
from ...fileio.errors import InputError, check_choice
from ..compiled.stepping import RATES, REWARD, SPILLED, UNSERVED
from ..episodes.core import Episodes
from ..model.observations import Observations, State
from .base import METADATA, BaseEnv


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
        # Terminated, truncated and the info's three masks, on an ordinary step.
        self._usual_flags = np.repeat([[False], [False], [True], [True], [True]], count, axis=1)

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
        nothing = np.zeros((RATES + len(self.scenario.fleet), self.num_envs))
        return self._episodes.observe(), _info(nothing, np.tile(mask, (3, 1)))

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
        info = _info(outcomes, flags[2:])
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
            info["final_info"] = _info(outcomes * flags[1], np.tile(flags[1], (3, 1)))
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


def _info(outcomes: Floats, masks: Flags) -> dict[str, Any]:
    return {
        "unserved_gwh": outcomes[UNSERVED],
        "_unserved_gwh": masks[0],
        "spilled_gwh": outcomes[SPILLED],
        "_spilled_gwh": masks[1],
        "rates_gw": outcomes[RATES:].T,
        "_rates_gw": masks[2],
    }
