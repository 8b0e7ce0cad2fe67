import numpy as np
import pytest
from cases import SIZES, imbalance, random_fleet, random_levels
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tideover.envs import dispatch, exact_step, load_scenario, load_task
from tideover.envs.model.exact_step import iterations_for
from tideover.traces import InputError


@pytest.mark.parametrize("count", SIZES)
def test_any_values_give_a_feasible_greedy_step_and_one_iteration_is_proposition_2(count):
    rng = np.random.default_rng(count)
    fleet = random_fleet(rng, count, leaky=True)
    limits, levels = fleet.limits(), random_levels(rng, fleet, 300)
    surplus = rng.normal(0, fleet.output_gw.sum(), 300)
    plain = dispatch(limits, levels, surplus, np.sin(5 * levels))
    once, often = (exact_step(limits, levels, surplus, lambda s: np.sin(5 * s), k) for k in (1, 7))
    assert all(map(np.array_equal, once, plain))
    assert_allclose(
        imbalance(limits, surplus, often.rates), plain.spilled - plain.unserved, atol=1e-9
    )
    assert (often.rates >= -np.minimum(levels, limits.max_output) - 1e-12).all()
    assert (often.rates <= limits.efficiency * limits.max_input + 1e-12).all()
    assert (levels + often.rates <= limits.capacity + 1e-12).all()


@pytest.mark.parametrize("seed", range(12))
def test_it_tends_to_the_best_step_under_a_concave_value(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 4
    fleet = random_fleet(rng, n)
    limits, levels = fleet.limits(), rng.uniform(0.2, 0.8, n) * fleet.deliverable_gwh
    surplus, mixes = rng.normal(0, 1), rng.random((6, n)) ** 3 * 8 / limits.capacity

    def loss(ended):
        return np.exp(-mixes @ (ended - levels)).sum()

    def step(iterations):
        def log_values(ended):
            return np.log(np.exp(-mixes @ (ended - levels)) @ mixes)

        return exact_step(limits, levels, surplus, log_values, iterations)

    room = np.minimum(limits.max_input, (limits.capacity - levels) / limits.efficiency)
    spare = surplus + step(1).unserved
    best = minimize(
        lambda flows: loss(levels + limits.efficiency * flows[:n] - flows[n:]),
        np.zeros(2 * n),
        bounds=[(0, most) for most in [*room, *np.minimum(levels, limits.max_output)]],
        constraints={
            "type": "ineq",
            "fun": lambda flows: spare - flows[:n].sum() + flows[n:].sum(),
        },
        tol=1e-12,
    ).fun
    assert loss(step(200).levels) == pytest.approx(best, rel=1e-6)
    assert loss(step(6).levels) - best <= 0.05 * (loss(step(1).levels) - best) + 1e-3 * best


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_other_libraries_take_the_same_step(library):
    xp, rng = pytest.importorskip(library), np.random.default_rng(0)
    fleet = random_fleet(rng, 3)
    limits, levels, surplus = fleet.limits(), random_levels(rng, fleet, 20), rng.normal(0, 3, 20)
    wanted = exact_step(limits, levels, surplus, lambda s: -0.1 * s)
    found = exact_step(limits, xp.asarray(levels), xp.asarray(surplus), lambda s: -0.1 * s)
    assert type(found.rates) is type(xp.asarray(levels))
    assert_allclose(found.rates, wanted.rates, atol=1e-4)


def test_iterations_are_spent_only_where_stores_move_far():
    assert iterations_for(load_scenario("gb2050").fleet.limits()) == 1
    assert iterations_for(load_task("StorageDays-v0").scenario.fleet.limits()) == 6
    with pytest.raises(InputError, match="iterations"):
        exact_step(load_scenario().fleet.limits(), np.zeros(2), 0.0, np.negative, 0)
