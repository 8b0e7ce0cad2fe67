"""A quick lower bound on the foresight optimum for fleets like those already solved."""

import math
import time

from ...compute.arrays import Floats
from ...envs.model.physics import power_floor
from ...envs.model.stores import Limits
from .programme import Programme
from .windows import Window, WindowSearch, bound_slopes, fullest_start, merged


class Relaxation:
    """Keeps a programme for each window that has mattered so far.

    Other sizes only move a programme's bounds, so it is solved again in a few pivots.
    """

    def __init__(self, surplus: Floats) -> None:
        self._surplus = surplus
        self._programmes: dict[Window, Programme] = {}

    def add(self, search: WindowSearch, limits: Limits, start: Floats, deadline: float) -> None:
        """Take in the windows that raised the lower bound of a search on this fleet."""
        kept, self._programmes = self._programmes, {}
        for window in merged(w._replace(reach=0) for w in [*kept, *search.binding]):
            if window not in kept:
                kept[window] = Programme(limits, self._surplus[window.steps])
                first, guide = (
                    fullest_start(window, limits, start),
                    search.plan.during(window.steps),
                )
                kept[window].solve(first, guide=guide, seconds=deadline - time.time())
            self._programmes[window] = kept[window]

    def bound(
        self, limits: Limits, start: Floats, deadline: float = math.inf
    ) -> tuple[float, Floats]:
        """The bound, and its slopes as `WindowSearch.slopes` gives them."""
        floor = power_floor(limits.max_output, self._surplus)
        lower, slopes = floor.copy(), {}
        for window, programme in self._programmes.items():
            first = fullest_start(window, limits, start)
            programme.resize(limits)
            if plan := programme.solve(first, seconds=deadline - time.time()):
                lower[window.steps] = plan.unserved
                slopes[window] = programme.slopes(first / limits.capacity)
        return float(lower.sum()), bound_slopes(floor, slopes, len(start))
