import numpy as np
import pytest
from cases import SIZES, random_fleet, random_network, random_scenario

from tideover.evaluation import rollout
from tideover.policies import Learned
from tideover.traces import InputError


@pytest.mark.parametrize("count", SIZES)
def test_any_weights_give_values_in_range_that_fall_with_their_own_level(count):
    rng = np.random.default_rng(count)
    for _ in range(10):
        network = random_network(rng, random_fleet(rng, count), spread=2)
        features = np.hstack([rng.random((200, count)), rng.normal(size=(200, 7))])
        log_values = network.log_values(features)
        assert (np.isfinite(log_values) & (log_values <= 0)).all()
        for i in range(count):
            fuller = features + 0.05 * np.eye(count + 7)[i]
            assert (network.log_values(fuller)[:, i] < log_values[:, i]).all()


def test_it_starts_as_the_exponential_policy():
    scenario = random_scenario(np.random.default_rng(0), 3, 1000)
    start, exponential = (
        rollout(scenario, policy, record=True).trajectory
        for policy in (Learned.start(scenario.fleet), "exponential")
    )
    np.testing.assert_allclose(start, exponential, atol=1e-9)


def test_wrong_weights_and_wrong_fleets_are_refused():
    rng = np.random.default_rng(0)
    network = Learned.start(random_fleet(rng, 2))
    with pytest.raises(InputError, match="bias must be finite"):
        Learned(**network.weights() | {"bias": np.array([0, np.nan])})
    with pytest.raises(InputError, match="for 2 store"):
        rollout(random_scenario(rng, 3), network)
