import numpy as np
import pytest
from cases import random_fleet, random_network, small_system
from numpy.testing import assert_allclose

from tideover.policies import Exponential, Learned
from tideover.training.priorities.evolution import SearchSpace
from tideover.training.stage import new_config

SYSTEM = small_system()
FALLS = np.array([0.5, 2.0])
START = Exponential(FALLS * SYSTEM.fleet.output_gw / SYSTEM.fleet.deliverable_gwh)
# Of the short store's coordinates, after a slide for each of the 8 other inputs.
CONSTANT_SLIDE, TILT = 8, 9


def space_for(start, scenario=SYSTEM):
    return SearchSpace(new_config(scenario, None, None, 0, 1, "weather", 1), start)


def moved(space, coordinate, amount):
    return Learned(**space.weights(amount * np.eye(len(space.stores))[coordinate]))


def log_ratios(network, features):
    values = network.log_values(features)
    return values[:, 1] - values[:, 0]


@pytest.fixture
def features():
    return np.random.default_rng(0).random((200, 9))


def test_the_search_starts_with_the_exponential_policys_decisions(features):
    network = moved(space_for(START), 0, 0.0)
    assert_allclose(log_ratios(network, features), features[:, :2] @ (FALLS * [1, -1]))


@pytest.mark.parametrize("stores", [2, 3, 5])
def test_any_network_is_the_origin_of_its_own_search(stores):
    rng = np.random.default_rng(stores)
    fleet = random_fleet(rng, stores)
    start, features = random_network(rng, fleet), rng.random((50, stores + 7))
    space = space_for(start, SYSTEM.with_fleet(fleet))
    assert_allclose(moved(space, 0, 0.0).log_values(features), start.log_values(features))
    assert set(space.stores) == set(range(stores)) - {fleet.deliverable_gwh.argmax()}


def test_a_slide_moves_the_whole_curve_along_the_level(features):
    start = random_network(np.random.default_rng(1), SYSTEM.fleet, spread=0.2)
    slid = moved(space_for(start), CONSTANT_SLIDE, 0.1).log_values(features)
    assert_allclose(slid[:, 0], start.log_values(features)[:, 0])
    features[:, 1] += 0.1
    assert_allclose(slid[:, 1], start.log_values(features)[:, 1])


def test_a_tilt_flattens_the_curve_above_the_reserve_alone(features):
    space = space_for(START)
    before, after = (log_ratios(moved(space, TILT, amount), features) for amount in (0, -0.1))
    within = before > 0
    assert 0 < within.sum() < len(within)
    assert_allclose(after[within], before[within])
    assert_allclose(after[~within] / before[~within], np.exp(-0.4))


def test_a_population_is_its_members_one_by_one():
    space = space_for(START)
    points = np.random.default_rng(2).normal(0, 0.05, (3, len(space.stores)))
    together = space.weights(points)
    for name, array in space.weights(points[1]).items():
        assert_allclose(together[name][1], array, atol=1e-12)
