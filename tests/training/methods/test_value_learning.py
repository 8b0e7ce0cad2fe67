import numpy as np
import pytest
import torch
from cases import SIZES, random_network, random_scenario
from numpy.testing import assert_allclose

from tideover.evaluation import rollout
from tideover.training import TorchPolicy, ValueNetwork


@pytest.mark.parametrize("count", SIZES[:3])
def test_torch_numpy_and_the_compiled_rollout_agree(count):
    rng = np.random.default_rng(count)
    scenario = random_scenario(rng, count)
    network = random_network(rng, scenario.fleet)
    module, features = ValueNetwork(network, torch.float64), rng.normal(size=(50, count + 7))
    assert_allclose(module(torch.tensor(features)).detach(), network.log_values(features))
    steps = [
        rollout(scenario, policy, record=True).trajectory
        for policy in (TorchPolicy(module), module.to_policy())
    ]
    assert_allclose(*steps, atol=1e-9)
