"""A task's episodes: each has weather of its own, a long-run start, and twins for its reward."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...compute.simd import Layout
from ...fileio.errors import check_choice, check_count
from ...traces.trace import HOURS_PER_YEAR
from ..compiled.stepping import PIECE_STOP, POSITION, REWARD, STEP, STOP, Tape
from ..compiled.twin import Constants, follow_order
from ..episodes import LEVEL_OPTIONS, Episodes
from ..model.actions import ActionMode, to_action
from ..model.observations import ObservationMode, Observations, State, calendar
from ..model.stores import Fleet
from .catalogue import Task
from .forecasts import TaskForecasts
from .orders import TASK_ACTIONS, TaskAction, log_values_for
from .streams import ChainStream, GeneratedStream, Stream

TaskReward = Literal["shaped", "plain"]

_SLOT_STEPS = 1024
# A slot takes 40 kB, and a stream of generated weather four times that.
_MOST_ENVS = 16_384


def twins_on(task: Task, fleet: Fleet) -> tuple[Constants, Floats]:
    """The fleet as the task's twins read it, and the log values of each."""
    constants = Constants.of(fleet, task.scenario.trace.step_hours)
    return constants, log_values_for(task.twin_actions, np.log(fleet.efficiency))


class Slots:
    """A stretch of weather for each env. A spare place after each is read, but never used."""

    def __init__(self, count: int, steps: int, step_hours: float) -> None:
        self.steps, self._step_hours = steps, step_hours
        self.firsts = np.arange(count) * (steps + 1)
        size = count * (steps + 1)
        times = np.zeros((size, calendar(0).size), np.float32)
        self.tape = Tape(np.zeros(size), times, pieces=np.zeros((1, 2), np.int64))
        self._states, self._clocks = np.zeros(size, np.int64), np.zeros(count)

    def fill(self, env: int, stream: Stream) -> slice:
        """Draw the env's next stretch, and return its place in the tape."""
        place = slice(self.firsts[env], self.firsts[env] + self.steps)
        self._clocks[env] = clock = stream.clock_hours
        self.tape.pool[place], self._states[place] = stream.draw(self.steps)
        self.tape.calendar[place] = calendar(clock + self._step_hours * np.arange(self.steps))
        return place

    def clock_hours(self, positions: Ints) -> Floats:
        envs, steps = np.divmod(positions, self.steps + 1)
        return self._clocks[envs] + steps * self._step_hours

    def weather_states(self, positions: Ints) -> Ints:
        return self._states[positions]


class TaskEpisodes(Episodes):
    """The core of `TaskEnv`, which documents the arguments."""

    source: Slots
    _forecasts: TaskForecasts | None

    def __init__(
        self,
        count: int,
        task: Task,
        action: TaskAction,
        reward: TaskReward,
        max_episode_steps: int | None,
    ) -> None:
        check_choice("action", action, TASK_ACTIONS)
        check_choice("reward", reward, ["shaped", "plain"])
        check_count("For a task, num_envs", count, most=_MOST_ENVS)
        observation: ObservationMode = "fleet" if task.varied else "full"
        super().__init__(count, task.scenario, "values", observation, 1.0, "numba", task.varied)
        self._orders, self._form, self.shaped = task.orders, action, reward == "shaped"
        self.action_space = task.orders.space(action)
        hours = self.params.step_hours
        self.most_steps = round(task.episode_hours / hours)
        if max_episode_steps is not None:
            self.most_steps = check_count("max_episode_steps", max_episode_steps)
        self.source = Slots(count, min(self.most_steps + 1, _SLOT_STEPS), hours)
        self._warm_up_steps, self._price = round(task.warm_up_hours / hours), task.price
        self._streams: dict[int, Stream] = {}
        self._usual_twins = twins_on(task, self.fleet)
        self._twins = np.zeros((count, len(task.twins), self._progress.memory.shape[1]))
        self._twin_gains = np.zeros_like(self.source.tape.pool)
        self._steps_in_hand = 0  # before any env can reach the end of its slot
        if forecaster := task.scenario._forecaster:
            forecasts = TaskForecasts(forecaster, count, self.source.steps)
            self._give_forecasts(forecaster, forecasts.truth)
            self._forecasts = forecasts

    def restart(self, envs: Ints, options: Mapping[str, Any] | None = None) -> None:
        for option in options or {}:
            check_choice("reset option", option, LEVEL_OPTIONS)
        self._given_levels(options or {})  # so that a refused option changes nothing
        n, (cursors, memory), begun = len(self.fleet), self._progress, self._begun[envs]
        firsts = uniform(self._seeds[envs], begun) * (HOURS_PER_YEAR / self.params.step_hours)
        keys = self._seeds[envs].tolist(), begun.tolist(), firsts.astype(np.int64).tolist()
        cursors[envs, STEP], cursors[envs, STOP] = 0, self.most_steps
        if self._forecasts is not None:
            self._forecasts.restart(envs, self._seeds[envs], begun)
        for env, *key in zip(envs.tolist(), *keys, strict=True):
            self._streams[env], warm_up = self._new_weather(env, *key)
            start = np.append(self._starting_levels(env, None), np.zeros(memory.shape[1] - n))
            self._follow(env, 0, self._streams[env].draw(warm_up)[0], start)
            memory[env] = start
        if (levels := self._given_levels(options or {})) is not None:
            memory[envs, :n] = levels[envs]
        self._twins[envs] = memory[envs, None]
        for env in envs.tolist():
            self._refill(env)
        cursors[envs, PIECE_STOP] = -1
        self._begun[envs] += 1

    def _new_weather(self, env: int, *key: int) -> tuple[Stream, int]:
        """From a seed, an episode's number and its first step: its weather, and its warm-up."""
        chain = self.scenario.trace.chain
        stream = GeneratedStream(*key) if chain is None else ChainStream(chain, *key)
        return stream, self._warm_up_steps

    def _twins_of(self, env: int) -> tuple[Constants, Floats]:
        """Their fleet, and the log values of each."""
        return self._usual_twins

    def _follow(self, env: int, twin: int, residuals: Floats, memory: Floats) -> Floats:
        (constants, values), gains = self._twins_of(env), np.empty_like(residuals)
        layout = Layout(len(self.fleet), 1)
        follow_order(layout, constants, values[twin], residuals, memory, self._price, gains)
        return gains

    def _refill(self, env: int) -> None:
        stream = self._streams[env]
        if self._forecasts is not None and isinstance(stream, GeneratedStream):
            self._forecasts.look_ahead(env, self._progress.cursors[env, STEP], stream)
        place = self.source.fill(env, stream)
        self._progress.cursors[env, POSITION] = place.start
        if self.shaped:
            residuals, twins = self.source.tape.pool[place], enumerate(self._twins[env])
            gains = [self._follow(env, twin, residuals, memory) for twin, memory in twins]
            self._twin_gains[place] = sum(gains) / len(gains)
        self._steps_in_hand = min(self._steps_in_hand, self.source.steps)

    def read_actions(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Floats:
        actions = self._orders.continuous(self._form, given, batch, what)
        efficiency = self.held.of(self.held.limits.efficiency, slice(None) if batch else 0)
        return to_action(self.fleet, "values", log_values_for(actions, np.log(efficiency)))

    def action_for(self, state: State, mode: ActionMode, decision: Floats) -> Any:
        return self._orders.nearest(self._form, state, mode, decision)

    def step(self, actions: Floats) -> tuple[Observations, Floats, int]:
        cursors, levels = self._progress.cursors, self._progress.memory[:, : len(self.fleet)]
        positions, before = cursors[:, POSITION].copy(), levels.copy()
        observations, outcomes, ended = super().step(actions)
        if self.shaped:
            twin_gains = self._twin_gains[positions] * (cursors[:, POSITION] != positions)
            outcomes[REWARD] += self._price * (levels - before).sum(axis=1) - twin_gains
        self._steps_in_hand -= 1
        if self._steps_in_hand <= 0:
            stops = self.source.firsts + self.source.steps
            spent = np.flatnonzero(cursors[:, POSITION] == stops)
            for env in spent.tolist():
                self._refill(env)
            if spent.size:
                observations[spent] = self.observe(spent)
            self._steps_in_hand = int((stops - cursors[:, POSITION]).min())
        return observations, outcomes, ended
