"""Foresight with regions and lines, against a programme written apart."""

from dataclasses import replace

import numpy as np
import pytest
from regional import drawn_regions, least_cost_of

from tideover.envs import Fleet, Generator, Line, Scenario, Store
from tideover.evaluation import evaluate, foresight_bound
from tideover.evaluation.simulation.weather import inputs_in, weather_for
from tideover.traces import Trace

FAILING = {"units": 2, "forced_outage_rate": 0.2, "repair_hours": 9}


def shares_in(scenario, seed):
    """How much of each thing that can fail is at work, in the outages of this seed."""
    fleet = scenario.fleet
    inputs = inputs_in(fleet, weather_for(scenario, None, seed=seed))
    shares = dict(zip(fleet.generator_names, inputs.available.T / 2, strict=True))
    return shares | {"a-b": inputs.lines[:, 0] / 2 / (max(fleet.lines[0]._both_ways_gw) or 1)}


@pytest.mark.parametrize("seed", range(16))
def test_both_bounds_meet_at_the_optimum(seed):
    scenario = drawn_regions(seed, outages=FAILING)
    bound, shares = foresight_bound(scenario, seed=seed), shares_in(scenario, seed)
    energy, cost = least_cost_of(scenario, shares, False), 1e6 * least_cost_of(scenario, shares)
    assert bound.exact
    assert [bound.lower_gwh, bound.upper_gwh] == pytest.approx([energy] * 2, abs=1e-5)
    assert [bound.lower_cost, bound.upper_cost] == pytest.approx([cost] * 2, rel=1e-6)


def test_the_bound_holds_on_an_ensemble_in_which_only_a_line_fails():
    scenario = drawn_regions(3, steps=4 * 366, hours=24)
    first, *others = scenario.fleet.lines
    lines = replace(first, capacity_gw=1, reverse_gw=1, **FAILING | {"repair_hours": 99}), *others
    scenario = replace(scenario, fleet=replace(scenario.fleet, lines=lines))
    found = evaluate(scenario, "hybrid", ensemble=2, streams=2, foresight=True)
    assert found.foresight.exact
    assert 0 < found.foresight.upper_gwh <= found.rollouts["hybrid"].unserved_gwh


def test_the_planners_rule_bids_the_price_in_each_stores_own_region():
    stores = [
        Store(name, 2000, 2, 0, 1, initial_fraction=0.5, inflow_gw=0.5, region=name[0])
        for name in ("a lake", "b lake")
    ]
    generators = [Generator("coal", 9, 40, region="a"), Generator("oil", 9, 200, region="b")]
    grid = {"regions": ["a", "b", "c"], "lines": [Line(*ends, 0.1) for ends in ("ab", "bc", "ca")]}
    fleet = Fleet(stores, generators=generators, lost_load_per_mwh=1000, **grid)
    trace = Trace.from_regions({"a": np.full(4 * 366, -2.0), "b": -2, "c": 0}, step_hours=24)
    policy = evaluate(Scenario(fleet, trace), "shadow-price").policies["shadow-price"]
    assert policy.values(fleet) == pytest.approx([0.04, 0.2], rel=1e-3)


@pytest.mark.parametrize("seed", [1, 3, 4, 7])
def test_each_region_has_its_own_dual_and_lines_earn_the_gap(seed):
    scenario, rng = drawn_regions(seed), np.random.default_rng(seed)
    bound, least = foresight_bound(scenario), least_cost_of(scenario)
    prices = bound.schedule.filter(like="price_per_mwh:").to_numpy()
    assert np.ptp(prices, axis=1).max() > 1
    for more in rng.normal(0, 1, (4, *prices.shape)) * [[[1e-3]], [[1e-3]], [[0.3]], [[0.3]]]:
        assert least - least_cost_of(scenario, more_gwh=more) <= (prices * more).sum() / 1e3 + 1e-6
    earnings = bound.to_dict()["earnings"]
    earned = [each["revenue_per_year"] for kind in earnings.values() for each in kind.values()]
    residuals, unserved = (bound.schedule.filter(like=k) for k in ("residual_gw:", "unserved_gwh:"))
    paid = 1000 * (prices * (-2 * residuals.to_numpy() - unserved.to_numpy())).sum()
    assert sum(earned) * bound.years == pytest.approx(paid, rel=1e-5)
    assert all(each["revenue_per_year"] >= -1e-5 * abs(paid) for each in earnings["lines"].values())
