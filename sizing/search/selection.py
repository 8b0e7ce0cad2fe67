"""Which stores to build: add the most useful one at a time, and keep it only if it pays.

Every start comes from the weather and the prices, so the sizes in the scenario need not be good
guesses. A store that is never chosen leaves the answer just as it would be without it.
"""

import numpy as np

from ...compute.progress import Advance, silent
from ...envs.model.stores import Fleet
from ..costs import prices_of, sizes_of
from ..problem import CAPACITY, Design, SizingProblem, resized, steepness_of
from ..single_store import least_single_store
from .cma_search import Budget, descend
from .feasibility import is_sustainable

_ROUGH = Budget(spread=0.4, generations=70, tolerance=2e-3)
_FINE = Budget(spread=0.05, generations=260, tolerance=2e-5)
# A newcomer starts as a helper or as a partner: with these shares of the power and the cost.
_ENTRIES = ((0.15, 0.05), (0.4, 0.2))
# A store must save this share of the cost to be built.
_WORTHWHILE = 1e-4
_MINOR_SHARE = 0.02
_NEAR_MISS = 1.5


def planned_generations(problem: SizingProblem) -> int:
    """The most that `choose_fleet` tells its `advance` of."""
    optional = len(problem.offered) - len(problem.required)
    rough = len(_ENTRIES) * optional * (optional + 1) // 2 + bool(problem.required)
    if not problem.required:
        rough -= (len(_ENTRIES) - 1) * optional
    return rough * _ROUGH.generations + (optional + bool(problem.required)) * _FINE.generations


def choose_fleet(problem: SizingProblem, seed: int, advance: Advance = silent) -> Design:
    """The cheapest design found that meets the standard, or else the most reliable."""
    names, best = problem.required, None
    if names and is_sustainable(problem, problem.stores_named(names)):
        best = _best_of(problem, [_ample(problem, names)], seed, advance)
    while others := [name for name in problem.offered.names if name not in names]:
        choices = [[*names, name] for name in others]
        choices = [c for c in choices if is_sustainable(problem, problem.stores_named(c))]
        # Where no one store makes up the losses, several together do.
        starts = [
            start
            for choice in choices or [problem.offered.names]
            for start in _starts(problem, choice, best)
        ]
        larger = _best_of(problem, starts, seed, advance)
        if best is not None and not _is_better(problem, larger, best):
            break
        best, names = larger, larger.fleet.names
    assert best is not None
    return _or_as_given(problem, _pruned(problem, best, seed), seed)


def _best_of(problem: SizingProblem, starts: list[Design], seed: int, advance: Advance) -> Design:
    rough = [descend(problem, start, _ROUGH, seed, advance) for start in starts]
    return descend(problem, min(rough, key=problem.rank), _FINE, seed, advance)


def _is_better(problem: SizingProblem, design: Design, than: Design) -> bool:
    excess, cost = problem.rank(design)
    return (excess, cost * (1 + _WORTHWHILE)) < problem.rank(than)


def _ample(problem: SizingProblem, names: list[str]) -> Design:
    """Stores that could each do about the whole job alone."""
    fleet, trace = problem.stores_named(names), problem.weather.record.to_trace()
    sizes = np.full((len(fleet), 3), problem.peak_deficit_gw)
    sizes[:, CAPACITY] = [least_single_store(trace, s.efficiency).capacity_gwh for s in fleet]
    ample = Design(fleet, problem.general)
    return resized(ample, np.clip(sizes, *problem.size_ranges(fleet)), 2 * fleet.efficiency)


def _starts(problem: SizingProblem, names: list[str], smaller: Design | None) -> list[Design]:
    ample = _ample(problem, names)
    if smaller is None or smaller.unserved > problem.standard:
        return [ample]
    fleet, starts = ample.fleet, []
    old = np.isin(fleet.names, smaller.fleet.names)
    for power_share, cost_share in _ENTRIES:
        sizes = sizes_of(fleet) * power_share
        per_gwh = np.maximum(prices_of(fleet)[:, CAPACITY], 1e-300)
        sizes[:, CAPACITY] = np.minimum(sizes[:, CAPACITY], cost_share * smaller.cost / per_gwh)
        sizes[old] = sizes_of(smaller.fleet) * (1 - power_share / 2)
        steepness = steepness_of(fleet)
        if len(smaller.fleet) > 1:
            steepness[old] = steepness_of(smaller.fleet)
        starts.append(resized(ample, np.clip(sizes, *problem.size_ranges(fleet)), steepness))
    return starts


def _pruned(problem: SizingProblem, best: Design, seed: int) -> Design:
    """Without any early choice that later ones have made needless."""
    for name in best.fleet.names:
        fleet = best.fleet
        costs = (prices_of(fleet) * sizes_of(fleet)).sum(axis=1)
        minor = costs[fleet.names.index(name)] < _MINOR_SHARE * costs.sum()
        rest = [store for store in fleet if store.name != name]
        if minor and name not in problem.required:
            others = Fleet(rest, fleet.capacity_basis)
            if is_sustainable(problem, others):
                fewer = descend(
                    problem, Design(others, problem.general), _FINE._replace(generations=80), seed
                )
                best = best if _is_better(problem, best, fewer) else fewer
    return best


def _or_as_given(problem: SizingProblem, best: Design, seed: int) -> Design:
    """Search from the user's own sizes too, if they are cheaper and sound, or nearly so."""
    given = descend(
        problem, Design(problem.offered, problem.general), _FINE._replace(generations=0), seed
    )
    promising = given.cost < best.cost and given.unserved <= _NEAR_MISS * problem.standard
    if not (promising or _is_better(problem, given, best)):
        return best
    return min(best, descend(problem, given, _FINE, seed), key=problem.rank)
