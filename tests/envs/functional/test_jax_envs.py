import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from cases import random_fleet, random_residual, small_system
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Scenario, Task, TaskEnv, functional, load_task, make_task
from tideover.envs.tasks.regions import system
from tideover.evaluation import rollout
from tideover.policies import Exponential
from tideover.traces import InputError
from tideover.traces.generator.regions import training_seed

jax = pytest.importorskip("jax")
jnp = jax.numpy
# Gymnax and Flax warn of each other's deprecations.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
KEY = jax.random.key(0)


@pytest.fixture
def _float64():
    with jax.enable_x64(True):
        yield


def scenario_of(seed, count, steps=60):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, count, leaky=True)
    return Scenario(fleet, random_residual(rng, fleet, steps))


def play(env, params, state, actions):
    """Observations, states, rewards and infos, with no resets."""

    def step(state, given):
        observation, state, reward, _, info = env.step_env(given[0], state, given[1], params)
        return state, (observation, state, reward, info)

    return jax.lax.scan(step, state, (jax.random.split(KEY, len(actions)), actions))[1]


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize(
    ("count", "settings"),
    [
        (1, {"observation": "bare", "reward_scale": 0.1}),
        (3, {"action": "rates"}),
        (3, {"forecast": "perfect:30"}),
        (2, {"scenario": small_system(), "ensemble": 2, "forecast": "realistic"}),
    ],
)
def test_it_matches_the_numpy_env_step_for_step(count, settings):
    settings = {"scenario": scenario_of(0, count), **settings}
    ours, params = functional.make("StorageDispatch-v0", **settings)
    theirs = gymnasium.make("tideover:StorageDispatch-v0", backend="numpy", **settings)
    actions = np.random.default_rng(1).uniform(-0.2, 0.2, (params.max_steps_in_episode, count))
    first, state = ours.reset(KEY, params)
    assert_allclose(first, theirs.reset()[0], atol=1e-7)
    observations, _, rewards, infos = play(ours, params, state, actions)
    wanted = [theirs.step(action) for action in actions]
    assert_allclose(observations, [step[0] for step in wanted], atol=1e-6)
    assert_allclose(rewards, [step[1] for step in wanted], atol=1e-9)
    for key in wanted[0][4]:
        assert_allclose(infos[key], [step[4][key] for step in wanted], atol=1e-9)


def test_an_episode_ends_on_time_and_the_next_starts_somewhere_new():
    env, params = functional.make("tideover:StorageDispatch-v0", episode_hours=3)
    observation, state = env.reset(KEY, params)
    ends, positions = [], []
    for key in jax.random.split(KEY, 6):
        action = env.action_space(params).sample(key)
        observation, state, _, *ended, _ = env.step(key, state, action, params)
        assert env.observation_space(params).contains(observation)
        ends.append(bool(ended[-1]))
        positions.append(int(state.position))
    assert ends == [False, False, True] * 2
    assert [step == 1 for step in np.diff(positions)] == [True, False, True, True, False]


@pytest.mark.usefixtures("_float64")
def test_vmap_gives_each_fleet_the_result_of_its_own_rollout():
    scenario = scenario_of(2, 2, 200)
    fleets = [
        Fleet(replace(s, capacity_gwh=k * s.capacity_gwh) for s in scenario.fleet) for k in (1, 3)
    ]
    env, _ = functional.make(scenario=scenario)

    def unserved(params):
        def step(state, _):
            action = -0.25 * params.efficiency * state.levels / params.deliverable_gwh
            _, state, reward, *_ = env.step(KEY, state, action, params)
            return state, -reward

        return jax.lax.scan(step, env.reset(KEY, params)[1], length=200)[1].sum()

    wanted = [rollout(scenario.with_fleet(f), Exponential()).unserved_gwh for f in fleets]
    assert wanted[0] > wanted[1]
    assert_allclose(jax.vmap(unserved)(env.params_for(fleets)), wanted)


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize("action", ["rates", "values"])
def test_gradients_agree_with_finite_differences(action):
    env, params = functional.make(scenario=scenario_of(3, 2), action=action)
    rng = np.random.default_rng(0)
    given = params.replace(initial_fraction=jnp.array([0.3, 0.6])), rng.uniform(-1, 1, (60, 2))

    @jax.jit
    def worth(params, actions):
        _, states, rewards, _ = play(env, params, env.reset(KEY, params)[1], actions)
        return rewards.sum() + 0.1 * states.levels.sum()

    numbers, shape = jax.tree.flatten(given)
    for k, slopes in enumerate(jax.tree.leaves(jax.grad(worth, (0, 1))(*given))):
        way = 1e-7 * rng.normal(size=slopes.shape)
        moved = ([*numbers[:k], numbers[k] + sign * way, *numbers[k + 1 :]] for sign in (1, -1))
        up, down = (float(worth(*jax.tree.unflatten(shape, each))) for each in moved)
        assert np.vdot(slopes, way) == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-13)
        assert bool(slopes.any()) == (action == "rates" or k < len(numbers) - 1)


def test_gradients_are_finite_in_float32_when_nothing_flows():
    env, params = functional.make(scenario=scenario_of(3, 2), action="rates")
    empty = params.replace(initial_fraction=jnp.zeros(2))

    def stored(params):
        return play(env, params, env.reset(KEY, params)[1], jnp.zeros((60, 2)))[1].levels.sum()

    slopes = np.array(jax.tree.leaves(jax.grad(stored)(empty)))
    assert np.isfinite(slopes).all()
    assert slopes.any()


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("StorageDays-v0", {}),
        ("StorageWeeks-v0", {"action": "continuous", "reward": "plain"}),
        ("StorageDecades-v0", {}),
    ],
)
def test_a_task_gives_the_same_rewards_on_the_same_weather(task, settings):
    theirs = gymnasium.make(f"tideover:{task}", **settings).unwrapped
    ours, params = functional.make(task, **settings)
    theirs.reset(seed=0, options={"initial_fraction": 0.0})
    theirs.action_space.seed(0)
    state, step = ours.reset(KEY, params)[1], jax.jit(ours.step_env)
    state = state.replace(levels=theirs.state.levels, twins=0 * state.twins + theirs.state.levels)
    rewards = []
    for _ in range(400):
        action, state = (
            theirs.action_space.sample(),
            state.replace(residual_gw=theirs.state.residual_gw),
        )
        _, state, reward, *_ = step(KEY, state, action, params)
        rewards.append((reward, theirs.step(action)[1]))
    assert np.any(rewards)
    assert_allclose(*np.transpose(rewards), atol=1e-9)


def test_a_chains_weather_has_its_transitions_and_its_calendar():
    env, params = functional.make("StorageSeasons-v0")
    chain, count = env.scenario.trace.chain, 50_000
    observations, states, *_ = play(env, params, env.reset(KEY, params)[1], jnp.zeros(count, int))
    pairs = np.zeros_like(chain.matrices[0])
    np.add.at(pairs, (states.weather_state[:-1], states.weather_state[1:]), 1)
    assert_allclose(pairs / pairs.sum(axis=1, keepdims=True), chain.matrices[0], atol=0.05)
    winter = np.asarray(observations)[:, env.observation_names.index("year_cos")]
    assert np.polyfit(winter, states.residual_gw, 1)[0] == pytest.approx(-2.5, abs=0.4)


def test_the_forecast_task_foretells_its_own_weather():
    env, params = functional.make("StorageForecast-v0")
    seen = np.asarray(play(env, params, env.reset(KEY, params)[1], jnp.ones(2000, int))[0])
    now, ahead = (seen[:, env.observation_names.index(n)] for n in ("residual", "forecast_0_6h"))
    assert seen.shape[1] == len(env.observation_names)
    assert np.corrcoef(np.convolve(now, np.ones(6), "valid")[1:], ahead[:-6])[0, 1] > 0.99


@pytest.mark.usefixtures("_float64")
def test_the_fleets_task_matches_gymnasium_on_the_same_system(monkeypatch):
    ours, params = functional.make("StorageFleets-v0", systems=6, weather_seed=3)
    keys = jax.random.split(KEY, 200)
    observations, states = jax.vmap(ours.reset, (0, None))(keys, params)
    assert len(np.unique(observations[:, -21:], axis=0)) == 6
    for number in (1, 5):
        place = states.weather_state.tolist().index(number)
        state = jax.tree.map(lambda figure, place=place: figure[place], states)
        stream = system(training_seed(3, number // 4), number % 4).stream(int(state.position))
        monkeypatch.setattr(Task, "_stream", lambda *_, stream=stream: stream)
        theirs = gymnasium.make("tideover:StorageFleets-v0")
        assert_allclose(observations[place], theirs.reset()[0], atol=1e-6)
        actions = np.random.default_rng(number).integers(theirs.action_space.n, size=600)
        seen, _, rewards, _ = play(ours, params, state, actions)
        wanted = [theirs.step(action) for action in actions]
        assert np.any(rewards)
        assert_allclose(seen, [step[0] for step in wanted], atol=1e-6)
        assert_allclose(rewards, [step[1] for step in wanted], atol=1e-8)
    with pytest.raises(InputError, match="draws its own fleets"):
        ours.params_for(ours.scenario.fleet)


def test_mistakes_are_explained():
    with pytest.raises(InputError, match="StorageDays-v0"):
        functional.make("StorageDay-v0")
    with pytest.raises(InputError, match="episode_hours"):
        functional.make(episode_hour=3)
    env, params = functional.make(scenario=scenario_of(0, 2))
    with pytest.raises(InputError, match=r"use jax\.vmap"):
        env.step(KEY, env.reset(KEY, params)[1], jnp.zeros((4, 2)), params)
    with pytest.raises(InputError, match="the weather has 60 steps"):
        env.reset(KEY, params.replace(max_steps_in_episode=61))
    with pytest.raises(InputError, match="Fleet of 2"):
        env.params_for(scenario_of(0, 3).fleet)


def test_a_truncation_keeps_the_last_observation():
    env, params = functional.make("StorageDays-v0", max_episode_steps=1)
    first, *_, truncated, info = env.step(KEY, env.reset(KEY, params)[1], 1, params)
    longer = params.replace(max_steps_in_episode=2)
    assert truncated
    assert info["truncated"]
    assert not info["terminated"]
    assert_allclose(
        info["final_observation"], env.step(KEY, env.reset(KEY, params)[1], 1, longer)[0]
    )
    assert not np.allclose(info["final_observation"], first)


@pytest.mark.parametrize(
    ("id", "form", "actions"),
    [
        ("StorageDays-v0", "discrete", [3, 4, -1]),
        ("StorageDays-v0", "continuous", [[9, 0], [0, np.nan], [np.inf, 0]]),
        ("StorageDispatch-v0", "values", [[9, 0], [0, np.nan], [-np.inf, 0]]),
        ("StorageDispatch-v0", "rates", [[9, 0], [0, np.nan], [np.inf, 0]]),
    ],
)
def test_an_action_that_gymnasium_would_refuse_gives_nan(id, form, actions):
    env, params = functional.make(id, action=form)
    step = jax.jit(jax.vmap(env.step_env, (None, None, 0, None)))
    seen, state, reward, _, info = step(KEY, env.reset(KEY, params)[1], jnp.array(actions), params)
    for part in (seen[:, :2], state.levels, reward, info["unserved_gwh"], info["rates_gw"]):
        assert np.isfinite(part[0]).all()
        assert np.isnan(part[1:]).all()


def test_whole_and_single_numbers_in_the_parameters_mean_what_floats_do():
    env, params = functional.make(scenario=scenario_of(0, 2))
    given = {"deliverable_gwh": jnp.array([9, 4]), "input_gw": [1, 2], "output_gw": 2}
    given |= {"efficiency": 1, "leakage_per_hour": 0, "initial_fraction": 1}
    floats = {key: jnp.ones(2) * jnp.asarray(value) for key, value in given.items()}
    ours, wanted = (
        env.step(KEY, env.reset(KEY, each)[1], jnp.array([0, 1]), each)
        for each in (params.replace(**given), params.replace(**floats))
    )
    assert ours[1].residual_gw == pytest.approx(env.scenario.trace.values[1])
    jax.tree.map(assert_allclose, ours, wanted)
    with pytest.raises(InputError, match=r"params.output_gw has shape \(3,\)"):
        env.reset(KEY, params.replace(output_gw=jnp.ones(3)))


def test_a_changed_task_is_honoured():
    changes = {"episode_hours": 24, "price": 0, "twins": (3,), "forecast": "perfect:1"}
    task = replace(load_task("StorageDays-v0"), **changes)
    env, params = functional.make(task)
    assert params.max_steps_in_episode == 24
    assert env.observation_names == TaskEnv(task).observation_names
    seen, _, rewards, _ = play(env, params, env.reset(KEY, params)[1], jnp.full(200, 3))
    assert_allclose(rewards, 0, atol=1e-4)
    assert_allclose(seen[:-1, -1], seen[1:, env.observation_names.index("residual")], atol=1e-6)


@pytest.mark.slow
def test_the_example_trains_with_rejax(monkeypatch, capsys):
    pytest.importorskip("rejax")
    monkeypatch.setattr(sys, "argv", ["jax_ppo.py", "--steps", "200000"])
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "jax_ppo.py"), run_name="__main__")
    assert float(re.search(r"score (\S+)", capsys.readouterr().out)[1]) > 0


def test_an_own_task_and_the_dial_are_those_of_gymnasium():
    task = make_task(load_task("StorageHorizon-v0", 1).scenario, episode_hours=50, twins=[3])
    env, params = functional.make("tideover:StorageTask-v0", task=task)
    assert (env.task, params.max_steps_in_episode) == (task, 50)
    assert_allclose(play(env, params, env.reset(KEY, params)[1], np.full(50, 3))[2], 0, atol=1e-4)
    assert functional.make("StorageHorizon-v0", stretch=2)[0].name == "StorageHorizon2-v0"
    with pytest.raises(InputError, match="takes no action_repeat"):
        functional.make(task, action_repeat=2)
