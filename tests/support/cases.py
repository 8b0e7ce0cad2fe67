"""Seeded random fleets and weather, rich in the awkward cases."""

from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from tideover.envs import Fleet, Scenario, Store
from tideover.policies import Learned, Marginal
from tideover.policies.dense import Layer
from tideover.policies.values.needs import NO_NEEDS, needs_of
from tideover.traces import MarkovChain, Trace
from tideover.traces.forecast import as_forecast

# Ten stores take the sorting path.
SIZES = [1, 2, 3, 10]


def random_fleet(rng, count, leaky=False, **fixed):
    stores = []
    for i in range(count):
        sizes = {
            "capacity_gwh": rng.uniform(2, 40),
            "output_gw": rng.uniform(0.5, 6),
            "input_gw": rng.uniform(0.5, 6),
            "efficiency": rng.choice([1.0, 0.7, rng.uniform(0.3, 1)]),
            "initial_fraction": rng.choice([0.0, 1.0, rng.random()]),
            "leakage_per_hour": rng.choice([0.0, 0.01]) if leaky else 0.0,
        } | fixed
        if stores and rng.random() < 0.2:
            sizes = {key: getattr(stores[-1], key) for key in sizes}
        stores.append(Store(f"store {i}", **sizes))
    return Fleet(stores, "deliverable")


def random_levels(rng, fleet, *batch):
    shape = (*batch, len(fleet))
    return fleet.deliverable_gwh * np.clip(rng.uniform(-0.3, 1.3, shape), 0, 1)


def random_residual(rng, fleet, steps):
    persistent = np.convolve(rng.normal(size=steps + 3), np.ones(4) / 2, "valid")
    return persistent * 0.6 * fleet.output_gw.sum() * (rng.random(steps) > 0.1)


def random_scenario(rng, count, steps=200, step_hours=1.0, leaky=True):
    fleet = random_fleet(rng, count, leaky)
    return Scenario(fleet, Trace(random_residual(rng, fleet, steps), "2003-06-28", step_hours))


def random_network(rng, fleet, spread=0.5):
    weights = Learned.start(fleet).weights()
    return Learned(**{k: w + rng.normal(0, spread, w.shape) for k, w in weights.items()})


def small_system(years=8, step_hours=6.0, seed=0):
    """A long and a short store on seasonal weather, where the order of dispatch matters."""
    rng = np.random.default_rng(seed)
    steps = int(years * 8766 / step_hours)
    spells = np.convolve(rng.normal(size=steps + 7), np.ones(8) / np.sqrt(8), "valid")
    season = np.cos(2 * np.pi * np.arange(steps) * step_hours / 8766)
    stores = [Store("long", 12_000, 6, 5, 0.4), Store("short", 400, 6, 6, 0.8)]
    trace = Trace(2.2 - 1.5 * season + 5 * spells, "2000-01-01", step_hours)
    return Scenario(Fleet(stores), trace, "small", reliability_gwh_per_year=30)


def imbalance(limits, surplus, rates):
    """u(t), equation (4)."""
    return surplus - np.where(rates < 0, rates, rates / limits.efficiency).sum(axis=-1)


def least_unserved(fleet, residual, cross_charging=True):
    """The optimum with foresight for a short hourly trace, as one dense programme."""
    n, steps = len(fleet), len(residual)
    sums, each = np.kron(np.eye(steps), np.ones(n)), np.tril(np.ones((steps, steps)))
    gained, lost = np.kron(each, np.diag(fleet.efficiency)), np.kron(each, np.eye(n))
    levels = np.hstack([gained, -lost, np.zeros((steps * n, steps))])
    start = np.tile(fleet.initial_levels, steps)
    may_charge = np.repeat((residual > 0) | cross_charging, n)
    most = [np.tile(fleet.input_gw, steps) * may_charge, np.tile(fleet.output_gw, steps)]
    most.append(np.maximum(-residual, 0))
    return linprog(
        np.concatenate([np.zeros(2 * n * steps), np.ones(steps)]),
        A_ub=np.vstack([np.hstack([sums, -sums, -np.eye(steps)]), levels, -levels]),
        b_ub=np.concatenate([residual, np.tile(fleet.deliverable_gwh, steps) - start, start]),
        bounds=[(0, limit) for limit in np.concatenate(most)],
    ).fun


def markov_system(stores=((24, 2, 3, 0.5), (6, 2, 3, 1)), scale=1.0, residuals=(-3, 4)):
    """Two states of weather, and stores as (deliverable GWh, output, input, efficiency)."""
    chain = MarkovChain(scale * np.array(residuals), [[0.8, 0.2], [0.15, 0.85]])
    sized = [Store(f"s{i}", *scale * np.array(own[:3]), own[3]) for i, own in enumerate(stores)]
    return Scenario(Fleet(sized, "deliverable"), Trace.from_chain(chain, years=4))


def random_marginal(rng, fleet, iterations, forecast=None):
    needs = needs_of(fleet) if forecast else NO_NEEDS
    sizes = [3 * len(fleet) + 7 + len(needs), 20, len(fleet)]
    layers = [
        Layer(*(rng.normal(0, 0.3, shape).astype(np.float32) for shape in [(b, a), b]), kind)
        for (a, b), kind in zip(pairwise(sizes), ["silu", "none"], strict=True)
    ]
    stores = rng.uniform(0.05, 1, (3, len(fleet))) * [[1], [1], [-3]]
    return Marginal(tuple(layers), stores, iterations, as_forecast(forecast), needs)
