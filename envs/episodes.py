"""The one core behind every environment: single, vector or Stable-Baselines3, task or scenario."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike, NDArray

from ..compute.arrays import Floats, Ints
from ..compute.simd import VECTORS, Layout
from ..fileio.ceilings import MAX_ENVS, MAX_STORES_IN_ENVS
from ..fileio.errors import InputError, check_choice, check_count
from ..traces.forecasts.forecaster import Forecaster
from ..traces.summary import ClimateSummary
from ..traces.weather import Record
from .compiled.stepping import (
    NOT_FINITE,
    POSITION,
    RATES,
    STEP,
    STOP,
    Progress,
    Settings,
    Tape,
    entry_for,
)
from .fleets.climates import climate_apart
from .fleets.held import HeldFleets
from .forecasts import EpisodeForecasts, Truth
from .model.actions import ActionMode, as_numbers, boxed_action, not_finite
from .model.dynamics import EnvParams
from .model.observations import (
    ObservationMode,
    Observations,
    State,
    calendar,
    with_forecast_means,
)
from .model.scenario import Scenario
from .numpy_stepping import step_in_numpy
from .observer import Observer

Backend = Literal["numba", "numpy"]
LEVEL_OPTIONS = ("levels_gwh", "initial_fraction")
_WIDTH, _MOST_STORES_IN_LANES = 8, 64
_ACTION_TYPES = np.dtype(np.float32), np.dtype(np.float64)


class Source(Protocol):
    """Weather that episodes read by position."""

    tape: Tape

    def clock_hours(self, positions: Ints) -> Floats:
        """When each of these steps begins, in hours since 1970."""

    def weather_states(self, positions: Ints) -> Any:
        """The Markov chain's state at each, or just -1 on other weather."""


class _ByEpisode(NamedTuple):
    """`Progress`, seen with a row for each episode."""

    cursors: Ints
    memory: Floats


class Episodes(ABC):
    """Many episodes, side by side. Subclasses say where they start.

    An episode that has ended stands still until it is restarted.

    Attributes:
        most_steps: the length of the longest episode.
        action_space: that of one episode.
        fleet: the scenario's. Where fleets are varied, it gives only their size and names.
    """

    source: Source
    most_steps: int
    forecaster: Forecaster | None = None
    _forecasts: EpisodeForecasts | None = None

    def __init__(
        self,
        count: int,
        scenario: Scenario,
        action: ActionMode,
        observation: ObservationMode,
        reward_scale: float,
        backend: Backend,
        varied: bool = False,
    ) -> None:
        check_choice("backend", backend, ["numba", "numpy"])
        check_positive("reward_scale", reward_scale)
        self.scenario, self.fleet, n = scenario, scenario.fleet, len(scenario.fleet)
        self.count = check_count("num_envs", count, most=MAX_ENVS)
        check_count(f"With {n} stores, num_envs", count, most=MAX_STORES_IN_ENVS // n)
        in_lanes = VECTORS and backend == "numba" and count >= _WIDTH and n <= _MOST_STORES_IN_LANES
        self._layout, hours = Layout(n, _WIDTH if in_lanes else 1), scenario.trace.step_hours
        self.held = HeldFleets(self.fleet, count, self._layout, hours, varied)
        params = EnvParams.of(self.fleet, hours, action, float(reward_scale))
        self.params = params._replace(limits=self.held.limits)
        self.observation, self.backend = observation, backend
        self._padded = -(-count // self._layout.width) * self._layout.width
        self._observer = Observer(self.fleet, self.held, observation, count, self._padded)
        self.observation_names, self.observation_space = self._observer.names_and_space([])
        self.action_space: Space[Any] = Box(-1.0, 1.0, (n,), np.float32)

        self._columns = Progress.zeros(self._layout, count)
        self._view_by_episode()
        self._constants = Settings.of(params, observation == "bare"), self.held.blocks
        self._seeds = np.zeros(count, np.uint64)
        self._begun = np.zeros(count, np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_by_episode()  # a copy of a view no longer follows the array that it shows

    def _view_by_episode(self) -> None:
        cursors, memory, _ = self._columns
        self._progress = _ByEpisode(cursors[:, : self.count].T, memory[:, : self.count].T)

    def _set_length(self, steps: int, hours: float | None, limit: int | None, mend: str) -> None:
        """For episodes that are windows of this many steps of weather."""
        self._window = None
        if hours is not None:
            check_positive("episode_hours", hours)
            self._window = max(1, round(hours / self.params.step_hours))
            if self._window > steps:
                raise InputError(
                    f"episode_hours is {hours:,g}, but the weather has "
                    f"{steps * self.params.step_hours:,g} hours. Shorten it, or {mend}."
                )
        self.most_steps = self._window or steps
        if limit is not None:
            self.most_steps = min(self.most_steps, check_count("max_episode_steps", limit))

    def climate(self, env: int) -> ClimateSummary:
        """What a policy may be told of an episode's climate."""
        return self._climate

    @cached_property
    def _climate(self) -> ClimateSummary:
        return climate_apart(self._record(), self.scenario)[0]

    def _record(self) -> Record:
        return Record(self.scenario.trace)

    def _give_forecasts(self, forecaster: Forecaster, truth: Truth) -> None:
        self.forecaster = forecaster
        self._forecasts = EpisodeForecasts(forecaster, truth, self.count)
        shown = self._observer.names_and_space(self._forecasts.names)
        self.observation_names, self.observation_space = shown

    def _with_forecast(self, observations: Observations, envs: Any) -> Observations:
        if self._forecasts is None:
            return observations
        means = self._forecasts.means_gw(envs, self._progress.cursors[envs, STEP])
        total = self.fleet.output_gw.sum()
        if self.held.varied:
            total = 1 / self.held.per_output[envs][..., None]
        return with_forecast_means(observations, means, total)

    @abstractmethod
    def restart(self, envs: Ints, options: Mapping[str, Any] | None = None) -> None:
        """Begin a new episode in each of `envs`. Options hold one value, or one for every env."""

    def seed(self, envs: Ints, seeds: list[int]) -> None:
        """Each episode then depends only on its seed and how many came before."""
        self._seeds[envs] = np.array([seed % 2**64 for seed in seeds], np.uint64)
        self._begun[envs] = 0

    def _given_levels(self, options: Mapping[str, Any]) -> Floats | None:
        shape, capacity = (self.count, len(self.fleet)), self.held.limits.capacity
        keys = [key for key in LEVEL_OPTIONS if options.get(key) is not None]
        if not keys:
            return None
        if len(keys) > 1:
            raise InputError("Give levels_gwh or initial_fraction, not both.")
        in_gwh = keys == ["levels_gwh"]
        try:
            given = np.broadcast_to(np.asarray(options[keys[0]], np.float64), shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"{keys[0]} must be {shape[1]} number(s), one per store.") from error
        levels = given if in_gwh else given * capacity
        if not ((levels >= 0) & (levels <= capacity * (1 + 1e-12))).all():
            listed = f", {capacity.tolist()} GWh" * (not self.held.varied)
            most = f"each deliverable capacity{listed}" if in_gwh else "1"
            raise InputError(f"{keys[0]} must lie between 0 and {most}; got {options[keys[0]]}.")
        return np.minimum(levels, capacity)

    def _starting_levels(self, envs: Any, given: Floats | None) -> Any:
        return self.held.of(self.held.initial_levels, envs) if given is None else given[envs]

    @property
    def ended(self) -> NDArray[np.bool_]:
        cursors = self._progress.cursors
        ended: NDArray[np.bool_] = cursors[:, STEP] == cursors[:, STOP]
        return ended

    def levels(self) -> Floats:
        return self._progress.memory[:, : len(self.fleet)].copy("F")

    def state(self, envs: int | slice = slice(None)) -> State:
        """A copy of the state of one episode, or of several that share a fleet."""
        if self.held.varied and isinstance(envs, slice):
            raise InputError("Each env has a fleet of its own. Use `states`, or `action_for`.")
        n, (cursors, memory), source = len(self.fleet), self._progress, self.source
        positions, known = cursors[envs, POSITION], memory[envs].copy("F")
        clock = source.clock_hours(positions)
        state = State(
            fleet=self.fleet if isinstance(envs, slice) else self.held.fleet(envs),
            step_hours=self.params.step_hours,
            step=cursors[envs, STEP].copy(),
            levels=known[..., :n],
            residual_gw=source.tape.pool[positions],
            means_gw=known[..., n:],
            calendar=calendar(clock),
            clock_hours=clock,
            weather_state=source.weather_states(positions),
        )
        if self._forecasts is not None:
            state.forecast_gw, state.forecast_error_gw = self._forecasts.paths_gw(envs, state.step)
        return state

    def observe(self, envs: Any = slice(None)) -> Observations:
        cursors, memory = self._progress
        seen = self._observer.observe(envs, self.source.tape, cursors[envs, POSITION], memory[envs])
        return self._with_forecast(seen, envs)

    def read_actions(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Floats:
        """An agent's actions, as `step` takes them. A single env has the `batch` shape ()."""
        shape = *batch, self._layout.stores
        ready = type(given) is np.ndarray and given.shape == shape and given.dtype in _ACTION_TYPES
        return given if ready else as_numbers(given, shape, what)  # type: ignore[return-value]

    def action_for(self, state: State, mode: ActionMode, decision: Floats) -> Any:
        """The member of the action space that carries out a policy's decision."""
        if mode != self.params.action:
            raise InputError(f"This policy gives {mode}. Make the env with that action.")
        return boxed_action(state.fleet, mode, decision)

    def step(self, actions: Floats) -> tuple[Observations, Floats, int]:
        """Observations, outcomes (a row for each number of `Outcome`) and the number ended."""
        if self.backend == "numpy":
            return self._step_numpy(actions)
        actions, layout = np.ascontiguousarray(actions), self._layout
        seen, outcomes = self._observer.blank(), np.empty((RATES + layout.stores, self._padded))
        arguments = *self._constants, self.source.tape, self._columns, actions, seen, outcomes
        ended = entry_for(layout, *arguments)(layout, *arguments)
        if ended == NOT_FINITE:
            raise not_finite(actions, self.fleet, "The action")
        if self._padded != self.count:
            seen, outcomes = seen[: self.count], outcomes[:, : self.count]
        if self._forecasts is not None:  # spares the usual step a call
            seen = self._with_forecast(seen, slice(None))
        return seen, outcomes, ended

    def _step_numpy(self, actions: Floats) -> tuple[Observations, Floats, int]:
        if not np.isfinite(actions).all():
            raise not_finite(actions, self.fleet, "The action")
        cursors, memory = self._progress
        outcomes = step_in_numpy(self.params, self.source.tape, cursors.T, memory.T, actions)
        return self.observe(), outcomes, int(np.count_nonzero(self.ended))


def check_positive(what: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a positive number; got {value!r}.")
