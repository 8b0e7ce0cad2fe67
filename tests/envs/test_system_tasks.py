"""Tasks with generators, outages and inflow."""

import copy
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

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
from tideover.envs.tasks.orders import MeritOrders
from tideover.evaluation import policy_for, rollout
from tideover.policies import get_policy
from tideover.traces import InputError, MarkovChain, Trace

BACKUP = "StorageBackup-v0"
STEPS, RNG = 8 * 1461, np.random.default_rng(0)
RESIDUALS = RNG.normal(-1, 3, STEPS)
# The rain follows the residual, so that a step shows whether the two have kept together.
TRACE = Trace(RESIDUALS, step_hours=6).with_series({"rain": np.abs(RESIDUALS) / 4})
GAS = Generator("gas", 2, 900, units=3, forced_outage_rate=0.3, repair_hours=40)
STORES = [Store("lake", 100, 2, 0, 1, inflow="rain"), Store("pond", 40, 2, 2, 0.7)]
SYSTEM = Scenario(Fleet(STORES, generators=[GAS], lost_load_per_mwh=1e4), TRACE)


@pytest.fixture(scope="module")
def task():
    return make_task(SYSTEM, episode_hours=6 * 1100)


def states_of(env, steps, action=0):
    return [(env.step(action), env.unwrapped.state)[1] for _ in range(steps)]


def test_the_actions_reach_each_stores_place_among_the_generators():
    env = gymnasium.make(f"tideover:{BACKUP}")
    check_env(env.unwrapped, skip_render_check=True)
    fleet, orders = env.unwrapped.scenario.fleet, env.unwrapped.task.orders
    offers = orders.log_values(orders.table)
    for values in offers, offers + np.log(fleet.efficiency):
        places = (values[..., None] > fleet.log_prices).sum(axis=-1)
        assert [set(column) for column in places.T] == [{0, 1, 2}] * 2
    assert np.abs(orders.table).max() <= 1
    assert not MeritOrders(fleet.with_stores([*fleet, Store("c", 1, 1, 1, 1)])).listed


def test_the_first_generators_order_is_grtef_and_an_agent_is_scored_as_it_acts(task):
    short = SYSTEM.with_trace(Trace(RESIDUALS[:300]).with_series({"rain": np.ones(300)}))
    agent = policy_for(task, lambda seen: np.full(len(seen), task.orders.efficient_first))
    ours, theirs = (rollout(short, each) for each in (agent, "grtef"))
    assert ours.running_cost == pytest.approx(theirs.running_cost)
    env, rule = TaskEnv(task), get_policy("stores-first", SYSTEM.fleet)
    env.reset(seed=0, options={"initial_fraction": 0.5})
    for _ in range(20):
        if min(env.state.levels) > 12 and -2 < env.state.residual_gw < 0:
            assert sum(env.step(rule.action_for(env))[4]["rates_gw"]) < 0
        env.step(0)
    with pytest.raises(InputError, match="this fleet has others"):
        rollout(short.with_generators([]), agent)
    with pytest.raises(InputError, match="stores alone"):
        rollout(load_task(BACKUP).scenario, policy_for("StorageDays-v0", lambda seen: seen[:, :2]))


def test_a_twin_meets_the_same_outages_and_inflow_through_refills_and_redraws(task):
    envs = TaskVectorEnv(3, replace(task, twins=[4]))
    envs.reset(seed=0)
    for step in range(1130):
        if step == 500:
            envs.redraw_future(seed=1)
        assert_allclose(envs.step(np.full(3, 4))[1], 0, atol=1e-9)
        assert_allclose(envs.state.inflow_gw[:, 0], np.abs(envs.state.residual_gw) / 4)


def test_outages_follow_the_seed_until_the_future_is_redrawn(task):
    env = gymnasium.make("tideover:StorageTask-v0", task=task)
    stored = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=5), stored.reset(seed=5)
    other = copy.deepcopy(env)
    other.unwrapped.redraw_future(seed=0)
    assert_allclose(other.unwrapped.state.observation(), env.unwrapped.state.observation())
    ours, same, redrawn = (
        np.array([state.available_gw[0] for state in states_of(each, 600, action)])
        for action, each in enumerate([env, stored, other])
    )
    assert (ours == same).all()
    assert (ours != redrawn).mean() > 0.3
    assert [ours.mean(), redrawn.mean()] == pytest.approx([1.4, 1.4], abs=0.2)


def test_one_store_is_a_task_only_beside_a_price():
    chain = Trace.from_chain(MarkovChain([-2, 2], [[0.5, 0.5]] * 2, 24), years=1)
    lone = Scenario(STORES[1:], chain)
    task = make_task(lone.with_generators([GAS], 1e4))
    assert len(task.orders.table) == 3
    with pytest.raises(InputError, match="one beside a generator with a cost"):
        make_task(lone.with_generators([Generator("free", 1)]))
    with pytest.raises(InputError, match="'rain' cannot follow"):
        make_task(Scenario(STORES, chain.with_series({"rain": np.ones(len(chain))})))


@pytest.mark.parametrize("action", ["values", "rates"])
def test_jax_steps_as_gymnasium_does(action):
    jax = pytest.importorskip("jax")
    steady = SYSTEM.with_generators([Generator("gas", 2, 900)])
    env = gymnasium.make("tideover:StorageDispatch-v0", scenario=steady, action=action)
    theirs, params = functional.make("StorageDispatch-v0", scenario=steady, action=action)
    key, step = jax.random.key(0), jax.jit(theirs.step_env)
    seen, state = theirs.reset_env(key, params)
    assert_allclose(seen, env.reset(seed=0)[0], atol=1e-5)
    for chosen in RNG.uniform(0.3 if action == "values" else -1, 1, (40, 2)):
        seen, state, reward, *_ = step(key, state, chosen, params)
        wanted = env.step(chosen)
        assert_allclose(np.append(seen, reward), np.append(*wanted[:2]), atol=1e-4)
    with pytest.raises(InputError, match="needs the generators, inflow"):
        theirs.params_for(SYSTEM.fleet)


def test_in_jax_units_fail_at_their_rates_and_twins_meet_them():
    jax = pytest.importorskip("jax")
    env, params = functional.make(replace(load_task(BACKUP), twins=[3]))
    place = env.observation_names.index("available:gas")

    def step(state, key):
        seen, state, reward, *_ = env.step_env(key, state, 3, params)
        return state, (seen[place], reward)

    keys = jax.random.split(jax.random.key(0), 20_000)
    shares, rewards = jax.lax.scan(step, env.reset_env(keys[0], params)[1], keys[1:])[1]
    assert np.abs(rewards).max() < 1e-3
    assert float(shares.mean()) == pytest.approx(0.9, abs=0.03)
    assert float(np.mean(np.diff(shares) > 0)) == pytest.approx(2 * 0.1 / 24, rel=0.25)


def test_with_no_warm_up_an_episode_begins_at_the_fleets_own_levels(task):
    envs = TaskVectorEnv(9, replace(task, warm_up_hours=0))
    envs.reset(seed=0)
    assert_allclose(envs.levels, np.tile(SYSTEM.fleet.initial_levels, (9, 1)))
