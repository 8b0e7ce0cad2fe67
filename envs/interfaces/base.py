"""What the single and the vector environments have in common, around their `Episodes`."""

import copy
import inspect
import sys
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numpy.typing import NDArray

from ...compute.arrays import Floats
from ...fileio.errors import InputError, check_choice, suggestion
from ..compiled.stepping import RATES
from ..episodes.core import Episodes
from ..model.capabilities import require
from ..model.labels import SpaceLabel
from .specs import completed_spec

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
        SpaceLabel(
            action="task" if hasattr(self, "task") else self.action_mode,
            observation=episodes.observation,
            stores=len(self.scenario.fleet),
            step_hours=float(self.scenario.trace.step_hours),
            forecast_hours=self.scenario.forecast.hours if self.scenario.forecast else None,
        ).attach(episodes.actions.space)
        self._episodes = episodes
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
        self._recent.append(outcomes.copy())
        self._taken += 1

    def _frame(self, env: int) -> NDArray[np.uint8]:
        from .rendering import draw_frame

        own = [outcomes[:, env] for outcomes in self._recent][::-1][: self._taken[env]][::-1]
        rows = np.reshape(own, (len(own), RATES + len(self.scenario.fleet)))
        return draw_frame(self._episodes.state(env), rows, _STEPS_SHOWN)
