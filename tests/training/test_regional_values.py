"""Learning values where lines part the stores, against a lattice that shares no code."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from regions_lattice import least_unserved, two_regions

from tideover.envs import Line
from tideover.envs.model.observations import observation_names
from tideover.evaluation import rollout
from tideover.policies import TrainedPolicy, ValueModule
from tideover.traces import Ensemble
from tideover.training import RunSampler, train

SCENARIO = two_regions()


@pytest.mark.slow
def test_marginal_comes_near_the_lattice_where_a_rule_does_not(tmp_path):
    train(SCENARIO, "marginal", effort=0.05, jobs=1).save(tmp_path / "p.safetensors")
    weather = Ensemble(SCENARIO.trace, 96, streams=16, warm_up_years=1)
    learned, rule = (
        rollout(SCENARIO, policy, weather).unserved_gwh_per_year / least_unserved(SCENARIO, 0.5)
        for policy in (TrainedPolicy.load(tmp_path / "p.safetensors"), "exponential")
    )
    assert 0.95 < learned < 1.05
    assert rule > learned + 0.07


@pytest.mark.parametrize("gw", [0, 1, 1e9])
def test_compiled_runs_have_the_prices_and_targets_of_runs_in_numpy(gw):
    line = Line("north", "south", gw, forced_outage_rate=0.2, repair_hours=3)
    scenario = replace(SCENARIO, fleet=replace(SCENARIO.fleet, lines=[line]))
    torch.manual_seed(0)
    network = torch.nn.Linear(len(observation_names(scenario.fleet)), 2)
    torch.nn.init.constant_(network.bias, -2.0)
    weights, bias = (each.detach().numpy() for each in network.parameters())
    compiled, asked = (
        RunSampler(scenario).sample(values, runs=16, samples=12, every=1, iterations=1)
        for values in (ValueModule(network, "log_values"), lambda seen: seen @ weights.T + bias)
    )
    assert compiled.prices.shape == (12, 16, 2)
    assert np.ptp(compiled.prices, axis=-1).max() > 0.1
    assert_allclose(compiled.observations, asked.observations, atol=1e-5)
    assert_allclose(compiled.prices, asked.prices, atol=1e-5)
    assert_allclose(compiled.targets(), asked.targets(), atol=1e-5)
