"""`StorageFleets` in JAX: each episode picks one of many systems that were drawn beforehand."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from ...fileio.errors import InputError
from ...traces.summary import stacked
from ..fleets.descriptors import descriptors
from ..fleets.drawing import Drawn
from ..model.stores import Fleet
from ..tasks.catalogue import Task
from ..tasks.episodes import TaskEpisodes
from ..tasks.fleets import System
from .environment import Params, State, StorageTask
from .timeline import Regional, Starts, look_up


@struct.dataclass
class DrawnParams:
    """They hold no fleet, since each episode has its own."""

    max_steps_in_episode: int = struct.field(pytree_node=False)


class StorageFleets(StorageTask):
    """`StorageFleets-v0`. The state's `weather_state` is the number of the episode's system."""

    def __init__(
        self,
        model: TaskEpisodes,
        weather: Regional,
        starts: Starts,
        task: Task,
        systems: Sequence[System],
    ) -> None:
        super().__init__(model, weather, starts, task)
        self._sizes = Drawn(*map(np.vstack, zip(*(each.sizes for each in systems), strict=True)))
        figures = descriptors(self._sizes, stacked([each.climate for each in systems]))
        self._described = figures.astype(np.float32)

    @property
    def default_params(self) -> Any:
        return DrawnParams(self._model.most_steps)

    def params_for(self, fleets: Fleet | Sequence[Fleet]) -> Params:
        raise InputError(f"{self.name} draws its own fleets. For yours, use StorageDispatch-v0.")

    def _in_force(self, params: Params, weather_state: jax.Array) -> Params:
        own: Any = [look_up(figure, weather_state) for figure in self._sizes]
        full = jnp.ones_like(own[0])
        return Params(*own, full, params.max_steps_in_episode)  # type: ignore[call-arg]

    def get_obs(self, state: State, params: Any = None, key: Any = None) -> jax.Array:
        described = look_up(self._described, state.weather_state)
        return jnp.concatenate([super().get_obs(state, params), described])
