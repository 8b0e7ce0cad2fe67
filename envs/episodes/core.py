"""The one core behind every environment: single, vector or Stable-Baselines3, task or scenario."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from ...compute.arrays import Flags, Floats, Ints
from ...compute.draws import check_seed, uniform
from ...fileio.errors import InputError, check_choice, check_count
from ...traces.summary import ClimateSummary, stacked
from ..compiled.outages import turn_live_rings
from ..compiled.stepping import (
    NOT_FINITE,
    PIECE,
    PIECE_STOP,
    POSITION,
    RATES,
    STEP,
    STOP,
    Progress,
    StepSettings,
    entry_for,
)
from ..model.actions import ACTION_MODES, ActionMode, log_values_of, not_finite
from ..model.capabilities import require
from ..model.dynamics import EnvParams, EnvState, system_transition
from ..model.observations import (
    CONTEXT_SIZE,
    ObservationMode,
    Observations,
    State,
    calendar,
    observation_bounds,
    observation_names,
    observe_state,
    shown_in,
    supply_features,
    with_supply,
)
from ..model.prices import price_of
from ..model.random_fleets import FleetSizes, descriptors
from .fleets import EpisodeFleets
from .forecasts import EpisodeForecasts
from .twins import NO_GAINS, ShapedReward, Twins
from .windows import WeatherSource

_MOST_REPEATS = 100_000
_OUTAGES = 0x6F757461676573  # keeps these draws apart from those of the episode's window
_REDRAWS = 0x726564726177  # keeps the seeds of redrawn futures apart from those given to `reset`


class Actions(Protocol):
    """What an agent's actions mean. `space` is that of one episode."""

    mode: ActionMode
    space: Space[Any]

    def read(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Floats:
        """As `transition` takes them in that mode. A single env has the `batch` shape ()."""

    def nearest(self, state: State, mode: ActionMode, decision: Floats) -> Any:
        """The member of the space that carries out a policy's decision."""


class Episodes:
    """Many episodes, side by side. One that has ended stands still until it is restarted.

    Args:
        warm_up: sets the starting levels, in place of the fleet's own.
        shaping: adds to the plain reward.
        action_repeat: how many steps of the weather one call of `step` takes.
        lost_load_per_mwh: given where the actions are values in earnest, so that steps have prices.

    Attributes:
        most_steps: the length of the longest episode, in calls of `step`.
        outcome_rows: one for each number of `Outcome`, and then one for each price.
    """

    def __init__(
        self,
        weather: WeatherSource,
        fleets: EpisodeFleets,
        actions: Actions,
        observation: ObservationMode,
        *,
        warm_up: Twins | None = None,
        shaping: ShapedReward | None = None,
        reward_scale: float = 1.0,
        max_episode_steps: int | None = None,
        action_repeat: int = 1,
        lost_load_per_mwh: float | None = None,
    ) -> None:
        self.repeat = check_count("action_repeat", action_repeat, most=_MOST_REPEATS)
        check_choice("observation", observation, ["full", "bare", "fleet"])
        self.weather, self.fleets, self.actions, self.shaping = weather, fleets, actions, shaping
        self.scenario, self.observation, self._warm_up = weather.scenario, observation, warm_up
        (self.count, self._stores), layout = fleets.shape, fleets.layout
        self.limit(max_episode_steps)
        self._inputs = fleets.inputs
        if observation == "fleet":
            require('observation="fleet"', self.scenario)
        check_choice("action", actions.mode, ACTION_MODES)
        self.params = params = EnvParams(
            fleets.limits, fleets.step_hours, actions.mode, reward_scale
        )
        self._forecasts = None
        if weather.forecaster is not None:
            self._forecasts = EpisodeForecasts(
                weather.forecaster, weather.truth, self.count, fleets.backend == "numba"
            )
        shown = self.scenario.fleet, observation, self._forecasts.names if self._forecasts else []
        self.observation_names = observation_names(*shown)
        self.observation_space = Box(*observation_bounds(*shown))
        # The kernel fills whole blocks of lanes.
        self._shape = -(-self.count // layout.width) * layout.width, len(self.observation_names)
        # Observations that hold only what lasts through an episode, and where that lies.
        self._lasting = np.zeros(self._shape, np.float32) if observation == "fleet" else None
        self._description = slice(self._stores + CONTEXT_SIZE, self._shape[1] - len(shown[2]))
        if self._lasting is not None and not weather.draws_fleets:
            self._describe(np.arange(self.count), stacked([weather.climate(0)]))
        self._progress, self._steps_in_hand = Progress.zeros(layout, self.count), 0
        price, gains = (shaping.price, shaping.gains) if shaping else (0.0, NO_GAINS)
        settings = StepSettings.of(params, observation == "bare", price, lost_load_per_mwh)
        self.lost_load_per_mwh = lost_load_per_mwh
        prices = (len(self.scenario.fleet.regions) or 1) if lost_load_per_mwh else 0
        self.outcome_rows = RATES + self._stores + prices
        self._arguments = layout, settings, fleets.blocks, weather.tape, gains, self._progress
        # The columns that end with any forecast, since those of the supply come last.
        self._before_supply = slice(None, -len(supply_features(self.scenario.fleet)) or None)
        self._seeds, self._begun = np.zeros(self.count, np.uint64), np.zeros(self.count, np.int64)

    def limit(self, steps: int | None) -> None:
        """Set `max_episode_steps`. As in Gymnasium, -1 sets none."""
        given = None if steps in (None, -1) else check_count("max_episode_steps", steps)
        self.most_steps = -(
            -self.weather.episode_steps(given and given * self.repeat) // self.repeat
        )

    def _describe(self, envs: Ints, climates: ClimateSummary) -> None:
        if self._lasting is not None:
            sizes = FleetSizes(*map(np.atleast_2d, self.fleets.sizes(envs)))
            self._lasting[envs, self._description] = descriptors(sizes, climates)

    def seed(self, envs: Ints, seeds: list[int]) -> None:
        """Each episode then depends only on its seed and how many came before."""
        self._seeds[envs] = np.array([seed % 2**64 for seed in seeds], np.uint64)
        self._begun[envs] = 0

    def restart(self, envs: Ints, options: Mapping[str, Any] | None = None) -> None:
        """Begin a new episode in each of `envs`. Options hold one value, or one for every env."""
        options, weather, fleets, n = options or {}, self.weather, self.fleets, self._stores
        in_gwh = [] if weather.draws_fleets else ["levels_gwh"]
        known = [*weather.options, *in_gwh, "initial_fraction"]
        for key in options:
            check_choice("reset option", key, known)
        levels = self._given_levels(options)  # first, so that a refused option changes nothing
        if not len(envs):
            return
        start = weather.begin(envs, self._seeds[envs], self._begun[envs], options.get("start"))
        if start.system is not None:
            fleets.give(envs, start.system[0])
            self._describe(envs, start.system[1])
            levels = self._given_levels(options)
        cursors, memory, _ = self._progress
        stops = np.minimum(start.steps + self.most_steps * self.repeat, weather.steps)
        piece_stops = weather.tape.pieces[start.pieces, 1]
        cursors[:, envs] = start.steps, stops, start.positions, start.pieces, piece_stops
        memory.T[envs, :n] = fleets.of(fleets.initial_levels, envs)
        memory.T[envs, n:] = start.means_gw
        if self._inputs.outages.units.size:
            draws = uniform(self._seeds[envs], self._begun[envs], _OUTAGES)
            self._inputs.restart(envs, (draws * 2**53).astype(np.int64))
        if self._warm_up is not None:
            self._warm_up.warm_up(envs, memory)
        if levels is not None:
            memory.T[envs, :n] = levels[envs]
        if self.shaping is not None:
            self.shaping.begin(envs, memory)
        if self._forecasts is not None:
            self._forecasts.begin(envs, start.noise_steps)
        self._begun[envs] += 1
        self._refill()

    def redraw_future(self, seed: int) -> None:
        """Each env keeps its present, and has other weather to come, in later episodes too."""
        envs, (cursors, memory, _) = np.arange(self.count), self._progress
        seeds = (uniform(check_seed(seed), envs, _REDRAWS) * 2**53).astype(np.int64).tolist()
        for env, own in enumerate(seeds):
            position, step = cursors[[POSITION, STEP], env].tolist()
            shown = self._forecasts and self._forecasts.paths_gw(env, step)
            self.weather.redraw(env, cursors[:, env], memory[self._stores :, env], own, shown)
            if self.shaping is not None:
                self.shaping.rewind(env, position)
            self._inputs.outages.redraw(env, own)
        self._refill()
        if self._forecasts is not None:
            for env, own in enumerate(seeds):
                self._forecasts.redraw(env, cursors[STEP, env], own)
        self.seed(envs, seeds)

    @property
    def started(self) -> bool:
        return bool(self._progress.cursors[STOP, : self.count].all())

    def _given_levels(self, options: Mapping[str, Any]) -> Floats | None:
        keys = [key for key in ("levels_gwh", "initial_fraction") if options.get(key) is not None]
        if not keys:
            return None
        if len(keys) > 1:
            raise InputError("Give levels_gwh or initial_fraction, not both.")
        in_gwh = keys == ["levels_gwh"]
        shape, capacity = self.fleets.shape, self.fleets.limits.capacity
        try:
            given = np.broadcast_to(np.asarray(options[keys[0]], np.float64), shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"{keys[0]} must be {shape[1]} number(s), one per store.") from error
        levels = given if in_gwh else given * capacity
        if not ((levels >= 0) & (levels <= capacity * (1 + 1e-12))).all():
            listed = f", {capacity.tolist()} GWh" if self.fleets.shared else ""
            most = f"each deliverable capacity{listed}" if in_gwh else "1"
            raise InputError(f"{keys[0]} must lie between 0 and {most}; got {options[keys[0]]}.")
        return np.minimum(levels, capacity)

    def _refill(self) -> None:
        envs, self._steps_in_hand = self.weather.refill(self._progress.cursors[:, : self.count])
        if len(envs):
            self._inputs.use(self.weather.series)
            if self.shaping is not None:
                self.shaping.look_ahead(envs)

    def _columns(self, envs: Any) -> tuple[Ints, Floats]:
        """These episodes' cursors, and a row of memory for each."""
        cursors, memory, _ = self._progress
        envs = slice(self.count) if envs is None else envs
        return cursors[:, envs], memory[:, envs].T

    @property
    def ended(self) -> Flags:
        cursors = self._columns(None)[0]
        ended: Flags = cursors[STEP] == cursors[STOP]
        return ended

    def levels(self) -> Floats:
        return self._present(slice(self.count)).levels.copy("F")

    def _present(self, envs: Any) -> State:
        """What is observed of these episodes, once any inflow has arrived. It is not a copy."""
        (cursors, memory), tape, n = self._columns(envs), self.weather.tape, self._stores
        positions = cursors[POSITION]
        now = tape.pool.take(positions), memory[..., n:], tape.calendar.take(positions, axis=0)
        state = State(
            self.scenario.fleet, self.params.step_hours, cursors[STEP], memory[..., :n], *now
        )
        return with_supply(state, self._inputs.supply(envs, positions))

    def state(self, env: Any = None) -> State:
        """A copy of the state of one episode; or, if they share a fleet, of some or of all."""
        if env is None and not self.fleets.shared:
            raise InputError("Each env has a fleet of its own. Use `states`, or `action_for`.")
        (cursors, memory), weather = self._columns(env), self.weather
        positions, known = cursors[POSITION], memory.copy("F")
        clock = weather.clock_hours(positions)
        state = State(
            fleet=self.fleets.fleet(0 if self.fleets.shared else env),
            step_hours=self.params.step_hours,
            step=cursors[STEP].copy(),
            levels=known[..., : self._stores],
            residual_gw=weather.tape.pool[positions],
            means_gw=known[..., self._stores :],
            calendar=calendar(clock),
            clock_hours=clock,
            weather_state=weather.states(positions),
        )
        if self._forecasts is not None:
            paths = self._forecasts.paths_gw(slice(None) if env is None else env, state.step)
            state.forecast_gw, state.forecast_error_gw = paths
        envs = slice(self.count) if env is None else env
        return with_supply(state, self._inputs.supply(envs, positions))

    def observe(self, envs: Any = None) -> Observations:
        envs = slice(self.count) if envs is None else envs
        state, n = self._present(envs), self._stores
        ahead = self._forecasts and self._forecasts.means_gw(envs, state.step)
        full = observe_state(state, self.fleets.sizes(envs), ahead)
        described = None if self._lasting is None else self._lasting[envs, self._description]
        return np.ascontiguousarray(shown_in(self.observation, full, n, described), np.float32)

    def step(self, actions: Floats) -> tuple[Observations, Floats, int]:
        """Observations, the `outcome_rows` and the number ended."""
        seen, outcomes, ended = self._step_once(actions)
        if self.repeat > 1:
            for _ in range(self.repeat - 1):
                seen, more, ended = self._step_once(actions)
                outcomes += more
            outcomes[RATES:] /= self.repeat
        return seen, outcomes, ended

    def _step_once(self, actions: Floats) -> tuple[Observations, Floats, int]:
        fleets = self.fleets
        if fleets.backend == "numpy":
            seen, outcomes, ended = self._step_in_numpy(actions)
        else:
            shape, lasting, count = self._shape, self._lasting, self.count
            seen = np.empty(shape, np.float32) if lasting is None else lasting.copy()
            outcomes = np.empty((self.outcome_rows, shape[0]))
            given = np.ascontiguousarray(actions), seen, outcomes
            arguments = self._arguments + self._inputs.compiled + given
            ended = entry_for(*arguments)(*arguments)
            if ended == NOT_FINITE:
                raise not_finite(actions, self.scenario.fleet, "The action")
            if self._forecasts is not None:
                steps = self._progress.cursors[STEP, :count]
                self._forecasts.show(seen[:count, self._before_supply], steps, fleets.per_power)
        if len(seen) != self.count:
            seen, outcomes = seen[: self.count], outcomes[:, : self.count]
        self._steps_in_hand -= 1
        if not self._steps_in_hand:
            self._refill()
        return seen, outcomes, ended

    def _step_in_numpy(self, actions: Floats) -> tuple[Observations, Floats, int]:
        """`system_transition`, and the moves along the tape."""
        if np.count_nonzero(np.isfinite(actions)) < actions.size:
            raise not_finite(actions, self.scenario.fleet, "The action")
        (cursors, memory), tape, n = self._columns(None), self.weather.tape, self._stores
        residual = tape.pool.take(cursors[POSITION])
        before = EnvState(memory[:, :n], residual, memory[:, n:])
        actions, live = np.asfortranarray(actions, np.float64), cursors[STEP] < cursors[STOP]
        supply, prices = (
            self._inputs.supply(slice(None), cursors[POSITION]),
            self.scenario.fleet.prices,
        )
        after, outcome, step = system_transition(self.params, supply, prices, before, actions)
        if self._inputs.outages.units.size:
            turn_live_rings(self._inputs.outages, live)
        outcomes = np.empty((self.outcome_rows, self.count))
        outcomes[:RATES], outcomes[RATES : RATES + n] = outcome[:RATES], outcome.rates_gw.T
        if self.lost_load_per_mwh:
            price = price_of(
                self.params.limits, supply, before.levels, step, log_values_of(actions)
            )
            outcomes[RATES + n :] = self.lost_load_per_mwh * price.share.T
        moving = True if np.count_nonzero(live) == self.count else live
        if moving is not True:
            outcomes[:, ~live] = 0.0
        np.copyto(memory.T[:n], after.levels.T, where=moving)
        np.copyto(memory.T[n:], np.transpose(after.means_gw), where=moving)

        cursors[STEP] += moving
        cursors[POSITION] += moving
        (joins,) = (cursors[POSITION] == cursors[PIECE_STOP]).nonzero()
        if joins.size:
            cursors[PIECE, joins] += 1
            bounds = tape.pieces[cursors[PIECE, joins]]
            cursors[POSITION, joins], cursors[PIECE_STOP, joins] = bounds.T
        return self.observe(), outcomes, int(np.count_nonzero(cursors[STEP] == cursors[STOP]))
