"""Fit a chain that keeps a record's spread, its tails, and its persistence over days and months.

The record is ranked within each season and time of day. The ranks, as normal scores, are modelled
as the sum of a fast part (passing weather) and slower ones (spells, and good or bad years), each
a small chain of its own. A state is one level of each part. The record's values are then dealt
out to the states in order of that sum. `likeness` compares the result with its source.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import compress

import numpy as np
from scipy import optimize, special, stats

from ...compute.arrays import Floats, Ints
from ...fileio.ceilings import MAX_STEPS
from ...fileio.errors import InputError, check_count, warn
from ...fileio.inputs import sources_of, with_sources
from ..calendars import steps_a_year
from ..splits import Split
from ..trace import HOURS_PER_YEAR, Trace, regions_in
from ..weather import Record, step_times
from .chain import MOST_STATES, ORIGIN_HOURS, YEAR_HOURS, MarkovChain, season_at

LEVELS = (13, 5, 3)
_SEASONS = 12
_FEWEST_VALUES = 20  # for each season and time of day
_WINDOW_HOURS = (6, 12, 24, 48, 96, 192, 384, 768, 1536, 2920, 5840, 8736)
# The fast part's memory lies between the first two, and the others share out the rest, in logs.
_MEMORY_HOURS = (0.1, 72.0, 4400.0)
# Rarer moves are dropped, which makes solving several times quicker.
_LEAST_CHANCE = 1e-6
# A part with less than this share of the variance, of steps and of long means alike, is left out.
_LEAST_SHARE = 0.02

# What `likeness` draws and compares.
_YEARS, _MOST_STEPS = 1000, MAX_STEPS // 20
_QUANTILES = (0.0001, 0.001, 0.01, 0.1)
_LAG_HOURS = (1, 12, 24, 72, 168, 720)
_MEAN_HOURS = (24, 168, 720, 2160)


def fit_chain(
    trace: Trace,
    split: Split = None,
    *,
    levels: Sequence[int] = LEVELS,
    seasons: int | None = None,
) -> MarkovChain:
    """A Markov chain like this trace, whose values follow the time of day and the season.

    Args:
        trace: the source.
        split: fit to these years alone; see `split_years`.
        levels: how many levels each part has, from the fastest to the slowest. The chain has
            their product as its number of states, less any part that the trace does not need.
        seasons: by default 12, or 1 for a trace of under two years.
    """
    levels = [check_count("Each of levels", count, least=2) for count in levels]
    if not 1 <= len(levels) <= 4 or math.prod(levels) > MOST_STATES:
        raise InputError(
            f"Give 1 to 4 levels, whose product is at most {MOST_STATES:,}; got {levels}."
        )
    if regions_in(trace.series):
        raise InputError(
            "A chain is fitted to one node, and this weather has regions. "
            "Resample the record with an ensemble instead, or give the chain's tables by hand."
        )
    record = Record(trace, split)
    if lost := [name for name in trace.series if name not in trace.series.yearly]:
        warn(f"A chain holds only the residual, so its weather has nothing of {', '.join(lost)}.")
    if seasons is None:
        seasons = _SEASONS if record.years >= 1.99 else 1
    cells = _cells(record, check_count("seasons", seasons, most=365))
    scores = np.empty(len(record.pool))
    for cell in (cell for season in cells for cell in season):
        scores[cell] = special.ndtri((stats.rankdata(record.pool[cell]) - 0.5) / len(cell))
    weights, hours = _persistence(record, scores, len(levels), seasons)
    needed = np.maximum(weights, weights * hours / (weights @ hours)) >= _LEAST_SHARE
    # Weeks and months show no passing weather, so its many levels go to the fastest part left.
    levels = (
        levels[: needed.sum()]
        if steps_a_year(record.step_hours)
        else list(compress(levels, needed))
    )
    hours = hours[needed]
    weights = weights[needed] / weights[needed].sum()

    parts = [
        persistent_levels(n, math.exp(-record.step_hours / h))
        for n, h in zip(levels, hours, strict=True)
    ]
    # The slowest part is the leading digit of a state's number.
    parts.reverse()
    scaled = [math.sqrt(w) * part[0] for w, part in zip(weights[::-1], parts, strict=True)]
    sums = np.sum(np.meshgrid(*scaled, indexing="ij"), axis=0).ravel()
    shares, moves = (reduce(_jointly, [part[k] for part in parts]) for k in (1, 2))
    moves = np.where(moves < _LEAST_CHANCE, 0.0, moves) if _prunable(parts) else moves
    moves[np.diag_indices_from(moves)] += 1 - moves.sum(axis=1)
    values = [[_dealt(record.pool[cell], sums, shares) for cell in season] for season in cells]
    return with_sources(MarkovChain(values, moves.clip(0), record.step_hours), sources_of(trace))


def _jointly(slower: Floats, faster: Floats) -> Floats:
    """The chances of two independent parts together."""
    return np.asarray(np.kron(slower, faster), np.float64)


def _prunable(parts: list[tuple[Floats, Floats, Floats]]) -> bool:
    """Whether every part's moves to a neighbouring level are well clear of being dropped."""
    return all(np.diag(moves, 1).min() > 30 * _LEAST_CHANCE for _, _, moves in parts)


def _cells(record: Record, seasons: int) -> list[list[Ints]]:
    """The places in the record of each season and time of day."""
    hours, per_day = record.step_hours, max(round(24 / record.step_hours), 1)
    if hours < 24 and not math.isclose(per_day * hours, 24):
        raise InputError(
            f"A chain follows the time of day, so the step ({hours:g} h) must divide 24 hours. "
            "Convert the trace to such a step."
        )
    clock = step_times(record)
    step = np.floor((clock - ORIGIN_HOURS) / hours + 1e-3).astype(np.int64) % per_day
    cell = season_at(clock, seasons, hours) * per_day + step
    sizes = np.bincount(cell, minlength=seasons * per_day)
    if sizes.min() < _FEWEST_VALUES:
        raise InputError(
            f"A fit needs {_FEWEST_VALUES} values for each season and time of day, and this "
            f"weather has as few as {sizes.min()}. Give a longer trace"
            + (", or fewer seasons." if seasons > 1 else ".")
        )
    places = np.split(np.argsort(cell, kind="stable"), np.cumsum(sizes)[:-1])
    return [places[first : first + per_day] for first in range(0, len(places), per_day)]


def _window_variances(record: Record, values: Floats, windows: Ints) -> Floats:
    """The mean square of the means of `values` over each number of steps, within years."""
    running = np.concatenate([[0.0], np.cumsum(values)])
    left = np.repeat(record.starts + record.lengths, record.lengths) - np.arange(len(values))
    found = []
    for steps in windows:
        firsts = np.flatnonzero(left >= steps)
        means = (running[firsts + steps] - running[firsts]) / steps
        found.append(np.mean(means**2))
    return np.array(found)


def _persistence(record: Record, scores: Floats, parts: int, seasons: int) -> tuple[Floats, Floats]:
    """Each part's share of the variance and its memory in hours, from how fast means settle."""
    windows = np.unique(np.rint(np.array(_WINDOW_HOURS) / record.step_hours).astype(np.int64))
    longest = min(record.lengths.max(), len(scores) // 4)
    windows = np.union1d(windows[(windows > 1) & (windows <= longest)], [2])
    spread = scores.std()
    wanted = _window_variances(record, scores / (spread or 1.0), windows) + 1e-6
    # Ranking removed each season's own mean, and with it a little of every variance.
    of_season = np.interp(YEAR_HOURS / seasons / record.step_hours, windows, wanted)
    wanted += np.minimum(wanted, of_season) / max(record.years - 1, 3.0)
    trust = np.minimum(np.sqrt(len(scores) / windows), 30.0)
    least, fast, most = np.log(_MEMORY_HOURS)
    edges = np.array([least, *np.linspace(fast, most, parts)] if parts > 1 else [least, most])

    def unpacked(free: Floats) -> tuple[Floats, Floats]:
        return special.softmax([0.0, *free[parts:]]), np.exp(free[:parts])

    def misfit(free: Floats) -> Floats:
        weights, hours = unpacked(free)
        keep, n = np.exp(-record.step_hours / hours)[:, None], windows
        of_means = (1 + keep) / (1 - keep) / n - 2 * keep * (1 - keep**n) / (n * (1 - keep)) ** 2
        errors: Floats = trust * np.log(weights @ of_means / wanted)
        return errors

    low, high = [*edges[:-1], *[-12.0] * (parts - 1)], [*edges[1:], *[6.0] * (parts - 1)]
    start = [*(edges[1:] - 0.5 * np.minimum(np.diff(edges), 2)), *[-2.0] * (parts - 1)]
    return unpacked(optimize.least_squares(misfit, start, bounds=(low, high)).x)


def persistent_levels(count: int, keep: float) -> tuple[Floats, Floats, Floats]:
    """Levels of variance 1, their shares, and moves with correlation `keep` from step to step.

    The level counts the heads among coins that each turn over at random (Rouwenhorst's chain).
    """
    coins, turn = count - 1, (1 - keep) / 2
    heads = np.arange(count)
    moves = [
        np.convolve(
            stats.binom.pmf(heads[: up + 1], up, 1 - turn),
            stats.binom.pmf(heads[: count - up], coins - up, turn),
        )
        for up in range(count)
    ]
    levels = (2 * heads - coins) / math.sqrt(coins)
    return levels, stats.binom.pmf(heads, coins, 0.5), np.array(moves)


def _dealt(values: Floats, sums: Floats, shares: Floats) -> Floats:
    """For each state, the mean of its slice of the sorted values. So the mean is kept exactly."""
    order = np.argsort(sums, kind="stable")
    ranked = np.sort(values)
    edges = np.concatenate([[0.0], np.cumsum(shares[order])]) * len(values)
    totals = np.interp(edges, np.arange(len(values) + 1), np.concatenate([[0], np.cumsum(ranked)]))
    # A slice too thin for the subtraction lies within one value.
    bounds = ranked[np.minimum(edges.astype(np.int64), len(values) - 1)]
    dealt = np.empty(len(sums))
    dealt[order] = np.clip(
        np.diff(totals) / np.maximum(np.diff(edges), 1e-300), bounds[:-1], bounds[1:]
    )
    return dealt


def likeness(
    chain: MarkovChain, trace: Trace, split: Split = None
) -> dict[str, tuple[float, float]]:
    """Each statistic of the source, and of up to 1,000 years generated by the chain."""
    years = max(1, min(_YEARS, int(_MOST_STEPS * chain.step_hours / HOURS_PER_YEAR)))
    source = _statistics(Record(trace, split).pool, trace.step_hours)
    drawn = _statistics(Trace.from_chain(chain, years).values, chain.step_hours)
    return {name: (value, drawn[name]) for name, value in source.items() if name in drawn}


def _statistics(values: Floats, step_hours: float) -> dict[str, float]:
    def spans(hours: tuple[int, ...]) -> list[tuple[int, int]]:
        steps = [(each, round(each / step_hours)) for each in hours]
        return [(h, n) for h, n in steps if h >= step_hours and 4 * n <= len(values)]

    found = {
        "Mean, GW": values.mean(),
        "Standard deviation, GW": values.std(),
        "Deficit, TWh a year": np.maximum(-values, 0).mean() * HOURS_PER_YEAR / 1e3,
    }
    found |= {
        f"Quantile {p}, GW": q
        for p, q in zip(_QUANTILES, np.quantile(values, _QUANTILES), strict=True)
    }
    about = values - values.mean()
    for hours, steps in spans(_LAG_HOURS) if about.any() else ():
        found[f"Autocorrelation at {hours} h"] = about[steps:] @ about[:-steps] / (about @ about)
    running = np.append(0.0, values.cumsum())
    for hours, steps in spans(_MEAN_HOURS):
        worst = np.quantile(running[steps:] - running[:-steps], 0.01) / steps
        found[f"First percentile of {hours:,} h means, GW"] = worst
    year = round(HOURS_PER_YEAR / step_hours)
    if len(values) >= 4 * year:
        found["Spread of yearly means, GW"] = np.diff(running[::year]).std(ddof=1) / year
    return {name: float(value) for name, value in found.items()}
