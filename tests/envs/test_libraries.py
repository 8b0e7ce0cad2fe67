"""What other libraries expect of an environment."""

import inspect
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from cases import random_fleet, random_levels, small_system
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import Scenario, StorageDispatchEnv, StorageDispatchVectorEnv, dispatch
from tideover.envs.model.actions import boxed_action, log_values_of
from tideover.evaluation import policy_for, rollout
from tideover.policies import get_policy
from tideover.traces import InputError, MarkovChain, Trace

ID = "tideover:StorageDispatch-v0"
SYSTEM = small_system()
MARKOV = SYSTEM.with_trace(Trace.from_chain(MarkovChain([-3, 4], [[0.8, 0.2], [0.2, 0.8]], 24), 3))
SAMPLES = Path(__file__).parents[1] / "samples"
others_warn = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("kind", [StorageDispatchEnv, StorageDispatchVectorEnv])
def test_arguments_are_listed_and_an_unknown_one_is_a_type_error_too(kind):
    assert {"episode_hours", "split", "backend"} <= set(inspect.signature(kind).parameters)
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        kind(frameskip=1)
    assert isinstance(caught.value, InputError)


def test_reset_and_step_give_the_same_info_keys():
    for env in (StorageDispatchEnv(SYSTEM), StorageDispatchVectorEnv(2, SYSTEM)):
        infos = env.reset()[1], env.step(env.action_space.sample())[4]
        first, second = ({key: np.shape(value) for key, value in info.items()} for info in infos)
        assert first == second


@pytest.mark.parametrize("scenario", [SYSTEM, MARKOV])
def test_a_spec_that_holds_a_scenario_survives_json(scenario):
    env = gymnasium.make(ID, scenario=scenario, episode_hours=np.int64(48), split=range(2001, 2003))
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario.fleet == scenario.fleet
    assert data_equivalence(again.reset(seed=3), env.reset(seed=3))
    assert again.unwrapped.state.weather_state == env.unwrapped.state.weather_state
    assert data_equivalence(again.step(np.ones(2)), env.step(np.ones(2)))


def test_a_stored_spec_still_opens_and_a_later_one_is_explained():
    spec = EnvSpec.from_json((SAMPLES / "env-spec-v1.json").read_text())
    assert gymnasium.make(spec).unwrapped.scenario.trace.values.tolist() == [-6, 3, 0.1]
    with pytest.raises(InputError, match="upgrade Tideover"):
        StorageDispatchEnv(spec.kwargs["scenario"] | {"format_version": 2})
    with pytest.raises(InputError, match="damaged"):
        StorageDispatchEnv({"format_version": 1})


def test_the_spec_knows_the_length_of_an_episode():
    env = gymnasium.make(ID, scenario=SYSTEM, episode_hours=24)
    env = gymnasium.wrappers.TimeAwareObservation(env, normalize_time=True)
    env.reset(seed=0)
    steps = [env.step(np.zeros(2, np.float32)) for _ in range(4)]
    assert [(step[0][-1], step[3]) for step in steps[2:]] == [(0.75, False), (1, True)]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_setting_np_random_seeds_the_episodes(make):
    env, starts = make(ID, scenario=SYSTEM, episode_hours=24), []
    env.reset(seed=0)
    for seed in (1, 1, 2):
        env.np_random = np.random.default_rng(seed)
        starts.append([env.reset()[0].tolist() for _ in range(2)])
    assert starts[0] == starts[1] != starts[2]
    assert starts[0][0] != starts[0][1]


@pytest.mark.parametrize("settings", [{}, {"ensemble": 2}, {"split": "train"}])
def test_the_state_has_the_chains_state_and_the_clock(settings):
    envs = StorageDispatchVectorEnv(20, MARKOV, episode_hours=240, **settings)
    envs.reset(seed=0)
    before = envs.state
    envs.step(np.zeros((20, 2)))
    assert_array_equal(np.array([-3, 4])[envs.state.weather_state], envs.state.residual_gw)
    assert np.median(envs.state.clock_hours - before.clock_hours) == 24


@pytest.mark.parametrize("name", ["exponential", "ggddf", "grtef"])
def test_a_policys_actions_lie_in_the_space_and_give_its_result(name):
    lean = SYSTEM.with_trace(SYSTEM.trace.to_series()[:500] - 4)
    policy = get_policy(name, lean.fleet)
    env, unserved = StorageDispatchEnv(lean, action=policy.action), 0
    env.reset()
    for _ in range(500):
        action = policy.action_for(env)
        assert action in env.action_space
        unserved += env.step(action)[4]["unserved_gwh"]
    assert unserved == pytest.approx(rollout(lean, policy).unserved_gwh, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e4])
def test_values_of_any_size_fit_the_box_and_give_the_same_step(scale):
    rng = np.random.default_rng(0)
    fleet = random_fleet(rng, 4, efficiency=0.8)
    values = scale * np.round(rng.normal(0, 3, (300, 4)))
    actions = boxed_action(fleet, "values", values)
    assert actions.dtype == np.float32
    assert np.abs(actions).max() <= 1
    given = fleet.limits(), random_levels(rng, fleet, 300), rng.normal(0, 5, 300)
    boxed = log_values_of(actions.astype(np.float64))
    assert_allclose(dispatch(*given, boxed).rates, dispatch(*given, values).rates, atol=1e-9)


@others_warn
@pytest.mark.parametrize("env_id", [ID, "tideover:StorageDays-v0"])
def test_torchrl_makes_checks_and_runs_the_env(env_id):
    import torchrl.envs as torchrl_envs

    env = torchrl_envs.GymEnv(env_id)
    torchrl_envs.check_env_specs(env)
    assert env.rollout(5)["next", "observation"].shape == (5, 9)


@others_warn
def test_minari_stores_infos_and_recovers_the_env(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenario = Scenario(SYSTEM.fleet, SYSTEM.trace.values[:5] - 20)
    env = minari.DataCollector(gymnasium.make(ID, scenario=scenario), record_infos=True)
    policy = get_policy("exponential", scenario.fleet)
    env.reset(seed=0)
    for _ in range(5):
        env.step(policy.action_for(env))
    env.create_dataset("own/exponential-v0")
    dataset = minari.load_dataset("own/exponential-v0")
    episode, again = dataset[0], dataset.recover_environment()
    assert_allclose(episode.infos["unserved_gwh"][1:], -episode.rewards)
    again.reset()
    assert_allclose([again.step(action)[1] for action in episode.actions], episode.rewards)


@others_warn
def test_record_video_writes_a_film(tmp_path):
    import moviepy

    env = gymnasium.make("tideover:StorageDays-v0", render_mode="rgb_array", max_episode_steps=3)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path))
    env.reset(seed=0)
    for _ in range(3):
        env.step(1)
    env.close()
    with moviepy.VideoFileClip(next(tmp_path.glob("*.mp4"))) as film:
        assert (film.size, film.n_frames) == ([640, 360], 4)


@others_warn
def test_the_example_records_a_dataset_of_a_task_that_replays(tmp_path, monkeypatch, capsys):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["", "--episodes", "2", "--policy", "grtef", "--explore", "0"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "offline_dataset.py"))
    assert "1,344 steps" in capsys.readouterr().out
    dataset = minari.load_dataset("tideover/example-v0")
    episode, again = dataset[1], dataset.recover_environment()
    again.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([1])))["seed"]))
    assert set(episode.actions) == {1}
    assert_allclose([again.step(action)[1] for action in episode.actions], episode.rewards)


@others_warn
def test_a_recurrent_agent_keeps_its_memory_while_it_is_scored():
    import sb3_contrib as contrib

    envs = gymnasium.make_vec("tideover:StorageDays-v0", 3, action="continuous")
    one = gymnasium.make("tideover:StorageDays-v0", action="continuous")
    model = contrib.RecurrentPPO("MlpLstmPolicy", one, seed=0)
    policy, orders = policy_for("StorageDays-v0", model), one.unwrapped.task.orders
    for _ in range(2):
        policy.reset()
        seen, memory = envs.reset()[0], None
        for _ in range(5):
            actions, memory = model.predict(seen, memory, deterministic=True)
            assert_allclose(policy.act(envs.state), orders.log_values(actions), atol=1e-7)
            seen = envs.step(actions)[0]
