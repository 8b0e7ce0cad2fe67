"""Train PPO wholly in JAX, with rejax, and score it on a benchmark task.

It needs the jax extra, and `pip install rejax`.
"""

import argparse
import time

import jax
from rejax import PPO

from tideover.envs import functional
from tideover.evaluation import score

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--task", default="StorageDays-v0")
parser.add_argument("--steps", type=int, default=1_000_000)
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()


class OneFlag:
    """rejax takes one flag for the end of an episode, and gymnax 1 gives two."""

    def __init__(self, env):
        self.env, self.default_params, self.reset = env, env.default_params, env.reset
        self.action_space, self.observation_space = env.action_space, env.observation_space

    def step(self, *arguments):
        observation, state, reward, *_, truncated, info = self.env.step(*arguments)
        return observation, state, reward, truncated, info  # nothing terminates


env, params = functional.make(options.task)
ppo = PPO.create(
    env=OneFlag(env),
    env_params=params,
    total_timesteps=options.steps,
    num_envs=64,
    num_steps=128,
    num_minibatches=8,
    num_epochs=4,
    ent_coef=0.0,
    max_grad_norm=0.5,
    normalize_observations=True,
    normalize_rewards=True,
    agent_kwargs={"activation": "tanh"},
    eval_freq=options.steps,
    skip_initial_evaluation=True,
).replace(eval_callback=lambda *_: ())  # `score` does that, on other weather

began = time.process_time()
trained, _ = jax.block_until_ready(jax.jit(ppo.train)(jax.random.key(options.seed)))
print(f"Compiled and trained in {time.process_time() - began:.0f} s of processor time.")


@jax.jit
def agent(observations):
    """The most likely action."""
    seen = ppo.normalize_obs(trained.obs_rms_state, observations)
    return ppo.actor.apply(trained.actor_ts.params, seen, method="_action_dist").mode()


print(score(options.task, agent))
