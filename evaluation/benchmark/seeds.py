"""A method's several training seeds, as one figure with an interval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...compute.arrays import Floats
from ...fileio.errors import InputError

# With fewer, the middle half is too small to tell its own spread.
_FEWEST_TO_TRIM = 8
# For normal draws, the variance of an interquartile mean is at most this times that of the mean.
_TRIMMING_LOSS = 1.2


def each_seed(agent: Any) -> list[Any]:
    agents = list(agent) if isinstance(agent, list | tuple) else [agent]
    if not agents:
        raise InputError("The list of agents is empty. Give one for each training seed.")
    return agents


def middle_weights(by_seed: ArrayLike) -> Floats:
    """Each seed's share in the interquartile mean. Parts that are weighted so still add up."""
    order = np.argsort(by_seed, kind="stable")
    count = len(order)
    return np.bincount(order.repeat(4)[count : 3 * count], minlength=count) / (2 * count)


def margin_of(weather_variance: float, groups: int, *methods: Sequence[float]) -> float:
    """Half the 95% interval of a sum of interquartile means, by Welch's method.

    The weather's variance is from so many groups of streams. Each method lists its seeds' figures.
    A bootstrap of three or five seeds would give too narrow an interval.
    """
    parts = [(weather_variance, groups - 1), *(_spread(m) for m in methods if len(m) > 1)]
    variances, freedoms = np.transpose(parts)
    if not (total := float(variances.sum())):
        return 0.0
    freedom = 1 / ((variances / total) ** 2 / freedoms).sum()
    return float(special.stdtrit(freedom, 0.975)) * math.sqrt(total)


def _spread(by_seed: Sequence[float]) -> tuple[float, int]:
    """The variance of their interquartile mean, as Yuen finds it, and its degrees of freedom."""
    ranked, count = np.sort(by_seed), len(by_seed)
    if count < _FEWEST_TO_TRIM:
        return _TRIMMING_LOSS * float(ranked.var(ddof=1)) / count, count - 1
    cut = count // 4
    kept, pulled_in = count - 2 * cut, ranked.clip(ranked[cut], ranked[-1 - cut])
    return float(pulled_in.var()) * count / (kept * (kept - 1)), kept - 1
