"""Optima without foresight, found in ways that share no code with `solve`."""

import itertools

import numpy as np
from scipy import optimize, sparse


def lattice_optimum(stores, residuals, moves, periods):
    """Unserved energy per step, by trying every whole-number flow. Efficiencies must be 1.

    Stores are (capacity, output, input). `residuals` and `moves` have a row for each step of the
    cycle. With whole numbers throughout, the optimum lies on this lattice.
    """
    shape = [capacity + 1 for capacity, _, _ in stores]
    levels = np.array(list(np.ndindex(*shape)))
    flows = np.array(list(itertools.product(*(range(-out, into + 1) for _, out, into in stores))))
    after = levels[:, None] + flows
    allowed = ((after >= 0) & (after < shape)).all(axis=-1)
    places = np.ravel_multi_index(np.moveaxis(after, -1, 0), shape, mode="clip")
    costs = np.zeros((len(residuals[0]), len(levels)))
    for _ in range(periods):
        before = costs
        for values, matrix in zip(residuals[::-1], moves[::-1], strict=True):
            short = np.maximum(flows.sum(axis=1) - np.array(values)[:, None], 0)[:, None]
            costs = np.where(allowed, short + (matrix @ costs)[:, places], np.inf).min(axis=-1)
    gain = (costs - before) / len(residuals)
    assert np.ptp(gain) < 1e-6 * gain.max()
    return gain.mean()


def tree_optimum(limits, residuals, moves, state, levels, depth):
    """Expected unserved energy over `depth` steps, as one linear programme over every path."""
    n, nodes = len(levels), [(None, state, 1.0, 1)]
    for index, (_, now, chance, step) in enumerate(nodes):  # grows as it goes
        if step < depth:
            nodes += [(index, k, chance * p, step + 1) for k, p in enumerate(moves[now])]
    # Each node has its charges, its discharges, its levels before leakage, and its shortfall.
    width, count = 3 * n + 1, len(nodes)
    cost, kept = np.zeros((count, width)), np.zeros((count, n))
    stock, balance = sparse.lil_array((count * n, cost.size)), sparse.lil_array((count, cost.size))
    for k, (parent, _, chance, _) in enumerate(nodes):
        cost[k, -1] = chance
        balance[k, k * width : (k + 1) * width] = [1] * n + [-1] * n + [0] * n + [-1]
        for i in range(n):
            stock[k * n + i, k * width + i + n * np.arange(3)] = [-limits.efficiency[i], 1, 1]
            if parent is None:
                kept[k, i] = levels[i]
            else:
                stock[k * n + i, parent * width + 2 * n + i] = -limits.retention[i]
    most = [*limits.max_input, *limits.max_output, *limits.capacity, None] * count
    supply = [residuals[node[1]] for node in nodes]
    bounds = [(0, top) for top in most]
    return optimize.linprog(cost.ravel(), balance, supply, stock, kept.ravel(), bounds).fun


def lattice_cost(stores, residuals, moves, generator, steps=1500):
    """As `lattice_optimum`, for one matrix and with running costs, over the price of lost load.

    Stores have an inflow as a fourth number. The generator is (units of 1 GW, price, the chance
    that a unit fails, the chance that it returns), and each unit is followed by itself.
    """
    units, price, failing, returning = generator
    working = np.array([sum(each) for each in itertools.product([0, 1], repeat=units)])
    for _ in range(units):
        moves = np.kron(moves, [[1 - returning, returning], [failing, 1 - failing]])
    capacity, output, most_in, inflow = np.array(stores).T
    levels = np.array(list(np.ndindex(*capacity + 1)))
    flows = np.array(list(itertools.product(*map(range, -output, most_in + 1))))
    after = levels[:, None] + inflow + flows
    places = np.ravel_multi_index(np.moveaxis(after, -1, 0), capacity + 1, mode="clip")
    short = np.maximum(flows.sum(axis=1) - np.repeat(residuals, len(working))[:, None], 0)
    run = np.minimum(short, np.tile(working, len(residuals))[:, None])
    now = np.where((after >= 0).all(axis=-1), (short - (1 - price) * run)[:, None], np.inf)
    costs = np.zeros((len(moves), len(levels)))
    for _ in range(steps):
        before, costs = costs, (now + (moves @ costs)[:, places]).min(axis=-1)
    assert np.ptp(costs - before) < 1e-6 * (costs - before).max()
    return (costs - before).mean()
