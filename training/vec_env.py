"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ..envs.model.observations import State, each_state
from ..envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike
from ..envs.tasks.catalogue import Task
from ..envs.tasks.interfaces import TaskVectorEnv
from ..envs.vector import StorageDispatchVectorEnv
from ..fileio.errors import InputError


class StorageVecEnv(VecEnv):
    """All environments step in one call, on one core.

    Args:
        num_envs, settings: as for `gymnasium.make_vec`.
        scenario: a task or its id, or a scenario for `StorageDispatch-v0`.
        env: or a ready vector environment, perhaps wrapped, with autoreset disabled.

    >>> StorageVecEnv(4, episode_hours=168).reset().shape
    (4, 9)
    >>> StorageVecEnv(4, "tideover:StorageDays-v0").action_space
    Discrete(4)
    """

    def __init__(
        self,
        num_envs: int | None = None,
        scenario: ScenarioLike | Task | None = None,
        *,
        env: VectorEnv[Any, Any, Any] | None = None,
        **settings: Any,
    ) -> None:
        if env is None:
            env = _made(1 if num_envs is None else num_envs, scenario, settings)
        elif settings or num_envs is not None or scenario is not None:
            raise InputError("Give either a ready env, or the arguments to make one.")
        if env.metadata.get("autoreset_mode") is not AutoresetMode.DISABLED:
            raise InputError('A VecEnv resets by itself. Make env with autoreset_mode="Disabled".')
        self.env, self._started = env, False
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> NDArray[np.float32]:
        seed: Any = None if all(seed is None for seed in self._seeds) else list(self._seeds)
        shared = all(options is self._options[0] for options in self._options)
        if shared or not any(self._options):
            observations = self._reset(seed, self._options[0])
        else:
            if not self._started:  # a mask needs every env to have an episode
                self._reset(seed, {})
            for env, options in enumerate(self._options):
                observations = self._reset(seed, options, np.arange(self.num_envs) == env)
        self._started = True
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset(
        self, seed: Any, options: dict[str, Any], mask: NDArray[np.bool_] | None = None
    ) -> NDArray[np.float32]:
        options = dict(options) if mask is None else {**options, "reset_mask": mask.copy()}
        observations, info = self.env.reset(seed=seed, options=options or None)
        for env, own in enumerate(_split(info, self.num_envs)):
            if mask is None or mask[env]:
                self.reset_infos[env] = own
        return np.asarray(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        info["TimeLimit.truncated"] = truncated & ~terminated
        infos, done = _split(info, self.num_envs), terminated | truncated
        if done.any():
            for env in np.flatnonzero(done):
                infos[env]["terminal_observation"] = observations[env].copy()
            observations = self._reset(None, {}, done)
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        frames: Any = self.env.render()
        return frames or [None] * self.num_envs

    def _layers(self) -> Iterator[Any]:
        """The wrappers from the outside in, and then the environment."""
        env = self.env
        while isinstance(env, VectorWrapper):
            yield env
            env = env.env
        yield env

    def _owner(self, name: str) -> Any:
        return next((env for env in self._layers() if hasattr(env, name)), self.env.unwrapped)

    def _each(self, name: str, value: Any, indices: VecEnvIndices) -> list[Any]:
        """Each env's own part of what holds a batch; anything else whole."""
        if isinstance(value, State):
            value = list(each_state(value))
        elif name not in ("levels", "render") or value is None:
            value = [value] * self.num_envs
        return [value[env] for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        spaces = ("observation_space", "action_space")
        name = f"single_{attr_name}" if attr_name in spaces else attr_name
        return self._each(name, getattr(self._owner(name), name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_all(indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name != "render":
            self._check_all(indices)
        result = getattr(self._owner(method_name), method_name)(*arguments, **keywords)
        return self._each(method_name, result, indices)

    def _check_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("These environments are one object. Leave indices out, to reach all.")

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        wrapped = any(isinstance(layer, wrapper_class) for layer in self._layers())
        return [wrapped for _ in self._get_indices(indices)]


def _made(
    count: int, scenario: ScenarioLike | Task | None, settings: Any
) -> VectorEnv[Any, Any, Any]:
    settings = {"autoreset_mode": AutoresetMode.DISABLED} | settings
    name = scenario.removeprefix("tideover:") if isinstance(scenario, str) else scenario
    if name is None or name == "StorageDispatch-v0":
        return StorageDispatchVectorEnv(count, DEFAULT_SCENARIO, **settings)
    if isinstance(name, Task) or re.fullmatch(r"Storage\w+-v\d+", str(name)):
        return TaskVectorEnv(count, **{"task": name} | settings)
    return StorageDispatchVectorEnv(count, name, **settings)


def _split(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Gymnasium's one info of arrays and masks, as an info for each env."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, values in info.items():
        if key.startswith("_") and key[1:] in info:
            continue
        if isinstance(values, dict):
            values = _split(values, count)
        elif np.shape(values)[:1] != (count,):
            values = [values] * count
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        mask = info.get(f"_{key}")
        pairs: Iterable[Any] = zip(infos, values, strict=True)
        for own, value in pairs if mask is None or mask.all() else compress(pairs, mask):
            own[key] = value
    return infos
