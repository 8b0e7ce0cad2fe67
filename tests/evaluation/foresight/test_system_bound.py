"""Foresight with generators and inflow, against a programme written apart."""

from dataclasses import replace

import numpy as np
import pytest
from cases import least_unserved, random_fleet, random_residual
from scipy.optimize import linprog

from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.evaluation import evaluate, foresight_bound
from tideover.traces import Trace

FAILING = {"units": 2, "forced_outage_rate": 0.2, "repair_hours": 9}


def drawn_system(seed, steps=60, hours=2):
    """Of two stores and two generators, as in the rollouts' tests, so that it compiles once."""
    rng = np.random.default_rng(seed)
    size = 10.0 ** rng.integers(-6, 3)
    stores = [
        Store("lake", 12 * size, 2 * size, 0, 1, initial_fraction=rng.random(), inflow="rain"),
        Store("pond", 6 * size, size, 2 * size, 0.7, leakage_per_hour=rng.choice([0, 0.01])),
    ]
    prices = rng.choice([0, 30, 900], 2)
    generators = [Generator(f"g{k}", size, price, **FAILING) for k, price in enumerate(prices)]
    trace = Trace(rng.normal(-1.5, 3, steps).round() * size, step_hours=hours)
    rain = rng.exponential(1.5, steps) * size * (rng.random(steps) < 0.5)
    fleet = Fleet(stores, generators=generators, lost_load_per_mwh=1000)
    return Scenario(fleet, trace.with_series({"rain": rain})), size


def least_objective(scenario, size, available_gw, prices):
    """Levels are running sums here. The columns are charge, discharge, spill, generation, loss."""
    fleet, trace = scenario.fleet, scenario.trace
    limits, steps, scale = fleet.store_limits(2), len(trace), 2 / size
    lags, eye = np.subtract.outer(*[np.arange(steps)] * 2), np.eye(steps)
    inflows = [trace.series["rain"] * scale, np.zeros(steps)]
    rows, most = [np.kron([1, 1, -1, -1, 0, 0, -1, -1, -1], eye)], [trace.values * scale]
    for i, kept in enumerate(limits.retention):
        fades, effect = np.tril(kept ** np.abs(lags)), np.zeros(9)
        effect[[i, 2 + i, 4 + i]] = limits.efficiency[i], -1, -1
        alone = fades @ inflows[i] + fades[:, 0] * fleet.initial_levels[i] / size
        rows += [np.kron(effect, fades), -np.kron(effect, fades)]
        most += [limits.capacity[i] / size - alone, alone]
    powers = np.repeat([*limits.max_input, *limits.max_output], steps) / size
    tops = np.concatenate([powers, *inflows, *available_gw.T * scale, (-most[0]).clip(0)])
    costs = np.repeat([0] * 6 + [*prices, 1], steps)
    bounds = np.column_stack([0 * tops, tops])
    return linprog(costs, np.vstack(rows), np.concatenate(most), bounds=bounds).fun * size


@pytest.mark.parametrize("seed", range(12))
def test_both_bounds_meet_at_the_optimum(seed):
    scenario, size = drawn_system(seed)
    found = evaluate(scenario, ["hybrid", "stores-first"], foresight=True, record=True, seed=seed)
    bound = found.foresight
    available = found.rollouts["hybrid"].trajectory.filter(like="available_gw").to_numpy()
    assert np.array_equal(bound.schedule.filter(like="available_gw").to_numpy(), available)
    energy = least_objective(scenario, size, available, [0, 0])
    cost = least_objective(scenario, size, available, scenario.fleet.prices) * 1e6
    assert bound.exact
    assert [bound.lower_gwh, bound.upper_gwh] == pytest.approx([energy] * 2, abs=1e-5 * size)
    assert [bound.lower_cost, bound.upper_cost] == pytest.approx([cost] * 2, rel=1e-6)


def test_the_bounds_hold_on_an_ensemble_and_when_time_runs_out():
    scenario, _ = drawn_system(1, steps=4 * 366, hours=24)
    found = evaluate(scenario, "hybrid", ensemble=2, streams=2, foresight=True)
    bound = found.to_dict()["foresight"]
    assert found.foresight.exact
    assert 0 < bound["upper_cost_per_year"] < found.operating_cost("hybrid").mean
    whole, hurried = (foresight_bound(scenario, time_limit=limit) for limit in (None, 0))
    assert not hurried.exact
    assert "price_per_mwh" not in hurried.schedule
    assert "search ended" in hurried.to_dict()["why_no_price"]
    assert hurried.lower_cost < whole.lower_cost <= whole.upper_cost < hurried.upper_cost


def test_the_planners_rule_bids_the_price_that_water_saves_and_says_what_it_saw():
    lake = Store("lake", 2000, 2, 0, 1, initial_fraction=0.5, inflow_gw=0.5)
    generators = [Generator("coal", 1, 40), Generator("oil", 3, 200)]
    fleet = Fleet([lake, Store("pond", 1, 1, 1, 1)], generators=generators, lost_load_per_mwh=1000)
    scenario = Scenario(fleet, Trace(np.full(4 * 366, -2.0), step_hours=24))
    for split, foresight in [(None, True), ("test", False)]:
        policy = evaluate(scenario, "shadow-price", split=split).policies["shadow-price"]
        assert policy.values(fleet)[0] == pytest.approx(0.2, rel=1e-3)
        assert policy.foresight is foresight


def assert_duals(prices, least_with, rng, size=1.0):
    """No change in supply saves more than it is worth at these prices: they are subgradients."""
    least = least_with(np.zeros(len(prices)))
    for change in rng.normal(0, size, (2, len(prices))) * [[1e-3], [0.3]]:
        for more in (change, -change):
            assert least - least_with(more) <= prices @ more + 1e-6 * size


@pytest.mark.parametrize("seed", range(4))
def test_the_prices_are_the_programmes_duals_and_pay_for_the_schedule(seed):
    scenario, size = drawn_system(seed)
    bound, trace = foresight_bound(scenario, seed=seed), scenario.trace
    steps, figures = bound.schedule, bound.to_dict()
    available, prices = steps.filter(like="available_gw").to_numpy(), steps["price_per_mwh"]

    def least_with(more_gwh):
        eased = Trace(trace.values + more_gwh / 2, step_hours=2).with_series(trace.series)
        return least_objective(scenario.with_trace(eased), size, available, scenario.fleet.prices)

    assert_duals(prices / 1000, least_with, np.random.default_rng(seed), size)
    assert figures["mean_price_per_mwh"] == pytest.approx(prices.mean())
    earned = [a["revenue_per_year"] for kind in figures["earnings"].values() for a in kind.values()]
    paid = 1000 * prices @ (-2 * trace.values - steps["unserved_gwh"])
    assert sum(earned) * bound.years == pytest.approx(paid, rel=1e-5)


@pytest.mark.parametrize(("count", "seed"), [(1, 0), (2, 1), (2, 2)])
def test_so_they_are_for_stores_alone_whose_programme_is_solved_in_windows(count, seed):
    rng = np.random.default_rng(seed)
    hourly = random_fleet(rng, count, capacity_gwh=8, input_gw=3, output_gw=3)
    gwh = random_residual(rng, hourly, 120)
    daily = [replace(s, output_gw=s.output_gw / 24, input_gw=s.input_gw / 24) for s in hourly]
    fleet = Fleet(daily, "deliverable", lost_load_per_mwh=1)
    schedule = foresight_bound(Scenario(fleet, Trace(gwh / 24, step_hours=24)), jobs=1).schedule
    prices = schedule["price_per_mwh"].to_numpy()
    assert (prices[schedule["unserved_gwh"] == 0] > 0).any()
    assert_duals(prices, lambda more: least_unserved(hourly, gwh + more), rng)
