"""A design pays for itself at its own prices, and is the cheapest of those that were judged."""

import json
from dataclasses import replace

import numpy as np
import pytest
from systems_to_size import BULK, GAS, QUICK, WIND, island, optimum, peaks

from tideover.compute.workers import SERIAL
from tideover.envs import Cost, Generator, Sizes
from tideover.envs.model.observations import CONTEXT_SIZE
from tideover.evaluation import evaluate
from tideover.policies import Exponential, TrainedPolicy
from tideover.policies.values.marginal import Marginal
from tideover.sizing import optimality, size
from tideover.sizing.summary import advice, answer
from tideover.training.marginal import MarginalLearning
from tideover.training.stage import TrainingConfig


def ratios(found):
    rows = found.to_dict()["earnings"]
    return {name: row["revenue_per_year"] / row["cost_per_year"] for name, row in rows.items()}


def with_quick_at(share, scenario):
    quick = replace(QUICK, cost=Cost(5 * share, 50 * share))
    return scenario.with_fleet(scenario.fleet.with_stores([BULK, quick]))


@pytest.mark.parametrize(
    "limit", [{}, {"emissions_cap_t_per_year": 5e4}, {"reliability_gwh_per_year": 0.1}]
)
def test_with_foresight_all_that_is_built_earns_just_what_it_costs(limit):
    found = optimum(island(**limit))
    assert ratios(found) == pytest.approx(dict.fromkeys(["wind", "gas", "bulk", "quick"], 1), 1e-3)
    assert found.figures["optimality"]["holds"]
    assert bool(found.figures["optimality"]["cap_price_per_t"]) == ("emissions" in str(limit))


def test_what_is_at_a_bound_need_not_break_even():
    wind = optimum(island()).scenario.generation[0].capacity_gw
    for bound, factor in ("at_most", 0.8), ("at_least", 1.3):
        held = replace(WIND, **{bound: Sizes(capacity_gw=factor * wind)})
        found = optimum(island().with_generation([held]))
        assert (ratios(found)["wind"] - 1) * (1 - factor) > 0.02
        assert found.figures["earnings"]["wind"]["held_by"] == "bound"
        assert found.figures["optimality"]["holds"]


@pytest.mark.parametrize("name", ["quick", "bulk", "gas", "wind"])
def test_with_foresight_a_thing_is_built_once_its_cost_falls_as_far_as_is_said(name):
    def offered(times):
        stores = {
            "bulk": Cost(times, 400 * times, 500 * times),
            "quick": Cost(5 * times, 50 * times),
        }
        fleet = [replace(s, cost=stores[name]) if s.name == name else s for s in (BULK, QUICK)]
        gas = replace(GAS, cost=Cost(capacity_per_kw_year=30 * (times if name == "gas" else 1)))
        cost = Cost(capacity_per_kw=1500 * (times if name == "wind" else 1))
        scenario = island(1.1, [gas]).with_generation([replace(WIND, cost=cost)])
        return optimum(scenario.with_fleet(scenario.fleet.with_stores(fleet))).to_dict()

    dear = offered(200)
    assert name not in dear["earnings"]
    times = 200 * (1 - dear["optimality"]["cost_must_fall_by"][name])
    assert name not in offered(1.02 * times)["earnings"]
    assert name in offered(0.95 * times)["earnings"]
    assert f"The cost of {name} would have to fall by at least" in str(optimality.parts(dear))


@pytest.mark.parametrize(
    ("standard", "price"), [({}, 1120), ({"reliability_hours_per_year": 10}, 3120)]
)
def test_generators_alone_are_paid_by_the_merit_order(standard, price):
    scenario = peaks(**standard)
    dear = Generator("dear", 0, 20, cost=Cost(capacity_per_kw_year=460))
    found = size(scenario.with_generators([*scenario.fleet.generators, dear]), effort=0.3, jobs=1)
    assert ratios(found) == pytest.approx({"base": 1, "peaker": 1}, abs=0.06)
    # A peaker's 30 a kW must come back in the hours that are short.
    assert found.figures["optimality"]["lost_load_per_mwh"] == pytest.approx(price, rel=0.15)
    assert found.figures["optimality"]["cost_must_fall_by"] == pytest.approx(
        {"dear": 0.5}, abs=0.02
    )


def test_a_rule_gives_costs_but_no_revenue_and_says_why():
    result = size(island(), "exponential", effort=0.02, jobs=1).to_dict()
    assert result["earnings"]["wind"]["revenue_per_year"] is None
    assert result["earnings"]["wind"]["cost_per_year"] == result["generation"][0]["annual_cost"]
    assert result["optimality"]["holds"] is None
    assert "sets no prices" in optimality.parts(result)[0]


@pytest.fixture(scope="module")
def learned():
    return size(with_quick_at(20, island(30)), "marginal", effort=0.3, jobs=1)


def test_learned_values_give_a_design_that_pays_for_itself(learned):
    assert ratios(learned) == pytest.approx({"wind": 1, "gas": 1, "bulk": 1}, abs=0.15)
    result = learned.to_dict()
    assert result["not_built"] == ["quick"]
    assert 0.3 < result["optimality"]["cost_must_fall_by"]["quick"] < 0.95
    costs = {each["design"]: each["cost"] for each in result["candidates"]}
    assert {"learned with the values", "from foresight", "from the rule"} <= set(costs)
    assert learned.annual_cost == pytest.approx(min(costs.values()))


def test_evaluate_finds_the_same_revenues(learned):
    found = evaluate(learned.scenario, {"own": learned.policy}, ensemble=1000, jobs=1).to_dict()
    earnings = found["policies"]["own"]["earnings"]
    for kind, name in ("generation", "wind"), ("generators", "gas"), ("stores", "bulk"):
        revenue = learned.figures["earnings"][name]["revenue_per_year"]
        assert earnings[kind][name]["revenue_per_year"] == pytest.approx(revenue, rel=0.15)


def test_a_design_out_of_balance_is_called_so():
    result = size(island(), "marginal", effort=0.002, jobs=1).to_dict()
    off = [n for n, row in result["earnings"].items() if abs(row["revenue_over_cost"] - 1) > 0.1]
    assert off
    assert set(off) <= set(result["optimality"]["out_of_balance"])
    assert result["optimality"]["holds"] is False
    assert "Revenue and cost differ by more than 10%" in " ".join(answer(result))


def test_the_rules_design_is_returned_if_it_is_cheapest_unless_marginal_was_named(
    tideover, tmp_path, monkeypatch
):
    # So little learning that the rule must win.
    monkeypatch.setattr("tideover.sizing.with_values._SWEEPS", 1)
    monkeypatch.setattr("tideover.sizing.with_values._SWEEPS_AT_FIXED_SIZES", 1)
    scenario = island(1)
    rule, named = (size(scenario, p, effort=0.1, jobs=1) for p in ("exponential", "marginal"))
    assert isinstance(named.policy.rule, Marginal)
    assert named.annual_cost > rule.annual_cost
    assert "that the exponential rule runs would cost" in " ".join(answer(named.to_dict()))
    assert "--policy exponential" in " ".join(advice(named.to_dict()))

    usual = size(scenario, effort=0.1, jobs=1)
    assert usual.annual_cost == rule.annual_cost
    said = " ".join(answer(usual.to_dict()))
    assert "under the exponential policy" in said
    assert "it fits itself" in said
    assert all(row["revenue_per_year"] > 0 for row in usual.figures["earnings"].values())
    usual.save(sized := tmp_path / "sized.toml")
    policy = sized.with_suffix(".safetensors")
    assert TrainedPolicy.load(policy).provenance["method"] == "exponential"
    (row,) = json.loads(tideover("evaluate", sized, "--policy", policy, "--json").out)[
        "policies"
    ].values()
    parts = usual.figures["annual_cost_parts"]
    assert row["operating_cost_per_year"] == pytest.approx(parts["running"] + parts["lost_load"])


@pytest.mark.parametrize("policy", ["exponential", "marginal"])
def test_a_cap_has_a_price_only_if_it_binds(policy):
    free = optimum(island()).figures["emissions_t_per_year"]
    slack, tight = (
        size(island(emissions_cap_t_per_year=share * free), policy, effort=0.1, jobs=1)
        for share in (3, 0.2)
    )
    assert slack.scenario.cap_price_per_t is None
    assert tight.scenario.cap_price_per_t > 0
    assert 0.19 * free < tight.figures["emissions_t_per_year"] <= 0.2 * free


@pytest.mark.parametrize("times", [0.01, 30])
def test_a_network_sees_the_same_when_a_generator_is_resized(times):
    failing = replace(GAS, name="failing", units=4, forced_outage_rate=0.2, repair_hours=100)

    def config(times):
        plants = [replace(each, capacity_gw=times) for each in (GAS, failing)]
        return TrainingConfig(island(generators=plants), "all", 0, 1.0, "weather", SERIAL)

    def values(network, gw):
        """With the steady one at its size, and from none to all of the other."""
        supply = np.outer(np.ones(5), [gw, 0, 0, 0])
        supply[:, 1] = np.linspace(0, gw, 5)
        return network(np.hstack([np.full((5, 2 + CONTEXT_SIZE), 0.5), supply / 2]))

    stage = MarginalLearning(config(1), Exponential())
    before = stage._fitting.policy()
    assert np.ptp(values(before, 1), axis=0).min() > 1e-3
    stage.follow(config(times), 1.0)
    for after in stage._fitting.policy(), before._resized(config(1).fleet, config(times).fleet):
        assert values(after, times) == pytest.approx(values(before, 1), abs=1e-4)
