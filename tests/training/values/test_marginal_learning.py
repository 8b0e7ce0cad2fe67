from dataclasses import replace

import numpy as np
import pytest
import torch
from cases import markov_system, random_fleet, random_marginal, small_system
from numpy.testing import assert_allclose
from torch import nn

from tideover.envs import Generator, State, Step, exact_step
from tideover.evaluation import rollout, unserved_per_year
from tideover.evaluation.simulation.rollouts import objective_per_year
from tideover.policies import ValuePolicy, get_policy
from tideover.traces import Ensemble, InputError
from tideover.training import (
    MarginalSettings,
    RunSampler,
    ValueSettings,
    learn_values,
    solve,
    train,
    value_errors,
)
from tideover.training.values.fitting import Fitting
from tideover.training.values.targets import back_up

SYSTEM = markov_system()
BRIEF = {"effort": 0.006, "settings": MarginalSettings(rounds=3)}


@pytest.fixture(scope="module")
def solution():
    return solve(SYSTEM, points=[25, 13])


@pytest.fixture(scope="module")
def trained():
    return train(SYSTEM, "marginal", effort=0.08, settings=MarginalSettings(rounds=2))


def over_optimum(policy, solution):
    weather = Ensemble(SYSTEM.trace, 16, streams=16, warm_up_years=0)
    left = unserved_per_year(SYSTEM.fleet, policy, weather)[0]
    return left / rollout(SYSTEM, solution, weather).unserved_gwh_per_year


def weights(policy):
    return np.concatenate([layer.weights.ravel() for layer in policy.rule.layers])


def test_it_learns_the_optimum_and_the_true_values(trained, solution):
    assert (
        over_optimum(trained, solution)
        < 1.005
        < over_optimum(get_policy("grtef", SYSTEM.fleet), solution)
    )
    errors = value_errors(solution, trained)
    assert (errors.relative < 0.1).all()
    assert_allclose(errors.relative * errors.true_mean, errors.absolute)
    assert value_errors(solution, "exponential").relative.min() > 3 * errors.relative.max()
    assert_allclose(value_errors(solution, solution).of_ratios, 0, atol=1e-12)
    with pytest.raises(InputError, match="no values"):
        value_errors(solution, "grtef")


def test_under_the_true_values_the_exact_step_is_the_solved_policys(solution):
    limits, rng = SYSTEM.fleet.limits(), np.random.default_rng(0)
    levels = rng.random((200, 2)) * limits.capacity

    def worth(iterations):
        def log_values(ended):
            return np.log(solution.marginal_values(ended.clip(0, limits.capacity), 0))

        return solution.value(exact_step(limits, levels, -3.0, log_values, iterations).levels, 0)

    state = State(
        SYSTEM.fleet,
        1.0,
        0,
        levels,
        np.full(200, -3.0),
        np.zeros((200, 2)),
        np.zeros((200, 4)),
        0.0,
        0,
    )
    best = solution.value((levels + solution.act(state)).clip(0, limits.capacity), 0)
    assert (best - worth(30)).mean() < 0.05 * (best - worth(1)).mean()


def test_a_household_learns_just_as_a_nation_does():
    nation, household = (train(markov_system(scale=s), "marginal", **BRIEF) for s in (1, 2**-20))
    assert_allclose(weights(household), weights(nation), atol=1e-6)


def test_neither_the_cores_nor_a_stop_change_the_result(tmp_path):
    system, file = small_system(), tmp_path / "checkpoint"
    whole = train(system, "marginal", jobs=2, **BRIEF)
    stopped = train(system, "marginal", jobs=1, checkpoint=file, callback=lambda _: False, **BRIEF)
    resumed = train(system, "marginal", jobs=1, checkpoint=file, **BRIEF)
    assert not np.array_equal(weights(stopped), weights(whole))
    assert np.array_equal(weights(resumed), weights(whole))


def test_it_carries_on_only_from_its_own_kind(trained, solution):
    assert over_optimum(train(SYSTEM, "marginal", start=trained, **BRIEF), solution) < 1.01
    with pytest.raises(InputError, match="only from a marginal"):
        train(SYSTEM, "marginal", start=solution)
    with pytest.raises(InputError, match="forecast none"):
        train(SYSTEM, "marginal", start=trained, forecast="perfect:6")
    with pytest.raises(InputError, match="new fleet in each episode"):
        train("StorageFleets-v0", "marginal")


def test_a_forecast_is_used(trained):
    seeing = train(
        SYSTEM, "marginal", forecast="perfect:24", effort=0.08, settings=MarginalSettings(rounds=2)
    )
    weather = Ensemble(SYSTEM.trace, 1, warm_up_years=0)
    blind, informed = (
        rollout(SYSTEM, p, weather, forecast="perfect:24") for p in (trained, seeing)
    )
    assert informed.unserved_gwh < 0.98 * blind.unserved_gwh


def test_inputs_that_are_left_out_have_no_weight():
    first = train(small_system(), "marginal", inputs="levels", **BRIEF).rule.layers[0].weights
    assert first[:, :6].all()
    assert not first[:, 6:].any()


@pytest.mark.parametrize("seed", range(8))
def test_targets_are_the_derivative_of_unserved_energy(seed):
    rng = np.random.default_rng(seed)
    limits, nudge = random_fleet(rng, 2, leaky=True).limits(), 1e-6
    # The second and third runs each hold a little more in one store.
    start = rng.uniform(0.2, 0.8, 2) * limits.capacity + nudge * np.eye(3, 2, -1)
    offers, steps = -np.log(limits.efficiency) / 2, [Step(start, 0 * start, *np.zeros((2, 3)))]
    for surplus in rng.normal(-1.5, 4, 80):
        levels = steps[-1].levels * limits.retention
        step = exact_step(limits, levels, surplus, lambda _: offers, 1)
        steps.append(step._replace(levels=levels + step.rates))
    run = Step(*(np.stack(part).swapaxes(1, -1) for part in zip(*steps, strict=True)))
    values = back_up(limits, run, np.tile(offers[:, None], (81, 1, 3)), np.zeros((81, 2, 3)), 1.0)
    unserved = run.unserved.sum(axis=0)
    assert_allclose(values[0, :, 0], (unserved[0] - unserved[1:]) / nudge, atol=1e-5)
    assert values.any()


def test_compiled_runs_are_those_of_any_function():
    network = random_marginal(np.random.default_rng(0), SYSTEM.fleet, 6)
    compiled, asked = (RunSampler(SYSTEM).sample(v, 16, 5, 1) for v in (network, network.__call__))
    assert_allclose(compiled.observations, asked.observations, atol=1e-6)
    assert_allclose(compiled.log_values, asked.log_values, atol=1e-4)
    assert_allclose(compiled.targets(0.5), asked.targets(0.5), atol=1e-4)
    with pytest.raises(InputError, match="keep must be"):
        asked.targets(2)
    with pytest.raises(InputError, match="log_values must"):
        RunSampler(SYSTEM).sample(lambda seen: seen[:, :2] * np.nan, 4)


def test_back_propagation_is_torchs():
    rng = np.random.default_rng(0)
    fitting = Fitting(random_marginal(rng, SYSTEM.fleet, 1), np.zeros(13), np.ones(13))
    inputs, straight, targets = (rng.random((9, size), np.float32) for size in (13, 2, 2))
    first, last = (torch.tensor(fitting.state[f"weights.{k}"], requires_grad=True) for k in (0, 1))
    units = nn.functional.silu(torch.tensor(inputs) @ first[:-1] + first[-1])
    values = (units @ last[:-1] + last[-1] + torch.tensor(straight - 5)).exp()
    errors = (values - torch.tensor(targets)) / (values + 1e-4).sqrt()
    (values.log() * errors.detach()).sum(axis=1).mean().backward()
    for found, wanted in zip(
        fitting.gradients(inputs, straight - 5, targets), (first, last), strict=True
    ):
        assert_allclose(found, wanted.grad, rtol=1e-3, atol=1e-5)


def module(outputs):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(9, 32), nn.SiLU(), nn.Linear(32, outputs))


@pytest.mark.parametrize("outputs", [2, 1])
def test_ones_own_network_learns_log_values_or_v_and_stands_for_its_policy(outputs, solution):
    network = module(outputs)
    settings = ValueSettings(
        sweeps=25, episodes=128, episode_hours=16, updates=24, batch_size=256, learning_rate=0.02
    )
    policy = learn_values(network, SYSTEM, settings=settings)
    short = SYSTEM.with_trace(SYSTEM.trace.values[:150])
    assert policy.action == "rates"
    assert rollout(short, network).final_gwh == pytest.approx(rollout(short, policy).final_gwh)
    states = RunSampler(SYSTEM).sample(lambda seen: -seen[:, :2], 64, 4).observations[-1]
    levels, deficit = states[:, :2] * SYSTEM.fleet.deliverable_gwh, states[:, 2] < 0
    state = State(
        SYSTEM.fleet,
        1.0,
        0,
        levels,
        np.where(deficit, -3.0, 4.0),
        4 * states[:, 3:5],
        states[:, 5:],
        0.0,
        1 - deficit,
    )
    found, true = (np.exp(each.log_values(state)) for each in (policy, solution.rule))
    assert np.abs(found - true).mean() < 0.3 * true.mean()


def test_a_network_of_the_wrong_shape_is_explained():
    with pytest.raises(InputError, match=r"must take \(batch, 9\)"):
        learn_values(nn.Linear(4, 2), small_system())
    with pytest.raises(InputError, match=r"must give \(batch, 2\)"):
        learn_values(nn.Linear(9, 3), small_system())


def with_gas(scenario, **more):
    return scenario.with_generators(
        [Generator("gas", 1, marginal_cost_per_mwh=1000, **more)], 10_000
    )


def with_lake(residuals=(-4, 3)):
    system = markov_system([(24, 2, 1, 1), (6, 2, 3, 1)], residuals=residuals)
    lake, other = system.fleet
    return system.with_fleet(
        system.fleet.with_stores([replace(lake, input_gw=0, inflow_gw=1), other])
    )


@pytest.mark.parametrize(
    ("system", "least_cost"),
    [(markov_system([(24, 2, 2, 1), (6, 2, 3, 1)]), 9.18801e9), (with_lake(), 1.655675e10)],
)
def test_with_a_generator_it_nears_the_independent_least_cost(system, least_cost):
    system = with_gas(system)
    policy = train(system, "marginal", effort=0.1, settings=MarginalSettings(rounds=1))
    weather = Ensemble(system.trace, 1024, streams=16, warm_up_years=0)
    cost = objective_per_year(system.fleet, policy, weather)[0] * system.fleet.lost_load_per_gwh
    assert cost == pytest.approx(least_cost, rel=0.02)


def test_with_outages_and_inflow_its_file_acts_as_its_definition_in_any_order(tmp_path):
    system = with_gas(with_lake(), units=3, forced_outage_rate=0.3, repair_hours=5)
    policy = train(system, "marginal", **BRIEF)
    policy.save(file := tmp_path / "policy.safetensors")
    short = system.with_trace(system.trace.values[:200] + np.sin(np.arange(200)))
    turned = short.with_fleet(short.fleet.with_stores(short.fleet.stores[::-1]))
    asked = type("Asked", (ValuePolicy,), {"log_values": lambda _, s: policy.rule.log_values(s)})
    wanted = rollout(short, asked, record=True).trajectory.filter(like="level")
    for scenario in short, turned:
        found = rollout(scenario, file, record=True).trajectory[wanted.columns]
        assert_allclose(found, wanted, atol=1e-6)
    with pytest.raises(InputError, match="other generators"):
        rollout(SYSTEM, policy.rule)
