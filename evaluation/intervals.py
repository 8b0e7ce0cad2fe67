"""95% intervals for means of rare, clustered events.

Years are summed in batches that outlast a drought, so that batches are nearly independent. Their
total is then given the gamma interval of Fay and Feuer, whose upper end allows for one more event
larger than any seen. Every year counts in the mean: trimming would remove the very events
that matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..compute.arrays import Floats
from ..fileio.errors import InputError
from ..traces.trace import HOURS_PER_YEAR

PERIOD_YEARS = 37
# With fewer effective events than this, the size of the next one is anyone's guess.
FEWEST_EVENTS = 5.0
_TAIL = 0.025
NEXT_EVENT = 1.5  # times the largest seen
_BATCH_YEARS = (5, 37)  # least and most
_BATCHES_WANTED = 40
_FARTHEST_RATIO, _BISECTIONS = 1000.0, 30


class Estimate(NamedTuple):
    """A mean and its 95% interval, whose ends are None when the data sets no limit.

    `effective_events` is (sum of sizes)^2 / (sum of squares) over the batches: the number of
    equal events that would be as informative.
    """

    mean: float
    low: float | None
    high: float | None
    effective_events: float

    @property
    def too_few_events(self) -> bool:
        return self.effective_events < FEWEST_EVENTS


class Chance(NamedTuple):
    """A share of `periods`, with its exact (Clopper-Pearson) 95% interval."""

    chance: float
    low: float
    high: float
    periods: int


def ends_of(key: str, estimate: Sequence[float | None]) -> dict[str, float | None]:
    """A figure and the ends of its interval, under the keys that results give them."""
    return {key: estimate[0], f"{key}_low": estimate[1], f"{key}_high": estimate[2]}


def mean_interval(
    yearly: ArrayLike,
    hours: ArrayLike | None = None,
    unseen: float = 0.0,
    *,
    independent: bool = False,
) -> Estimate:
    """The yearly mean of values in time order: unserved energy, or a paired difference.

    Args:
        yearly: the total in each year.
        hours: the length of each year, if some are parts.
        unseen: the size of an event that could happen, though the sample may hold none like it.
        independent: whether no drought can span two of the values, so that few make an interval.

    >>> mean_interval([0] * 99 + [500]).too_few_events
    True
    """
    values = np.asarray(yearly, np.float64)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("An interval needs one row of finite yearly totals.")
    years = len(values) if hours is None else float(np.sum(hours)) / HOURS_PER_YEAR
    least = 1 if independent else _BATCH_YEARS[0]
    size = int(np.clip(len(values) // _BATCHES_WANTED, least, _BATCH_YEARS[1]))
    count = max(1, len(values) // size)
    batches = np.add.reduceat(values, np.arange(count) * len(values) // count)
    total, scale = float(values.sum()), max(float(np.abs(batches).max()), unseen)
    if scale == 0:
        return Estimate(0.0, None, None, 0.0)
    batches, unseen = batches / scale, unseen / scale
    events = float(np.abs(batches).sum() ** 2 / max((batches**2).sum(), unseen**2))
    if count < 2:
        return Estimate(total / years, None, None, events)

    # Gains and losses are each skewed, so each gets its own interval, and the two are combined.
    gains, losses = np.maximum(batches, 0), np.maximum(-batches, 0)
    (gain_down, gain_up), (loss_down, loss_up) = _margins(gains, unseen), _margins(losses, 0.0)
    opposed = -np.corrcoef(gains, losses)[0, 1] if gains.any() and losses.any() else 0.0
    down = math.sqrt(gain_down**2 + loss_up**2 + 2 * opposed * gain_down * loss_up) * scale
    up = math.sqrt(gain_up**2 + loss_down**2 + 2 * opposed * gain_up * loss_down) * scale
    return Estimate(total / years, (total - down) / years, (total + up) / years, events)


def ratio_interval(yearly: Floats, reference: Floats) -> Estimate:
    """One total over another on the same years, neither with negative values.

    As in Fieller's method, the interval holds each ratio r for which that of the paired difference
    `yearly - r * reference` holds zero. It has no upper end if the reference may be nothing.
    """
    if not reference.any():
        return Estimate(math.nan, None, None, 0.0)
    ratio = float(yearly.sum() / reference.sum())
    events = min(mean_interval(each).effective_events for each in (yearly, reference))

    def fits(candidate: float) -> bool:
        gap = mean_interval(yearly - candidate * reference)
        return gap.low is None or gap.high is None or gap.low <= 0 <= gap.high

    def edge(outside: float) -> float:
        inside = ratio
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if fits(middle) else (inside, middle)
        return inside

    far = _FARTHEST_RATIO * max(ratio, 1.0)
    return Estimate(ratio, 0.0 if fits(0) else edge(0), None if fits(far) else edge(far), events)


def _margins(batches: Floats, unseen: float) -> tuple[float, float]:
    """How far below and above their total the interval for non-negative batches reaches."""
    count, total = len(batches), float(batches.sum())
    few_batches = (special.stdtrit(count - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    variance = float(count * batches.var(ddof=1) * few_batches)
    extra = max(NEXT_EVENT * float(batches.max() - batches.mean()), unseen)
    low = _gamma_quantile(total, variance, _TAIL)
    high = _gamma_quantile(total + extra, variance + extra**2, 1 - _TAIL)
    return total - low, high - total


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    if variance <= (1e-9 * mean) ** 2:
        return mean
    return float(special.gammaincinv(mean**2 / variance, probability) * variance / mean)


def chance_of_missing(yearly: Floats, standard: float) -> Chance | None:
    """How often a 37-year period's mean exceeds the standard; None with under two periods."""
    periods = len(yearly) // PERIOD_YEARS
    if periods < 2:
        return None
    means = yearly[: periods * PERIOD_YEARS].reshape(periods, PERIOD_YEARS).mean(axis=1)
    return chance_of(means > standard)


def chance_of(happened: NDArray[np.bool_], variance: float = 0.0) -> Chance:
    """The share of independent trials in which something happened.

    `variance` is any further doubt about that share. It counts as fewer trials would, as in the
    interval of Korn and Graubard.

    >>> chance_of(np.arange(100) < 5).high < chance_of(np.arange(100) < 5, 0.02**2).high
    True
    """
    share, trials = float(happened.mean()), float(len(happened))
    if 0 < share < 1:
        trials /= 1 + trials * variance / (share * (1 - share))
    hits, misses = share * trials, (1 - share) * trials
    low = float(special.betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(special.betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return Chance(share, low, high, len(happened))


def source_variance(outcomes: Floats, uses: Floats, sources: int, follows: float = 0.0) -> float:
    """How far the mean of resampled outcomes would vary with the years that they came from.

    Args:
        uses: for each outcome, how many of its blocks came from each year.
        sources: how many years each block could have come from.
        follows: as for `jackknife`.
    """
    products = (uses - uses.mean(axis=0)) * (outcomes - outcomes.mean())[:, None]
    noise = float(products.var(axis=0).sum() / len(outcomes))
    return jackknife(products.mean(axis=0), noise, sources, follows)


def jackknife(effects: Floats, noise: float, sources: int, follows: float = 0.0) -> float:
    """The infinitesimal jackknife, less its own sampling noise, and enlarged as Student's t is.

    Args:
        effects: how much each source year moves the mean.
        follows: the chance that a block goes on for another year. Neighbouring years then move
            the mean together, so the slow waves in the effects count most, and there are fewer.
    """
    if sources < 2:
        return 0.0
    power = np.abs(np.fft.fft(effects)[1:]) ** 2
    turns = np.exp(2j * np.pi * np.arange(1, len(effects)) / len(effects))
    weights = np.abs(1 - follows * turns) ** -2
    freedom = weights.sum() ** 2 / np.square(weights).sum() * (sources - 1) / len(power)
    found = max(power.mean(), np.average(power, weights=weights)) * len(power) / len(effects)
    few = (special.stdtrit(max(freedom, 1), _TAIL) / special.ndtri(_TAIL)) ** 2
    return max(float((found - noise) * few * sources / (sources - 1)), 0.0)


def widened(estimate: Estimate, variance: float, unseen: float) -> Estimate:
    """The interval of a mean of values that are never negative, with this further doubt.

    `unseen` is what one event unlike any in the sample could add to the mean.
    """
    mean, low, high, events = estimate
    if low is None or high is None:
        return estimate
    down = mean - _gamma_quantile(mean, variance, _TAIL)
    extra = max(variance / mean if mean > 0 else 0.0, unseen)  # one more event, as elsewhere
    up = _gamma_quantile(mean + extra, variance + extra**2, 1 - _TAIL) - mean
    low, high = mean - math.hypot(mean - low, down), mean + math.hypot(high - mean, up)
    return Estimate(mean, max(low, 0.0), high, events)


def mean_of_worst(yearly: Floats, years: float, share: float = 0.05) -> float | None:
    """The mean of the worst `share` of years, or of the one worst; None with under a year.

    >>> mean_of_worst(np.arange(50.0), 50)  # of two years and a half
    48.2
    """
    if years < 0.99:
        return None
    count = max(share * years, 1.0)
    weights = np.clip(count - np.arange(len(yearly)), 0, 1)
    return float(np.sort(yearly)[::-1] @ weights / count)


def interquartile_mean(scores: ArrayLike) -> float:
    """The mean of the middle half. For training seeds only, never for weather."""
    quarters = np.repeat(np.sort(np.asarray(scores, np.float64)), 4)
    return float(quarters[len(quarters) // 4 : -len(quarters) // 4].mean())
