import copy
import json
import pickle
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import (
    Scenario,
    StorageDispatchEnv,
    Store,
    TaskEnv,
    TaskVectorEnv,
    load_task,
    make_task,
)
from tideover.evaluation.benchmark.protocol import scoring_weather
from tideover.traces import InputError, MarkovChain, Record, Trace

SAMPLES = Path(__file__).parents[1] / "samples"
STORES = [Store("tank", 300, 4, 4, 0.4), Store("battery", 20, 6, 6, 0.9)]
CHAIN = MarkovChain([-5, -1, 7], [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]], 3.0)
MARKOV = Scenario(STORES, Trace.from_chain(CHAIN, 2), "mine")


@pytest.fixture(scope="module")
def recorded():
    """No value comes twice, so each tells of its year."""
    noise = np.convolve(
        np.random.default_rng(0).normal(size=8 * 1461), 0.9 ** np.arange(40), "same"
    )
    return make_task(Scenario(STORES, Trace(1 + 2 * noise, step_hours=6), "record"))


def residuals(env, steps):
    return np.array([(env.step(1), env.unwrapped.state.residual_gw)[1] for _ in range(steps)])


def test_a_task_of_any_weather_is_an_env_that_survives_files_specs_and_pickles(recorded, tmp_path):
    for task in (make_task(MARKOV, price=0.3), recorded):
        task.save(tmp_path / "task.json")
        env = gymnasium.make("tideover:StorageTask-v0", task=task)
        check_env(env.unwrapped, skip_render_check=True)
        stored = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
        filed = gymnasium.make("tideover:StorageTask-v0", task=tmp_path / "task.json")
        first, then = env.reset(seed=3), residuals(env, 30)
        for other in (stored, filed, pickle.loads(pickle.dumps(env))):
            assert other.unwrapped.task == task
            assert other.unwrapped.task.fingerprint == task.fingerprint
            assert data_equivalence(other.reset(seed=3), first)
            assert_array_equal(residuals(other, 30), then)
    assert replace(task, price=0.5).fingerprint != task.fingerprint


def test_the_sample_opens_with_its_scale_and_a_changed_file_does_not(tmp_path):
    task = load_task(SAMPLES / "task-v1.json")
    assert (task.id, task.scale.best) == ("mine", "optimum")
    assert task.scenario.trace.chain.state_count == 3
    document = json.loads((SAMPLES / "task-v1.json").read_text())
    document["task"]["price"] = 0.77
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="checksum"):
        load_task(tmp_path / "edited.json")
    (tmp_path / "notes.json").write_text("{}")
    with pytest.raises(InputError, match="not an earlier output"):
        task.save(tmp_path / "notes.json")


def test_episodes_and_validation_never_meet_a_scoring_year(recorded):
    train, test = (set(Record(recorded.scenario.trace, side).pool) for side in ("train", "test"))
    env = TaskEnv(recorded, max_episode_steps=4000)
    env.reset(seed=0)
    assert set(residuals(env, 2000)) <= train
    env.redraw_future(1)
    assert set(residuals(env, 500)) <= train
    assert set(scoring_weather(recorded, validation=True).pool) == train
    assert set(scoring_weather(recorded).pool) == test


def test_the_defaults_follow_the_fleets_memory_and_not_its_units():
    def scaled(energy, power):
        sizes = [(s.capacity_gwh * energy, s.output_gw * power, s.input_gw * power) for s in STORES]
        stores = [Store(s.name, *size, s.efficiency) for s, size in zip(STORES, sizes, strict=True)]
        chain = MarkovChain(CHAIN.residual_gw * power, CHAIN.transitions, 3.0)
        return make_task(Scenario(stores, Trace.from_chain(chain, 1)))

    usual, household, larger = scaled(1, 1), scaled(1e-6, 1e-6), scaled(20, 1)
    for key in ("episode_hours", "warm_up_hours", "price", "twins"):
        assert getattr(household, key) == getattr(usual, key)
    assert larger.warm_up_hours > 5 * usual.warm_up_hours
    assert larger.episode_hours > 5 * usual.episode_hours
    assert usual.twins[0] == usual.orders.efficient_first


def test_many_stores_have_only_the_continuous_action():
    stores = [replace(STORES[0], name=str(i), efficiency=0.4 + i / 10) for i in range(4)]
    task = make_task(MARKOV.with_fleet(stores))
    with pytest.raises(InputError, match=r'too many merit orders.*action="continuous"'):
        TaskEnv(task, action="discrete")
    env = TaskEnv(task)
    env.reset(seed=0)
    assert_allclose([env.step(np.zeros(4))[1] for _ in range(50)], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        (MARKOV.with_fleet(STORES[:1]), {}, "two or more"),
        (Scenario(STORES, np.ones(9000)), {}, "fit-chain"),
        (MARKOV, {"name": "StorageDays-v0"}, "kept for Tideover"),
        (MARKOV, {"twins": [4]}, "from 0 to 3"),
        (MARKOV, {"price": -1}, "price must be"),
    ],
)
def test_what_cannot_be_a_task_is_refused(scenario, settings, words):
    with pytest.raises(InputError, match=words):
        make_task(scenario, **settings)


def test_the_stretch_changes_only_how_long_things_last():
    short, long = (gymnasium.make("tideover:StorageHorizon-v0", stretch=s) for s in (1, 100))
    assert (long.observation_space, long.action_space) == (
        short.observation_space,
        short.action_space,
    )
    assert long.spec.max_episode_steps == 100 * short.spec.max_episode_steps
    one, other = (env.unwrapped.scenario for env in (short, long))
    assert_allclose(other.fleet.deliverable_gwh, 100 * one.fleet.deliverable_gwh)
    assert_array_equal(other.trace.chain.residual_gw, one.trace.chain.residual_gw)
    assert_allclose(other.trace.chain.shares, one.trace.chain.shares, atol=1e-9)

    def memory(chain):
        """The sum of the residual's correlations at all lags."""
        shares, off = chain.shares[0], chain.residual_gw.ravel() - chain.mean_gw
        later = np.linalg.solve(np.eye(len(off)) - chain.matrices[0] + shares, off)
        return 2 * (shares @ (off * later)) / (shares @ off**2) - 1

    assert memory(other.trace.chain) == pytest.approx(100 * memory(one.trace.chain), rel=0.02)
    assert gymnasium.make(long.spec).unwrapped.task is load_task("StorageHorizon100-v0")
    for name, stretch in [("Horizon", 0), ("Horizon", 257), ("Horizon", 2.5), ("Days", 4)]:
        with pytest.raises(InputError, match="stretch"):
            TaskEnv(f"Storage{name}-v0", stretch=stretch)


def test_a_repeated_action_is_that_many_steps_summed():
    held = gymnasium.make_vec("StorageDays-v0", 3, action_repeat=5, max_episode_steps=250)
    single = TaskVectorEnv(3, max_episode_steps=1250)
    held.reset(seed=0), single.reset(seed=0)
    for actions in np.random.default_rng(0).integers(4, size=(250, 3)):
        seen, reward, _, ended, info = held.step(actions)
        steps = [single.step(actions) for _ in range(5)]
        assert data_equivalence((seen, ended), (steps[-1][0], steps[-1][3]))
        assert_allclose(reward, sum(step[1] for step in steps))
        assert_allclose(5 * info["rates_gw"], sum(step[4]["rates_gw"] for step in steps))
    assert ended.all()
    assert gymnasium.make("StorageDays-v0", action_repeat=8).spec.max_episode_steps == 84


@pytest.mark.parametrize("name", ["Weeks", "Decades", "Forecast", "Fleets", "perfect"])
def test_a_redrawn_future_keeps_the_present_and_the_twins(name):
    days = replace(load_task("StorageDays-v0"), forecast="perfect:12")
    task = days if name == "perfect" else load_task(f"Storage{name}-v0")
    task = task if task.varied else replace(task, twins=[task.orders.efficient_first])
    env, grtef = TaskEnv(task, action="continuous"), np.zeros(len(task.scenario.fleet))
    env.reset(seed=0)
    seen = [env.step(grtef)[0] for _ in range(41)][-1]
    shown, futures = env.state.forecast_gw, []
    for seed in (None, 1, 1, 2):
        other = copy.deepcopy(env)
        if seed:
            other.redraw_future(seed)
        assert_allclose(other._episodes.observe(0), seen, atol=1e-6)
        steps = [(other.step(grtef)[1], other.state.residual_gw) for _ in range(400)]
        rewards, future = np.transpose(steps)
        assert_allclose(rewards, 0, atol=1e-6)  # it acts as its twin does
        if name == "perfect":
            assert_array_equal(future[:12], shown)
        futures.append(future)
    true, first, again, second = futures
    assert_array_equal(first, again)
    assert min(np.mean(first != true), np.mean(first != second)) > 0.5


def test_redrawn_futures_follow_from_the_present():
    env = TaskEnv("StorageWeeks-v0")
    env.reset(seed=0)
    chain, state, following = env.scenario.trace.chain, env.state.weather_state, []
    for seed in range(300):
        other = copy.deepcopy(env)
        other.redraw_future(seed)
        other.step(0)
        following.append(other.state.weather_state)
    assert_allclose(np.bincount(following, minlength=9) / 300, chain.matrices[0, state], atol=0.08)

    for task in ("StorageDecades-v0", "StorageForecast-v0"):
        envs = TaskVectorEnv(24, task)
        envs.reset(seed=0)
        now = envs.state.residual_gw
        envs.redraw_future(0)
        envs.step(np.ones(24, int))
        assert np.corrcoef(now, envs.state.residual_gw)[0, 1] > 0.9


def test_a_future_that_cannot_be_redrawn_is_refused():
    with pytest.raises(ResetNeeded):
        TaskEnv().redraw_future(0)
    env = StorageDispatchEnv(MARKOV)
    env.reset()
    with pytest.raises(InputError, match="make_task"):
        env.redraw_future(0)
