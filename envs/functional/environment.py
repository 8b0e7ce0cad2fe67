"""The environments on gymnax's base class. They call `transition` and `observe`."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces

from ...fileio.errors import InputError
from ..episodes.core import Episodes
from ..model.actions import to_action
from ..model.dynamics import EnvState, system_transition
from ..model.observations import CALENDAR_SIZE, State, observe_state, shown_in, with_supply
from ..model.physics import cost_of, system_step
from ..model.stores import Fleet, limits_of
from ..tasks.catalogue import Task
from .tables import JaxInputs, WeatherTables, look_up

# From version 1, gymnax applies the time limit itself, and keeps the last observation.
_BEFORE_GYMNAX_1 = not hasattr(environment.Environment, "is_truncated")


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
        return limits_of(self, step_hours)


_OF_STORES = [field.name for field in fields(Params)][:-1]


@struct.dataclass
class DrawnParams:
    """They hold no fleet, since each episode has its own."""

    max_steps_in_episode: int = struct.field(pytree_node=False)


@struct.dataclass
class EpisodeState:
    """One episode, between steps."""

    time: jax.Array  # steps taken
    levels: jax.Array  # deliverable GWh
    residual_gw: jax.Array
    means_gw: jax.Array
    position: jax.Array  # in the weather's tables
    weather_state: jax.Array  # of a Markov chain, or the number of a drawn system, or -1
    twins: jax.Array  # for a task's shaped reward, the levels of each twin
    units: Any = None  # beside generators or lines, whether each of their units works


class JaxEnv(environment.Environment):  # type: ignore[misc]
    """`StorageDispatch-v0`, or a task. Gradients flow through its steps.

    Attributes:
        observation_names, scenario, task: as in the Gymnasium environment.
    """

    _supports_transition_gradients = _transition_gradients_enabled = True

    def __init__(self, model: Episodes, weather: WeatherTables, task: Task | None = None) -> None:
        self._model, self._weather, self.task = model, weather, task
        self.scenario, self.observation_names = model.scenario, model.observation_names
        self._shape, self._discrete = (len(self.scenario.fleet),), not model.actions.space.shape
        fleet, self._inputs = self.scenario.fleet, None
        if not fleet.stores_alone:
            self._inputs = JaxInputs(fleet, model.params.step_hours, weather.series or {})

    @property
    def default_params(self) -> Any:
        if self._weather.systems is not None:
            return DrawnParams(self._model.most_steps)
        return self.params_for(self.scenario.fleet)

    def params_for(self, fleets: Fleet | Sequence[Fleet]) -> Params:
        """Parameters for another fleet. For several, they have a leading axis for `vmap`."""
        if self._weather.systems is not None:
            raise InputError(
                f"{self.name} draws its own fleets. For yours, use StorageDispatch-v0."
            )
        several, count = [fleets] if isinstance(fleets, Fleet) else fleets, len(self.scenario.fleet)
        if not several or not all(isinstance(f, Fleet) and len(f) == count for f in several):
            raise InputError(f"Give a Fleet of {count} store(s), or a list of such fleets.")
        if any(_beside(fleet) != _beside(self.scenario.fleet) for fleet in several):
            raise InputError(
                "Parameters hold only sizes, so each fleet needs the generators, inflow, minimums, "
                "running costs, regions and lines of this env's scenario. For others, make another."
            )
        rows = np.array([_columns(fleet) for fleet in several]).swapaxes(0, 1)
        columns: Any = map(jnp.asarray, rows[:, 0] if isinstance(fleets, Fleet) else rows)
        return Params(*columns, max_steps_in_episode=self._model.most_steps)  # type: ignore[misc]

    def _fleet(self, params: Any, weather_state: jax.Array) -> Any:
        """That of an episode with this weather: floats, with one for each store."""
        if self._weather.systems is None:
            given = [jnp.asarray(getattr(params, name)) for name in _OF_STORES]
        else:
            given = [look_up(size, weather_state) for size in self._weather.systems[0]]
            given.append(jnp.asarray(1))  # they start full
        kind = jnp.result_type(float, *given)
        for name, array in zip(_OF_STORES, given, strict=True):
            if array.shape:
                self._check_shape(f"params.{name}", array)
        columns: Any = (jnp.broadcast_to(array.astype(kind), self._shape) for array in given)
        return Params(*columns, max_steps_in_episode=params.max_steps_in_episode)  # type: ignore[misc]

    def _check_shape(self, what: str, array: jax.Array) -> None:
        if array.shape != self._shape:
            raise InputError(
                f"{what} has shape {array.shape}. Give shape {self._shape}: one number for each "
                "store. For many environments, use jax.vmap."
            )

    def reset_env(self, key: jax.Array, params: Params) -> tuple[jax.Array, EpisodeState]:
        starts, shaping = self._weather.starts, self._model.shaping
        pick = (jax.random.bits(key, dtype=jnp.uint32) % self._choices(params)).astype(jnp.int32)

        def picked(table: Any, otherwise: Any) -> jax.Array:
            return otherwise if table is None else look_up(table, pick).astype(otherwise.dtype)

        position = picked(starts.positions, pick)
        weather_state = picked(starts.weather_states, jnp.int32(-1))
        fleet = self._fleet(params, weather_state)
        levels = picked(starts.fractions, fleet.initial_fraction) * fleet.deliverable_gwh
        state = EpisodeState(
            time=jnp.int32(0),
            levels=levels,
            residual_gw=self._weather.residual_gw(position, weather_state).astype(levels.dtype),
            means_gw=look_up(starts.means_gw, pick).astype(levels.dtype),
            position=position,
            weather_state=weather_state,
            twins=jnp.tile(levels, (shaping.count if shaping else 0, 1)),
            units=self._inputs and self._inputs.first_units(key),
        )
        return self.get_obs(state, params), state

    def _choices(self, params: Params) -> int:
        """How many of the starts leave room for a whole episode."""
        starts, steps = self._weather.starts, len(self._weather.shown) - 1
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
        fixed, fleet = self._model.params, self._fleet(params, state.weather_state)
        rules = fixed._replace(limits=limits_of(fleet, fixed.step_hours))
        action = self._read(jnp.asarray(action), fleet)
        now = EnvState(state.levels, state.residual_gw, state.means_gw)
        prices = self.scenario.fleet.prices
        moved, outcome, _ = system_transition(rules, self._supply_in(state), prices, now, action)
        weather_state = self._weather.following(key, state.position, state.weather_state)
        residual = self._weather.residual_gw(state.position + 1, weather_state)
        after = state.replace(
            time=state.time + 1,
            levels=moved.levels,
            residual_gw=residual.astype(moved.levels.dtype),
            means_gw=moved.means_gw,
            position=state.position + 1,
            weather_state=weather_state,
            units=self._inputs and self._inputs.next_units(key, state.units),
        )
        info = outcome._asdict()
        after, reward = self._shaped(state, after, info.pop("reward"), fleet)
        # Compiled code cannot raise an error, so a bad action makes the whole outcome NaN.
        sound, results = jnp.isfinite(action).all(), (after.levels, reward, info)
        levels, reward, info = jax.tree.map(lambda part: jnp.where(sound, part, jnp.nan), results)
        after = after.replace(levels=levels)
        seen, ended = self.get_obs(after, params), jnp.asarray(False)
        if _BEFORE_GYMNAX_1:
            truncated = after.time >= params.max_steps_in_episode
            info |= {"terminated": ended, "truncated": truncated, "final_observation": seen}
            ended = truncated
        return seen, after, reward, ended, info

    def _supply_in(self, state: Any) -> Any:
        place = self._weather.place(state.position, state.weather_state)
        return self._inputs and self._inputs.at(place, state.units, state.levels.dtype)

    def _read(self, action: jax.Array, fleet: Params) -> Any:
        """The action as `transition` takes it."""
        kind = fleet.efficiency.dtype
        if self.task is not None and self._discrete:
            if action.shape or not jnp.issubdtype(action.dtype, jnp.integer):
                raise InputError(
                    f"The action must be one whole number; got {action.dtype} of shape "
                    f'{action.shape}. For a number for each store, give action="continuous".'
                )
            table = jnp.asarray(self.task.orders.table, kind)
            action = table.at[action].get(mode="fill", wrap_negative_indices=False)
        self._check_shape("The action", action)
        if self.task is None or self._model.actions.mode == "rates":
            return action
        values = self.task.orders.log_values(action.astype(kind), jnp.log(fleet.efficiency))
        return to_action(self.scenario.fleet, "values", values)

    def _shaped(self, before: Any, after: Any, reward: Any, fleet: Params) -> tuple[Any, Any]:
        if self.task is None or self._model.shaping is None:
            return after, reward
        hours, price = self._model.params.step_hours, self.task.price
        values = self.task.orders.log_values(self.task.twin_actions, jnp.log(fleet.efficiency))
        limits, supply = limits_of(fleet, hours), self._supply_in(before)
        twins = system_step(
            limits, supply, before.twins, before.residual_gw * hours, "values", values
        )
        cost = cost_of(twins, self.scenario.fleet.prices, supply)
        theirs = price * (twins.levels - before.twins).sum(axis=-1) - cost
        own = price * (after.levels - before.levels).sum() + reward
        return after.replace(twins=twins.levels), own - theirs.mean()

    def get_obs(self, state: EpisodeState, params: Any = None, key: Any = None) -> jax.Array:
        fleet = self._fleet(self.default_params if params is None else params, state.weather_state)
        shown, systems = look_up(self._weather.shown, state.position), self._weather.systems
        times, ahead = jnp.split(shown, [CALENDAR_SIZE])
        hours = self._model.params.step_hours
        known: Any = state.time, state.levels, state.residual_gw, state.means_gw, times
        now = State(self.scenario.fleet, hours, *known)
        with_supply(now, self._supply_in(state), limits_of(fleet, hours))
        full = observe_state(now, fleet, ahead)
        described = None if systems is None else look_up(systems[1], state.weather_state)
        seen = shown_in(self._model.observation, full, len(self.scenario.fleet), described)
        return jnp.asarray(seen, jnp.float32)

    def is_terminated(self, state: EpisodeState, params: Params) -> jax.Array:
        return jnp.asarray(False)

    is_terminal = is_terminated

    @property
    def name(self) -> str:
        return "StorageDispatch-v0" if self.task is None else self.task.id

    @property
    def num_actions(self) -> int:
        return len(self.task.orders.table if self.task and self._discrete else self.scenario.fleet)

    def action_space(self, params: Any = None) -> Any:
        if self._discrete:
            return spaces.Discrete(self.num_actions)
        return spaces.Box(-1.0, 1.0, self._shape, jnp.float32)

    def observation_space(self, params: Any = None) -> Any:
        box = self._model.observation_space
        return spaces.Box(jnp.asarray(box.low), jnp.asarray(box.high), box.shape, jnp.float32)


def _beside(fleet: Fleet) -> Any:
    inflows = [(store.inflow_gw, store.inflow, store.region) for store in fleet]
    terms = fleet._plant_prices, fleet._minimums_gw, fleet._burning
    return fleet._in_units, fleet.regions, np.concatenate(terms).tolist(), inflows


def _columns(fleet: Fleet) -> list[Any]:
    fractions = [store.initial_fraction for store in fleet]
    return [*(getattr(fleet, name) for name in _OF_STORES[:-1]), fractions]
