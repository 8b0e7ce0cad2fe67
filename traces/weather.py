"""Weather as rollouts and environments read it: year by year, in pieces of one pool of values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import cached_property, partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats, Ints
from ..compute.draws import check_seed
from ..fileio.ceilings import MAX_ENSEMBLE_YEARS
from ..fileio.errors import check_count
from .calendars import steps_a_year
from .signatures import year_signatures
from .splits import Split, Year, july_hours, split_years, weather_years
from .trace import EPOCH, HOURS_PER_YEAR, Parts, Trace, beside_regions, with_parts, with_yearly


class Ahead(NamedTuple):
    """What a forecast needs to know of a year."""

    following: WeatherYear | None
    streams: Ints  # their numbers
    first_step: int  # how many steps of those streams lie before it


class WeatherYear(NamedTuple):
    """One weather year of some parallel streams, which share a calendar."""

    label: int
    clock_hours: float  # since 1970, at the first step
    lengths: Ints  # (pieces,) in steps
    starts: Ints  # (pieces, streams) in the pool
    counted: NDArray[np.bool_]  # (streams,) false in warm-up
    ahead: Ahead | None = None

    @property
    def steps(self) -> int:
        return int(sum(self.lengths.tolist()))

    def positions(self, most: int | None = None) -> Ints:
        """Where in the pool each step, or each of the first few, lies: (steps, streams)."""
        before, steps = np.cumsum(self.lengths) - self.lengths, min(most or self.steps, self.steps)
        lengths = np.clip(steps - before, 0, self.lengths)
        shifts = np.repeat(self.starts - before[:, None], lengths, axis=0)
        positions: Ints = shifts + np.arange(steps)[:, None]
        return positions

    def between(self, first: int, stop: int, step_hours: float) -> WeatherYear:
        """Its steps `[first:stop]`, with nothing known of what lies ahead."""
        edges = np.append(0, np.cumsum(self.lengths))
        lengths, skipped = np.diff(edges.clip(first, stop)), np.maximum(first - edges[:-1], 0)
        kept, clock = lengths > 0, self.clock_hours + first * step_hours
        starts = self.starts[kept] + skipped[kept, None]
        return WeatherYear(self.label, clock, lengths[kept], starts, self.counted)

    def of_stream(self, place: int) -> WeatherYear:
        """The year of one of its streams alone."""
        one, ahead = slice(place, place + 1), self.ahead
        if ahead is not None:
            following = ahead.following and ahead.following.of_stream(place)
            ahead = Ahead(following, ahead.streams[one], ahead.first_step)
        starts = self.starts[:, one].copy()
        return self._replace(starts=starts, counted=self.counted[one], ahead=ahead)


class Weather(ABC):
    """Residual energy to run policies on: a `Record`, or an `Ensemble` of years like it.

    Attributes:
        record: the years that it was made from.
        pool: the values in GW that its years point into.
        states: on Markov weather, the chain's state at each place in the pool.
        forecaster: the `Forecaster` of the forecast that comes with it, if one does.
        seed: with a stream's number, it sets the outages of any generators.
    """

    record: Record
    pool: Floats
    states: Ints | None = None
    forecaster: Any = None
    seed = 0
    samples = 1  # how many times over it holds the same years
    streams: int
    leg_count: int

    @property
    def _pool_series(self) -> Parts:
        """The series, step for step with its pool."""
        return self.record.series

    @abstractmethod
    def legs(self, streams: range) -> Iterator[WeatherYear]:
        """The weather years of these streams, in order. A run takes them one at a time."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Which weather this is, as plain data for results and policy files."""

    def legs_ahead(self, streams: range) -> Iterator[WeatherYear]:
        """`legs`, each with what a forecast needs to see past its end, if there is a forecast."""
        if self.forecaster is None:
            yield from self.legs(streams)
            return
        step, numbers = 0, np.array(streams)
        for leg, following in pairwise(chain(self.legs(streams), [None])):
            assert leg is not None
            yield leg._replace(ahead=Ahead(following, numbers, step))
            step += leg.steps

    def counted_legs(self, stream: int) -> Iterator[WeatherYear]:
        """One stream's years, less its warm-up."""
        return (leg for leg in self.legs(range(stream, stream + 1)) if leg.counted[0])

    def values_in(self, legs: Iterable[WeatherYear]) -> Floats:
        """The first stream of these legs in GW, end to end."""
        return _along(self.pool, legs)

    def to_trace(self, stream: int = 0) -> Trace:
        """One stream's counted years, end to end."""
        legs, record = list(self.counted_legs(stream)), self.record
        values, start = self.values_in(legs), EPOCH + timedelta(hours=legs[0].clock_hours)
        # Years picked by a split no longer follow the chain, or its calendar, from one to the next.
        if self.states is None or (self is record and record.split is not None):
            trace = Trace(values, start, record.step_hours, record.generated)
        else:
            states = _along(self.states, legs)
            trace = Trace(values, start, record.step_hours, True, record.chain, states)
        pick = partial(_along, legs=legs)
        trace = with_parts(trace, record.parts.picked(pick), self._pool_series.picked(pick))
        return with_yearly(trace, record.series.yearly)


SomeWeather = TypeVar("SomeWeather", bound=Weather)


class Record(Weather):
    """A trace as it is, or the years that `split` picks from it, end to end.

    It keeps no value from outside those years, so nothing built on it can depend on them.
    """

    streams = 1

    def __init__(self, trace: Trace, split: Split = None) -> None:
        years = weather_years(trace)
        self.pool: Floats = trace.values
        self.parts: Parts = trace.parts  # step for step with the pool, as the series are
        self.series: Parts = trace.series
        self.chain, self.states = trace.chain, trace.states
        if split is not None:
            chosen = set(split_years(trace, split))
            years = [year for year in years if year.label in chosen]
            self.pool = _within(trace.values, years)
            self.parts = trace.parts.picked(partial(_within, years=years))
            self.series = trace.series.picked(partial(_within, years=years))
            self.states = None if trace.states is None else _within(trace.states, years)
        self.split = split if split is None or isinstance(split, str) else "custom"
        self.step_hours = trace.step_hours
        self.generated = trace.generated
        self.fingerprint = trace.fingerprint
        self.labels = [year.label for year in years]
        self.leg_count = len(years)
        self.complete = np.array([year.complete for year in years])
        self.lengths: Ints = np.array([year.stop - year.first for year in years], np.int64)
        self.starts: Ints = np.cumsum(self.lengths) - self.lengths
        firsts = np.array([year.first for year in years])
        self.clock_hours: Floats = trace.start_hours + firsts * trace.step_hours
        if steps_a_year(self.step_hours) and self.chain is None:
            julys = july_hours(self.labels, self.step_hours)
            self.clock_hours = np.where(self.complete | (firsts > 0), julys, self.clock_hours)

    @property
    def record(self) -> Record:  # type: ignore[override]
        return self

    @property
    def years(self) -> float:
        return len(self.pool) * self.step_hours / HOURS_PER_YEAR

    def legs(self, streams: range) -> Iterator[WeatherYear]:
        counted = np.ones(1, np.bool_)
        for i, label in enumerate(self.labels):
            piece = slice(i, i + 1)
            starts = self.starts[piece].reshape(1, 1)
            yield WeatherYear(
                label, float(self.clock_hours[i]), self.lengths[piece], starts, counted
            )

    @cached_property
    def signatures(self) -> list[str]:
        """A mark of each complete year's weather that survives rescaling."""
        spans = zip(self.starts[self.complete], self.lengths[self.complete], strict=True)
        # The total stands for the regions' residuals, which change as generation is sized.
        series = (v for k, v in beside_regions(self.series).items() if k not in self.series.yearly)
        return year_signatures(
            self.pool, series, [slice(a, a + n) for a, n in spans], self.step_hours
        )

    def describe(self) -> dict[str, Any]:
        return {
            "trace": self.fingerprint,
            "generated": self.generated,
            "step_hours": self.step_hours,
            "split": self.split,
            "years_from_july": self.labels,
            "ensemble": None,
        } | ({} if self.chain is None else {"chain": self.chain.fingerprint})


class Replays(Record):
    """A record as many streams, each of which meets other outages."""

    def __init__(self, trace: Trace, split: Split = None, samples: int = 1, seed: int = 0) -> None:
        super().__init__(trace, split)
        most = max(1, int(MAX_ENSEMBLE_YEARS / max(self.years, 1)))
        self.streams = self.samples = check_count("samples", samples, most=most)
        self.seed = check_seed(seed)

    def legs(self, streams: range) -> Iterator[WeatherYear]:
        counted = np.ones(len(streams), np.bool_)
        for leg in super().legs(streams):
            # One place serves for all the streams, unless each has a forecast of its own.
            starts = np.tile(leg.starts, len(streams)) if self.forecaster else leg.starts
            yield leg._replace(starts=starts, counted=counted)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"outages": {"samples": self.samples, "seed": self.seed}}


def step_times(record: Record) -> Floats:
    """When each step of the record's pool begins, in hours since 1970."""
    firsts = np.repeat(record.clock_hours - record.starts * record.step_hours, record.lengths)
    times: Floats = firsts + np.arange(len(firsts)) * record.step_hours
    return times


def _along(steps: NDArray[Any], legs: Iterable[WeatherYear]) -> NDArray[Any]:
    return np.concatenate([steps[leg.positions()[:, 0]] for leg in legs])


def _within(steps: NDArray[Any], years: list[Year]) -> NDArray[Any]:
    kept = np.concatenate([steps[year.first : year.stop] for year in years])
    kept.flags.writeable = False
    return kept


def weather_in_words(description: dict[str, Any]) -> str:
    """A phrase for what `Weather.describe` returned."""
    labels = description["years_from_july"]
    kind = " of generated weather" if description["generated"] else ""
    source = f"the whole trace{kind}"
    if description["split"] is not None:
        source = (
            f"{len(labels):,} July-to-June years{kind} "
            f"(split {description['split']}, {labels[0]} to {labels[-1] + 1})"
        )
    if ensemble := description["ensemble"]:
        if description.get("chain"):
            return f"{ensemble['years']:,} years generated (seed {ensemble['seed']}) by the chain"
        days = ensemble.get("block_days", 0)
        long = f" in blocks averaging {days / 365.25:.3g} years" if days > 365 else ""
        return (
            f"{ensemble['years']:,} years resampled (seed {ensemble['seed']}){long} from {source}"
        )
    if outages := description.get("outages"):
        draws = f"{outages['samples']:,} draws" if outages["samples"] > 1 else "one draw"
        return f"{source}, under {draws} of outages (seed {outages['seed']})"
    return source
