"""How fast your own policies are scored, each beside what it should be compared with.

Times are processor time on one core. A step counts only if it is scored, so warm-up years weigh
against the rollouts.
"""

import time
from functools import partial

import gymnasium
import numpy as np
import torch
from findings import Benchmark
from real_data import in_days
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize
from timing import COLUMNS, Work, compare
from torch import nn
from value_networks import InputConvex, Monotone, plain

from tideover.envs import load_scenario, load_task
from tideover.evaluation import rollout
from tideover.policies import ModelPolicy, ValueModule, compiled_policy
from tideover.traces import Ensemble
from tideover.training import StorageVecEnv, TorchPolicy

ENVS = 1024


@compiled_policy
def fullest_first(state, log_values):
    for i in range(len(log_values)):
        log_values[i] = -state.levels[i] / state.deliverable_gwh[i]


def in_vector_env(agent, steps: int) -> Work:
    envs = gymnasium.make_vec("tideover:StorageDispatch-v0", ENVS, episode_hours=8766)

    def work() -> float:
        observations, _ = envs.reset(seed=0)
        for _ in range(steps):
            observations = envs.step(agent(observations))[0]
        return steps * ENVS

    return work


def through_torch(network):
    @torch.no_grad()
    def agent(observations):
        return network(torch.from_numpy(observations)).numpy()

    return agent


def rows(bench: Benchmark):
    turns = bench.options.turns or bench.size(5, quick=1)
    row = partial(compare, turns=turns, clock=time.process_time)
    scenario = load_scenario()
    scenario = bench.size(scenario, in_days(scenario))

    def scored(policy, years: int, streams: int, warm_up_years: int = 5) -> Work:
        shape = bench.size((years, streams, warm_up_years), quick=(2, min(streams, 2), 0))
        weather = Ensemble(scenario.trace, shape[0], streams=shape[1], warm_up_years=shape[2])
        return lambda: rollout(scenario, policy, weather).years * 8766 / scenario.trace.step_hours

    def against_envs(agent, steps: int) -> Work:
        return in_vector_env(agent, bench.size(steps, quick=1))

    for label, shape in [("one stream", (37, 1, 0)), ("an ensemble", (1600, 16))]:
        own, built_in = scored(fullest_first, *shape), scored("exponential", *shape)
        yield row(f"`compiled_policy`, {label}", own, "`exponential`", built_in)

    in_envs = f"the same in {ENVS:,} envs"
    normalize = VecNormalize(StorageVecEnv(8))
    ppo, sac = PPO("MlpPolicy", normalize), SAC("MlpPolicy", StorageVecEnv(1), buffer_size=1)
    peer = against_envs(
        lambda x: ppo.predict(normalize.normalize_obs(x), deterministic=True)[0], 500
    )
    stock = ModelPolicy(ppo, normalize=normalize)
    yield row("PPO (64x64), one stream", scored(stock, 37, 1, 0), in_envs, peer)
    yield row("PPO (64x64), an ensemble", scored(stock, 592, 16), in_envs, peer)
    peer = against_envs(lambda x: sac.predict(x, deterministic=True)[0], 100)
    yield row("SAC (256x256), no warm-up", scored(ModelPolicy(sac), 16, 16, 0), in_envs, peer)
    mlp = nn.Sequential(nn.Linear(9, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 2))
    peer = against_envs(through_torch(mlp), 500)
    yield row("torch (64x64), an ensemble", scored(TorchPolicy(mlp), 592, 16), in_envs, peer)

    weights = np.random.default_rng(0).normal(0, 0.1, (9, 2)).astype(np.float32)

    def linear(observations):
        return observations @ weights

    layers = [np.array(mlp[i].weight.detach().numpy().T, order="C") for i in (0, 2, 4)]

    def network(observations):
        return np.tanh(np.tanh(observations @ layers[0]) @ layers[1]) @ layers[2]

    for label, function, steps in [("64x64", network, 500), ("linear", linear, 5000)]:
        peer = against_envs(function, steps)
        yield row(
            f"NumPy ({label}), {ENVS:,} streams", scored(function, 10 * ENVS, ENVS), in_envs, peer
        )


def value_networks(bench: Benchmark):
    """Each beside a plain network of log values, with about as many weights."""
    turns = bench.options.turns or bench.size(5, quick=1)
    scenario = load_task("StorageDays-v0").scenario
    weather = Ensemble(
        scenario.trace, bench.size(64, 1), streams=bench.size(16, 1), warm_up_years=0
    )

    def weights(network: nn.Module) -> int:
        return sum(each.numel() for each in network.parameters())

    def scored(network: nn.Module, gives: str) -> Work:
        policy = ValueModule(network, gives)
        return lambda: rollout(scenario, policy, weather).years * 8766

    torch.manual_seed(0)
    for label, network, gives in [
        ("monotone v", Monotone(2, 9, 36), "log_values"),
        ("plain V", plain(9, 36, 1), "value"),
        ("input-convex V", InputConvex(2, 9, 36), "value"),
    ]:
        plains = (plain(9, units, 2) for units in range(1, 100))
        peer = next(each for each in plains if weights(each) >= weights(network))
        own = f"{label}, {weights(network):,} weights", scored(network, gives)
        other = f"plain v, {weights(peer):,} weights", scored(peer, "log_values")
        yield compare(*own, *other, turns, time.process_time)


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.parser.add_argument("--turns", type=int, help="5 by default")
    bench.start()
    torch.set_num_threads(1)
    bench.table("speed", ["policy", *COLUMNS], rows(bench))
    bench.table("values", ["network", *COLUMNS], value_networks(bench))


if __name__ == "__main__":
    main()
