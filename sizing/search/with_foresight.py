"""The least-cost fleet for an operator who knows all the weather in advance.

With foresight, unserved energy is convex in the sizes. So each fleet that misses the standard
rules out a half-space, and the cheapest fleet that none rules out is tried next (Kelley's method).
Trials stay near the best so far, since a hopeless fleet is slow to solve and teaches little.
"""

import math
import time
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from ...compute.arrays import Floats
from ...compute.progress import progress_bar
from ...envs.model.stores import Fleet
from ...evaluation.foresight.bound import start_search
from ...evaluation.foresight.relaxation import Relaxation
from ..costs import prices_of, sizes_of
from ..problem import CAPACITY, INPUT, OUTPUT, Design, SizingProblem, resized, steepness_of
from .margins import scaled

_MOST_TRIALS = 300
_REACH = 1.25
# Cuts close in from outside. Each trial steps this far inside, so the search ends.
_MARGIN = 2e-4
_ROUNDING = 1e-7
# Shares of the fleet's cost. A size may move by the first in a trial, however small it is. A store
# enters with each size costing the second, and one that ends below the third is not built.
_STRIDE, _TOKEN, _NEGLIGIBLE = 0.02, 1e-5, 3e-4


def size_with_foresight(
    problem: SizingProblem, start: Design, deadline: float, progress: bool = False
) -> tuple[Design, bool]:
    """The cheapest fleet of any of the stores on offer, and whether the search ran to its end.

    `start` meets the standard, as does the result. `deadline` is on `time.time`.
    """
    best, ended = _shrunk(problem, start, deadline, progress)
    wider = best
    if ended and len(best.fleet) < len(problem.offered):
        wider, ended = _shrunk(problem, _with_every_store(problem, best), deadline, progress)
    fewer = _without_tokens(problem, wider, deadline)
    gains = fewer.cost < best.cost * (1 - _MARGIN) or len(fewer.fleet) < len(best.fleet)
    return fewer if gains else best, ended


def _costing(share: float, fleet: Fleet, cost: float) -> Floats:
    """The sizes that would each cost this share. One that is free takes any size."""
    prices = prices_of(fleet)
    for store, own in zip(fleet, prices, strict=True):
        own[OUTPUT:] = own[OUTPUT:].sum() if store.equal_power else own[OUTPUT:]
    with np.errstate(divide="ignore"):
        return share * (cost or 1.0) / prices


def _with_every_store(problem: SizingProblem, design: Design) -> Design:
    """With a token of each store that it lacks. With foresight, they cannot make it worse."""
    fleet = problem.offered
    sizes = np.clip(_costing(_TOKEN, fleet, design.cost), *problem.size_ranges(fleet))
    steepness, built = 2 * fleet.efficiency, np.isin(fleet.names, design.fleet.names)
    sizes[built], steepness[built] = sizes_of(design.fleet), steepness_of(design.fleet)
    return replace(resized(Design(fleet), sizes, steepness), unserved=design.unserved)


def _without_tokens(problem: SizingProblem, design: Design, deadline: float) -> Design:
    """Without stores that have shrunk to almost nothing, if a little more of the rest will do."""
    fleet, record = design.fleet, problem.weather.record
    shares = (prices_of(fleet) * sizes_of(fleet)).sum(axis=1) / (design.cost or 1.0)
    pairs = zip(fleet, shares, strict=True)
    kept = [s for s, share in pairs if share >= _NEGLIGIBLE or s.name in problem.required]
    for margin in (0, _MARGIN, 4 * _MARGIN) if 0 < len(kept) < len(fleet) else ():
        trial = scaled(problem, Design(Fleet(kept, fleet.capacity_basis)), 1 + margin)
        upper = _bounds(problem, trial, Relaxation(record.pool * record.step_hours), deadline)[1]
        if upper <= problem.standard:
            return replace(trial, unserved=upper)
    return design


def _shrunk(
    problem: SizingProblem, start: Design, deadline: float, progress: bool
) -> tuple[Design, bool]:
    """The same for the stores of `start` alone."""
    best, left, record = start, 1.0, problem.weather.record
    relaxation = Relaxation(record.pool * record.step_hours)
    normals: list[Floats] = []
    offsets: list[float] = []
    # One store has nothing to decide, so foresight is no use to it.
    ended = len(start.fleet) == 1
    with progress_bar("Sizing with foresight", left, progress) as advance:
        for _ in range(_MOST_TRIALS):
            sizes = _cheapest(problem, best, normals, offsets)
            trial = scaled(problem, resized(best, sizes), 1 + _MARGIN)
            ended = ended or trial.cost >= best.cost * (1 - _MARGIN)
            if ended or time.time() >= deadline:
                break
            lower, upper, slopes = _bounds(problem, trial, relaxation, deadline)
            if upper <= problem.standard:
                best = replace(trial, unserved=upper)
            elif lower <= problem.standard:
                break  # the solver could not settle it in time
            else:
                normals.append(slopes.ravel())
                offsets.append(problem.standard - lower + (slopes * sizes_of(trial.fleet)).sum())
            advance(left / sizes.size / 3, f"${best.cost:,.5g} bn")
            left -= left / sizes.size / 3
    return best, ended


def _cheapest(
    problem: SizingProblem, near: Design, normals: list[Floats], offsets: list[float]
) -> Floats:
    fleet, sizes = near.fleet, sizes_of(near.fleet)
    least, most = problem.size_ranges(fleet)
    stride, token = (_costing(share, fleet, near.cost) for share in (_STRIDE, _TOKEN))
    least = np.maximum(least, np.minimum(sizes, token))
    ends = np.minimum(sizes / _REACH, sizes - stride), np.maximum(sizes * _REACH, sizes + stride)
    low, high = (np.clip(end, least, most).ravel() for end in ends)
    # In multiples of the largest sizes, and with rows of unit length, for the solver's sake.
    unit = np.where(high > 0, high, 1.0)
    cuts = np.reshape(normals, (-1, unit.size)) * unit
    lengths = np.maximum(np.linalg.norm(cuts, axis=1), 1e-300)
    places = np.identity(unit.size).reshape(len(fleet), 3, -1)
    ties = (places[:, OUTPUT] - places[:, INPUT])[[store.equal_power for store in fleet]]
    costs = prices_of(fleet).ravel() * unit / (near.cost or 1.0)
    found = linprog(
        costs,
        cuts / lengths[:, None],
        np.array(offsets) / lengths,
        ties,
        np.zeros(len(ties)),
        bounds=list(zip(low / unit, high / unit, strict=True)),
    )
    # The present sizes satisfy every cut, so only rounding can leave no solution.
    return sizes if found.x is None else (found.x * unit).reshape(sizes.shape)


def _bounds(
    problem: SizingProblem, design: Design, relaxation: Relaxation, deadline: float
) -> tuple[float, float, Floats]:
    """Bounds a year that settle whether the standard is met, and the lower one's slopes."""
    fleet, record = design.fleet, problem.weather.record
    limits, allowed = fleet.limits(record.step_hours), problem.standard * record.years
    upper = math.inf
    lower, slopes = relaxation.bound(limits, fleet.initial_levels, deadline)
    if lower <= allowed:
        search = start_search(fleet, record, list(record.legs(range(1))))
        while not search.settled and search.lower <= allowed < search.upper:
            search.widen(problem.workers, deadline)
            if time.time() >= deadline:
                break
        relaxation.add(search, limits, fleet.initial_levels, deadline)
        lower, slopes = search.lower, search.slopes()
        # Once the bounds have met, what parts them is rounding.
        rounding = _ROUNDING * (search.upper + problem.peak_deficit_gw * record.step_hours)
        upper = lower if search.upper - lower <= rounding else search.upper
    per_size = np.full((len(fleet), 3), record.step_hours)
    per_size[:, CAPACITY] = fleet.deliverable_gwh / sizes_of(fleet)[:, CAPACITY]
    return lower / record.years, upper / record.years, slopes * per_size / record.years
