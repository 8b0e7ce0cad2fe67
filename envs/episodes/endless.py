"""Episodes that each have endless weather of their own, drawn as it is needed."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...fileio.errors import InputError
from ...traces.ensemble import Ensemble
from ...traces.generator.generate import GeneratedYears, signed_means_gw
from ...traces.generator.model import WeatherModel
from ...traces.markov.chain import ORIGIN_HOURS, MarkovChain
from ...traces.markov.sampling import Walkers
from ...traces.summary import ClimateSummary, stacked
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import Record
from ..compiled.stepping import POSITION, STEP, Tape
from ..fleets.drawing import FleetSizes
from ..model.observations import MEAN_HOURS, calendar, updated_means
from ..model.scenario import Scenario
from .analogues import Analogues, steps_at
from .forecasts import noise_steps
from .weather import Seeds, Start, WeatherSource

# Keeps these draws apart from those of any ensemble or trace, and so from the scoring weather.
_PURPOSE = 0x747261696E696E67
_GB_MIX = {"wind_share": 0.8, "overcapacity": 0.3, "annual_twh": 600.0}
_MOST_STEPS_LAID = 1024
_ONE_STREAM = np.zeros(1, np.int64)


class Stream:
    """One episode's weather.

    Args:
        more: given how many steps are wanted, returns the next few or many: as `steps_at` does
            or, with a `chain`, places in its table.
        clock_hours: the time of the next step to be drawn, in hours since 1970.

    Attributes:
        past_steps: how many of its steps lie before the episode.
        system: the fleet that comes with it and the figures of its climate, if one does.
        like: without a chain, gives years of such weather, from which to redraw its future.
        series: a row for each series of the weather, through the steps that were last drawn.
    """

    past_steps = 0
    system: tuple[FleetSizes, ClimateSummary] | None = None
    like: Callable[[], Record] | None = None
    series: Any = ()

    def __init__(
        self,
        more: Callable[[int], Any],
        clock_hours: float,
        step_hours: float,
        chain: MarkovChain | None = None,
    ) -> None:
        self._more, self._step_hours, self._chain = more, step_hours, chain
        self.clock_hours, self._held = clock_hours, np.empty(0, float if chain is None else int)

    def draw(self, steps: int, ahead: int = 0) -> tuple[Floats, Any]:
        """Residuals, and the chain's states or -1. The last `ahead` will be drawn again."""
        parts, wanted = [self._held], steps + ahead - len(self._held)
        while wanted > 0:
            parts.append(self._more(wanted))
            wanted -= len(parts[-1])
        parts = [part for part in parts if len(part)] or parts
        held = np.concatenate(parts) if len(parts) > 1 else parts[0]
        drawn, self._held = held[: steps + ahead], held[steps:]
        self.clock_hours += steps * self._step_hours
        if drawn.ndim > 1:
            self.series = drawn[:, 1:].T
            return drawn[:, 0].copy(), -1
        if self._chain is None:
            return drawn, -1
        return self._chain.residual_gw.ravel()[drawn], drawn % self._chain.state_count

    def draw_with_series(self, steps: int, names: Iterable[str]) -> tuple[Floats, dict[str, Any]]:
        residuals = self.draw(steps)[0]
        rows = self.series if steps else np.empty((len(list(names)), 0))
        return residuals, dict(zip(names, rows, strict=True))

    def redrawn(
        self,
        clock_hours: float,
        known: Floats,
        states: Ints,
        means_gw: Floats,
        seed: int,
        series: Sequence[float] = (),
    ) -> "Stream":
        """One that begins with these known steps, and goes on as such weather might.

        No forecast tells of the `series`, so they keep these values through the known steps.
        """
        other, chain, hours = copy.copy(self), self._chain, self._step_hours
        other.clock_hours, last = clock_hours, clock_hours + (len(known) - 1) * hours
        if chain is None:
            assert self.like is not None
            for residual in known[:-1]:
                means_gw = updated_means(means_gw, np.asarray(residual), hours)
            beside = np.tile(series, (len(known), 1))
            other._held = np.column_stack([known, beside]) if series else known.copy()
            other._more = Analogues(self.like, last, np.append(known[-1], means_gw), seed)
            return other
        walkers = Walkers(chain, (_PURPOSE, seed, 1), 0, last)
        walkers.states[:] = states[-1]
        other._held = (chain.rows(clock_hours, len(known))[0] * chain.state_count + states)[:-1]
        other._more = partial(_walk, walkers)
        return other


def chain_stream(chain: MarkovChain, seed: int, episode: int, first_step: int) -> Stream:
    """From a Markov chain, starting `first_step` steps after New Year."""
    clock = ORIGIN_HOURS + first_step * chain.step_hours
    walkers = Walkers(chain, (_PURPOSE, seed), episode, clock)
    return Stream(partial(_walk, walkers), clock, chain.step_hours, chain)


def _walk(walkers: Walkers, steps: int) -> Ints:
    return walkers.draw(steps)[:, 0]


def resampled_stream(years: Ensemble, seed: int, episode: int, first_step: int) -> Stream:
    """From the ensemble's source years, starting `first_step` steps after 1 July."""
    own = copy.copy(years)
    own.seed = int(uniform(_PURPOSE, seed, episode)[0] * 2**53)
    stream = Stream(_Resampled(own), own.leg(0, _ONE_STREAM).clock_hours, own.record.step_hours)
    stream.draw(first_step)
    return stream


class _Resampled:
    def __init__(self, years: Ensemble) -> None:
        self._years, self._year = years, -1

    def __deepcopy__(self, memo: Any) -> "_Resampled":
        return copy.copy(self)

    def __call__(self, steps: int) -> Floats:
        self._year += 1
        leg = self._years.leg(self._year, _ONE_STREAM)
        return steps_at(self._years.record, leg.positions().ravel())


def british_stream(seed: int, episode: int, first_step: int) -> Stream:
    """From the generator of GB weather, starting `first_step` hours after New Year."""
    years = GeneratedYears(_gb_model(), (_PURPOSE << 128) + (episode << 64) + seed)
    more = partial(_next_year, years, signed_means_gw(_gb_model(), **_GB_MIX))
    stream = Stream(more, ORIGIN_HOURS, 1.0)
    stream.draw(first_step)
    return stream


@cache
def _gb_model() -> WeatherModel:
    return WeatherModel.load()


def _next_year(years: GeneratedYears, means_gw: dict[str, float], steps: int) -> Any:
    return sum(means_gw[name] * series for name, series in next(years).items())


class EndlessWeather(WeatherSource):
    """Each env has a part of the tape, on which its stream is laid some steps at a time.

    Args:
        new_stream: takes a seed, an episode's number and a random step of the year.
        usual_steps: the length of an episode.
    """

    def __init__(
        self,
        count: int,
        scenario: Scenario,
        new_stream: Callable[[int, int, int], Stream],
        usual_steps: int,
        draws_fleets: bool,
    ) -> None:
        self.scenario, self.draws_fleets = scenario, draws_fleets
        self.forecaster, self._step_hours = scenario._forecaster, scenario.trace.step_hours
        self._new_stream, self._usual_steps = new_stream, usual_steps
        self._laid = min(usual_steps + 1, _MOST_STEPS_LAID)
        # What follows those steps is for the next observation, and for its forecast.
        self._size = self._laid + (len(self.forecaster.stages) if self.forecaster else 1)
        self._stops = np.arange(count) * self._size + self._laid
        times = np.zeros((count * self._size, calendar(0).size), np.float32)
        self.tape = Tape(np.zeros(len(times)), times, pieces=np.full((1, 2), -1))
        self.series = {name: np.zeros(len(times)) for name in scenario.trace.series}
        self._streams: dict[int, Stream] = {}
        self._states = np.zeros(len(times), np.int64)
        self._clocks, self._first_steps = np.zeros(count), np.zeros(count, np.int64)

    def episode_steps(self, max_episode_steps: int | None) -> int:
        return max_episode_steps or self._usual_steps

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, start: Any) -> Start:
        """The tape is laid by the next `refill`, so that the warm-up can first draw the `past`."""
        firsts = (uniform(seeds, episodes) * (HOURS_PER_YEAR / self._step_hours)).astype(np.int64)
        streams = list(map(self._new_stream, seeds.tolist(), episodes.tolist(), firsts.tolist()))
        self._streams.update(zip(envs.tolist(), streams, strict=True))
        found = Start(0 * envs, self._stops[envs], 0 * envs, np.zeros((1, len(MEAN_HOURS))))
        if self.forecaster is not None:
            found = found._replace(noise_steps=noise_steps(self.forecaster, seeds, episodes))
        if systems := [stream.system for stream in streams if stream.system]:
            sizes, climates = zip(*systems, strict=True)
            found = found._replace(system=(FleetSizes.stacked(sizes), stacked(climates)))
        return found

    def past(self, env: int) -> tuple[Floats, dict[str, Floats]]:
        """The residuals and the series before an episode that has just begun."""
        stream = self._streams[env]
        return stream.draw_with_series(stream.past_steps, self.series)

    def laid(self, env: int) -> slice:
        """The positions that an env steps through before its next refill."""
        return slice(env * self._size, env * self._size + self._laid)

    def refill(self, cursors: Ints) -> tuple[list[int], int]:
        envs = np.flatnonzero(cursors[POSITION] == self._stops).tolist()
        for env in envs:
            stream, part = self._streams[env], slice(env * self._size, (env + 1) * self._size)
            self._clocks[env], self._first_steps[env] = stream.clock_hours, cursors[STEP, env]
            clocks = stream.clock_hours + self._step_hours * np.arange(self._size)
            drawn = stream.draw(self._laid, self._size - self._laid)
            self.tape.pool[part], self._states[part] = drawn
            for laid, values in zip(self.series.values(), stream.series, strict=True):
                laid[part] = values
            self.tape.calendar[part], cursors[POSITION, env] = calendar(clocks), part.start
        return envs, int((self._stops - cursors[POSITION]).min())

    def redraw(
        self, env: int, cursor: Ints, means_gw: Floats, seed: int, shown: Any = None
    ) -> None:
        position, stream, forecaster = cursor[POSITION], self._streams[env], self.forecaster
        clock = float(self.clock_hours(position))
        exact = forecaster is not None and forecaster.forecast.kind == "perfect"
        part = slice(position, position + 1 + (forecaster.horizon if forecaster and exact else 0))
        known, states = self.tape.pool[part], self._states[part]
        if forecaster is not None and not exact:
            if self.scenario.trace.chain is not None:
                raise InputError(
                    "A Markov chain cannot be redrawn to agree with a simulated forecast. Use a "
                    "perfect forecast, or none."
                )
            known = np.append(known, self._around(stream, shown[0], shown[1], seed))
        series = [laid[position] for laid in self.series.values()]
        self._streams[env] = stream.redrawn(clock, known, states, means_gw, seed, series)
        cursor[POSITION] = self._stops[env]

    def _around(self, stream: Stream, path: Floats, errors: Floats, seed: int) -> Any:
        """The forecast's path, with errors of its stated size that persist as the weather does."""
        assert stream.like is not None
        assert self.forecaster is not None
        record, normals = stream.like(), self.forecaster._normals
        assert normals is not None
        first = int(uniform(_PURPOSE, seed, 2)[0] * (len(record.pool) - len(path)))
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
        return self._states[positions]

    def truth(self, envs: Ints, steps: Ints, count: int) -> tuple[Floats, Floats]:
        ahead = (steps - self._first_steps[envs])[:, None] + np.arange(count)
        clocks = self._clocks[envs, None] + ahead * self._step_hours
        return self.tape.pool[envs[:, None] * self._size + ahead], clocks

    def climate(self, env: int) -> ClimateSummary:
        return system[1] if (system := self._streams[env].system) else super().climate(env)
