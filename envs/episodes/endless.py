"""Episodes that each have endless weather of their own, laid on the tape as it is needed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...fileio.errors import InputError
from ...traces.summary import ClimateSummary, stacked
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record
from ..compiled.stepping import POSITION, STEP, Tape
from ..model.observations import CALENDAR_SIZE, MEAN_HOURS, calendar
from ..model.random_fleets import FleetSizes
from ..model.scenario import Scenario
from .forecasts import noise_steps
from .streams import STATE, TRAINING, Known, Streams, shared_times
from .windows import Seeds, Start, WeatherSource

_MOST_STEPS_LAID, _MOST_STEPS_AT_ONCE, _FEWEST_AT_ONCE = 1024, 2**20, 16


class EndlessWeather(WeatherSource):
    """Each env has a part of the tape, on which its stream is laid some steps at a time.

    Args:
        usual_steps: the length of an episode.

    Attributes:
        steps_laid: how many an env takes between refills.
    """

    def __init__(
        self,
        count: int,
        scenario: Scenario,
        streams: Streams,
        usual_steps: int,
        draws_fleets: bool,
    ) -> None:
        self.scenario, self.draws_fleets = scenario, draws_fleets
        self.forecaster, self._step_hours = scenario._forecaster, scenario.trace.step_hours
        self._streams, self._usual_steps = streams, usual_steps
        # In equal parts, so that little is laid that an episode does not reach.
        self.steps_laid = 1 + usual_steps // (1 + usual_steps // _MOST_STEPS_LAID)
        # What follows those steps is for the next observation, and for its forecast.
        self._size = self.steps_laid + (len(self.forecaster.stages) if self.forecaster else 1)
        self._stops = np.arange(count) * self._size + self.steps_laid
        times = np.zeros((count * self._size, CALENDAR_SIZE), np.float32)
        self.tape = Tape(np.zeros(len(times)), times, pieces=np.full((1, 2), -1))
        self.series = {name: np.zeros(len(times)) for name in scenario.trace.series}
        self._states = np.zeros(len(times), STATE)
        self._clocks, self._first_steps = np.zeros(count), np.zeros(count, np.int64)

    def episode_steps(self, max_episode_steps: int | None) -> int:
        return max_episode_steps or self._usual_steps

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, start: Any) -> Start:
        """The tape is laid by the next `refill`, so that the warm-up can first draw the `past`."""
        firsts = (uniform(seeds, episodes) * (HOURS_PER_YEAR / self._step_hours)).astype(np.int64)
        self._streams.begin(envs, seeds, episodes, firsts)
        found = Start(0 * envs, self._stops[envs], 0 * envs, np.zeros((1, len(MEAN_HOURS))))
        if self.forecaster is not None:
            found = found._replace(noise_steps=noise_steps(self.forecaster, seeds, episodes))
        if self.draws_fleets:
            sizes, climates = zip(*map(self._streams.system, envs.tolist()), strict=True)
            found = found._replace(system=(FleetSizes.stacked(sizes), stacked(climates)))
        return found

    def in_batches(self, envs: Ints) -> Iterator[Ints]:
        """These envs, in groups whose pasts are small enough to hold at once."""
        most = _MOST_STEPS_AT_ONCE // max(self._streams.past_steps[envs].max(), 1)
        most = max(most - most % _FEWEST_AT_ONCE, _FEWEST_AT_ONCE)
        return (envs[first : first + most] for first in range(0, len(envs), most))

    def past(self, envs: Ints) -> tuple[Floats, dict[str, Floats], Ints]:
        """For each new episode, a row of its past residuals and of each series, and its length."""
        steps = self._streams.past_steps[envs]
        residuals, _, series = self._streams.draw(envs, steps)
        return residuals, series, steps

    def first_positions(self, envs: Ints) -> Ints:
        """Where each one's part of the tape begins."""
        return envs * self._size

    def refill(self, cursors: Ints) -> tuple[Ints, int]:
        envs, size = np.flatnonzero(cursors[POSITION] == self._stops), self._size
        if len(envs):
            self._clocks[envs] = self._streams.clock_hours[envs]
            self._first_steps[envs], cursors[POSITION, envs] = cursors[STEP, envs], envs * size
        most = max(_MOST_STEPS_AT_ONCE // size, 1)
        for some in (envs[first : first + most] for first in range(0, len(envs), most)):
            residuals, states, series = self._streams.draw(
                some, self.steps_laid, size - self.steps_laid
            )
            times, firsts = shared_times(self._clocks[some], self._step_hours, size)
            features = calendar(times).astype(np.float32).ravel()
            shown = sliding_window_view(features, CALENDAR_SIZE * size)[CALENDAR_SIZE * firsts]
            tapes: list[Any] = [self.tape.pool, self.tape.calendar, self._states]
            tapes += [self.series[name] for name in series]
            for tape, laid in zip(tapes, (residuals, shown, states, *series.values()), strict=True):
                tape.reshape(len(self._stops), -1)[some] = laid
        return envs, int((self._stops - cursors[POSITION]).min())

    def redraw(
        self, env: int, cursor: Ints, means_gw: Floats, seed: int, shown: Any = None
    ) -> None:
        position, forecaster = cursor[POSITION], self.forecaster
        clock = float(self.clock_hours(position))
        exact = forecaster is not None and forecaster.forecast.kind == "perfect"
        part = slice(position, position + 1 + (forecaster.horizon if forecaster and exact else 0))
        known, states = self.tape.pool[part], self._states[part].astype(np.int64)
        if forecaster is not None and not exact:
            if (years := self._streams.like(env)) is None:
                raise InputError(
                    "A Markov chain cannot be redrawn to agree with a simulated forecast. Use a "
                    "perfect forecast, or none."
                )
            known = np.append(known, self._around(years, shown[0], shown[1], seed))
        series = {name: laid[position] for name, laid in self.series.items()}
        self._streams.redraw(env, Known(clock, known, states, means_gw, series), seed)
        cursor[POSITION] = self._stops[env]

    def _around(self, record: Record, path: Floats, errors: Floats, seed: int) -> Any:
        """The forecast's path, with errors of its stated size that persist as the weather does."""
        assert self.forecaster is not None
        normals = self.forecaster._normals
        assert normals is not None
        first = int(uniform(TRAINING, seed, 2)[0] * (len(record.pool) - len(path)))
        steps = first + np.arange(len(path))
        years = np.searchsorted(record.starts, steps, side="right") - 1
        places = normals.places(
            record.clock_hours[years] + (steps - record.starts[years]) * self._step_hours
        )
        spreads = np.maximum(normals.spread_gw[places], 1e-300)
        return path + errors * (record.pool[steps] - normals.mean_gw[places]) / spreads

    def clock_hours(self, positions: Ints) -> Floats:
        envs, steps = np.divmod(positions, self._size)
        return self._clocks[envs] + steps * self._step_hours

    def states(self, positions: Ints) -> Any:
        return self._states[positions].astype(np.int64)

    def truth(self, envs: Ints, steps: Ints, count: int) -> tuple[Floats, Floats]:
        passed = steps - self._first_steps[envs]
        residuals = sliding_window_view(self.tape.pool, count)[envs * self._size + passed]
        return residuals, self._clocks[envs] + passed * self._step_hours

    def climate(self, env: int) -> ClimateSummary:
        return system[1] if (system := self._streams.system(env)) else super().climate(env)
