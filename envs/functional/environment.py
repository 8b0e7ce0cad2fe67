"""The environments on gymnax's base class. The step itself is `transition`."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces

from ...fileio.errors import InputError
from ..episodes import Episodes
from ..model.actions import to_action
from ..model.dynamics import EnvParams, EnvState, transition
from ..model.observations import POWER_BOUND
from ..model.physics import dispatch
from ..model.stores import Fleet, Limits
from ..tasks.catalogue import Task
from ..tasks.episodes import TaskEpisodes
from ..tasks.orders import log_values_for
from .timeline import Recorded, Starts, look_up

# From version 1, gymnax tells a time limit from termination, and applies the limit itself.
_REPORTS_ITS_OWN_END = not hasattr(environment.Environment, "is_truncated")


@struct.dataclass
class Params:
    """The fleet, with a number for each store in each array. `replace` gives a changed copy."""

    deliverable_gwh: jax.Array
    output_gw: jax.Array
    input_gw: jax.Array
    efficiency: jax.Array
    leakage_per_hour: jax.Array
    initial_fraction: jax.Array
    # Not an array, so that `grad` and `vmap` can take the parameters whole.
    max_steps_in_episode: int = struct.field(pytree_node=False)

    def limits(self, step_hours: float) -> Any:
        output, intake = self.output_gw * step_hours, self.input_gw * step_hours
        retention = (1 - self.leakage_per_hour) ** step_hours
        numbers: Any = self.deliverable_gwh, output, intake, self.efficiency, retention
        return Limits(*numbers)


@struct.dataclass
class State:
    """One episode, between steps."""

    time: jax.Array  # steps taken
    levels: jax.Array  # deliverable GWh
    residual_gw: jax.Array
    means_gw: jax.Array
    position: jax.Array  # in the weather's tables
    weather_state: jax.Array  # of a Markov chain, or the number of a drawn system, or -1
    twins: jax.Array  # for a task's shaped reward, the levels of each twin


class StorageDispatch(environment.Environment):  # type: ignore[misc]
    """`StorageDispatch-v0`. Gradients flow through its steps.

    Attributes:
        observation_names: as in the Gymnasium environment.
    """

    _supports_transition_gradients = _transition_gradients_enabled = True
    _twin_count = 0

    def __init__(self, model: Episodes, weather: Recorded, starts: Starts) -> None:
        self._model, self._weather, self._starts = model, weather, starts
        self.scenario, self.observation_names = model.scenario, model.observation_names

    @property
    def default_params(self) -> Params:
        return self.params_for(self.scenario.fleet)

    def params_for(self, fleets: Fleet | Sequence[Fleet]) -> Params:
        """Parameters for another fleet. For several, they have a leading axis for `vmap`."""
        several, count = [fleets] if isinstance(fleets, Fleet) else fleets, len(self.scenario.fleet)
        if not several or not all(isinstance(f, Fleet) and len(f) == count for f in several):
            raise InputError(f"Give a Fleet of {count} store(s), or a list of such fleets.")
        rows = np.array([_columns(fleet) for fleet in several]).swapaxes(0, 1)
        columns: Any = map(jnp.asarray, rows[:, 0] if isinstance(fleets, Fleet) else rows)
        return Params(*columns, max_steps_in_episode=self._model.most_steps)  # type: ignore[misc]

    def reset_env(self, key: jax.Array, params: Params) -> tuple[jax.Array, State]:
        starts = self._starts
        pick = (jax.random.bits(key, dtype=jnp.uint32) % self._choices(params)).astype(jnp.int32)

        def picked(table: Any, otherwise: Any) -> jax.Array:
            return otherwise if table is None else look_up(table, pick).astype(otherwise.dtype)

        position, weather_state = (
            picked(starts.positions, pick),
            picked(starts.weather_states, jnp.int32(-1)),
        )
        params = self._in_force(params, weather_state)
        levels = picked(starts.fractions, params.initial_fraction) * params.deliverable_gwh
        kind = params.deliverable_gwh.dtype
        state = State(
            time=jnp.int32(0),
            levels=levels,
            residual_gw=self._weather.residual_gw(position, weather_state).astype(kind),
            means_gw=look_up(starts.means_gw, pick).astype(kind),
            position=position,
            weather_state=weather_state,
            twins=jnp.tile(levels, (self._twin_count, 1)),
        )
        return self.get_obs(state, params), state

    def _in_force(self, params: Params, weather_state: jax.Array) -> Params:
        """Those of an episode with this weather."""
        return params

    def _choices(self, params: Params) -> int:
        """How many of the starts leave room for a whole episode."""
        starts, steps = self._starts, len(self._weather.shown) - 1
        positions = (
            np.arange(len(starts.means_gw)) if starts.positions is None else starts.positions
        )
        choices = int(np.searchsorted(positions, steps - params.max_steps_in_episode, "right"))
        if not choices:
            raise InputError(
                f"max_steps_in_episode is {params.max_steps_in_episode:,}, but the weather has "
                f"{steps - positions[0]:,} steps. Shorten it."
            )
        return choices

    def step_env(self, key: jax.Array, state: Any, action: Any, params: Params) -> tuple[Any, ...]:
        fixed, params = self._model.params, self._in_force(params, state.weather_state)
        rules = EnvParams(params.limits(fixed.step_hours), *fixed[1:])
        now = EnvState(state.levels, state.residual_gw, state.means_gw)
        moved, outcome = transition(rules, now, self._read(jnp.asarray(action), params))
        weather_state = self._weather.following(key, state.position, state.weather_state)
        residual = self._weather.residual_gw(state.position + 1, weather_state)
        after = state.replace(
            time=state.time + 1,
            levels=moved.levels,
            residual_gw=residual.astype(state.residual_gw.dtype),
            means_gw=moved.means_gw,
            position=state.position + 1,
            weather_state=weather_state,
        )
        after, reward = self._shaped(state, after, outcome.reward, params)
        info = outcome._asdict()
        del info["reward"]
        ended = (after.time >= params.max_steps_in_episode) & _REPORTS_ITS_OWN_END
        return self.get_obs(after, params), after, reward, ended, info

    def _read(self, action: jax.Array, params: Params) -> Any:
        """The action as `transition` takes it."""
        if action.shape != params.efficiency.shape:
            raise InputError(
                f"The action has shape {action.shape}. Give shape {params.efficiency.shape}: one "
                "number for each store. For many environments, use jax.vmap."
            )
        return action

    def _shaped(self, before: Any, after: Any, reward: Any, params: Params) -> tuple[Any, Any]:
        return after, reward

    def get_obs(self, state: State, params: Any = None, key: Any = None) -> jax.Array:
        params = self.default_params if params is None else params
        params = self._in_force(params, state.weather_state)
        calendar, forecast = jnp.split(look_up(self._weather.shown, state.position), [4])

        def scaled(power_gw: jax.Array) -> jax.Array:
            return jnp.clip(power_gw * (1 / params.output_gw.sum()), -POWER_BOUND, POWER_BOUND)

        parts = [state.levels * (1 / params.deliverable_gwh), scaled(state.residual_gw[None])]
        if self._model.observation != "bare":
            parts += [scaled(state.means_gw), calendar]
        return jnp.concatenate([*parts, scaled(forecast)], dtype=jnp.float32)

    def is_terminated(self, state: State, params: Params) -> jax.Array:
        return jnp.asarray(False)

    is_terminal = is_terminated

    @property
    def name(self) -> str:
        return "StorageDispatch-v0"

    @property
    def num_actions(self) -> int:
        return len(self.scenario.fleet)

    def action_space(self, params: Any = None) -> Any:
        return spaces.Box(-1.0, 1.0, (self.num_actions,), jnp.float32)

    def observation_space(self, params: Any = None) -> Any:
        box = self._model.observation_space
        return spaces.Box(jnp.asarray(box.low), jnp.asarray(box.high), box.shape, jnp.float32)


class StorageTask(StorageDispatch):
    """A benchmark task, with its actions and its reward."""

    def __init__(self, model: TaskEpisodes, weather: Recorded, starts: Starts, task: Task) -> None:
        super().__init__(model, weather, starts)
        self.task, self._twin_count = task, len(task.twins) * model.shaped
        self._discrete = not model.action_space.shape

    def _read(self, action: jax.Array, params: Params) -> Any:
        if self._discrete:
            if action.shape or not jnp.issubdtype(action.dtype, jnp.integer):
                raise InputError(
                    f"The action must be one whole number; got {action.dtype} of shape "
                    f'{action.shape}. For a number for each store, give action="continuous".'
                )
            # Compiled code cannot raise an error, so a number out of range gives NaN.
            table = jnp.asarray(self.task.orders.table, params.efficiency.dtype)
            action = table.at[action].get(mode="fill", wrap_negative_indices=False)
        chosen = super()._read(action, params).astype(params.efficiency.dtype)
        return to_action(self.scenario.fleet, "values", self._log_values(chosen, params))

    def _log_values(self, actions: Any, params: Params) -> Any:
        return log_values_for(actions, jnp.log(params.efficiency))

    def _shaped(self, before: Any, after: Any, reward: Any, params: Params) -> tuple[Any, Any]:
        if not self._twin_count:
            return after, reward
        hours, price = self._model.params.step_hours, self.task.price
        values = self._log_values(self.task.twin_actions, params)
        twins = dispatch(params.limits(hours), before.twins, before.residual_gw * hours, values)
        theirs = price * (twins.levels - before.twins).sum(axis=-1) - twins.unserved
        own = price * (after.levels - before.levels).sum() + reward
        return after.replace(twins=twins.levels), own - theirs.mean()

    @property
    def name(self) -> str:
        return self.task.id

    @property
    def num_actions(self) -> int:
        return len(self.task.orders.table if self._discrete else self.scenario.fleet)

    def action_space(self, params: Any = None) -> Any:
        return spaces.Discrete(self.num_actions) if self._discrete else super().action_space()


def _columns(fleet: Fleet) -> list[Any]:
    powers = fleet.deliverable_gwh, fleet.output_gw, fleet.input_gw, fleet.efficiency
    return [*powers, *np.transpose([(s.leakage_per_hour, s.initial_fraction) for s in fleet])]
