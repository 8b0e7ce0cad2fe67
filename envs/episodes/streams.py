"""The endless weather of many episodes, drawn as it is needed."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...compute.jit import kernel
from ...compute.workers import SERIAL, Workers, usable_cores
from ...traces.ensemble import Ensemble
from ...traces.generator.generate import GeneratedYears, signed_means_gw
from ...traces.generator.model import WeatherModel
from ...traces.markov.chain import ORIGIN_HOURS, MarkovChain
from ...traces.markov.sampling import first_counters, first_states, following_state, search_tables
from ...traces.summary import ClimateSummary
from ...traces.trace import Trace, beside_regions, chain_series
from ...traces.weather import Record
from ..model.observations import updated_means
from ..model.random_fleets import FleetSizes
from .analogues import Analogues, shared_out, steps_at
from .windows import Seeds

# Keeps these draws apart from those of any ensemble or trace, and so from the scoring weather.
TRAINING = 0x747261696E696E67
STATE = np.int16  # holds that of any chain, and long runs of it are quick to write
_GB_MIX = {"wind_share": 0.8, "overcapacity": 0.3, "annual_twh": 600.0}
_ONE_STREAM = np.zeros(1, np.int64)
_FEWEST_SHARED_OUT, _MOST_THREADS = 8, 4

System = tuple[FleetSizes, ClimateSummary]


class Drawn(NamedTuple):
    """Each array has a row for each env that was asked for."""

    residuals: Floats
    states: Any  # of a Markov chain, or -1
    series: dict[str, Floats]


class Known(NamedTuple):
    """What a redrawn stream must begin with."""

    clock_hours: float
    residuals: Floats
    states: Ints
    means_gw: Floats  # before the first of those steps
    series: Mapping[str, Any]  # at the first, since no forecast tells of them


class Streams(ABC):
    """A stream of weather for each env.

    Attributes:
        clock_hours: the time of each one's next step to be drawn, in hours since 1970.
        past_steps: how many of each one's first steps lie before its episode.
    """

    def __init__(self, count: int) -> None:
        self.clock_hours, self.past_steps = np.zeros(count), np.zeros(count, np.int64)

    @abstractmethod
    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, first_steps: Ints) -> None:
        """Each stream depends on its seed, its episode's number and a step of the year alone."""

    @abstractmethod
    def draw(self, envs: Ints, steps: Any, ahead: int = 0) -> Drawn:
        """So many steps of each or of all, and then `ahead` more that will be drawn again.

        Rows that are shorter than the longest end in numbers that mean nothing.
        """

    @abstractmethod
    def redraw(self, env: int, known: Known, seed: int) -> None:
        """From now on it gives the known steps, and then goes on as such weather might."""

    def system(self, env: int) -> System | None:
        """The fleet that comes with its stream and the figures of its climate, if one does."""
        return None

    def like(self, env: int) -> Record | None:
        """Without a chain, years of such weather."""
        return None


class Stream:
    """One episode's weather, where no Markov chain gives it.

    Args:
        more: returns the next few or many steps, as `steps_at` does.
        clock_hours: the time of the first step.

    Attributes:
        past_steps, system, like: as for `Streams`.
    """

    past_steps = 0
    system: System | None = None
    like: Callable[[], Record]

    def __init__(self, more: Callable[[], Floats], clock_hours: float, step_hours: float) -> None:
        self.more, self.clock_hours, self.step_hours = more, clock_hours, step_hours
        self.held: Floats = np.empty(0)

    def hold(self, steps: int) -> None:
        parts = [self.held] if len(self.held) else []
        while sum(map(len, parts)) < max(steps, 1):
            parts.append(self.more())
        self.held = np.concatenate(parts) if len(parts) > 1 else parts[0]

    def skip(self, steps: int) -> "Stream":
        self.hold(steps)
        self.held, self.clock_hours = self.held[steps:], self.clock_hours + steps * self.step_hours
        return self


class SeparateStreams(Streams):
    """A `Stream` for each env, with the step and the series of `trace`.

    Args:
        new_stream: takes a seed, an episode's number and a step of the year.
        generated: whether streams are dear enough to be worth a few threads.
    """

    def __init__(
        self,
        count: int,
        trace: Trace,
        new_stream: Callable[[int, int, int], Stream],
        generated: bool = False,
    ) -> None:
        super().__init__(count)
        self._new_stream, self._generated, self._names = new_stream, generated, list(trace.series)
        self._streams: dict[int, Stream] = {}

    def _each(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        if not self._generated or len(tasks) < _FEWEST_SHARED_OUT:
            return SERIAL.map(tasks)
        return Workers(min(usable_cores(), _MOST_THREADS)).map(tasks)

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, first_steps: Ints) -> None:
        keys = zip(seeds.tolist(), episodes.tolist(), first_steps.tolist(), strict=True)
        streams = self._each([partial(self._new_stream, *key) for key in keys])
        self._streams.update(zip(envs.tolist(), streams, strict=True))
        self.clock_hours[envs] = [stream.clock_hours for stream in streams]
        self.past_steps[envs] = [stream.past_steps for stream in streams]

    def draw(self, envs: Ints, steps: Any, ahead: int = 0) -> Drawn:
        streams, counts = map(self._streams.__getitem__, envs.tolist()), np.resize(steps, len(envs))
        pairs = list(zip(streams, counts.tolist(), strict=True))
        self._each([partial(s.hold, n + ahead) for s, n in pairs if len(s.held) < n + ahead])
        drawn = np.zeros((1 + len(self._names), len(envs), counts.max() + ahead))
        for row, (stream, count) in enumerate(pairs):
            if count + ahead:
                drawn[:, row, : count + ahead] = stream.held[: count + ahead].T
        self.clock_hours[envs] = [stream.skip(count).clock_hours for stream, count in pairs]
        return Drawn(drawn[0], -1, dict(zip(self._names, drawn[1:], strict=True)))

    def redraw(self, env: int, known: Known, seed: int) -> None:
        stream = self._streams[env] = copy.copy(self._streams[env])
        residuals, means, hours = known.residuals, known.means_gw, stream.step_hours
        held = np.tile([residuals[0], *known.series.values()], (len(residuals), 1))
        own = [
            k for k, name in enumerate(known.series, 1) if name not in beside_regions(known.series)
        ]
        if own and len(residuals) > 1:  # other series stand still, but these must add up
            now = np.r_[residuals[0], means, held[0, own]]
            like = Stream(Analogues(stream.like, known.clock_hours, now, seed + 1), 0.0, hours)
            like.hold(len(held))
            held[1:, own] = shared_out(stream.like(), like.held[:, own], residuals[1:])
        for residual in residuals[:-1]:
            means = updated_means(means, np.asarray(residual), hours)
        held[:, 0] = residuals
        stream.held = held if known.series else held[:, 0]
        stream.clock_hours = self.clock_hours[env] = known.clock_hours
        last = known.clock_hours + (len(residuals) - 1) * hours
        stream.more = Analogues(stream.like, last, np.r_[residuals[-1], means, held[-1, own]], seed)

    def system(self, env: int) -> System | None:
        return self._streams[env].system

    def like(self, env: int) -> Record:
        return self._streams[env].like()


def resampled_stream(years: Ensemble, seed: int, episode: int, first_step: int) -> Stream:
    """From the ensemble's source years, starting `first_step` steps after 1 July."""
    own = copy.copy(years)
    own.seed = int(uniform(TRAINING, seed, episode)[0] * 2**53)
    stream = Stream(_Resampled(own), own.leg(0, _ONE_STREAM).clock_hours, own.record.step_hours)
    return stream.skip(first_step)


class _Resampled:
    def __init__(self, years: Ensemble) -> None:
        self._years, self._year = years, -1

    def __deepcopy__(self, memo: Any) -> "_Resampled":
        return copy.copy(self)

    def __call__(self) -> Floats:
        self._year += 1
        leg = self._years.leg(self._year, _ONE_STREAM)
        return steps_at(self._years.record, leg.positions().ravel())


def british_stream(seed: int, episode: int, first_step: int) -> Stream:
    """From the generator of GB weather, starting `first_step` hours after New Year."""
    years = GeneratedYears(_gb_model(), (TRAINING << 128) + (episode << 64) + seed)
    more = partial(_next_year, years, signed_means_gw(_gb_model(), **_GB_MIX))
    return Stream(more, ORIGIN_HOURS, 1.0).skip(first_step)


@cache
def _gb_model() -> WeatherModel:
    return WeatherModel.load()


def _next_year(years: GeneratedYears, means_gw: dict[str, float]) -> Any:
    return sum(means_gw[name] * series for name, series in next(years).items())


def shared_times(clock_hours: Floats, step_hours: float, steps: int) -> tuple[Floats, Ints]:
    """The times of so many steps from each clock, and where in them each one's steps begin.

    Runs that overlap share their times, if those are exactly the same either way.
    """
    first = clock_hours.min()
    places = np.round((clock_hours - first) / step_hours).astype(np.int64)
    exact = not np.any(np.array([first, step_hours]) * 1024 % 1)
    span = int(places.max()) + steps
    if exact and span < len(places) * steps and (first + places * step_hours == clock_hours).all():
        return first + step_hours * np.arange(span), places
    times = clock_hours[:, None] + step_hours * np.arange(steps)
    return times.ravel(), steps * np.arange(len(places))


_SIDE_BY_SIDE = 8  # each step waits for the one before, so several streams take turns


class ChainStreams(Streams):
    """Each starts so many steps after New Year, from the chain's long-run distribution."""

    def __init__(self, count: int, chain: MarkovChain, past_steps: int) -> None:
        super().__init__(count)
        self._chain, self.past_steps[:] = chain, past_steps
        # The states that are already settled for the next steps, and how many those are.
        self._states, self._known = np.zeros((count, 1), np.int64), np.ones(count, np.int64)
        self._counters = np.zeros(count, np.uint64)
        self._names, tables = (
            list(chain_series(chain)),
            [chain.residual_gw, *chain.regions.values()],
        )
        self._tables = np.reshape(tables, (len(tables), -1, chain.state_count)).copy()

    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, first_steps: Ints) -> None:
        chain, keys = self._chain, (TRAINING, seeds)
        self.clock_hours[envs] = clocks = ORIGIN_HOURS + first_steps * chain.step_hours
        shares = chain.shares[chain.steps_at(clocks)]
        self._keep(envs, first_states(shares, keys, episodes)[:, None])
        self._counters[envs] = first_counters(keys, episodes)

    def _keep(self, envs: Any, states: Ints) -> None:
        if (more := states.shape[1] - self._states.shape[1]) > 0:
            self._states = np.pad(self._states, [(0, 0), (0, more)])
        self._states[envs, : states.shape[1]], self._known[envs] = states, states.shape[1]

    def draw(self, envs: Ints, steps: Any, ahead: int = 0) -> Drawn:
        chain, known, counters = self._chain, self._known[envs], self._counters[envs]
        (steps,) = np.unique(steps).tolist()
        length = max(steps + max(ahead, 1), known.max())
        times, firsts = shared_times(self.clock_hours[envs], chain.step_hours, length)
        states = np.empty((len(envs), length), STATE)
        residuals = np.empty((len(self._tables), len(envs), steps + ahead))
        states[:, : known.max()] = self._states[envs, : known.max()]
        tables = *search_tables(chain), self._tables, *chain.rows_at(times)
        _walk(*tables, firsts, known, counters, states, residuals)
        self._keep(envs, states[:, steps:])
        self._counters[envs] = counters
        self.clock_hours[envs] += steps * chain.step_hours
        series = dict(zip(self._names, residuals[1:], strict=True))
        return Drawn(residuals[0], states[:, : steps + ahead], series)

    def redraw(self, env: int, known: Known, seed: int) -> None:
        self._keep(env, known.states[None])
        self.clock_hours[env] = known.clock_hours
        self._counters[env] = first_counters((TRAINING, seed, 1), 0)[0]


@kernel
def _walk(
    reach: Floats,
    guides: Any,
    values: Floats,
    rows: Ints,
    matrices: Ints,
    firsts: Ints,
    known: Ints,
    counters: Seeds,
    states: Any,
    residuals: Floats,
) -> None:
    """Fill each stream's row of `states` after those that are known, and all its `residuals`.

    Those, and the chain's `values`, are first the total and then each region's.
    """
    count, length = np.uint64(states.shape[0]), np.uint64(states.shape[1])
    one, turn = np.uint64(1), np.uint64(_SIDE_BY_SIDE)  # unsigned, so not tested for wrapping
    for first in range(np.uint64(0), count, turn):
        last = min(first + turn, count)
        for step in range(one, length):
            for stream in range(first, last):
                if step >= np.uint64(known[stream]):
                    counters[stream] += one
                    matrix = matrices[np.uint64(firsts[stream]) + step - one]
                    before = matrix, states[stream, step - one], counters[stream]
                    states[stream, step] = following_state(reach, guides, *before)
        for stream in range(first, last):
            for k in range(np.uint64(len(values))):
                for step in range(np.uint64(residuals.shape[2])):
                    row = np.uint64(rows[np.uint64(firsts[stream]) + step])
                    residuals[k, stream, step] = values[k, row, np.uint64(states[stream, step])]
