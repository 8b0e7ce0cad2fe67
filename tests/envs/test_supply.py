"""The step with generators and inflow, against a linear programme."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tideover.envs import Fleet, Store, dispatch
from tideover.envs.model.physics import Supply, dispatch_system, project_system

LOST_LOAD = 50.0  # above every value and price drawn


def drawn_step(seed):
    """Levels, prices and sizes often meet their limits, and one another."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 5), rng.integers(0, 4)
    sizes = np.column_stack([rng.uniform(1, 6, n), rng.uniform(0.5, 3, n), rng.integers(0, 3, n)])
    stores = [Store(f"s{i}", *row, rng.choice([1, 0.8, 0.4])) for i, row in enumerate(sizes)]
    limits = Fleet(stores, "deliverable").limits()
    levels = limits.capacity * rng.uniform(-0.3, 1.5, n).clip(0, 1)
    with np.errstate(divide="ignore"):
        prices = np.log(rng.choice([0, 0.1, 0.1, 0.3, 1], count))
    supply = Supply(rng.integers(0, 3, count) * 0.9, prices, rng.choice([0, 0.7, 4], n))
    values = np.where(rng.random(n) < 0.3, 0.1, rng.uniform(0.01, 1.2, n))
    return limits, supply, levels, rng.normal(-2, 4), values


def best_worth(limits, supply, levels, surplus, values):
    """The columns are charge, discharge and water spilled; then generation; then lost load."""
    eye, count = np.eye(len(levels)), len(supply.available)
    added = np.hstack([eye * limits.efficiency, -eye, -eye, np.zeros((len(eye), count + 1))])
    drawn = np.repeat([1, -1, 0, -1], [len(eye)] * 3 + [count + 1])
    costs = np.concatenate([np.zeros(3 * len(eye)), np.exp(supply.log_prices), [LOST_LOAD]])
    filled = levels + supply.inflow
    most = [*limits.max_input, *limits.max_output, *supply.inflow, *supply.available]
    found = linprog(
        costs - values @ added,
        np.vstack([added, -added, drawn]),
        np.concatenate([limits.capacity - filled, filled, [surplus]]),
        bounds=[(0, each) for each in [*most, max(-surplus, 0)]],
    )
    return values @ filled - found.fun


def assert_feasible(step, limits, supply, levels, surplus):
    drawn = np.where(step.rates > 0, step.rates / limits.efficiency, step.rates)
    balance = surplus + step.generated.sum() + step.unserved - drawn.sum() - step.spilled
    assert balance == pytest.approx(0, abs=1e-9)
    assert step.levels == pytest.approx(levels + supply.inflow + step.rates - step.water_spilled)
    for flow, least, most in [
        (drawn, -limits.max_output, limits.max_input),
        (step.levels, 0, limits.capacity),
        (step.generated, 0, supply.available),
        (step.water_spilled, 0, supply.inflow),
        (step.spilled, 0, max(surplus, 0)),
    ]:
        assert np.all((least - 1e-9 <= flow) & (flow <= most + 1e-9))


def test_dispatch_solves_the_steps_linear_programme():
    for seed in range(400):
        *given, values = drawn_step(seed)
        step = dispatch_system(*given, np.log(values))
        assert_feasible(step, *given)
        cost = step.generated @ np.exp(given[1].log_prices) + LOST_LOAD * step.unserved
        assert values @ step.levels - cost == pytest.approx(best_worth(*given, values), abs=1e-7)


def test_any_rates_become_feasible_and_serve_all_that_can_be():
    for seed in range(300):
        *given, values = drawn_step(seed)
        best = dispatch_system(*given, np.log(values))
        step = project_system(*given, np.random.default_rng(seed).normal(0, 2, len(values)))
        assert_feasible(step, *given)
        assert (step.unserved, step.spilled) == (best.unserved, best.spilled)


def test_with_no_supply_it_is_the_papers_step():
    for seed in range(50):
        limits, _, levels, surplus, values = drawn_step(seed)
        nothing = Supply(np.zeros(0), np.zeros(0), np.zeros(len(levels)))
        step = dispatch_system(limits, nothing, levels, surplus, np.log(values))
        assert all(map(np.array_equal, step, dispatch(limits, levels, surplus, np.log(values))))


def test_torch_takes_the_same_step():
    torch = pytest.importorskip("torch")
    for seed in range(40):
        limits, supply, levels, surplus, values = drawn_step(seed)
        wanted = dispatch_system(limits, supply, levels, surplus, np.log(values))
        found = dispatch_system(limits, supply, torch.tensor(levels), surplus, np.log(values))
        for ours, theirs in zip(found, wanted, strict=True):
            assert ours.numpy() == pytest.approx(theirs, abs=1e-12)
