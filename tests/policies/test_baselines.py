import numpy as np
import pytest
from cases import (
    SIZES,
    least_unserved,
    random_fleet,
    random_network,
    random_residual,
    random_scenario,
)
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import Fleet, Scenario, StorageDispatchEnv, StorageDispatchVectorEnv, Store
from tideover.envs.model.actions import to_action
from tideover.evaluation import rollout
from tideover.policies import GGDDF, GRTEF, Exponential, Hybrid, Policy, get_policy
from tideover.policies.interface import decide
from tideover.traces import InputError, Trace

NAMES = ["ggddf", "ggddf-level", "grtef", "hybrid", "exponential", "random", "network"]


def named(name, fleet):
    rng = np.random.default_rng(1)
    return random_network(rng, fleet) if name == "network" else get_policy(name, fleet)


def exact_action(policy, state):
    return to_action(state.fleet, policy.action, decide(policy, state))


def rates(scenario, policy):
    return rollout(scenario, policy, record=True).trajectory.filter(like="rate_gw").to_numpy()


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("name", NAMES)
def test_the_env_and_the_compiled_rollout_give_one_trajectory(name, count):
    for seed in range(3):
        rng = np.random.default_rng([seed, count])
        scenario = random_scenario(rng, count, 120, step_hours=rng.choice([0.5, 1, 3]))
        policy = named(name, scenario.fleet)
        env = StorageDispatchEnv(scenario, action=policy.action, backend="numpy")
        env.reset()
        infos = [env.step(exact_action(policy, env.state))[4] for _ in range(120)]
        assert_allclose([info["rates_gw"] for info in infos], rates(scenario, policy), atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_of_states_gets_the_decisions_of_each(name):
    scenario = random_scenario(np.random.default_rng(2), 3)
    policy, fractions = named(name, scenario.fleet), np.random.default_rng(3).random((6, 3))
    envs = StorageDispatchVectorEnv(6, scenario, action=policy.action)
    envs.reset(options={"start": 9 * np.arange(6), "initial_fraction": fractions})
    together = policy.action_for(envs)
    object.__setattr__(policy, "batched", False)
    assert_allclose(together, policy.action_for(envs), atol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_the_future_changes_no_earlier_decision(name):
    scenario = random_scenario(np.random.default_rng(0), 3)
    changed = scenario.trace.values * np.where(np.arange(200) < 100, 1, -3)
    other = scenario.with_trace(Trace(changed, scenario.trace.start))
    first, second = (rates(each, named(name, scenario.fleet)) for each in (scenario, other))
    assert_array_equal(first[:100], second[:100])
    assert (first[100:] != second[100:]).any()


@pytest.mark.parametrize("seed", range(12))
def test_grtef_is_optimal_without_power_limits(seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, 3, output_gw=1e4, input_gw=1e4)
    residual = rng.normal(-4, 15, 30)
    unserved = rollout(Scenario(fleet, residual), "grtef").unserved_gwh
    assert unserved == pytest.approx(least_unserved(fleet, residual), abs=1e-7)


def test_input_limits_can_make_grtef_fall_short_even_without_output_limits():
    stores = [Store("slow to refill", 10, 99, 1, 1), Store("quick", 10, 99, 99, 0.5)]
    scenario = Scenario(Fleet(stores, "deliverable"), [-10, 20, -20])
    assert rollout(scenario, "grtef").unserved_gwh == 9
    assert least_unserved(scenario.fleet, scenario.trace.values) == pytest.approx(0)


@pytest.mark.parametrize("count", SIZES)
def test_levelled_ggddf_is_optimal_when_only_discharging(count):
    for seed in range(8):
        rng = np.random.default_rng([seed, count])
        fleet = random_fleet(rng, count)
        residual = -np.abs(random_residual(rng, fleet, 12))
        unserved = rollout(Scenario(fleet, residual), "ggddf-level").unserved_gwh
        assert unserved == pytest.approx(least_unserved(fleet, residual, False), abs=1e-7)


def test_grtef_equals_constant_values():
    class Constant(Policy):
        def act(self, state):
            return np.log(0.3 / np.sqrt(state.fleet.efficiency))

    scenario = random_scenario(np.random.default_rng(5), 3)
    assert_allclose(rates(scenario, Constant), rates(scenario, "grtef"), atol=1e-9)


def test_hybrid_switches_when_a_store_is_close_to_empty():
    stores = [Store("long", 1000, 2, 2, 0.4), Store("short", 8, 2, 2, 0.9)]
    scenario = Scenario(Fleet(stores, "deliverable"), [-1.0] * 9)
    assert rates(scenario, Hybrid())[:, 1].tolist() == [-1] * 7 + [0] * 2
    assert rates(scenario, GRTEF())[:, 1].tolist() == [-1] * 8 + [0]
    assert rates(scenario, GGDDF())[:, 1].tolist() == [0] * 9


def test_exponential_takes_the_stated_default_where_a_lambda_is_missing():
    fleet = Fleet([Store("a", 100, 5, 5, 0.5), Store("b", 9, 3, 3, 1, 0.07)], "deliverable")
    assert Exponential().lambdas_for(fleet) == pytest.approx([0.05, 0.07])
    with pytest.raises(InputError, match="Give 2 lambdas"):
        rollout(Scenario(fleet, [1]), Exponential([1]))


def test_a_subclass_that_changes_act_is_not_run_as_its_parent():
    class Reversed(Exponential):
        def act(self, state):
            return -3 - super().act(state)

    scenario = random_scenario(np.random.default_rng(1), 3)
    assert not np.allclose(rates(scenario, Reversed), rates(scenario, Exponential))
