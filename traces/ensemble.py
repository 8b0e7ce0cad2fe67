"""Any number of years: a block bootstrap that keeps season and hour, or draws from a chain."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..compute.arrays import Floats, Ints
from ..compute.draws import check_seed, uniform
from ..fileio.ceilings import MAX_ENSEMBLE_YEARS, MAX_STEPS
from ..fileio.errors import InputError, check_count
from .calendars import steps_a_year
from .markov.chain import ORIGIN_HOURS, MarkovChain
from .memory import BLOCK_DAYS, Memory, jump_chance, unlike_record
from .splits import Split, complete_years, days_of, july_hours
from .trace import NOMINAL_START, Parts, Trace, beside_chain, chain_series
from .weather import Record, Weather, WeatherYear

MOST_BLOCK_DAYS = 36_525
WARM_UP_YEARS = 5
_STREAMS_PER_GROUP = 32
_STREAM_YEARS = (37, 370)  # least and most, where the ensemble is long enough
_CUTS, _PICKS, _JUMPS = 1, 2, 3


class _Unstated(int):
    """The usual blocks, which may give way, told apart from the same when a user gives them."""


_USUAL_BLOCKS = _Unstated(BLOCK_DAYS)


class Ensemble(Weather):
    """Any number of years made of blocks of a trace's complete July-to-June years.

    Each year is cut at 1 July and about every `block_days` from a random day; each block is
    copied from the same dates and hours of a random source year. Only the cuts and picks are
    held, a year at a time. The years form independent streams, each run through
    `warm_up_years` that are not counted, so that results are long-run rates.

    Blocks of over a year have random lengths, and follow the source years in their order, going
    on from the last to the first. This is the stationary bootstrap.

    On Markov weather there are no blocks: each stream is drawn afresh from the chain, and each
    `split` has draws of its own.

    Args:
        trace: the source.
        years: how many years to count.
        split: which source years to draw from; see `split_years`.
        seed: the same seed gives the same weather.
        block_days: up to 365 (whole years), their length; and above that, their mean length. By
            default 91, or up to ten years if the source years have droughts that last for years.
        streams: by default, as many as keep each between 37 and 370 years long.
        warm_up_years: per stream.
    """

    def __init__(
        self,
        trace: Trace,
        years: int,
        *,
        split: Split = None,
        seed: int = 0,
        block_days: int | None = _USUAL_BLOCKS,
        streams: int | None = None,
        warm_up_years: int = WARM_UP_YEARS,
    ) -> None:
        self.years = check_count("The ensemble's years", years, most=MAX_ENSEMBLE_YEARS)
        self.seed = check_seed(seed)
        self.block_days = checked_blocks(BLOCK_DAYS if block_days is None else block_days)
        self.warm_up_years = check_count("warm_up_years", warm_up_years, least=0, most=1000)
        self.streams = (
            default_streams(self.years)
            if streams is None
            else check_count("streams", streams, most=self.years)
        )
        self.leg_count = self.warm_up_years + math.ceil(self.years / self.streams)
        if trace.chain is None:
            self._resample(trace, split)
            if isinstance(block_days, _Unstated | None):
                self.block_days = Memory(self.record).block_days
        elif others := beside_chain(trace):
            raise InputError(
                "Markov weather is drawn afresh from its chain, so the series "
                f"{others[0]!r} cannot be resampled with it. Give steady values "
                "instead, or use no ensemble."
            )
        else:
            self.record = Record(trace, split)
            self.pool = trace.chain.residual_gw.ravel()
            self.states = np.arange(len(self.pool)) % trace.chain.state_count
            self.states.flags.writeable = False

    @property
    def _pool_series(self) -> Parts:
        chain = self.record.chain
        return self.record.series if chain is None else chain_series(chain)

    def _resample(self, trace: Trace, split: Split) -> None:
        if split == "train" or split == "test":
            complete_years(trace, 4 if split == "test" else 3, f"resample its {split} years")
        complete_years(trace, 2, "resample it")
        self.record = Record(trace, "all" if split is None else split)
        self.pool = self.record.pool
        if len(self.record.labels) < 2:
            raise InputError(
                "Resampling needs at least 2 complete July-to-June years, and this split has 1. "
                "Choose more years."
            )
        hours = trace.step_hours
        if not can_resample(hours):
            raise InputError(
                f"Resampling moves whole days, so the step ({hours:g} h) must divide 24 hours, or "
                "be a month (730.5 h) or a week (8766 / 52 h). Convert the trace to such a step."
            )

    @cached_property
    def _check(self) -> dict[str, Any] | None:
        """How it compares with its record. A chain's weather has no blocks to check."""
        return None if self.record.chain else Memory(self.record).check(self.block_days)

    def _counted_years(self, streams: Ints) -> Ints:
        """Streams with a year less to count spend it on a longer warm-up."""
        return (self.years - streams + self.streams - 1) // self.streams

    def legs(self, streams: range) -> Iterator[WeatherYear]:
        numbers = np.array(streams)
        longest = self.leg_count - self.warm_up_years
        counted_years = self._counted_years(numbers)
        years, chain = range(-self.warm_up_years, longest), self.record.chain
        resampled = (self.leg(year, numbers) for year in years)
        legs = resampled if chain is None else self._drawn_legs(chain, years, numbers)
        for year, leg in zip(years, legs, strict=True):
            yield leg._replace(counted=year >= longest - counted_years)

    def _drawn_legs(self, chain: MarkovChain, years: range, streams: Ints) -> Iterator[WeatherYear]:
        """Each step is a piece of its own, in a pool that is just the chain's table."""
        from .markov.sampling import Walkers

        labels = NOMINAL_START.year + np.arange(years.start, years.stop + 1)
        edges = np.ceil((july_hours(labels) - ORIGIN_HOURS) / chain.step_hours - 1e-6)
        source = 0 if self.record.split is None else zlib.crc32(str(self.record.labels).encode())
        clock = ORIGIN_HOURS + float(edges[0]) * chain.step_hours
        walkers = Walkers(chain, (self.seed, source), streams, clock)
        counted = np.ones(len(streams), np.bool_)
        for label, steps in zip(labels.tolist(), np.diff(edges).astype(int).tolist(), strict=False):
            clock = walkers.clock_hours
            yield WeatherYear(label, clock, np.ones(steps, np.int64), walkers.draw(steps), counted)

    def leg(self, year: int, streams: Ints) -> WeatherYear:
        """Year number `year` (negative in warm-up) of these streams."""
        record = self.record
        if record.chain is not None:
            *_, last = self._drawn_legs(record.chain, range(-self.warm_up_years, year + 1), streams)
            return last
        label = NOMINAL_START.year + year
        clock, days = year_like(record, label)
        cuts = self._cut_days(year, days) * days_of(record.step_hours)[0]
        firsts, lengths = cuts[:-1, None], cuts[1:] - cuts[:-1]
        if self.block_days > 365:
            before = self._followed(year - 1, streams)
            after = self._followed(year, streams, before)
            sources = np.array([before + 1, after]) % len(record.labels)
        else:
            sources = self._picks(year, np.arange(len(lengths))[:, None], streams)
        # A leap year's last block is a day too long for most sources, so it starts a day early.
        offsets = np.minimum(firsts, record.lengths[sources] - lengths[:, None])
        counted = np.ones(len(streams), np.bool_)
        return WeatherYear(label, clock, lengths, record.starts[sources] + offsets, counted)

    def _picks(self, year: int | Ints, piece: int | Ints, streams: Ints) -> Ints:
        draws = uniform(self.seed, _PICKS, year, piece, streams)
        return (draws * len(self.record.labels)).astype(np.int64)

    def _followed(self, year: int, streams: Ints, before: Ints | None = None) -> Ints:
        """The source after this year's cut. Unless the last year's is given, it looks back."""
        chance = jump_chance(self.block_days)
        years = year - np.arange(math.ceil(4 / chance) if before is None else 1)
        jumped = uniform(self.seed, _JUMPS, years[:, None], streams) < chance
        ago, earlier = jumped.argmax(axis=0), ~jumped.any(axis=0)
        sources: Ints = self._picks(year - ago, 0, streams) + ago
        if earlier.any():
            rest = year - len(years), streams[earlier]
            older = self._followed(*rest) if before is None else before[earlier]
            sources[earlier] = older + len(years)
        return sources

    def _cut_days(self, year: int, days: int) -> Ints:
        hours = self.record.step_hours
        common, block = days_of(hours)[1], max(1, round(24 * self.block_days / max(hours, 24)))
        draw = uniform(self.seed, _CUTS, year)[0]
        inner = list(range(1 + int(draw * block), common, block)) if block < common else []
        if self.block_days > 365:
            inner = [1 + int(draw * (common - 1))]
        if not inner and days > 365:
            inner = [365]  # a whole leap year is longer than most sources, so its last day is apart
        return np.array([0, *inner, days], np.int64)

    def chunks(self, steps: int, stream: int = 0) -> Iterator[Floats]:
        """One stream's counted values in GW, `steps` at a time, in constant memory."""
        check_count("steps", steps)
        held = np.empty(0)
        for leg in self.counted_legs(stream):
            held = np.concatenate([held, self.values_in([leg])])
            while len(held) >= steps:
                yield held[:steps]
                held = held[steps:]
        if len(held):
            yield held

    def describe(self) -> dict[str, Any]:
        names = ("years", "seed", "block_days", "streams", "warm_up_years")
        facts = self.record.describe() | {"ensemble": {name: getattr(self, name) for name in names}}
        return facts | unlike_record(self._check)


class _DrawnRecord(Record):
    """One stream of a chain's ensemble, held whole so that an episode can start anywhere in it."""

    def __init__(self, ensemble: Ensemble) -> None:
        most = int(MAX_STEPS * ensemble.record.step_hours / 8784)
        check_count("The years of one unbroken stream", ensemble.years, most=most)
        super().__init__(ensemble.to_trace())
        self._description = ensemble.describe()

    def describe(self) -> dict[str, Any]:
        return self._description


def can_resample(step_hours: float) -> bool:
    """Whether steps of this length are months or weeks, or divide a day."""
    return bool(steps_a_year(step_hours)) or math.isclose(days_of(step_hours)[0] * step_hours, 24)


def checked_blocks(block_days: int) -> int:
    return check_count("block_days", block_days, most=MOST_BLOCK_DAYS)


def year_like(record: Record, label: int) -> tuple[float, int]:
    """When a weather year in the record's steps begins, and its days as `days_of` counts them."""
    begin, end = july_hours([label, label + 1], record.step_hours).tolist()
    if count := steps_a_year(record.step_hours):
        return begin, count
    return float(begin + record.clock_hours[0] % 24), round((end - begin) / 24)


def default_streams(years: int) -> int:
    least, most = _STREAM_YEARS
    groups = math.ceil(years / (most * _STREAMS_PER_GROUP))
    return max(1, min(years // least, groups * _STREAMS_PER_GROUP))


def choose_weather(
    trace: Trace,
    split: Split = None,
    ensemble: int | None = None,
    seed: int = 0,
    block_days: int | None = None,
    unbroken: bool = False,
    streams: int | None = None,
) -> Weather:
    """The weather that the usual `split`, `ensemble` and `block_days` arguments ask for.

    An `unbroken` ensemble is one stream, with no warm-up. Any other has `streams` streams, or
    one for each year if that is fewer. A record is always one stream.
    """
    if block_days is not None and trace.chain is not None:
        raise InputError("Markov weather is drawn from its chain, not in blocks. Drop block_days.")
    if ensemble is not None:
        shape = {"streams": 1, "warm_up_years": 0} if unbroken else {}
        if streams is not None and not unbroken:
            years = check_count("The ensemble's years", ensemble, most=MAX_ENSEMBLE_YEARS)
            shape = {"streams": min(check_count("streams", streams), years)}
        weather = Ensemble(trace, ensemble, split=split, seed=seed, block_days=block_days, **shape)
        return _DrawnRecord(weather) if unbroken and trace.chain is not None else weather
    if block_days is not None:
        raise InputError(
            "block_days sets the blocks of an ensemble. Give the ensemble's years too."
        )
    return Record(trace, split)
