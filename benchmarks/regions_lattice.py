"""Two regions with a store each, solved by value iteration that shares no code with Tideover.

Each step moves the levels from one point of a lattice to another. So the result is the cost of a
policy that can be run, and it falls to the optimum as the lattice is made finer.
"""

import numba
import numpy as np

from tideover.envs import Fleet, Line, Scenario, Store
from tideover.traces import MarkovChain, Trace


def two_regions() -> Scenario:
    """Each region has its own spells of wind and calm."""
    spells = np.kron([[0.8, 0.2], [0.1, 0.9]], [[0.7, 0.3], [0.12, 0.88]])
    chain = MarkovChain({"north": [-3, -3, 4, 4], "south": [-3, 1, -3, 1]}, spells)
    stores = [
        Store("long", 48, 3, 4, 0.5, region="north"),
        Store("short", 16, 4, 3, 1.0, region="south"),
    ]
    lines = [Line("north", "south", 1)]
    fleet = Fleet(stores, "deliverable", regions=["north", "south"], lines=lines)
    return Scenario(fleet, Trace.from_chain(chain))


@numba.njit
def _improved(later, north, south, line, first_moves, second_moves):
    """The least cost from each pair of levels. A move is (points risen, GWh delivered)."""
    best = np.full(later.shape, np.inf)
    rows, columns = later.shape
    for up, given in first_moves:
        for across, other in second_moves:
            a, b, i, j = north + given, south + other, int(up), int(across)
            unserved = max(0.0, -a - b, -a - line, -b - line)
            for row in range(max(0, -i), min(rows, rows - i)):
                for column in range(max(0, -j), min(columns, columns - j)):
                    cost = unserved + later[row + i, column + j]
                    best[row, column] = min(best[row, column], cost)
    return best


def least_unserved(scenario: Scenario, spacing_gwh: float) -> float:
    """In GWh a year, by relative value iteration."""
    chain, fleet, moves = scenario.trace.chain, scenario.fleet, []
    for store in fleet:
        most = store.output_gw / spacing_gwh, store.efficiency * store.input_gw / spacing_gwh
        points = np.arange(-int(most[0]), int(most[1]) + 1.0)
        given = -spacing_gwh * np.where(points > 0, points / store.efficiency, points)
        moves.append(np.column_stack([points, given]))
    residuals = np.column_stack([chain.regions[name].ravel() for name in fleet.regions])
    costs = np.zeros((len(residuals), *(fleet.deliverable_gwh // spacing_gwh + 1).astype(int)))
    line = fleet.lines[0].capacity_gw
    while True:
        later = np.tensordot(chain.matrices[0], costs, 1)
        steps = zip(later, residuals, strict=True)
        found = np.array([_improved(own, *now, line, *moves) for own, now in steps])
        low, high = np.min(found - costs), np.max(found - costs)
        if high - low < 1e-5 * high:
            return 8766 * (low + high) / 2
        costs = found - found.min()
