from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import random_marginal, random_scenario, small_system
from numpy.testing import assert_allclose

from tideover.envs import Fleet, builtin_scenarios, load_scenario, load_task
from tideover.envs.model.scenario import builtin_fleet
from tideover.evaluation import rollout, score, unserved_per_year
from tideover.policies import Marginal, TrainedPolicy, ValuePolicy, get_policy
from tideover.traces import Ensemble, InputError

SAMPLE = Path(__file__).parents[1] / "samples" / "policy-v1-marginal.safetensors"


class Asked(ValuePolicy):
    """The same values, through the exact step for arrays."""

    def __init__(self, network):
        self.log_values, self.iterations = network.log_values, network.iterations

    def log_values(self, state): ...


def levels(scenario, policy, **settings):
    return rollout(scenario, policy, record=True, **settings).trajectory.filter(like="level")


@pytest.mark.parametrize(("count", "iterations"), [(2, 1), (2, 5), (10, 3)])
def test_the_compiled_policy_is_its_definition(count, iterations):
    rng = np.random.default_rng(count + iterations)
    scenario = random_scenario(rng, count, steps=120)
    network = random_marginal(rng, scenario.fleet, iterations)
    assert network.action == ("values" if iterations == 1 else "rates")
    assert_allclose(levels(scenario, network), levels(scenario, Asked(network)), atol=1e-8)


@pytest.mark.parametrize("given", ["realistic:96", "perfect:200"])
def test_so_it_is_with_a_forecast_and_a_shorter_one_is_refused(given):
    scenario = small_system(years=4.6, step_hours=6.0)
    scenario = scenario.with_fleet(Fleet(replace(s, capacity_gwh=200) for s in scenario.fleet))
    network = random_marginal(np.random.default_rng(0), scenario.fleet, 2, "realistic:96")
    weather = {"weather": Ensemble(scenario.trace, 1, warm_up_years=0), "forecast": given}
    compiled, asked = (levels(scenario, p, **weather)[:300] for p in (network, Asked(network)))
    assert_allclose(compiled, asked, atol=1e-8)
    with pytest.raises(InputError, match="needs a forecast of 96 hours"):
        rollout(scenario, network, forecast="perfect:48")


def test_a_file_keeps_it_for_the_same_stores_in_any_order(tmp_path):
    scenario = small_system(years=1)
    network = random_marginal(np.random.default_rng(1), scenario.fleet, 4, "perfect:48")
    TrainedPolicy(network, scenario.fleet, {}).save(file := tmp_path / "policy.safetensors")
    turned = scenario.with_fleet(Fleet(scenario.fleet.stores[::-1]))
    wanted = levels(scenario, network, forecast="perfect:48")
    assert_allclose(levels(turned, file, forecast="perfect:48")[wanted.columns], wanted, atol=1e-6)


def test_the_first_format_opens_whole():
    network = TrainedPolicy.load(SAMPLE).rule
    assert (type(network), network.iterations, str(network.trained_forecast)) == (
        Marginal,
        4,
        "perfect:48",
    )
    assert network(np.linspace(0, 1, 23)) == pytest.approx([-1.798618, 0.243527], abs=1e-5)


def test_layers_that_do_not_fit_are_refused():
    network = random_marginal(np.random.default_rng(0), small_system(years=1).fleet, 1)
    for damage in ({"layers": network.layers[:1]}, {"stores": 0 * network.stores}):
        with pytest.raises(InputError, match="must fit one another"):
            replace(network, **damage)


@pytest.mark.parametrize("name", [n for n in builtin_scenarios() if builtin_fleet(n).stores_alone])
def test_one_is_shipped_for_each_built_in_fleet(name):
    shipped = get_policy("marginal", load_scenario(name).fleet)
    assert (shipped.provenance["method"], shipped.forecast_hours) == ("marginal", None)


def test_the_shipped_ones_do_as_the_manual_says():
    days = load_task("StorageDays-v0")
    assert score(days, get_policy("marginal", days.scenario.fleet)).score > 0.99
    scenario = load_scenario("gb2050")
    assert get_policy("marginal", scenario.fleet, forecast="realistic").forecast_hours == 192
    weather = Ensemble(scenario.trace, 3200, streams=16)
    ours, theirs = (
        unserved_per_year(scenario.fleet, get_policy(name, scenario.fleet), weather)[0]
        for name in ("marginal", "exponential")
    )
    assert ours < 0.8 * theirs
