"""Gymnasium's interface for one episode at a time."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from ..compiled.stepping import RATES
from ..episodes.core import Episodes
from ..model.observations import Observations, State
from .base import METADATA, BaseEnv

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
        return self._episodes.observe(0), info

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        actions = self._episodes.actions.read(action, (), "The action")[None]
        observations, outcomes, ended = self._episodes.step(actions)
        if self.render_mode:
            self._remember(outcomes)
        outcome = outcomes.ravel()
        reward, unserved, spilled = outcome.tolist()[:RATES]
        self._running = not ended
        info = {"unserved_gwh": unserved, "spilled_gwh": spilled, "rates_gw": outcome[RATES:]}
        return observations[0], reward, False, ended > 0, info

    def render(self) -> NDArray[np.uint8] | None:
        return None if self.render_mode is None else self._frame(0)
