import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from tideover.compute.workers import SERIAL
from tideover.envs import TaskVectorEnv, load_task
from tideover.envs.tasks.catalogue import TASKS
from tideover.envs.tasks.scale import Scale
from tideover.evaluation import policy_for, rollout, run_benchmark, score
from tideover.evaluation.benchmark.agents import best_for
from tideover.evaluation.benchmark.protocol import GROUPS, unserved_by_group
from tideover.evaluation.benchmark.results import bound_in_words
from tideover.evaluation.benchmark.scores import score_of
from tideover.evaluation.benchmark.scoring import scale_for
from tideover.policies import GRTEF, ModelPolicy, TrainedPolicy
from tideover.policies.interface import as_run, program_of
from tideover.traces import InputError, Record, Trace
from tideover.training import StorageVecEnv, references

DAYS, WEEKS, FORECAST = "StorageDays-v0", "StorageWeeks-v0", "StorageForecast-v0"
MANY = "StorageMany-v0"


def short_run(task, policy):
    scenario = load_task(task).scenario
    weather = Record(Trace(scenario.trace.values[:400], step_hours=scenario.trace.step_hours))
    return rollout(scenario, policy, weather)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_the_shipped_scale_is_wide_and_is_that_of_todays_weather(task):
    reference = scale_for(task)
    rule, best = np.mean(reference.rule_by_group), np.mean(reference.best_by_group)
    rules = [reference.results[name]["unserved_gwh_per_year"] for name in ("ggddf", "grtef")]
    assert rule == pytest.approx(min(rules), rel=1e-5)
    assert rule > 1.5 * best
    assert best > 0.95 * reference.bound["lower"]
    if reference.bound["kind"] == "optimum":
        assert best < 1.05 * reference.bound["upper"]
    again = unserved_by_group(task, policy_for(task, reference.rule), SERIAL)
    assert_allclose(again, reference.rule_by_group, rtol=1e-4)


def test_the_score_is_the_share_of_the_way_in_logs_and_seeds_are_trimmed():
    luck = np.random.default_rng(0).uniform(0.5, 1.5, GROUPS)
    scale = Scale("rule", "best", list(16 * luck), list(luck), {}, {})
    one = score_of(load_task(DAYS), [2 * luck], scale)
    assert (one.score, *one.interval) == pytest.approx([0.75] * 3)
    five = score_of(load_task(DAYS), [k * luck for k in (1, 4, 4, 4, 4096)], scale)
    assert five.by_seed == pytest.approx([1, 0.5, 0.5, 0.5, -2])
    assert five.low < five.score == pytest.approx(0.5)
    assert five.unserved_gwh_per_year == pytest.approx(4 * luck.mean())


def test_the_interval_covers_the_true_score():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(40):
        rule, best, agent = rng.gamma(4, size=GROUPS) + [[12], [0], [4]] * rng.gamma(
            2, 0.5, (3, GROUPS)
        )
        found = score_of(load_task(DAYS), [agent], Scale("", "", rule, best, {}, {}))
        covered += found.low < 0.5 < found.high
    assert 35 <= covered < 40


def test_a_function_with_memory_is_told_when_streams_begin_and_scores_as_its_policy():
    class Counting:
        calls = forgotten = 0

        def reset(self):
            self.forgotten += 1

        def __call__(self, observations, resets):
            assert (observations.shape, observations.dtype) == ((1024, 9), np.float32)
            assert resets.tolist()[::500] == [self.calls == 0] * 3
            self.calls += 1
            return np.ones(len(observations), int)

    agent = Counting()
    found = score(f"tideover:{DAYS}", agent)
    assert agent.forgotten == 1
    assert found.score == pytest.approx(score(DAYS, GRTEF()).score)
    assert f"leaving {found.unserved_gwh_per_year:,.1f} GWh" in str(found)


@pytest.mark.parametrize(
    "agent",
    [
        lambda seen: np.full(len(seen), 7),
        lambda seen: [[7.0]] * len(seen),
        lambda seen: torch.zeros(len(seen), 3, requires_grad=True),
    ],
)
def test_actions_of_either_form_and_any_framework_are_read_as_the_task_reads_them(agent):
    found, wanted = (short_run(WEEKS, each) for each in (policy_for(WEEKS, agent), "grtef"))
    assert_allclose(found.final_gwh, wanted.final_gwh)


@pytest.mark.parametrize(
    ("algorithm", "task", "action"),
    [(PPO, FORECAST, "discrete"), (DQN, WEEKS, "discrete"), (SAC, DAYS, "continuous")],
)
def test_a_stock_model_is_compiled_and_acts_as_it_did_in_training(algorithm, task, action):
    envs = VecNormalize(StorageVecEnv(50, task, action=action))
    model = algorithm("MlpPolicy", envs, seed=0)
    envs.reset()
    fleet, fresh = load_task(task).scenario.fleet, TaskVectorEnv(50, task, action=action)
    wanted = model.predict(envs.normalize_obs(fresh.reset(seed=1)[0]), deterministic=True)[0]
    orders = load_task(task).orders
    wanted = orders.log_values(orders.continuous(action, wanted, (50,), ""))
    policy = policy_for(task, model)
    lifted = as_run(policy, fleet)
    assert program_of(lifted, fleet) is not None
    assert_allclose(lifted.act(fresh.state), wanted, atol=1e-5)

    asked = policy_for(task, lambda seen: model.predict(envs.normalize_obs(seen), None, None, 1)[0])
    assert_allclose(short_run(task, policy).final_gwh, short_run(task, asked).final_gwh, atol=1e-3)


def test_a_model_that_saw_stacked_frames_is_given_them():
    inner = StorageVecEnv(20, DAYS)
    envs = VecFrameStack(VecNormalize(inner, training=False), 3)
    model = PPO("MlpPolicy", envs, seed=0)
    policy, seen = policy_for(DAYS, model), envs.reset()
    for _ in range(5):
        actions = model.predict(seen, deterministic=True)[0]
        orders = load_task(DAYS).orders
        wanted = orders.log_values(orders.continuous("discrete", actions, (20,), ""))
        assert_allclose(policy.act(inner.env.state), wanted)
        seen = envs.step(actions)[0]


def test_a_model_that_has_lost_its_scaling_or_is_for_another_task_is_pointed_out(tmp_path):
    envs = VecNormalize(StorageVecEnv(2, DAYS))
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1).learn(1)
    model.save(tmp_path / "ppo")
    with pytest.warns(UserWarning, match="trained with VecNormalize"):
        policy_for(DAYS, PPO.load(tmp_path / "ppo"))
    with pytest.raises(InputError, match="a fleet of 3 gives 10 numbers"):
        score(WEEKS, model)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (lambda seen: np.zeros((len(seen), 4)), "take the argmax"),
        (lambda seen: 1, r"shape \(\)"),
        (lambda seen: np.full(len(seen), 4), "from 0 to 3"),
        (lambda seen: np.full((len(seen), 2), np.nan), "NaN"),
        (3, "Cannot score 3"),
        ([], "empty"),
        ("lookahead", "Only StorageForecast-v0 has one"),
        (type("Seer", (GRTEF,), {"foresight": True}), "Seer knows the future"),
        ("ppo.zip", "give that as file.py:model"),
        ("gtref", "Did you mean 'grtef'"),
    ],
)
def test_a_mistaken_agent_is_explained(agent, message):
    with pytest.raises(InputError, match=message):
        score(DAYS, agent)


def test_a_tasks_model_is_not_misread_as_one_for_the_plain_env(tmp_path):
    envs = StorageVecEnv(2, "StorageDays-v0", action="continuous")
    policy, scenario = ModelPolicy(PPO("MlpPolicy", envs)), load_task("StorageDays-v0").scenario
    with pytest.raises(InputError, match="policy_for"):
        rollout(scenario, policy)
    with pytest.raises(InputError, match="policy_for"):
        policy.save(tmp_path / "agent.safetensors")


def test_the_reference_for_many_stores_is_shipped_with_its_certificate(monkeypatch):
    monkeypatch.delattr("tideover.training.references.train")
    task = load_task(MANY)
    bound, reference = task.scale.bound, best_for(task)
    assert (task.scale.best, bound["kind"]) == ("marginal-long", "certificate")
    assert bound["certificate"]["chain"] == task.scenario.trace.chain.fingerprint
    assert 0 < bound["lower"] < bound["certificate"]["policy_gwh_per_year"] < bound["upper"]
    assert "Its certificate says" in bound_in_words(run_benchmark(MANY).to_dict()["tasks"][MANY])
    for name, policy in ("best", reference), ("rule", policy_for(task, task.scale.rule)):
        again = unserved_by_group(task, policy, SERIAL, groups=2)
        assert_allclose(again, getattr(task.scale, f"{name}_by_group")[:2], rtol=0.02)
    with pytest.raises(
        InputError, match=r'only for StorageMany-v0 and .* On StorageDays-v0, use "marg'
    ):
        score(DAYS, "marginal-long")


@pytest.mark.slow
def test_remaking_it_writes_a_wider_network_beside_the_figures(monkeypatch, tmp_path):
    """With next to no training, and without running the scoring weather."""
    monkeypatch.setitem(references._LONG_EFFORTS, MANY, 0.001)
    monkeypatch.setattr(references, "_CERTIFYING_EFFORT", 0.001)
    monkeypatch.setattr(
        references, "measured_scale", lambda task, named, *_: task.scale._replace(bound=named[1])
    )
    figures = references.remake_references(tmp_path / "many.json", [MANY], jobs=1)
    assert figures[MANY]["bound"]["certificate"]["effort"] == 0.001
    ours, shipped = TrainedPolicy.load(tmp_path / "many.safetensors"), best_for(load_task(MANY))
    for layer, other in zip(ours.rule.layers, shipped.rule.layers, strict=True):
        assert layer.weights.shape == other.weights.shape
