"""An agent is run as it acts in its own env, or is refused."""

import copy
import itertools
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from cases import small_system
from numpy.testing import assert_allclose, assert_equal
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from tideover.envs import Fleet, StorageDispatchEnv, StorageDispatchVectorEnv, load_task
from tideover.evaluation import policy_for, rollout
from tideover.policies import Learned, ModelPolicy, Policy, get_policy
from tideover.policies.interface import program_of
from tideover.traces import InputError, Trace
from tideover.training import CorrectedValues, StorageVecEnv, TorchPolicy, ValueNetwork

DAYS, WEEKS, FORECAST = "StorageDays-v0", "StorageWeeks-v0", "StorageForecast-v0"
STEPS = 60
SYSTEM = small_system()
SYSTEM = SYSTEM.with_trace(SYSTEM.trace.to_series()[:400] - 3)


def short(task, step_hours=1.0):
    scenario = load_task(task).scenario.with_forecast("none")
    return scenario.with_trace(Trace(scenario.trace.values[:300], step_hours=step_hours))


def rates(scenario, policy, forecast=None):
    steps = rollout(scenario, policy, record=True, forecast=forecast).trajectory
    return steps.filter(like="rate_gw").to_numpy()[:STEPS]


def rates_in_env(scenario, act, **settings):
    env = StorageDispatchEnv(scenario, **settings)
    seen, found = env.reset()[0], []
    for _ in range(STEPS):
        seen, *_, info = env.step(act(seen))
        found.append(info["rates_gw"])
    return found


def lively(model):
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weights in getattr(model, "policy", model).parameters():
            weights.normal_(0, 1.5 / weights.shape[-1] ** 0.5, generator=generator)
    return model


def acting(model, scale=lambda seen: seen):
    return lambda seen: model.predict(scale(seen), deterministic=True)[0]


def trained(envs, kind=PPO):
    settings = {"n_steps": 16, "batch_size": 32, "n_epochs": 1} if kind is PPO else {}
    return lively(kind("MlpPolicy", envs, seed=0, **settings).learn(64))


@pytest.fixture
def reloaded(tmp_path):
    def load(model, env=None, labelled=True):
        model.save(tmp_path / "model")
        loaded = type(model).load(tmp_path / "model", env)
        if not labelled:  # as the first releases left it
            del loaded.action_space.tideover_label
        return loaded

    return load


def test_a_live_env_gives_the_action_mode_and_the_scaling(reloaded):
    envs = VecNormalize(StorageVecEnv(2, SYSTEM, action="rates"))
    model = trained(envs)
    wanted = rates_in_env(SYSTEM, acting(model, envs.normalize_obs), action="rates")
    for policy in (
        ModelPolicy(model),
        ModelPolicy(reloaded(model), normalize=envs),
        ModelPolicy(reloaded(model, labelled=False), "rates", envs),
    ):
        assert_allclose(rates(SYSTEM, policy), wanted, atol=2e-3)
    with pytest.raises(InputError, match="trained with action='rates'"):
        ModelPolicy(model, "values")
    with pytest.raises(InputError, match='action="values"'):
        rates(SYSTEM, ModelPolicy(reloaded(model, labelled=False), normalize=envs))
    moved = reloaded(model, VecNormalize(StorageVecEnv(2, SYSTEM)))
    with pytest.raises(InputError, match="two envs disagree"):
        rates(SYSTEM, ModelPolicy(moved, normalize=envs))


def test_a_loaded_model_of_a_task_keeps_the_tasks_actions(reloaded):
    envs = VecNormalize(StorageVecEnv(2, DAYS, action="continuous"))
    model = trained(envs)
    wanted = rates(short(DAYS), policy_for(DAYS, acting(model, envs.normalize_obs)))
    labelled, old = reloaded(model), reloaded(model, labelled=False)
    for agent in (ModelPolicy(labelled, normalize=envs), ModelPolicy(old, "task", envs)):
        assert_allclose(rates(short(DAYS), policy_for(DAYS, agent)), wanted, atol=1e-6)
        with pytest.raises(InputError, match="policy_for"):
            rates(short(DAYS), agent)
    with pytest.raises(InputError, match='action="task"'):
        rates(short(DAYS), policy_for(DAYS, ModelPolicy(old, normalize=envs)))


def test_a_model_of_the_plain_env_does_not_pass_for_a_tasks(reloaded):
    model = lively(PPO("MlpPolicy", StorageVecEnv(1, short(DAYS), action="rates")))
    wanted = rates_in_env(short(DAYS), acting(model), action="rates")
    for agent in (model, reloaded(model)):
        assert_allclose(rates(short(DAYS), policy_for(DAYS, agent)), wanted, atol=2e-3)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_tasks_agent_needs_its_stores_and_its_forecast(as_function):
    model = lively(PPO("MlpPolicy", StorageVecEnv(1, FORECAST)))
    policy, scenario = (
        policy_for(FORECAST, acting(model) if as_function else model),
        short(FORECAST),
    )
    for fleet in (load_task(WEEKS).scenario.fleet, Fleet(scenario.fleet.stores[::-1])):
        with pytest.raises(InputError, match="task's stores"):
            rates(scenario.with_fleet(fleet), policy, "perfect:192")
    for forecast in (None, "perfect:24", "perfect:191"):
        with pytest.raises(InputError, match="needs a forecast of 192 hours"):
            rates(scenario, policy, forecast)
    with pytest.raises(InputError, match="steps of 1 hours"):
        rates(short(FORECAST, 3.0), policy, "perfect:192")
    assert_equal(rates(scenario, policy, "perfect:250"), rates(scenario, policy, "perfect:192"))


@pytest.mark.parametrize("labelled", [True, False])
def test_a_bare_observation_with_a_forecast_is_not_taken_for_a_full_one(reloaded, labelled):
    settings = {"action": "rates", "observation": "bare", "forecast": "perfect:336"}
    model = lively(PPO("MlpPolicy", StorageVecEnv(1, SYSTEM, **settings)))
    assert model.observation_space.shape == (9,)
    policy = ModelPolicy(reloaded(model, labelled=labelled), "rates")
    wanted = rates_in_env(SYSTEM, acting(model), **settings)
    assert_allclose(rates(SYSTEM, policy, "perfect:336"), wanted, atol=1e-4)
    with pytest.raises(InputError, match="forecast"):
        rates(SYSTEM, policy)


def test_another_librarys_model_must_say_which_of_two_observations_it_takes():
    class Model:
        observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (9,))

        def predict(self, seen, memory=None, deterministic=True):
            return np.tanh(seen[..., -2:]), None

    with pytest.raises(InputError, match='observation="full"'):
        rates(SYSTEM, ModelPolicy(Model()), "perfect:336")
    wanted = rates_in_env(SYSTEM, acting(Model()), observation="bare", forecast="perfect:336")
    found = rates(SYSTEM, ModelPolicy(Model(), observation="bare"), "perfect:336")
    assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (gymnasium.wrappers.NormalizeObservation, "may change observations"),
        (lambda env: gymnasium.wrappers.RescaleAction(env, *np.float32([0, 1])), "action wrapper"),
    ],
)
def test_a_wrapper_that_cannot_be_repeated_is_refused(wrap, message, reloaded):
    model = PPO("MlpPolicy", wrap(gymnasium.make(f"tideover:{DAYS}", action="continuous")))
    for agent in (model, reloaded(model)):
        with pytest.raises(InputError, match=message):
            rates(short(DAYS), policy_for(DAYS, agent))


def test_corrections_are_not_taken_for_values():
    wrapper = CorrectedValues(StorageDispatchVectorEnv(2, SYSTEM, autoreset_mode="Disabled"))
    with pytest.raises(InputError, match="CorrectedValues"):
        rates(SYSTEM, ModelPolicy(PPO("MlpPolicy", StorageVecEnv(env=wrapper))))


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_only_a_model_whose_scaling_is_wrong_is_warned(kind, reloaded):
    def envs():
        return StorageVecEnv(2, DAYS)

    scaling = VecNormalize(envs())
    scaled, plain = trained(scaling, kind), trained(envs(), kind)
    rewards_only = trained(VecNormalize(envs(), norm_obs=False), kind)
    with warnings.catch_warnings(action="error"):
        for model in (scaled, reloaded(scaled, scaling), plain, reloaded(plain)):
            policy_for(DAYS, model)
        for model in (reloaded(plain, envs()), rewards_only, reloaded(rewards_only)):
            policy_for(DAYS, model)
    with pytest.warns(UserWarning, match="being run without it"):
        policy_for(DAYS, reloaded(scaled))
    with pytest.warns(UserWarning, match="not the statistics"):
        policy_for(DAYS, reloaded(scaled, VecNormalize(envs())))
    with pytest.warns(UserWarning, match="trained without VecNormalize"):
        ModelPolicy(plain, normalize=scaling)


@pytest.mark.parametrize("method", ["predict", "predict_from", "act"])
@pytest.mark.parametrize("task", [None, DAYS])
def test_an_override_is_always_asked(method, task):
    calls = []

    def override(self, given):
        calls.append(1)
        return getattr(ModelPolicy, method)(self, given)

    model = PPO("MlpPolicy", StorageVecEnv(1, task or short(DAYS)))
    policy = type("Own", (ModelPolicy,), {method: override})(model)
    rates(short(DAYS), policy_for(DAYS, policy))
    assert len(calls) == 300


@pytest.mark.parametrize("place", ["hook", "model", "policy"])
def test_a_changed_model_is_asked(place):
    model = DQN("MlpPolicy", StorageVecEnv(1, DAYS), buffer_size=8)
    fleet = short(DAYS).fleet
    assert program_of(policy_for(DAYS, model), fleet)
    if place == "hook":
        model.q_net.register_forward_hook(lambda *_: None)
    else:
        owner = model if place == "model" else model.policy
        own = owner.predict
        owner.predict = lambda *given, **named: own(*given, **named)
    assert program_of(policy_for(DAYS, model), fleet) is None


class Counting(nn.Module):
    def __init__(self):
        super().__init__()
        self.body, self.calls = nn.Linear(9, 2), 0

    def reset(self):
        self.calls = 0

    def forward(self, x):
        self.calls += 1
        return self.body(x) * (1 if self.calls < 20 else -1)


class Remembering(Counting):
    def reset(self):
        self.history = []

    def forward(self, x):
        self.history.append(0)
        return self.body(x) * (1 if len(self.history) < 20 else -1)


class Noisy(Counting):
    def forward(self, x):
        return self.body(x) + 1e-6 * torch.rand(1).item()


@pytest.mark.parametrize("kind", [Counting, Remembering, Noisy])
def test_a_module_with_state_of_its_own_is_asked_and_reset(kind):
    module = lively(kind())
    module.reset()
    wanted = rates_in_env(SYSTEM, lambda seen: module(torch.tensor(seen)).detach().numpy())
    assert program_of(get_policy(module, SYSTEM.fleet), SYSTEM.fleet) is None
    with pytest.warns(UserWarning, match="outside the action space"):
        assert_allclose(rates(SYSTEM, module), wanted, atol=1e-6)


@pytest.mark.parametrize("last", [nn.Tanh(), nn.Softsign()], ids=["tanh", "softsign"])
def test_a_module_runs_in_evaluation_mode_and_is_left_as_it_was(last):
    module = lively(nn.Sequential(nn.Linear(9, 16), nn.Dropout(0.5), nn.Linear(16, 2), last))
    module[2].eval().bias.requires_grad_(False)
    assert_equal(rates(SYSTEM, module), rates(SYSTEM, copy.deepcopy(module).eval()))
    assert [part.training for part in module] == [True, True, False, True]
    assert [weights.requires_grad for weights in module.parameters()] == [True] * 3 + [False]


def test_a_module_may_take_a_gradient():
    class Slope(nn.Module):
        def forward(self, x):
            x = x.requires_grad_()
            return torch.autograd.grad(-(x[:, :2] ** 2).sum(), x)[0][:, :2]

    class Definition(Policy):
        def act(self, state):
            return -2 * state.levels / state.fleet.deliverable_gwh

    with torch.no_grad():
        assert_allclose(rates(SYSTEM, TorchPolicy(Slope())), rates(SYSTEM, Definition()))


@pytest.mark.parametrize("last", [nn.Tanh(), nn.Softsign()], ids=["lifted", "asked"])
def test_an_agent_may_say_what_its_outputs_mean(last):
    module, scenario = lively(nn.Sequential(nn.Linear(9, 2), last)), short(DAYS)
    with torch.no_grad():  # values that swing through the day, so that their scale matters
        module[0].weight.zero_()[0, 5] = 0.8
        module[0].bias.zero_()
    wanted = rates(scenario, TorchPolicy(module))
    assert not np.allclose(rates(scenario, module), wanted)

    def function(seen):
        return module(torch.from_numpy(seen))

    for agent in (module, function):
        agent.tideover_action = "values"
        assert_allclose(rates(scenario, agent), wanted)
        assert_allclose(rates(scenario, policy_for(DAYS, agent)), wanted)
    assert_allclose(rates(scenario, module, "perfect:24"), wanted)
    function.tideover_action = "rates"
    assert policy_for(DAYS, function).action == "rates"
    function.tideover_action = "logits"
    with pytest.raises(InputError, match="tideover_action"):
        rates(scenario, function)


def test_a_bare_value_network_is_read_as_values():
    network, scenario = ValueNetwork(Learned.start(short(DAYS).fleet)), short(DAYS)
    policy = policy_for(DAYS, network)
    assert program_of(policy, scenario.fleet)
    assert_equal(rates(scenario, policy), rates(scenario, network.to_policy()))


@pytest.mark.parametrize(
    ("name", "action"),
    [
        *itertools.product(["ARS", "TRPO"], ["discrete", "continuous"]),
        *[("QRDQN", "discrete"), ("MaskablePPO", "discrete")],
        *[("TQC", "continuous"), ("CrossQ", "continuous")],
    ],
)
def test_the_contributed_algorithms_act_as_they_predict(name, action):
    kind = getattr(pytest.importorskip("sb3_contrib"), name)
    small = {"buffer_size": 8} if name in ("QRDQN", "TQC", "CrossQ") else {}
    model = lively(kind("MlpPolicy", StorageVecEnv(1, DAYS, action=action), **small))
    found, wanted = (rates(short(DAYS), policy_for(DAYS, a)) for a in (model, acting(model)))
    assert_allclose(found, wanted, atol=1e-6)
