import copy
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import (
    Fleet,
    RandomFleets,
    Scenario,
    StorageDispatchEnv,
    StorageDispatchVectorEnv,
    Store,
    TaskEnv,
    TaskVectorEnv,
    functional,
)
from tideover.evaluation.benchmark.protocol import _FIRST_REGION, REGIONS
from tideover.policies import Exponential, General
from tideover.traces import InputError
from tideover.traces.generator.regions import Region, training_seed
from tideover.traces.summary import ClimateSummary

ID, TASK = "tideover:StorageDispatch-v0", "StorageFleets-v0"
FEW = RandomFleets(stores=2, climates=5, years=1, step_hours=6)
BACKENDS = ["numba", "numpy"]
WEATHER = np.random.default_rng(0).normal(0.5, 4, 300)


def fleet(size, scale=1.0):
    stores = [
        Store("long", 40 * size * scale, 2 * scale, 3 * scale, 0.4, initial_fraction=size / 12),
        Store("short", 9 * scale, size * scale, 2 * scale, 0.9, leakage_per_hour=size / 1000),
    ]
    return Fleet(stores)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("action", ["values", "rates"])
@pytest.mark.parametrize("forecast", [None, "perfect:6"])
def test_a_list_of_fleets_equals_an_env_for_each(backend, action, forecast):
    fleets, settings = [fleet(size) for size in range(1, 6)], {"episode_hours": 9, "action": action}
    settings |= {"observation": "fleet", "forecast": forecast}
    scenario = Scenario(fleets[-1], WEATHER)
    native = gymnasium.make_vec(
        ID, 11, scenario=scenario, fleets=fleets, backend=backend, **settings
    )
    singles = gymnasium.vector.SyncVectorEnv(
        [
            lambda k=k: StorageDispatchEnv(scenario.with_fleet(fleets[k % 5]), **settings)
            for k in range(11)
        ]
    )
    assert_allclose(native.reset(seed=3)[0], singles.reset(seed=3)[0], atol=1e-6)
    native.action_space.seed(0)
    for _ in range(25):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        for one, other in zip(ours[:4], theirs[:4], strict=True):
            assert_allclose(one, other, atol=1e-6)
        assert_allclose(ours[4]["rates_gw"], theirs[4]["rates_gw"], atol=1e-12)
    assert [state.fleet for state in native.unwrapped.states[:6]] == [*fleets, fleets[0]]


def test_the_description_of_a_fleet_has_no_units():
    def seen(scale, size=2):
        scenario = Scenario(fleet(size, scale), WEATHER * scale)
        return StorageDispatchEnv(scenario, observation="fleet").reset(seed=0)[0]

    assert_allclose(seen(1e-6), seen(1e3), atol=1e-5)
    names = StorageDispatchEnv(Scenario(fleet(2), WEATHER), observation="fleet").observation_names
    figures = dict(zip(names, seen(1), strict=True))
    assert figures["log_days:long"] == pytest.approx(np.log(80 * 0.4**0.5 / 2 / 24), abs=1e-6)
    assert figures["log_input:long"] == pytest.approx(np.log(1.5))
    assert figures["efficiency:short"] == pytest.approx(0.9)
    assert not np.allclose(seen(1), seen(1, size=3))


def test_each_episode_draws_a_fleet_and_a_climate_alike_in_every_form():
    settings = {"fleets": FEW, "episode_hours": 24, "observation": "fleet"}
    envs = [StorageDispatchVectorEnv(9, backend=backend, **settings) for backend in BACKENDS]
    envs.append(gymnasium.vector.SyncVectorEnv([lambda: StorageDispatchEnv(**settings)] * 9))
    seen = [env.reset(seed=1)[0] for env in envs]
    envs[0].action_space.seed(0)
    fleets, climates = set(), set()
    for _ in range(14):
        assert_allclose(seen[0], seen[1], atol=1e-5)
        assert_allclose(seen[0], seen[2], atol=1e-5)
        assert seen[0] in envs[0].observation_space
        states = envs[0].states
        assert_allclose([state.observation() for state in states], seen[0][:, :9], atol=1e-5)
        fleets |= {state.fleet for state in states}
        climates |= {tuple(row) for row in seen[0][:, -6:].tolist()}
        actions = envs[0].action_space.sample()
        seen = [env.step(actions)[0] for env in envs]
    assert (len(fleets), len(climates)) == (27, 5)


@pytest.mark.parametrize("fleets", [FEW, [fleet(2)]], ids=["drawn", "listed"])
def test_gymnasium_checks_it_and_stores_its_spec(fleets):
    env = gymnasium.make(ID, fleets=fleets, observation="fleet", episode_hours=48)
    check_env(env.unwrapped, skip_render_check=True)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=2), again.reset(seed=2))


def test_a_copy_carries_on_apart_from_the_original():
    env = StorageDispatchVectorEnv(9, fleets=FEW, episode_hours=12)
    env.reset(seed=0)
    other, actions = copy.deepcopy(env), np.zeros((9, 2))
    ahead = [env.step(actions) for _ in range(5)]
    assert data_equivalence(ahead, [other.step(actions) for _ in range(5)])
    assert_array_equal(env.levels, other.levels)


@pytest.mark.parametrize("policy", [Exponential(), General()])
def test_a_policy_acts_for_each_envs_own_fleet(policy):
    envs, single = StorageDispatchVectorEnv(3, fleets=FEW), StorageDispatchEnv(fleets=FEW)
    envs.reset(seed=0, options={"initial_fraction": 0.3})
    single.reset(seed=2, options={"initial_fraction": 0.3})
    actions = policy.action_for(envs)
    assert_array_equal(actions[2], policy.action_for(single))
    assert not np.array_equal(actions[0], actions[1])
    with pytest.raises(InputError, match="states"):
        _ = envs.state


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fleets": []}, "at least one"),
        ({"fleets": [fleet(1), Fleet(fleet(1).stores[:1])]}, "as many stores"),
        ({"fleets": [fleet(1)] * 3}, "3 fleets for 2"),
        ({"fleets": 7}, "list of Fleet"),
        ({"fleets": FEW, "split": "train"}, "Leave out split"),
        ({"fleets": FEW, "scenario": "paper-2"}, "Leave out scenario"),
        ({"fleets": FEW, "episode_hours": 1e5}, "add years"),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        StorageDispatchVectorEnv(2, **settings)


def test_other_mistakes_are_named():
    for change in [{"stores": 9}, {"step_hours": 5}, {"years": 10**6}, {"climates": 0}]:
        with pytest.raises(InputError, match=next(iter(change))):
            replace(FEW, **change)
    with pytest.raises(InputError, match="In JAX"):
        functional.make(fleets=FEW)


def test_the_task_is_alike_in_single_and_vector_form_and_its_twin_is_grtef():
    envs = TaskVectorEnv(2, TASK, action="continuous", max_episode_steps=1100)
    single = TaskEnv(TASK, action="continuous", max_episode_steps=1100)
    assert_array_equal(envs.reset(seed=0)[0][1], single.reset(seed=1)[0])
    first = single.state.fleet
    assert first != envs.states[0].fleet
    for _ in range(1100):
        ours, theirs = envs.step(np.zeros((2, 3))), single.step(np.zeros(3))
        assert_allclose(ours[0][1], theirs[0], atol=1e-6)
        assert_allclose(ours[1], 0, atol=1e-8)
    single.reset()
    assert single.state.fleet != first


def test_no_training_region_is_a_scoring_region():
    assert min(training_seed(seed, 0) for seed in range(200)) > _FIRST_REGION + REGIONS


def test_regions_lie_in_both_hemispheres_and_run_from_sunny_to_windy():
    regions = [Region(seed, 2) for seed in range(10)]
    climates = [ClimateSummary.of(each.residual(mix, 3)) for each in regions for mix in range(4)]
    januaries = np.array([climate.lean_season[1] for climate in climates])
    assert januaries.min() < -0.3 < 0.3 < januaries.max()
    sun = [np.linalg.norm(climate.day_gw) / climate.deficit_gw for climate in climates]
    assert max(sun) > 5 * min(sun)
