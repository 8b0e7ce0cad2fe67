"""Possible seasons: many streams of weather from one time, with no warm-up."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...envs.episodes.analogues import FOLLOWED_DAYS, NEAR_DAYS, most_alike
from ...envs.model.observations import MEAN_HOURS, running_means
from ...fileio.errors import InputError, warn
from ...policies.values.solved.decisions import mean_moments
from ...traces.ensemble import checked_blocks
from ...traces.markov.chain import MarkovChain
from ...traces.markov.sampling import Walkers
from ...traces.memory import Memory, unlike_in_words, unlike_record
from ...traces.trace import HOURS_PER_YEAR, Parts, chain_series, region_series, regions_in
from ...traces.weather import Ahead, Record, Weather, WeatherYear
from .period import Dates, Present, SeasonPeriod

_STARTS, _CUTS, _PICKS, _WALKS = range(32, 36)  # apart from the draws of outages and forecasts
# With fewer years than this, neighbouring dates make up the number, as far as they may.
_SOURCES_WANTED, _MOST_DAYS_OFF = 20, 10


class DrawnSeasons(NamedTuple):
    """Some of the seasons."""

    leg: WeatherYear
    means_gw: Floats  # (seasons, running means) before the first step
    uses: Floats  # (seasons, years of the record): how many blocks a season took from a year


class Seasons(Weather):
    """Each season depends only on the seed and its own number.

    Args:
        present: what is known of the first step and those before it, if anything is.
        beyond: how many steps a forecast may look past the end.

    Attributes:
        streams: how many seasons are wanted. Any number may be drawn.
        source_years: the fewest years of the record that hold any one of the dates.
        days_off: the furthest that any weather may be from its own date, leap days apart.
        block_days: the length of their blocks, as for an `Ensemble`.
        numbers: how many numbers one season takes in memory.
    """

    leg_count, streams, source_years, days_off, numbers, block_days = 1, 1, 0, 0, 0, 1

    def __init__(
        self,
        record: Record,
        period: SeasonPeriod,
        seed: int,
        present: Present | None,
        beyond: int,
    ) -> None:
        self.record, self.period, self.seed = record, period, seed
        self.present, self._steps = present, period.steps + beyond
        self._series = record.series if record.chain is None else chain_series(record.chain)

    @property
    def _pool_series(self) -> Parts:
        return self._series

    def _known_regions(self, places: Ints) -> tuple[Floats, Floats]:
        """Those whose present residuals are given: theirs at these places, and those given."""
        given, usual = self.present.regions_gw if self.present else {}, regions_in(self._series)
        for name, gw in given.items():
            _warn_if_unseen(gw, usual[name][places], f" of {name!r}")
        columns = np.reshape([usual[name][places] for name in given], (-1, len(places))).T
        return columns, np.array(list(given.values()))

    def _add_present(self, present: Present, places: Ints) -> None:
        """It joins the pool once for each of these steps, and keeps that step's series.

        If only its total is known, the regions make up the difference as far as each varies.
        """
        series, gaps = self._series, present.residual_gw - self.pool[places]
        added = {name: each[places] for name, each in series.items()}
        usual = regions_in(series)
        spreads = np.array([np.ptp(gw) and gw.std() for gw in usual.values()])
        if usual and not spreads.any() and not present.regions_gw and not np.allclose(gaps, 0):
            raise InputError("No region's residual varies, so give the present one of each region.")
        for (name, gw), spread in zip(usual.items(), spreads, strict=True):
            shared = gw[places] + gaps * spread / (spreads.sum() or 1)
            added[region_series(name)] = np.full(len(places), present.regions_gw.get(name, shared))
        totals = sum(regions_in(added).values()) if usual else present.residual_gw
        self.pool = np.append(self.pool, np.full(len(places), totals))
        longer = {name: np.append(each, added[name]) for name, each in series.items()}
        self._series = Parts(longer, yearly=series.yearly)

    @abstractmethod
    def _pieces(self, streams: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """The lengths and starts of these seasons' pieces, then their `means_gw` and `uses`."""

    def draw(self, streams: range) -> DrawnSeasons:
        numbers, (clock, steps, hours) = np.array(streams), self.period
        lengths, starts, means, uses = self._pieces(numbers)
        whole = WeatherYear(0, clock, lengths, starts, np.ones(len(numbers), np.bool_))
        following = whole.between(steps, self._steps, hours) if self._steps > steps else None
        leg = whole.between(0, steps, hours)._replace(ahead=Ahead(following, numbers, 0))
        return DrawnSeasons(leg, means, uses)

    def legs(self, streams: range) -> Iterator[WeatherYear]:
        yield self.draw(streams).leg

    def legs_ahead(self, streams: range) -> Iterator[WeatherYear]:
        return self.legs(streams)

    def describe(self) -> dict[str, Any]:
        return self.record.describe()


def seasons_of(
    record: Record,
    period: SeasonPeriod,
    seed: int,
    present: Present | None = None,
    beyond: int = 0,
    block_days: int | None = None,
) -> Seasons:
    if record.chain is None:
        return _ResampledSeasons(record, period, seed, present, beyond, block_days=block_days)
    if block_days is not None or record.split is not None:
        raise InputError("Markov weather is drawn from its chain. Drop split and block_days.")
    return _MarkovSeasons(record, period, seed, present, beyond, chain=record.chain)


def _warn_if_unseen(residual_gw: float, usual_gw: Floats, whose: str = "") -> None:
    if not usual_gw.min() - 1e-9 <= residual_gw <= usual_gw.max() + 1e-9:
        warn(
            f"The present residual{whose}, {residual_gw:g} GW, is outside the range that this "
            f"weather has near this date and hour: {usual_gw.min():.4g} to {usual_gw.max():.4g} "
            "GW. The seasons go on from the nearest weather, which is less extreme. Check the "
            "unit, and that a deficit is negative."
        )


class _ResampledSeasons(Seasons):
    """As in an `Ensemble`, blocks from the same dates of random years, cut at random days.

    Given the present, the first fortnight is instead what followed a step like it.
    """

    def __init__(self, *common: Any, block_days: int | None) -> None:
        super().__init__(*common)
        record, (clock, steps, hours) = self.record, self.period
        memory, self._dates, self.pool = Memory(record), Dates(record), record.pool
        self.block_days = memory.block_days if block_days is None else checked_blocks(block_days)
        self._unlike = unlike_record(memory.check(self.block_days, steps * hours / HOURS_PER_YEAR))
        for caution in unlike_in_words(self._unlike):
            warn(caution)
        self._day = day = max(1, round(24 / hours))  # in steps; or one step, if that is longer
        self._block = max(1, round(24 * self.block_days / (day * hours)))
        self._followed = 0
        # The first step is a piece by itself, so that the present can take its place.
        edges = np.unique([1, *range(0, self._steps, day), self._steps])
        self._firsts, self._lengths = edges[:-1], np.diff(edges)
        self.numbers = len(self._firsts) + len(record.labels)
        self._sources, years = [], []
        for first, length in zip(self._firsts.tolist(), self._lengths.tolist(), strict=True):
            places, off = self._dates.near(clock + first * hours, length, _MOST_DAYS_OFF)
            if not len(places):
                when = self.period.time(first)
                raise InputError(
                    f"The trace has no weather near {when.day} {when:%B} in any year, and the "
                    "outlook needs it. Give a longer trace, or dates that it covers in some year."
                )
            furthest = int(np.sort(off)[:_SOURCES_WANTED][-1])
            self._sources.append(places[off <= furthest])
            self.days_off = max(self.days_off, furthest)
            if first < steps:
                years.append(max(1, int((off == 0).sum())))
        self.source_years = min(years)
        # Before the record begins, its first days stand in.
        opening = record.pool[: max(1, round(MEAN_HOURS[-1] / hours))].mean()
        self._means = running_means(record.pool - opening, hours) + opening
        if self.present is not None:
            self._start_from(self.present)

    def _start_from(self, present: Present) -> None:
        record, (clock, _, hours) = self.record, self.period
        places, off = self._dates.near(clock, 1, NEAR_DAYS)
        self.days_off = max(self.days_off, int(off.max()))
        _warn_if_unseen(present.residual_gw, record.pool[places])
        # Like is compared with like: each running mean only as far back as the present's is known.
        known, left = present.known_means(hours)
        older = left * self._means[np.maximum(places - len(present.earlier_gw), 0)]
        regions, given = self._known_regions(places)
        features = np.column_stack([record.pool[places], regions, self._means[places] - older])
        varies = np.ptp(features, axis=0) > 0
        alike = most_alike(features[:, varies], np.r_[present.residual_gw, given, known][varies])
        if not varies[: 1 + len(given)].any():  # as where only the inflow varies
            alike = np.arange(len(places))
        self._sources[0], self._first_means = places[alike], known + older[alike]
        self._followed = max(1, round(24 * FOLLOWED_DAYS / (self._day * hours)))
        self._add_present(present, places[alike])

    def _pieces(self, streams: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        starts = np.empty((len(self._firsts), len(streams)), np.int64)
        uses = np.zeros((len(streams), len(self.record.labels)))
        phases = (uniform(self.seed, _CUTS, streams) * self._block).astype(np.int64)
        first_picks = self._picks(0, streams)
        places, fresh = self._sources[0][first_picks], np.arange(len(streams))
        for piece, (first, length) in enumerate(zip(self._firsts, self._lengths, strict=True)):
            day, into = divmod(int(first), self._day)
            if piece:
                cut = ~self._dates.has_room(places, length)
                ends: Any = day % self._block == phases
                if self.block_days > 365:
                    # It goes on to the next year that there is, and ends only by chance.
                    sources = self._sources[piece]
                    places[cut] = sources[np.searchsorted(sources, places[cut]) % len(sources)]
                    ends = uniform(self.seed, _CUTS, piece, streams) < 1 / self._block
                    cut[:] = False
                if not into and day >= self._followed:
                    cut |= ends | (day == self._followed)
                fresh = np.flatnonzero(cut)
                places[fresh] = self._sources[piece][self._picks(piece, streams[fresh])]
            if first < self.period.steps:
                uses[fresh, np.searchsorted(self.record.starts, places[fresh], "right") - 1] += 1
            starts[piece], places = places, places + length
        if self.present is None:
            return self._lengths, starts, self._means[starts[0]], uses
        starts[0] = len(self.record.pool) + first_picks
        return self._lengths, starts, self._first_means[first_picks], uses

    def _picks(self, piece: int, streams: Ints) -> Ints:
        draws = uniform(self.seed, _PICKS, piece, streams)
        return (draws * len(self._sources[piece])).astype(np.int64)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"block_days": self.block_days} | self._unlike


class _MarkovSeasons(Seasons):
    """Drawn from a chain. The running means start at what is expected, given the first state."""

    def __init__(self, *common: Any, chain: MarkovChain) -> None:
        super().__init__(*common)
        self._chain, self.numbers, clock = chain, self._steps, self.period.clock_hours
        self.pool, self._shares = chain.residual_gw.ravel(), chain.shares_at(clock)
        step = np.array([chain.step_at(clock)])
        self._means = np.transpose([mean_moments(chain, step, h)[0, 0] for h in MEAN_HOURS])
        if (present := self.present) is not None:
            _warn_if_unseen(present.residual_gw, chain.residuals_at(clock))
            places = chain.rows(clock, 1)[0][0] * chain.state_count + np.arange(chain.state_count)
            residuals = np.append(present.earlier_gw, present.residual_gw)
            self._shares = self._filtered(residuals, *self._known_regions(places))
            self._add_present(present, places)
            known, left = present.known_means(chain.step_hours)
            self._means = known + left * self._means
        self.states = np.arange(len(self.pool)) % chain.state_count

    def _filtered(self, residuals_gw: Floats, regions: Floats, given: Floats) -> Floats:
        """The chance of each state now, if each residual was that of the states nearest to it.

        The last goes by its `_known_regions`, if it has any.
        """
        chain = self._chain
        clock = self.period.clock_hours - (len(residuals_gw) - 1) * chain.step_hours
        tables, before = chain.residual_gw.reshape(-1, chain.state_count), chain.shares_at(clock)
        rows, matrices = chain.rows(clock, len(residuals_gw))
        distances = np.abs(tables[rows] - residuals_gw[:, None])
        if len(given):
            distances[-1] = np.abs(regions - given).sum(axis=1)
        for apart, matrix in zip(distances, matrices, strict=True):
            nearest = apart == apart.min()
            # What the chain could not have done says nothing of which state this is.
            shares: Floats = before * nearest if (before * nearest).any() else 1.0 * nearest
            shares /= shares.sum()
            before = shares @ chain.matrices[matrix]
        return shares

    def _pieces(self, streams: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        walkers = Walkers(self._chain, (self.seed, _WALKS), streams, self.period.clock_hours)
        reach = np.cumsum(self._shares)
        firsts = np.searchsorted(reach, uniform(self.seed, _STARTS, streams) * reach[-1], "right")
        walkers.states[:] = firsts
        starts = walkers.draw(self._steps)
        if self.present is not None:
            starts[0] = self._chain.residual_gw.size + firsts
        lengths, uses = np.ones(self._steps, np.int64), np.zeros((len(firsts), 0))
        return lengths, starts, self._means[firsts], uses
