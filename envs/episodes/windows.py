"""How episodes meet their weather, and the episodes that are windows of weather held whole."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...fileio.errors import InputError, check_positive
from ...traces.forecast import Forecaster
from ...traces.summary import ClimateSummary, picked
from ...traces.trace import Trace
from ...traces.weather import Record, Weather
from ..compiled.stepping import Tape
from ..model.climates import climate_apart
from ..model.observations import calendar, mean_gains, running_means
from ..model.random_fleets import (
    CLIMATE,
    FLEET,
    START,
    FleetSizes,
    RandomFleets,
    climates_of,
    draw_fleets,
)
from ..model.scenario import Scenario

Seeds = NDArray[np.uint64]
ENDLESS = 2**62


class Start(NamedTuple):
    """Where some new episodes begin. Each field has a row for each, or one value for all."""

    steps: Ints  # of the weather, that lie before it
    positions: Ints  # on the tape
    pieces: Ints
    means_gw: Floats
    noise_steps: Any = 0  # where its forecasts' errors begin in the forecaster's noise
    # Where each episode has a climate of its own: the fleet that suits it, and its figures.
    system: tuple[FleetSizes, ClimateSummary] | None = None


class WeatherSource(ABC):
    """Lays weather on a tape, which a step reads by position, and says where episodes begin.

    Attributes:
        scenario: whose weather it is. If it draws fleets, this is one example.
        series: its named series, at each position on the tape.
        steps: the length of the weather.
        draws_fleets: whether each episode has a climate of its own, and a fleet that suits it.
        options: the reset options that it takes.
    """

    scenario: Scenario
    tape: Tape
    series: Mapping[str, Floats]
    steps = ENDLESS
    forecaster: Forecaster | None = None
    draws_fleets = False
    options: tuple[str, ...] = ()

    @abstractmethod
    def episode_steps(self, max_episode_steps: int | None) -> int:
        """The length of the longest episode."""

    @abstractmethod
    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, start: Any) -> Start:
        """An episode depends only on its seed, its number and the reset option `start`."""

    def refill(self, cursors: Ints) -> tuple[Ints, int]:
        """Lay more tape where it is used up. Returns for which envs, and how long all will last."""
        return np.empty(0, np.int64), ENDLESS

    def redraw(
        self, env: int, cursor: Ints, means_gw: Floats, seed: int, shown: Any = None
    ) -> None:
        """Have the next `refill` lay a new future, given the present and any forecast `shown`."""
        raise InputError(
            "This environment replays fixed weather, which has only one future. Make a task of its "
            'scenario, as in gymnasium.make("tideover:StorageTask-v0", task=make_task(scenario)).'
        )

    @abstractmethod
    def clock_hours(self, positions: Ints) -> Floats:
        """When each of these steps begins, in hours since 1970."""

    @abstractmethod
    def states(self, positions: Ints) -> Any:
        """The Markov chain's state at each, or -1 on other weather."""

    @abstractmethod
    def truth(self, envs: Ints, steps: Ints, count: int) -> tuple[Floats, Floats]:
        """The residual for `count` steps from each env's, NaN past the end; and when it begins."""

    def climate(self, env: int) -> ClimateSummary:
        """What a policy may be told of it. The same object, for as long as it holds."""
        return self._climate

    @cached_property
    def _climate(self) -> ClimateSummary:
        return climate_apart(self._record(), self.scenario)[0]

    def _record(self) -> Record:
        return Record(self.scenario.trace)


class WeatherIndex:
    """Equally long weathers on one tape, so that an episode can start anywhere in constant time.

    A step of zero residual follows each. The final observation shows it when the data ends.

    Attributes:
        steps: the length of each, without that step.
    """

    def __init__(self, weathers: Sequence[Weather]) -> None:
        records = [weather.record for weather in weathers]
        self.step_hours, pools = records[0].step_hours, [np.append(r.pool, 0.0) for r in records]
        edges = np.cumsum([0, *map(len, pools)])
        self._year_starts = np.hstack([r.starts + edges[k] for k, r in enumerate(records)])
        self._year_clocks = np.hstack([record.clock_hours for record in records])
        states = [np.pad(r.states, (0, 1), "edge") for r in records if r.states is not None]
        self.states = np.hstack(states) if states else None

        parts: list[Any] = []
        for k, weather in enumerate(weathers):
            parts += [(edges[k] + leg.starts[:, 0], leg.lengths) for leg in weather.legs(range(1))]
            parts.append((edges[k + 1] - 1, 1))
        firsts, lengths = map(np.hstack, zip(*parts, strict=True))
        times = calendar(self.clock_hours(np.arange(edges[-1]))).astype(np.float32)
        self.tape = Tape(np.hstack(pools), times, np.column_stack([firsts, firsts + lengths]))
        self._first_steps = np.cumsum(lengths) - lengths
        self.steps = int(lengths.sum()) // len(weathers) - 1

        # A running mean inside a piece is the pool's own, plus a fading offset from the join.
        self._means = np.vstack([running_means(pool[:-1], self.step_hours) for pool in pools])
        self._offsets = np.zeros((len(firsts), self._means.shape[1]))
        stops = self.tape.pieces[:-1, 1]
        jumps, fades = self._means[stops] - self._means[firsts[1:]], self._fade(lengths)
        for piece in np.flatnonzero(~np.isin(stops, edges)):
            self._offsets[piece + 1] = self._offsets[piece] * fades[piece] + jumps[piece]

    def clock_hours(self, positions: Ints) -> Floats:
        years = np.searchsorted(self._year_starts, positions, side="right") - 1
        into_year = (positions - self._year_starts[years]) * self.step_hours
        clocks: Floats = self._year_clocks[years] + into_year
        return clocks

    def _fade(self, steps: Ints) -> Floats:
        return (1 - mean_gains(self.step_hours)) ** steps[:, None]

    def locate(self, steps: Ints) -> tuple[Ints, Ints]:
        """The position and the piece of each of these steps, which count on through them all."""
        pieces = np.searchsorted(self._first_steps, steps, side="right") - 1
        return (self.tape.pieces[pieces, 0] - self._first_steps[pieces]) + steps, pieces

    def seek(self, steps: Ints) -> Start:
        positions, pieces = self.locate(steps)
        offsets = self._offsets[pieces] * self._fade(steps - self._first_steps[pieces])
        return Start(steps, positions, pieces, self._means[positions] + offsets)


class Windows(WeatherSource):
    """The whole of a scenario's weather or, with `hours`, seeded random windows of it."""

    options: tuple[str, ...] = ("start",)
    _more_weather = "set ensemble"

    def __init__(
        self,
        count: int,
        scenario: Scenario,
        weather: Weather,
        hours: float | None,
        index: WeatherIndex | None = None,
    ) -> None:
        self._count, self.scenario, self._weather = count, scenario, weather
        self.index = index or WeatherIndex([weather])
        self.tape, self.steps = self.index.tape, self.index.steps
        self.forecaster = weather.forecaster
        self.series = {k: np.pad(each, (0, 1), "edge") for k, each in weather.record.series.items()}
        self._window, step_hours = self.steps, self.index.step_hours
        if hours is not None:
            self._window = max(1, round(check_positive("episode_hours", hours) / step_hours))
            if self._window > self.steps:
                raise InputError(
                    f"episode_hours is {hours:,g}, but the weather has "
                    f"{self.steps * step_hours:,g} hours. Shorten it, or {self._more_weather}."
                )

    def episode_steps(self, max_episode_steps: int | None) -> int:
        return min(self._window, max_episode_steps or self._window)

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, start: Any) -> Start:
        if start is None:
            return self.index.seek(self._drawn_steps(seeds, episodes))
        return self.index.seek(self._given_steps(start)[envs])

    def _drawn_steps(self, *keys: Any) -> Ints:
        return (uniform(*keys) * (self.steps - self._window + 1)).astype(np.int64)

    def _given_steps(self, start: Any) -> Ints:
        if isinstance(start, str | datetime):
            if not isinstance(self._weather, Record) or self._weather.split is not None:
                raise InputError("With a split or an ensemble, give start as a step number.")
            hours = Trace([0], start).start_hours - self._weather.clock_hours[0]
            start = math.floor(hours / self.index.step_hours + 1e-6)
        steps = np.asarray(start)
        if (
            steps.dtype.kind not in "iu"
            or steps.shape not in [(), (self._count,)]
            or not ((steps >= 0) & (steps < self.steps)).all()
        ):
            raise InputError(
                f"start must be a step from 0 to {self.steps - 1:,}, or a time in the "
                f"trace; got step {start!r}."
            )
        return np.broadcast_to(steps.astype(np.int64), self._count)

    def clock_hours(self, positions: Ints) -> Floats:
        return self.index.clock_hours(positions)

    def states(self, positions: Ints) -> Any:
        return -1 if self.index.states is None else self.index.states[positions]

    def truth(self, envs: Ints, steps: Ints, count: int) -> tuple[Floats, Floats]:
        ahead = np.minimum(steps[:, None] + np.arange(count), self.steps)
        positions = self.index.locate(ahead)[0]
        clocks = self.clock_hours(positions[:, 0])
        return np.where(ahead < self.steps, self.tape.pool[positions], np.nan), clocks

    def _record(self) -> Record:
        return self._weather.record


class RandomWindows(Windows):
    """Each episode draws one of the climates of `RandomFleets`, a window of it, and a fleet."""

    options, draws_fleets, _more_weather = (), True, "add years"

    def __init__(self, count: int, fleets: RandomFleets, hours: float | None) -> None:
        example = fleets.scenario(0)
        super().__init__(count, example, Record(example.trace), hours, _index_of(fleets))
        self._fleets, self._climates = fleets, climates_of(fleets)
        self._drawn = np.zeros(count, np.int64)

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, start: Any) -> Start:
        fleets, steps = self._fleets, self._drawn_steps(seeds, episodes, START)
        drawn = (uniform(seeds, episodes, CLIMATE) * fleets.climates).astype(np.int64)
        self._drawn[envs], climates = drawn, picked(self._climates.stacked, drawn)
        sizes = draw_fleets(climates, fleets.stores, seeds, episodes, FLEET, fleets.seed)
        found = self.index.seek(drawn * (self.steps + 1) + steps)
        return found._replace(steps=steps, system=(sizes, climates))

    def climate(self, env: int) -> ClimateSummary:
        return self._climates.summaries[int(self._drawn[env])]


@lru_cache(maxsize=2)
def _index_of(fleets: RandomFleets) -> WeatherIndex:
    return WeatherIndex([Record(trace) for trace in climates_of(fleets).traces])
