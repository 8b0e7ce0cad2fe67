"""Drawn systems with regions, and one step of them as a linear programme."""

import numpy as np
from scipy.optimize import linprog

from tideover.envs import Fleet, Generator, Line, Scenario, Store
from tideover.traces import Trace


def drawn_fleet(rng, regions, stores=3, generators=2, terms=False):
    """Its lines may be parallel, one-way, or too few to join every region."""
    names = [f"r{k}" for k in range(regions)]

    def somewhere():
        return names[rng.integers(regions)]

    def store(name):
        sizes = rng.uniform(2, 12), *rng.uniform(0.5, 3, 2), rng.choice([1, 0.5, 0.8])
        inflow = rng.choice([0, 1.5]) * rng.random()
        return Store(name, *sizes, inflow_gw=inflow, region=somewhere())

    def generator(name):
        least = 0.3 if terms else 0
        cost = rng.choice([50, 50, 300])
        return Generator(name, rng.uniform(0.5, 2), cost, minimum_gw=least, region=somewhere())

    def line(name):
        ends = map(str, rng.choice(names, 2, replace=False))
        reverse = [None, 0, rng.uniform(0, 3)][rng.integers(3)]
        failures = {"forced_outage_rate": 0.2, "repair_hours": 5} if rng.random() < 0.3 else {}
        return Line(*ends, rng.uniform(0, 3), reverse, name=name, **failures)

    own = [store(f"s{i}") for i in range(stores)]
    if terms:
        own[0] = Store("s0", 5, 2, 0, 1, inflow_gw=1, marginal_cost_per_mwh=80, region=somewhere())
    return Fleet(
        own,
        "deliverable",
        generators=[generator(f"g{k}") for k in range(generators)],
        lost_load_per_mwh=1000,
        regions=names,
        lines=[line(f"l{k}") for k in range(rng.integers(2 * regions) if regions > 1 else 0)],
    )


def drawn_scenario(rng, fleet, steps=60):
    residuals = {name: rng.normal(-0.4, 2.5, steps) for name in fleet.regions}
    if len(residuals) > 2:
        residuals[fleet.regions[1]] = 0
    return Scenario(fleet, Trace.from_regions(residuals))


def step_programme(state, values):
    """The least cost of an hour, less the value that it stores, as a function of the residuals."""
    fleet, regions = state.fleet, np.eye(len(state.fleet.regions))

    def at(members, key="region"):
        places = [fleet.regions.index(getattr(each, key)) for each in members]
        return regions[:, np.array(places, int)]

    stores, lines = at(fleet), at(fleet.lines, "to_region") - at(fleet.lines, "from_region")
    output = np.minimum(fleet.output_gw - state.overflow_gw, state.levels)
    room = np.minimum(fleet.input_gw, (fleet.deliverable_gwh - state.levels) / fleet.efficiency)
    burning = np.array([store.marginal_cost_per_mwh for store in fleet]) / fleet.lost_load_per_mwh
    must_run = [generator.minimum_gw for generator in fleet.generators]
    ways = np.reshape([line._both_ways_gw for line in fleet.lines], (-1, 2)).T * state.line_shares
    blocks = [  # the effect on each region, the cost, and the least and the most
        (stores, values + burning, 0, output),
        (-stores, -values * fleet.efficiency, 0, room),
        (stores, burning, 0, state.overflow_gw),
        (at(fleet.generators), fleet.prices, must_run, state.available_gw),
        (lines, 0, -ways[1], ways[0]),
        (regions, 1, 0, np.inf),
        (-regions, 0, 0, np.inf),
    ]
    costs, least, most = (
        np.concatenate([np.broadcast_to(block[k], block[0].shape[1]) for block in blocks])
        for k in (1, 2, 3)
    )
    balance, bounds = np.hstack([block[0] for block in blocks]), np.column_stack([least, most])
    return lambda residuals: linprog(costs, A_eq=balance, b_eq=-residuals, bounds=bounds).fun
