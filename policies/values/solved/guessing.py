"""Which of a chain's states other weather is most like, from its residual and its 240-hour mean."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....compute.arrays import Floats, Ints
from ....compute.jit import inlined
from ....envs.model.observations import MEAN_HOURS, mean_gains
from ....traces.markov.chain import ORIGIN_HOURS, YEAR_HOURS, MarkovChain

_RESIDUAL_BINS, _MEAN_BINS, _MEAN_SPREADS = 48, 13, 3.0
# How far, in normal scores, a residual may lie from that of the state which stands for it.
_BLUR = 0.3


class Guesses(NamedTuple):
    """For each row of a timetable, the likeliest state in each bin."""

    states: NDArray[np.int16]  # (rows, bins of the residual, bins of the mean)
    bins: Floats  # (rows, residual and mean, first centre and 1 / width)
    residual_gw: Floats  # the chain's own


def mean_moments(chain: MarkovChain, steps: Ints, hours: float) -> Floats:
    """A running mean's mean and variance, given each state at these steps: (steps, 2, states)."""
    gain, period = mean_gains(chain.step_hours)[MEAN_HOURS.index(hours)], chain.period_steps
    values, matrices = chain.period_gw, chain.rows(ORIGIN_HOURS, period)[1]
    moments = np.zeros((period, 2, chain.state_count))
    first, second = np.zeros((2, chain.state_count))
    for count in range(-round(12 * hours / chain.step_hours) - 1, period):
        step = count % period
        moments[step] = first, second
        added, kept, shares = gain * values[step], 1 - gain, chain.shares[step]
        second = kept**2 * second + 2 * kept * added * first + added**2 * shares
        first, second = [kept * first + added * shares, second] @ chain.matrices[matrices[step]]
    found: Floats = moments[steps] / np.maximum(chain.shares[steps, None], 1e-300)
    found[:, 1] = np.maximum(found[:, 1] - found[:, 0] ** 2, 0.0)
    return found


def make_guesses(chain: MarkovChain, steps: Ints) -> Guesses:
    from scipy.special import ndtri

    states = np.empty((len(steps), _RESIDUAL_BINS, _MEAN_BINS), np.int16)
    bins = np.empty((len(steps), 2, 2))
    rows = zip(
        chain.period_gw[steps],
        chain.shares[steps],
        mean_moments(chain, steps, MEAN_HOURS[-1]),
        strict=True,
    )
    for row, (values, shares, (means, variances)) in enumerate(rows):
        distinct, which = np.unique(values, return_inverse=True)
        chances = np.bincount(which, shares)
        scores = ndtri(np.clip(np.cumsum(chances) - chances / 2, 1e-12, 1 - 1e-12))
        residuals = np.linspace(distinct[0], distinct[-1] + 1e-9, _RESIDUAL_BINS)
        off = (np.interp(residuals, distinct, scores)[:, None] - scores[which]) / _BLUR

        centre, within = shares @ means, shares @ variances + 1e-12
        spread = np.sqrt(within + shares @ (means - centre) ** 2)
        centres = centre + spread * np.linspace(-_MEAN_SPREADS, _MEAN_SPREADS, _MEAN_BINS)
        misfit = off[:, None] ** 2 + (centres[:, None] - means) ** 2 / within
        states[row] = (np.log(shares + 1e-300) - misfit / 2).argmax(axis=-1)
        bins[row] = [(x[0], (len(x) - 1) / max(x[-1] - x[0], 1e-12)) for x in (residuals, centres)]
    return Guesses(states, bins, chain.residual_gw)


@inlined
def _bin(value: float, bins: Floats, count: int) -> int:
    return int(min(max((value - bins[0]) * bins[1] + 0.5, 0.0), count - 1.0))


@inlined
def state_for(guesses: Guesses, row: int, step_hours: float, weather: Any) -> int:
    """The state that was seen, if it is this chain's. Otherwise, the likeliest."""
    clock_hours, seen, residual_gw, mean_gw = weather
    seasons, steps, count = guesses.residual_gw.shape
    if 0 <= seen < count:
        season = int(clock_hours % YEAR_HOURS * (seasons / YEAR_HOURS)) % seasons
        step = int(np.floor((clock_hours - ORIGIN_HOURS) / step_hours + 1e-3)) % steps
        own = guesses.residual_gw[season, step, int(seen)]
        if abs(own - residual_gw) <= 1e-6 * abs(own):
            return int(seen)
    by_residual = _bin(residual_gw, guesses.bins[row, 0], _RESIDUAL_BINS)
    return int(guesses.states[row, by_residual, _bin(mean_gw, guesses.bins[row, 1], _MEAN_BINS)])
