"""Tasks with action="rates": a share of each store's full power."""

from dataclasses import replace
from functools import cache

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose
from stable_baselines3 import PPO

from tideover.envs import (
    Fleet,
    Generator,
    Scenario,
    Store,
    TaskEnv,
    TaskVectorEnv,
    functional,
    load_task,
    make_task,
)
from tideover.envs.model.labels import label_of
from tideover.envs.model.physics import project
from tideover.evaluation import policy_for
from tideover.policies import GRTEF, Policy
from tideover.policies.interface import decide
from tideover.traces import MarkovChain, Trace
from tideover.training import StorageVecEnv

DAYS, BACKUP, FLEETS = "StorageDays-v0", "StorageBackup-v0", "StorageFleets-v0"


@cache
def task_named(name):
    if name == "forecast":
        return replace(load_task(DAYS), id="ahead", forecast="perfect:12")
    if name != "inflow":
        return load_task(name)
    stores = [Store("lake", 30, 2, 0, 1, inflow_gw=0.6), Store("pond", 40, 2, 2, 0.7)]
    fleet = Fleet(stores, generators=[Generator("gas", 1, 900)], lost_load_per_mwh=1e4)
    chain = MarkovChain([-4.1, -0.7, 2.3], [[0.4, 0.3, 0.3]] * 3, step_hours=6)
    return make_task(Scenario(fleet, Trace.from_chain(chain), "lake"))


class InOrder(Policy):
    """Gives each env, in turn, the values of its own continuous action."""

    def __init__(self, task, actions):
        self.orders, self.actions = task.orders, iter(actions)

    def act(self, state):
        return self.orders.log_values(next(self.actions), np.log(state.fleet.efficiency))


def test_an_action_is_a_share_of_full_power():
    env = gymnasium.make(f"tideover:{DAYS}", action="rates").unwrapped
    check_env(env, skip_render_check=True)
    assert label_of(env.action_space).action == "rates"
    fleet, rng = env.scenario.fleet, np.random.default_rng(0)
    env.reset(seed=0)
    for shares in rng.uniform(-1, 1, (30, 2)):
        state = env.state
        gw = shares * np.where(shares < 0, fleet.output_gw, fleet.efficiency * fleet.input_gw)
        wanted = project(fleet.limits(), state.levels, state.residual_gw, gw).rates
        assert_allclose(env.step(shares)[4]["rates_gw"], wanted, atol=1e-9)


@pytest.mark.parametrize("reward", ["shaped", "plain"])
@pytest.mark.parametrize("name", [DAYS, BACKUP, "inflow", "forecast", FLEETS])
def test_the_same_steps_give_the_same_starts_observations_and_rewards(name, reward):
    """`action_for` turns a policy's values into the shares that take its step."""
    task = task_named(name)
    orders, shares = (
        TaskVectorEnv(5, task, action=action, reward=reward) for action in ("continuous", "rates")
    )
    options = {"initial_fraction": 0.02} if reward == "plain" else None
    assert_allclose(*(envs.reset(seed=1, options=options)[0] for envs in (orders, shares)))
    rewards = []
    for action in np.random.default_rng(0).uniform(-1, 1, (40, *shares.action_space.shape)):
        given = InOrder(task, action).action_for(shares)
        assert given in shares.action_space
        ours, theirs = shares.step(given), orders.step(action)
        assert_allclose(ours[0], theirs[0], atol=1e-4)
        assert_allclose(ours[1], theirs[1], atol=1e-3)
        rewards.append(ours[1])
    assert np.any(rewards)


def test_a_repeated_action_is_that_action_again():
    once, thrice = (TaskEnv(BACKUP, action="rates", action_repeat=k) for k in (1, 3))
    once.reset(seed=2), thrice.reset(seed=2)
    for _ in range(10):
        shares = GRTEF().action_for(once)
        steps, held = [once.step(shares) for _ in range(3)], thrice.step(shares)
        assert_allclose(held[0], steps[-1][0])
        assert held[1] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.parametrize("name", [DAYS, BACKUP, "forecast"])
def test_a_stock_model_is_scored_as_it_acts_even_from_its_file(name, tmp_path):
    envs = StorageVecEnv(8, task := task_named(name), action="rates")
    model = PPO("MlpPolicy", envs, seed=0)
    model.policy.action_net.weight.data *= 100
    model.save(tmp_path / "ppo")
    policy, seen = policy_for(task, PPO.load(tmp_path / "ppo")), envs.reset()
    for _ in range(5):
        shares = model.predict(seen, deterministic=True)[0]
        assert policy.action == "rates"
        assert_allclose(policy.action_for(envs.env), shares, atol=1e-5)
        assert np.abs(decide(policy, envs.env.state)).max() > 1.01 * np.abs(shares).max()
        seen = envs.step(shares)[0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", [DAYS, "inflow"])
def test_in_jax_rewards_are_the_same_and_their_gradient_is_that_of_finite_differences(name):
    jax = pytest.importorskip("jax")
    theirs, rng = TaskEnv(task_named(name), action="rates"), np.random.default_rng(0)
    theirs.reset(seed=0, options={"initial_fraction": 0.1})
    actions, start, residuals, wanted = rng.uniform(-1, 1, (80, 2)), theirs.state, [], []
    for action in actions:
        residuals.append(theirs.state.residual_gw)
        wanted.append(theirs.step(action)[1])

    with jax.enable_x64(True):
        (env, params), key = functional.make(theirs.task, action="rates"), jax.random.key(0)
        first, levels = env.reset(key, params)[1], 0.1 * start.fleet.deliverable_gwh
        first = first.replace(levels=levels, twins=0 * first.twins + levels)

        def step(state, given):
            return env.step(key, state.replace(residual_gw=given[0]), given[1], params)[1:3]

        def total(actions):
            rewards = jax.lax.scan(step, first, (np.array(residuals), actions))[1]
            return rewards.sum(), rewards

        run = jax.jit(jax.value_and_grad(total, has_aux=True))
        (_, rewards), slopes = run(actions)
        assert_allclose(rewards, wanted, atol=1e-9)
        for way in 1e-7 * rng.normal(size=(3, *actions.shape)):
            up, down = (float(run(actions + sign * way)[0][0]) for sign in (1, -1))
            assert np.vdot(slopes, way) == pytest.approx((up - down) / 2, rel=1e-4)
        assert np.count_nonzero(slopes) > 20
        assert all(np.isfinite(run(actions * 0 + share)[1]).all() for share in (-1, 0, 1))
