"""A local search of sizes and policy together, by CMA-ES in logs, so that scale plays no part."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance, silent
from ..costs import sizes_of
from ..problem import INPUT, Design, SizingProblem, resized, shortened, steepness_of

_POPULATION = 32
STEEPNESS_RANGE = (1e-5, 3e3)
# Cost is far less sensitive to lambdas than to sizes.
LAMBDA_STRIDE = 3.0
# The first price of unserved energy: missing the standard twofold costs this share of the fleet.
_FIRST_PENALTY = 0.02
_PENALTY_RATE = 0.6
_PATIENCE = 15

Candidate = TypeVar("Candidate")


class Budget(NamedTuple):
    """How widely a search begins (in logs), and when it ends."""

    spread: float
    generations: int
    tolerance: float  # the relative spread of costs at which it has converged


class _Space:
    """Designs near `start` as vectors: the logs of the free sizes, then of each steepness."""

    def __init__(self, problem: SizingProblem, start: Design) -> None:
        self._start, fleet = start, start.fleet
        self._least, self._most = problem.size_ranges(fleet)
        self._free = self._most > self._least
        self._free[:, INPUT] &= [not store.equal_power for store in fleet]
        self._sizes = np.clip(sizes_of(fleet), self._least, self._most)
        self._count = int(self._free.sum())
        # A single store has nothing to decide, and a network is for training to improve.
        has_lambdas = start.network is None and len(fleet) > 1
        tuned = np.log(np.clip(steepness_of(fleet), *STEEPNESS_RANGE))[: len(fleet) * has_lambdas]
        low, high = (np.full(len(tuned), math.log(end)) for end in STEEPNESS_RANGE)
        self.origin, self.low, self.high = (
            np.concatenate([np.log(sizes[self._free]), logs / LAMBDA_STRIDE])
            for sizes, logs in [(self._sizes, tuned), (self._least, low), (self._most, high)]
        )

    def design(self, point: Floats) -> Design:
        point, sizes = np.clip(point, self.low, self.high), self._sizes.copy()
        sizes[self._free] = np.exp(point[: self._count])
        tuned = np.exp(point[self._count :] * LAMBDA_STRIDE)
        sizes = np.clip(shortened(sizes), self._least, self._most)
        return resized(self._start, sizes, tuned if len(tuned) else None)


@dataclass(frozen=True)
class Landscape(Generic[Candidate]):
    """Where a search begins, its bounds, and what it finds at each point."""

    origin: Floats
    low: Floats
    high: Floats
    tried: Callable[[Floats], Sequence[Candidate]]
    rank: Callable[[Candidate], tuple[float, float]]  # the excess over the standard, and the cost
    standard: float


def descend(
    problem: SizingProblem, start: Design, budget: Budget, seed: int, advance: Advance = silent
) -> Design:
    """The best design met on the way down from `start`, which need not meet the standard."""
    space = _Space(problem, start)

    def tried(points: Floats) -> list[Design]:
        return problem.tried([space.design(point) for point in points])

    standard = max(problem.standard, 1e-6 * problem.deficit_gwh_per_year)
    landscape = Landscape(space.origin, space.low, space.high, tried, problem.rank, standard)
    return minimise(landscape, budget, problem.effort, seed, advance)


def minimise(
    space: Landscape[Candidate], budget: Budget, effort: float, seed: int, advance: Advance
) -> Candidate:
    """The best candidate met.

    An excess over the standard has a price, which moves until half of the best candidates meet
    the standard. That keeps the search on the boundary, where the optimum lies. `advance` is told
    of `budget.generations` in all.
    """
    best = space.tried(space.origin[None])[0]
    size, done = len(space.origin), 0
    generations = math.ceil(budget.generations * effort)
    strategy = _strategy(space.origin, budget.spread, seed)
    penalty = _FIRST_PENALTY / space.standard
    unit, calm = space.rank(best)[1] or 1.0, 0
    while size and done < generations and calm < _PATIENCE:
        asked = strategy.ask()
        points = np.array(asked)[:, :size]
        designs = space.tried(points)
        excess, costs = np.transpose([space.rank(design) for design in designs])
        strayed = ((points - np.clip(points, space.low, space.high)) ** 2).sum(axis=1)
        merits = (costs / unit + penalty * excess) * (1 + 0.01 * strayed)
        strategy.tell(asked, merits.tolist())

        chosen = np.argsort(merits)[: _POPULATION // 2]
        penalty *= math.exp(_PENALTY_RATE * (np.mean(excess[chosen] > 0) - 0.5))
        best = min(best, designs[np.lexsort((costs, excess))[0]], key=space.rank)
        flat = np.ptp(merits[chosen]) <= budget.tolerance * merits[chosen].min()
        calm, done = (calm + 1) * bool(flat), done + 1
        over, cost = space.rank(best)
        advance(1 / effort, "" if over else f"cost {cost:,.5g}")
    advance(max(budget.generations - done / effort, 0))
    return best


def _strategy(origin: Floats, spread: float, seed: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its import warns of optional plotting
        import cma

    draws = np.random.default_rng(seed)
    options = {
        "popsize": _POPULATION,
        "randn": lambda *shape: draws.standard_normal(shape),
        "seed": np.nan,  # leaves NumPy's global generator alone
        "verbose": -9,
    }
    # CMA-ES needs two dimensions; any that are added here go unread.
    return cma.CMAEvolutionStrategy(np.pad(origin, (0, max(0, 2 - len(origin)))), spread, options)
