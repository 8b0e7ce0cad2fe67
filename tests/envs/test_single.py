import pickle

import gymnasium
import numpy as np
import pytest
from cases import SIZES, random_scenario, small_system
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import Scenario, StorageDispatchEnv, Store
from tideover.traces import Ensemble, InputError, Trace

ID = "tideover:StorageDispatch-v0"
MODES = ["values", "rates"]


def play(env, actions, **reset):
    observations, outcomes = [env.reset(**reset)[0]], []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        assert not terminated
        observations.append(observation)
        outcomes.append(
            [reward, truncated, info["unserved_gwh"], info["spilled_gwh"], *info["rates_gw"]]
        )
    return np.array(observations), np.array(outcomes)


@pytest.mark.parametrize("action", MODES)
@pytest.mark.parametrize("observation", ["full", "bare"])
def test_both_checkers_pass_without_a_warning(action, observation):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gymnasium.make(ID, action=action, observation=observation, episode_hours=48)
    check_env(env.unwrapped)
    check_for_sb3(env)
    assert len(env.unwrapped.observation_names) == {"full": 9, "bare": 3}[observation]


@pytest.mark.parametrize("action", MODES)
@pytest.mark.parametrize("count", SIZES)
def test_numba_equals_numpy(action, count):
    for seed in range(4):
        rng = np.random.default_rng([seed, count])
        scenario = random_scenario(rng, count, 80, step_hours=rng.choice([0.25, 1, 5]))
        actions = np.where(rng.random((80, count)) < 0.3, 1.0, rng.uniform(-1, 1, (80, count)))
        compiled, plain = (
            play(StorageDispatchEnv(scenario, action=action, backend=backend), actions)
            for backend in ("numba", "numpy")
        )
        assert_allclose(compiled[0], plain[0], atol=1e-6)
        assert_allclose(compiled[1], plain[1], atol=1e-9)


def test_a_worked_episode():
    scenario = Scenario(
        [Store("a", 10, 4, 2, 1, initial_fraction=0.5)], Trace([-6, 3], "2001-01-01 06:00")
    )
    observations, outcomes = play(StorageDispatchEnv(scenario, reward_scale=0.5), [[0], [0]])
    assert outcomes.tolist() == [[-1, False, 2, 0, -4], [0, True, 0, 1, 2]]
    assert_allclose(observations[0, :6], [0.5, -1.5, 0, 0, 1, 0], atol=1e-6)
    means = [-1.5 * (1 - np.exp(-1 / hours)) for hours in (24, 240)]
    assert_allclose(observations[1, :4], [0.1, 0.75, *means], atol=1e-6)


def test_observations_stay_inside_their_space_on_wild_weather():
    env = StorageDispatchEnv(Scenario([Store("a", 1, 1e-3, 1, 0.3)], [1e9, -1e9, 0, -1e9]))
    observations, _ = play(env, np.zeros((4, 1)))
    assert all(observation in env.observation_space for observation in observations)


def test_the_future_changes_no_earlier_observation():
    scenario = random_scenario(np.random.default_rng(0), 2, 300)
    changed = scenario.trace.values * np.where(np.arange(300) > 150, -50, 1)
    other = scenario.with_trace(Trace(changed, scenario.trace.start))
    first, second = (
        play(StorageDispatchEnv(each), np.zeros((60, 2)), options={"start": 100})[0]
        for each in (scenario, other)
    )
    assert_array_equal(first[:51], second[:51])
    assert (first[55] != second[55]).any()


@pytest.mark.parametrize("ensemble", [None, 3])
def test_test_years_play_no_part_in_training_episodes(ensemble):
    scenario = small_system()
    series = scenario.trace.to_series()
    series["2001-07-01":"2002-06-30"] *= -100
    settings = {"split": "train", "ensemble": ensemble, "episode_hours": 6 * 2000}
    first, second = (
        play(StorageDispatchEnv(each, **settings), np.zeros((2000, 2)), seed=1)[0]
        for each in (scenario, scenario.with_trace(series))
    )
    assert_array_equal(first, second)


def test_an_episode_started_anywhere_in_an_ensemble_knows_its_past():
    scenario = small_system()
    env = StorageDispatchEnv(scenario, ensemble=2, ensemble_seed=4, block_days=10)
    walked, _ = play(env, np.zeros((2000, 2)))
    ensemble = Ensemble(scenario.trace, 2, seed=4, block_days=10, streams=1)
    assert_allclose(walked[:, 2] * 12, ensemble.to_trace().values[:2001], atol=1e-5)
    for start in (1, 41, 1460, 1999):
        assert_allclose(env.reset(options={"start": start})[0][2:], walked[start, 2:], atol=1e-6)


def test_windows_are_seeded_and_end_in_truncation():
    env = StorageDispatchEnv(small_system(), episode_hours=30)
    starts = []
    for seed in (1, None, 1, None, 2):
        _, outcomes = play(env, np.zeros((5, 2)), seed=seed)
        assert outcomes[:, 1].tolist() == [0, 0, 0, 0, 1]
        starts.append(int(env.state.step))
    assert starts[:2] == starts[2:4]
    assert len(set(starts)) == 3
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])


def test_reset_takes_a_time_and_levels():
    env = StorageDispatchEnv(small_system())
    env.reset(options={"start": "2000-01-03 12:00", "levels_gwh": [100, 0]})
    assert (env.state.step, env.state.levels.tolist()) == (10, [100, 0])
    assert env.reset(options={"initial_fraction": 0.25})[0][:2].tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strat": 3}, "Did you mean 'start'"),
        ({"start": 10**9}, "start must be a step from 0"),
        ({"start": 1.5}, "start must be a step"),
        ({"levels_gwh": [1, 1e9]}, "between 0 and each deliverable capacity"),
        ({"initial_fraction": [np.nan, 0]}, "between 0 and 1"),
        ({"levels_gwh": [1, 2, 3]}, "one per store"),
        ({"levels_gwh": 1, "initial_fraction": 1}, "not both"),
    ],
)
def test_a_bad_reset_option_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        StorageDispatchEnv(small_system()).reset(options=options)


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan], "NaN for store 'short'"),
        ([np.inf, 0], "infinite for store 'long'"),
        ([0, 0, 0], r"shape \(3,\)\. Give shape \(2,\)"),
        (0.5, r"Give shape \(2,\)"),
        (["a", "b"], "must be numbers"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(backend, action, message):
    env = StorageDispatchEnv(small_system(), backend=backend)
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.state.step == 0


def test_a_pickled_env_carries_on_where_it_was():
    env = gymnasium.make(ID, scenario=small_system(), episode_hours=600)
    play(env, np.zeros((7, 2)), seed=3)
    copy = pickle.loads(pickle.dumps(env))
    assert_array_equal(copy.step(np.ones(2))[0], env.step(np.ones(2))[0])
    assert_array_equal(copy.reset()[0], env.reset()[0])


def test_frames_show_the_levels():
    env = StorageDispatchEnv(small_system(), render_mode="rgb_array")
    blue = []
    for fraction in (0.2, 0.8):
        env.reset(options={"initial_fraction": fraction})
        frame = env.render()
        blue.append((frame == (31, 119, 180)).all(axis=-1).sum())
    assert (frame.shape, frame.dtype) == ((360, 640, 3), np.uint8)
    assert blue[1] / blue[0] == pytest.approx(4, rel=0.1)
