"""Train a policy by gradients through the simulator, in JAX, and score it on a benchmark task.

With action="rates", an episode's reward has a gradient with respect to every action, and so to the
policy's weights. No critic and no exploration are needed. It needs the jax extra.
"""

import argparse

import jax
import jax.numpy as jnp
import optax
from flax import linen as nn

from tideover.envs import functional
from tideover.evaluation import score

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--task", default="StorageDays-v0")
parser.add_argument("--updates", type=int, default=500)
parser.add_argument("--episodes", type=int, default=16, help="in each update")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--no-score", action="store_true")
options = parser.parse_args()

env, params = functional.make(options.task, action="rates")
RESIDUAL = env.observation_names.index("residual")


class Network(nn.Module):
    """Gives a share of each store's full power, from -1 (discharge) to 1 (charge)."""

    @nn.compact
    def __call__(self, seen):
        hidden = nn.silu(nn.Dense(32)(4 * seen))
        hidden = nn.silu(nn.Dense(32)(hidden))
        change = nn.Dense(env.num_actions, kernel_init=nn.initializers.zeros)(hidden)
        # It starts by sharing the residual out. A share that opposes it has no effect or gradient.
        return jnp.tanh(seen[..., RESIDUAL, None] + change)


network = Network()


def mean_reward(weights, key):
    """Of one episode. The shaped reward counts what is left in store at its end."""

    def step(carry, key):
        seen, state = carry
        shares = network.apply(weights, seen)
        seen, state, reward, *_ = env.step_env(key, state, shares, params)
        return (seen, state), reward

    keys = jax.random.split(key, params.max_steps_in_episode + 1)
    return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1].mean()


def loss(weights, key):
    keys = jax.random.split(key, options.episodes)
    return -jax.vmap(mean_reward, in_axes=(None, 0))(weights, keys).mean()


rate = optax.linear_schedule(0.02, 0.0, options.updates)
optimiser = optax.adam(rate, b2=0.99)


@jax.jit
def update(weights, memory, key):
    lost, gradient = jax.value_and_grad(loss)(weights, key)
    change, memory = optimiser.update(gradient, memory)
    return optax.apply_updates(weights, change), memory, -lost


first, *keys = jax.random.split(jax.random.key(options.seed), options.updates + 1)
weights = network.init(first, jnp.zeros(len(env.observation_names)))
memory, rewards = optimiser.init(weights), []
for number, key in enumerate(keys, 1):
    weights, memory, reward = update(weights, memory, key)
    rewards.append(float(reward))
    if number % 100 == 0:
        print(f"update {number}: mean reward {sum(rewards[-100:]) / 100:.4f}")

act = jax.jit(network.apply)


def agent(observations):
    return act(weights, observations)


agent.tideover_action = "shares"  # without this, a task reads its outputs as a merit order
if not options.no_score:
    print(score(options.task, agent))
