"""The best flows of one step, under marginal values that change as the stores fill and empty.

The paper's (8) holds each v_i fixed through the step. That overshoots wherever a step moves a store
far. Here Proposition 2 is called again at the levels reached so far, as in the Frank-Wolfe method,
with each store's flow kept within a range about its last one. The ranges shrink as in a bisection,
so a flow that is best at a limit, or at rest, ends exactly there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, in_library, library_of
from ...fileio.errors import check_count
from .physics import Step, dispatch, headroom, project
from .stores import Limits

MOST_ITERATIONS = 10_000
# For each share of their capacity that the stores move in a step, the iterations worth making.
_ITERATIONS_BY_MOVE = {0.01: 1, 0.1: 4, np.inf: 6}


def iterations_for(limits: Limits) -> int:
    """As many as this fleet needs: one if no store that matters moves far in a step."""
    most = np.maximum(limits.max_output, limits.efficiency * limits.max_input)
    move = np.average(np.minimum(most / limits.capacity, 1), weights=most)
    return next(count for bound, count in _ITERATIONS_BY_MOVE.items() if move < bound)


def reaches(iterations: int) -> Floats:
    """For each iteration after the first, how far a flow may move, as a share of its range.

    More iterations shrink more slowly, so that an early mistake can be undone.
    """
    check_count("iterations", iterations, most=MOST_ITERATIONS)
    found: Floats = 0.5 * max(0.5, 1 - iterations**-0.5) ** np.arange(iterations - 1)
    return found


def exact_step(
    limits: Limits,
    levels: Floats,
    surplus: ArrayLike,
    log_values: Callable[[Any], Any],
    iterations: int | None = None,
) -> Step:
    """The step that leaves the stores worth most. It is feasible and greedy for any values.

    Args:
        limits, levels, surplus: as for `dispatch`, in NumPy, JAX or torch.
        log_values: gives log v_i for levels that the step might reach, before any leakage.
        iterations: how often to call it. One is the paper's (8). With more, the step tends to the
            best one, if the values are the slopes of a concave function. By default it is 1, 4 or
            6, by how far the stores move in a step; give it if `limits` holds many fleets.

    >>> from tideover.envs import Fleet, Store
    >>> limits = Fleet([Store("a", 10, 4, 4, 1), Store("b", 10, 4, 4, 1)]).limits()
    >>> exact_step(limits, np.array([6.0, 5.0]), -3.0, lambda s: -s, 200).levels.round(3)
    array([4., 4.])
    """
    if iterations is None:
        iterations = iterations_for(Limits(*map(np.asarray, limits)))
    levels, surplus, *fleet = in_library(
        library_of(levels, surplus, *limits), levels, surplus, *limits
    )
    limits = Limits(*fleet)
    if iterations == 1:
        return dispatch(limits, levels, surplus, log_values(levels))
    return project(
        limits, levels, surplus, exact_rates(limits, levels, surplus, log_values, iterations)
    )


def exact_rates(
    limits: Limits,
    levels: Floats,
    surplus: Any,
    log_values: Callable[[Any], Any],
    iterations: int,
    step: Callable[[Limits, Floats, Any, Floats], Any] = dispatch,
    total: Callable[[Floats], Floats] = lambda drawn: drawn.sum(axis=-1),
) -> Floats:
    """The rates of that step. `step` is Proposition 2, which may have generators to offer too.

    `total` adds up what the stores draw, for each surplus that there is.
    """
    shares, xp, efficiency = reaches(iterations).tolist(), library_of(levels), limits.efficiency
    rates: Floats = step(limits, levels, surplus, log_values(levels)).rates
    available, room = headroom(limits, levels)
    least, most = -available, efficiency * room
    for share in shares:
        reach = share * (most - least)
        low, high = xp.maximum(rates - reach, least), xp.minimum(rates + reach, most)
        # What the range forces is settled first, and stores with what is left bid as usual.
        forced = xp.minimum(xp.maximum(xp.zeros_like(low), low), high)
        left = surplus - total(xp.where(forced > 0, forced / efficiency, forced))
        free = Limits(high - low, forced - low, (high - forced) / efficiency, *limits[3:])
        rates = forced + step(free, forced - low, left, log_values(levels + rates)).rates
    return rates
