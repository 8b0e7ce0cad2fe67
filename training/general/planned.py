"""Fleets of the shape that sizing for least cost gives, which random draws seldom have.

Electrolysers are dear, so the longest store takes in little. A store of some days catches the
peaks of the surplus, and passes them on. A policy's small errors cost the most in such fleets.
"""

import numpy as np

from ...envs.fleets.drawing import draw_fleets, log_between
from ...envs.model.stores import Fleet
from ...traces.summary import ClimateSummary, stacked

_LEAST_MARGIN = 1.1  # of what the stores can give back, over the deficit


def planned_fleet(climate: ClimateSummary, stores: int, rng: np.random.Generator) -> Fleet:
    drawn = draw_fleets(stacked([climate]), stores, int(rng.integers(2**62)))
    capacity, output, intake, efficiency, leakage = (figure[0] for figure in drawn)
    second = rng.uniform(0.12, 0.55)
    output[:2] = np.array([1 - second, second]) * output[:2].sum()
    capacity[1] = min(output[1] * log_between(12, 150, rng.random()), capacity[0] / 4)
    intake[0] = output[0] * log_between(0.3, 0.9, rng.random())
    intake[1] = output[1] * log_between(0.8, 1.6, rng.random())
    efficiency[0] = min(efficiency[0], rng.uniform(0.35, 0.5))
    efficiency[1], leakage[:2] = rng.uniform(0.55, 0.85), 0.0
    overall = np.average(efficiency[:2], weights=output[:2])
    for _ in range(8):
        returned = climate.returned_gw(overall, intake[0] + 0.75 * intake[1])
        intake[0] *= 1.2 if returned < _LEAST_MARGIN * climate.deficit_above(0.0) else 1.0
    return drawn.fleet(0)
