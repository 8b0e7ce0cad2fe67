"""`RandomFleets`, and episodes that each draw a fleet and a climate from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import check_seed, uniform
from ...fileio.errors import InputError, check_choice, check_count
from ...traces.generator.regions import Region, training_seed
from ...traces.summary import ClimateSummary, picked, stacked
from ...traces.trace import HOURS_PER_YEAR, Trace
from ..compiled.stepping import PIECE_STOP, POSITION, STEP, STOP, Tape
from ..episodes import LEVEL_OPTIONS, Backend, Episodes
from ..model.actions import ActionMode
from ..model.observations import ObservationMode, calendar, running_means
from ..model.scenario import Scenario
from .drawing import draw_fleets

_MOST_STORES, _MOST_STEPS = 8, 50_000_000
_MIXES_IN_A_REGION = 4
_PAST_YEARS = 3  # they give the figures of a climate, and no episode runs on them
_CLIMATE, _START, _FLEET = range(3)


@dataclass(frozen=True)
class RandomFleets:
    """A distribution from which each episode draws a generated climate, and a fleet that suits it.

    Args:
        stores: in each fleet, from 1 to 8. They run from the longest to the shortest.
        seed: fixes the climates. The env's own seed decides what each episode draws.
        climates: how many there are, from sunny to windy and in both hemispheres.
        years: of weather in each.
        step_hours: the length of a step. It divides 24.
    """

    stores: int = 3
    seed: int = 0
    climates: int = 32
    years: int = 5
    step_hours: int = 1

    def __post_init__(self) -> None:
        check_count("stores", self.stores, most=_MOST_STORES)
        check_seed(self.seed)
        if 24 % check_count("step_hours", self.step_hours):
            raise InputError(f"step_hours must divide 24; got {self.step_hours}.")
        years = check_count("climates", self.climates) * check_count("years", self.years)
        most = int(_MOST_STEPS * self.step_hours / HOURS_PER_YEAR)
        check_count("climates times years", years, most=most)

    def scenario(self, number: int) -> Scenario:
        """One draw, to run policies on. Each number gives another."""
        climates = _climates(self)
        choice = int(uniform(self.seed, check_seed(number), _CLIMATE)[0] * self.climates)
        drawn = draw_fleets(picked(climates.summaries, [choice]), self.stores, self.seed, number)
        return Scenario(drawn.fleet(0), climates.traces[choice], f"random fleet {number}")


class _Climates:
    """Equally long traces with one calendar, end to end. A step of nothing follows each."""

    def __init__(self, fleets: RandomFleets) -> None:
        hours = fleets.step_hours
        self.pasts: list[ClimateSummary] = []
        self.traces: list[Trace] = []
        for number in range(fleets.climates):
            place, mix = divmod(number, _MIXES_IN_A_REGION)
            if mix == 0:
                region = Region(training_seed(fleets.seed, place), _PAST_YEARS + fleets.years)
            past, rest = region.past_and_rest(mix, hours, _PAST_YEARS)
            self.pasts.append(ClimateSummary.of(past))
            self.traces.append(rest)
        self.summaries, self.steps = stacked(self.pasts), len(rest)
        self._clocks = rest.start_hours + hours * np.arange(self.steps + 1.0)
        pools = [np.append(trace.values, 0.0) for trace in self.traces]
        self.means = np.vstack([running_means(pool, hours)[:-1] for pool in pools])
        times = np.tile(calendar(self._clocks).astype(np.float32), (len(pools), 1))
        self.tape = Tape(np.concatenate(pools), times, pieces=np.zeros((1, 2), np.int64))

    def clock_hours(self, positions: Ints) -> Floats:
        return self._clocks[positions % len(self._clocks)]

    def weather_states(self, positions: Ints) -> int:
        return -1


_climates = lru_cache(maxsize=2)(_Climates)


class DrawnEpisodes(Episodes):
    """The core of a `StorageDispatchEnv` that was given `RandomFleets`."""

    source: _Climates

    def __init__(
        self,
        count: int,
        fleets: RandomFleets,
        action: ActionMode,
        observation: ObservationMode,
        episode_hours: float | None,
        reward_scale: float,
        backend: Backend,
        max_episode_steps: int | None,
    ) -> None:
        example = fleets.scenario(0)
        super().__init__(count, example, action, observation, reward_scale, backend, varied=True)
        self._seed, self.source = fleets.seed, _climates(fleets)
        self._set_length(self.source.steps, episode_hours, max_episode_steps, "add years")
        self._drawn = np.zeros(count, np.int64)

    def climate(self, env: int) -> ClimateSummary:
        # The same object each time, so that the general policy keeps its network for an episode.
        return self.source.pasts[int(self._drawn[env])]

    def restart(self, envs: Ints, options: Mapping[str, Any] | None = None) -> None:
        for key in options or {}:
            check_choice("reset option", key, LEVEL_OPTIONS[1:])
        source, n, keys = self.source, len(self.fleet), (self._seeds[envs], self._begun[envs])
        self._given_levels(options or {})  # so that a refused option changes nothing
        choices = (uniform(*keys, _CLIMATE) * len(source.traces)).astype(np.int64)
        spare = source.steps - (self._window or source.steps)
        starts = (uniform(*keys, _START) * (spare + 1)).astype(np.int64)
        self._drawn[envs], climates = choices, picked(source.summaries, choices)
        self.held.give_drawn(envs, draw_fleets(climates, n, *keys, _FLEET, self._seed))
        self._observer.describe(envs, climates)
        positions, (cursors, memory) = choices * (source.steps + 1) + starts, self._progress
        cursors[envs, STEP], cursors[envs, STOP] = starts, starts + self.most_steps
        cursors[envs, POSITION], cursors[envs, PIECE_STOP] = positions, -1
        memory[envs, :n] = self._starting_levels(envs, self._given_levels(options or {}))
        memory[envs, n:] = source.means[positions]
        self._begun[envs] += 1
