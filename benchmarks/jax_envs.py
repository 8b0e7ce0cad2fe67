"""The environment in JAX: its speed beside gymnax's CartPole, and its drift in float32."""

import time
from functools import partial

import gymnax
import jax
import jax.numpy as jnp
import numpy as np
from findings import Benchmark, figure
from timing import Work, compare

from tideover.envs import functional

ENVS = 1024


def stepping(env, params, steps: int) -> Work:
    """Random actions, drawn beforehand. Every part of every observation is used."""
    keys = jax.random.split(jax.random.key(0), (steps, ENVS))
    actions = jax.jit(jax.vmap(jax.vmap(env.action_space(params).sample)))(keys)

    def step(carried, given):
        state, sums = carried
        seen, state, reward, *_ = jax.vmap(env.step, (0, 0, 0, None))(
            given[0], state, given[1], params
        )
        return (state, (sums[0] + seen, sums[1] + reward)), None

    @jax.jit
    def run(keys, actions):
        seen, state = jax.vmap(env.reset, (0, None))(keys[0], params)
        return jax.lax.scan(step, (state, (seen, jnp.zeros(ENVS))), (keys, actions))[0][1]

    def work() -> float:
        jax.block_until_ready(run(keys, actions))
        return ENVS * steps

    return work


def played(policy, steps: int | None) -> tuple[np.ndarray, float]:
    """How full the stores are at each step of 37 years, and the unserved energy."""
    env, params = functional.make()

    def step(state, _):
        fractions = state.levels / params.deliverable_gwh
        _, state, reward, *_ = env.step(jax.random.key(0), state, policy(fractions, params), params)
        return state, (fractions, reward)

    start = env.reset(jax.random.key(0), params)[1]
    fractions, rewards = jax.lax.scan(step, start, length=steps or params.max_steps_in_episode)[1]
    return np.asarray(fractions, float), -np.asarray(rewards, float).sum()


def drift(steps: int | None):
    policies = {
        "`grtef`": lambda _, params: -jnp.log(params.efficiency) / 16,
        "`exponential`, by its rule of thumb": lambda fractions, params: (
            -params.efficiency * fractions / 4
        ),
    }
    for name, policy in policies.items():
        single = played(policy, steps)
        with jax.enable_x64(True):
            double = played(policy, steps)
        gaps = (figure("{:.4%}", gap) for gap in np.abs(single[0] - double[0]).max(axis=0))
        yield [name, *gaps, figure("{:,.2f}", single[1]), figure("{:,.2f}", double[1])]


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.parser.add_argument("--turns", type=int, help="7 by default")
    turns, steps = bench.start().turns or bench.size(7, quick=1), bench.size(1000, quick=2)
    cartpole, rows = stepping(*gymnax.make("CartPole-v1"), steps), []
    cases = {
        "`StorageDispatch-v0`": partial(functional.make, episode_hours=8766),
        "`StorageDays-v0`, which also runs two twins for its reward": partial(
            functional.make, "StorageDays-v0"
        ),
    }
    for label, make in list(cases.items())[: bench.size(None, quick=1)]:
        row = compare(label, stepping(*make(), steps), "", cartpole, turns, time.process_time)
        rows.append([label, row[-1]])
    bench.table("speed", ["environment", "speed as a share of CartPole's (range over turns)"], rows)
    columns = ["policy", "largest error in hydrogen's level, of capacity", "in compressed air's"]
    columns += ["unserved GWh in float32", "in float64"]
    bench.table("drift", columns, drift(bench.size(None, quick=100)))


if __name__ == "__main__":
    main()
