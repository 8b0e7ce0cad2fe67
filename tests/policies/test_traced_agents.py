import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from cases import small_system
from numpy.testing import assert_allclose, assert_equal
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import nn

from tideover.envs import Fleet
from tideover.evaluation import rollout
from tideover.policies import ModelPolicy, Policy, TrainedPolicy, get_policy
from tideover.policies.graphs.policy import GraphPolicy
from tideover.policies.interface import as_run
from tideover.traces import Ensemble, InputError
from tideover.training import StorageVecEnv, TorchPolicy

SYSTEM = small_system()
SHORT = SYSTEM.with_trace(SYSTEM.trace.values[:300])
SAMPLES = Path(__file__).parents[1] / "samples"


def steps_of(policy, scenario=SHORT):
    return rollout(scenario, policy, record=True).trajectory.to_numpy()


def is_lifted(policy):
    return isinstance(as_run(get_policy(policy, SHORT.fleet), SHORT.fleet), GraphPolicy)


def asked(inner):
    class Asked(Policy):
        action = inner.action

        def act(self, state):
            return inner.act(state)

    return Asked()


def stirred(module, seed=0):
    generator = torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for weights in module.parameters():
            weights.normal_(0, 1.5 / weights.shape[-1] ** 0.5, generator=generator)
    return module


@pytest.mark.parametrize(
    ("algorithm", "action", "observation", "normalised"),
    [
        (PPO, "values", "full", True),
        (PPO, "rates", "bare", False),
        (SAC, "rates", "full", True),
        (TD3, "values", "full", False),
    ],
)
def test_a_stock_model_runs_compiled_as_it_does_in_torch(
    algorithm, action, observation, normalised
):
    env = StorageVecEnv(8, SHORT, action=action, observation=observation)
    env = VecNormalize(env, clip_obs=2.0) if normalised else env
    env.reset()
    for _ in range(100):
        env.step(np.zeros((8, 2)))
    model = algorithm("MlpPolicy", env, **({} if algorithm is PPO else {"buffer_size": 8}))
    stirred(model.policy)
    policy = ModelPolicy(model, action, env if normalised else None)
    assert is_lifted(policy)
    assert_allclose(steps_of(policy), steps_of(asked(policy)), atol=2e-3)


class Written(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Linear(9, 70), nn.Linear(70, 2, bias=False)

    def forward(self, x):
        return 1 - 2 * torch.sigmoid(self.second(nn.functional.silu(self.first(x))))


def chain(activation):
    """Its two outputs are level on average, so that the order of the stores keeps changing."""
    module = stirred(nn.Sequential(nn.Linear(9, 33), activation, nn.Linear(33, 2)))
    with torch.no_grad():
        module[2].bias -= module(torch.tensor([0.9, 0.5, 0, 0, 0, 0, 0, 0.5, 0.8]))
    return module


class Skipping(Written):
    def forward(self, x):
        return (super().forward(x) - x[..., :2]) / 2


@pytest.mark.parametrize(
    "module", [stirred(Skipping()), nn.Sequential(chain(nn.GELU()), nn.Softsign()).double()]
)
@pytest.mark.parametrize("wrap", [TorchPolicy, lambda module: get_policy(module, SHORT.fleet)])
def test_a_network_runs_compiled_as_it_does_in_torch(module, wrap):
    assert is_lifted(wrap(module))
    assert_allclose(steps_of(wrap(module)), steps_of(asked(wrap(module))), atol=1e-6)


def test_the_lane_count_changes_no_result():
    policy = TorchPolicy(stirred(Written()))
    weather = Ensemble(SYSTEM.trace, 3, streams=3, warm_up_years=0)
    alone = [rollout(SYSTEM.with_trace(weather.to_trace(k)), policy) for k in range(3)]
    together = rollout(SYSTEM, policy, weather)
    assert_equal(together.yearly_unserved_gwh, [each.unserved_gwh for each in alone])


def test_a_network_with_a_hook_is_asked_at_each_step_and_cannot_be_saved(tmp_path, caplog):
    hooked, calls = chain(nn.ReLU()), []
    hooked.register_forward_hook(lambda *_: calls.append(1))
    steps_of(TorchPolicy(hooked))
    assert "TorchPolicy cannot be traced, because it has a hook" in caplog.text
    assert len(calls) == 300
    with pytest.raises(InputError, match=r"cannot be saved .* because it has a hook"):
        TorchPolicy(hooked).save(tmp_path / "no.safetensors", SHORT)


def test_training_that_goes_on_is_seen_by_the_next_run():
    policy = TorchPolicy(chain(nn.Tanh()))
    before = steps_of(policy)
    policy.network[2].weight.data *= -1
    assert not np.allclose(steps_of(policy), before)


@pytest.mark.slow
def test_a_saved_model_runs_without_torch_on_its_stores_in_any_order(tmp_path):
    policy = ModelPolicy(PPO("MlpPolicy", StorageVecEnv(1, "gb2050"), seed=0))
    policy.save(file := tmp_path / "agent.safetensors")
    script = (
        "import sys; sys.modules['torch'] = None\n"
        "from tideover.evaluation import rollout\n"
        f"print(rollout('gb2050', {str(file)!r}).unserved_gwh)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(done.stdout) == rollout("gb2050", policy).unserved_gwh
    scenario = policy.model.get_env().get_attr("scenario", 0)[0]
    turned = scenario.with_fleet(Fleet(scenario.fleet.stores[::-1]))
    assert rollout(turned, file).unserved_gwh == pytest.approx(float(done.stdout), rel=1e-3)


def test_a_version_1_file_opens():
    policy = TrainedPolicy.load(SAMPLES / "policy-v1-perceptron.safetensors")
    assert_allclose(steps_of(policy), steps_of(TorchPolicy(chain(nn.Tanh()))), atol=1e-6)


@pytest.mark.parametrize("normalised_first", [True, False])
def test_a_model_of_stacked_frames_acts_as_in_its_env(normalised_first, tmp_path):
    env = StorageVecEnv(1, SHORT)
    if normalised_first:
        env = VecFrameStack(normalize := VecNormalize(env), 3)
    else:
        env = normalize = VecNormalize(VecFrameStack(env, 3))
    normalize.obs_rms.mean += 0.3
    normalize.training = False
    model = PPO("MlpPolicy", env)
    stirred(model.policy)
    observation, rates = env.reset(), []
    for _ in range(50):
        observation, _, _, infos = env.step(model.predict(observation, deterministic=True)[0])
        rates.append(infos[0]["rates_gw"])
    for policy in (ModelPolicy(model, "values", normalize, 3), ModelPolicy(model)):
        assert_allclose(steps_of(policy)[:50, -2:], rates, atol=1e-6)
    model.save(tmp_path / "ppo")
    with pytest.raises(InputError, match="give frames=3"):
        steps_of(ModelPolicy(PPO.load(tmp_path / "ppo")))
