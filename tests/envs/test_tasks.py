import pickle
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from cases import random_levels
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import Fleet, Scenario, TaskEnv, TaskVectorEnv, dispatch, load_task
from tideover.envs.episodes.streams import shared_times
from tideover.envs.model.observations import calendar, running_means
from tideover.envs.tasks.catalogue import TASKS
from tideover.evaluation import rollout, run_benchmark, score
from tideover.policies import GRTEF, Exponential
from tideover.traces import InputError, Trace

DAYS, WEEKS, SEASONS, DECADES, FORECAST, FLEETS = TASKS
SAMPLES = Path(__file__).parents[1] / "samples"
CHANGED = replace(
    load_task(DAYS), episode_hours=24, warm_up_hours=0, price=0, twins=[3], forecast="perfect:6"
)
FORMS = ["discrete", "continuous"]


def walk(env, steps, act, **reset):
    """The states before each step, and each step's reward and unserved energy."""
    env.reset(**reset)
    states, outcomes = [], []
    for _ in range(steps):
        states.append(env.state)
        observation, reward, *_, info = env.step(act())
        assert_allclose(observation, env.state.observation(), atol=1e-6)
        outcomes.append((reward, info["unserved_gwh"]))
    return states, *np.transpose(outcomes)


@pytest.mark.parametrize("action", FORMS)
@pytest.mark.parametrize("task", TASKS)
def test_both_checkers_pass_without_a_warning(task, action):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gymnasium.make(f"tideover:{task}", action=action)
    check_env(env.unwrapped, skip_render_check=True)
    check_for_sb3(env)
    steps = {DAYS: 672, WEEKS: 1456, SEASONS: 5844, FLEETS: 5844}
    assert env.spec.max_episode_steps == steps.get(task, 175_320)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("task", [DAYS, WEEKS, FORECAST])
def test_the_vector_env_equals_single_envs_side_by_side(task, mode):
    native = gymnasium.make_vec(f"tideover:{task}", 3, autoreset_mode=mode, max_episode_steps=7)
    makers = [lambda: TaskEnv(task, max_episode_steps=7)] * 3
    singles = gymnasium.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    assert data_equivalence(native.reset(seed=5), singles.reset(seed=5))
    native.action_space.seed(0)
    for step in range(25):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert data_equivalence(ours, singles.step(actions))
        mask = np.array([step == 2, False, False]) | (ours[3] & (mode is AutoresetMode.DISABLED))
        for env in (native, singles) if mask.any() else ():
            env.reset(options={"reset_mask": mask.copy()})


@pytest.mark.parametrize("task", [WEEKS, SEASONS, DECADES])
def test_a_long_episode_is_unbroken_weather_and_matches_the_rollout(task):
    env = TaskEnv(task, reward="plain")
    options = {"initial_fraction": 0}
    states, rewards, unserved = walk(
        env, 1100, lambda: GRTEF().action_for(env), seed=1, options=options
    )
    assert_array_equal(rewards, -unserved)
    residuals, hours = np.array([state.residual_gw for state in states]), states[0].step_hours
    clocks = np.array([state.clock_hours for state in states])
    assert_array_equal(np.diff(clocks), hours)
    assert_allclose([state.calendar for state in states], calendar(clocks))
    assert_allclose(states[-1].means_gw[0], running_means(residuals, hours)[-2, 0])
    if (chain := env.scenario.trace.chain) is not None:
        table = chain.residual_gw.reshape(-1, chain.state_count)
        seen = table[chain.rows(clocks[0], 1100)[0], [state.weather_state for state in states]]
        assert_array_equal(seen, residuals)

    stores = [replace(store, initial_fraction=0) for store in env.scenario.fleet]
    fleet = Fleet(stores, env.scenario.fleet.capacity_basis)
    expected = rollout(Scenario(fleet, Trace(residuals, step_hours=hours)), "grtef")
    assert unserved.sum() == pytest.approx(expected.unserved_gwh)
    assert_allclose(env.state.levels, expected.final_gwh, atol=1e-6)


def test_the_forecast_is_of_each_envs_own_future_with_the_errors_that_it_states():
    envs, plain = (TaskVectorEnv(24, task) for task in (FORECAST, DECADES))
    assert_array_equal(envs.reset(seed=0)[0][:, :9], plain.reset(seed=0)[0])
    states = []
    for _ in range(1400):
        states.append(envs.state)
        observations = envs.step(np.ones(24, int))[0]
    assert_allclose(observations, envs.state.observation(), atol=1e-6)
    truth = np.array([state.residual_gw for state in states])
    for lead in (1, 48, 192):
        errors = np.array([state.forecast_gw[:, lead - 1] for state in states])[:-lead]
        errors -= truth[lead:]
        stated = np.array([state.forecast_error_gw[:, lead - 1] for state in states])[:-lead]
        assert np.std(errors / stated) == pytest.approx(1, abs=0.2)
        assert abs(np.corrcoef(errors.T)[np.triu_indices(24, 1)].mean()) < 0.1


def test_shaping_changes_two_policies_gap_only_by_what_they_leave_in_store():
    env, returns = TaskEnv(WEEKS), []
    task, rng = env.task, np.random.default_rng(0)
    for act in (lambda: task.twins[0], lambda: task.twins[1], lambda: rng.integers(29)):
        _, rewards, unserved = walk(env, 1200, act, seed=2)
        returns.append((rewards.sum(), task.price * env.state.levels.sum() - unserved.sum()))
    shaped, expected = np.transpose(returns)
    assert_allclose(shaped, expected - expected[:2].mean(), atol=1e-8)
    assert len(set(shaped.round())) == 3


@pytest.mark.parametrize("task", [DAYS, DECADES, FORECAST])
def test_every_episode_has_new_weather_and_a_pickled_env_carries_on(task):
    env = TaskEnv(task, max_episode_steps=10)
    starts = [tuple(env.reset(seed=seed)[0]) for seed in (0, None, None, 1, None, 0)]
    assert starts[-1] == starts[0]
    assert len(set(starts)) == 5
    copy = pickle.loads(pickle.dumps(env))
    assert data_equivalence(copy.step(2), env.step(2))
    assert data_equivalence(copy.reset(), env.reset())


def test_episodes_start_as_grtef_leaves_the_stores_in_the_long_run():
    envs = TaskVectorEnv(800, DAYS)
    first = envs.reset(seed=0)[0][:, :2]
    for _ in range(300):
        later = envs.step(np.full(800, envs.task.orders.efficient_first))[0][:, :2]
    assert_allclose(first.mean(axis=0), later.mean(axis=0), atol=0.05)
    assert_allclose(first.std(axis=0), later.std(axis=0), atol=0.05)


def test_the_four_orders_of_two_stores_are_those_in_the_manual():
    task = load_task(DAYS)
    values = task.orders.log_values(task.orders.table)
    surplus, deficit = (
        dispatch(task.scenario.fleet.limits(), np.array([50.0, 10]), residual, values).rates
        for residual in (2.0, -2.0)
    )
    assert_allclose(surplus, [[0.8, 0], [0, 1.8], [0, 1.8], [-5, 6.3]])
    assert_allclose(deficit, [[0, -2], [0, -2], [-2, 0], [-5, 2.7]])


def test_three_stores_have_29_orders_that_all_differ_and_never_feed_a_worse_store():
    orders, rng = load_task(WEEKS).orders, np.random.default_rng(0)
    levels, values = random_levels(rng, orders.fleet, 3000, 1), orders.log_values(orders.table)
    rates = dispatch(orders.fleet.limits(3), levels, rng.normal(0, 20, (3000, 1)), values).rates
    assert len(np.unique(rates.swapaxes(0, 1).round(9), axis=0)) == len(orders.table) == 29
    assert np.abs(orders.table).max() < 1
    assert not ((rates[..., :1] > 0) & (rates[..., 1:] < 0)).any()
    assert orders.efficient_first == 7


@pytest.mark.parametrize("action", FORMS)
def test_a_policy_acts_in_a_task_as_it_would_anywhere(action):
    envs, policy = TaskVectorEnv(50, DAYS, action=action), Exponential([0.01, 0.1])
    envs.reset(seed=0)
    for _ in range(20):
        state, actions = envs.state, policy.action_for(envs)
        assert actions in envs.action_space
        wanted = dispatch(state.fleet.limits(), state.levels, state.residual_gw, policy.act(state))
        assert_allclose(envs.step(actions)[4]["rates_gw"], wanted.rates, atol=1e-9)


@pytest.mark.parametrize(
    ("form", "action", "message"),
    [
        ("discrete", 4, "from 0 to 3, whole; got 4"),
        ("discrete", -1, "got -1"),
        ("discrete", 1.5, "got 1.5"),
        ("discrete", np.nan, "got nan"),
        ("discrete", [0.1, 0.2], 'action="continuous"'),
        ("continuous", 1, r"Give shape \(2,\)"),
        ("continuous", [0, np.nan], "NaN for store 'battery'"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(form, action, message):
    env = TaskEnv(action=form)
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.state.step == 0


def test_bad_arguments_are_explained():
    with pytest.raises(InputError, match="Did you mean 'StorageDays-v0'"):
        load_task("StorageDay-v0")
    with pytest.raises(InputError, match="Choose from: discrete, continuous"):
        TaskEnv(action="values")
    with pytest.raises(TypeError, match="unexpected keyword argument 'scenario'"):
        gymnasium.make(f"tideover:{DAYS}", scenario="gb2050")
    with pytest.raises(InputError, match="Unknown reset option 'start'"):
        TaskEnv().reset(options={"start": 0})


def length(env):
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape, env.action_space.dtype)
    return next(step for step in range(1, 2000) if np.all(env.step(action)[3]))


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({"max_episode_steps": 1000}, 1000),
        ({"max_episode_steps": 5}, 5),
        ({"max_episode_steps": -1}, 672),
        ({"task": CHANGED}, 24),
        ({"task": CHANGED, "max_episode_steps": 60}, 60),
    ],
)
def test_episodes_are_equally_long_however_the_env_is_made(settings, steps):
    name = f"tideover:{DAYS}"
    single, native = gymnasium.make(name, **settings), gymnasium.make_vec(name, 2, **settings)
    stored, stored_vector = (EnvSpec.from_json(env.spec.to_json()) for env in (single, native))
    envs = [single, native, gymnasium.make_vec(name, 2, "sync", **settings)]
    envs += [gymnasium.make(stored), gymnasium.make_vec(stored), gymnasium.make_vec(stored_vector)]
    assert [length(env) for env in envs] == [steps] * 6
    assert {env.spec.max_episode_steps for env in (single, native)} == {steps}


def test_a_changed_task_is_honoured_and_survives_copies_and_specs():
    from tideover.training import StorageVecEnv

    env = TaskEnv(CHANGED)
    stored = gymnasium.make(EnvSpec.from_json((SAMPLES / "env-spec-task-v1.json").read_text()))
    others = pickle.loads(pickle.dumps(env)), stored.unwrapped, StorageVecEnv(1, CHANGED).env
    assert all(other.task == CHANGED != load_task(DAYS) for other in others)
    states, rewards, _ = walk(env, 24, lambda: 3, seed=1)
    assert_array_equal(states[0].levels, env.scenario.fleet.initial_levels)
    assert_array_equal(states[0].forecast_gw, [state.residual_gw for state in states[1:7]])
    assert_array_equal(rewards, 0)
    # With no price, only unserved energy counts.
    longer = TaskEnv(CHANGED, max_episode_steps=500)
    twin, other = (walk(longer, 500, lambda k=k: k, seed=1) for k in (3, 0))
    assert_allclose(other[1], twin[2] - other[2], atol=1e-12)
    assert other[1].any()


@pytest.mark.parametrize(
    ("task", "change", "words"),
    [
        (DAYS, {"episode_hours": 0}, "episode_hours must be a positive"),
        (DAYS, {"price": np.nan}, "price must be zero or more"),
        (DAYS, {"warm_up_hours": -1}, "warm_up_hours must be zero or more"),
        (DAYS, {"twins": ()}, "one or more"),
        (DAYS, {"twins": [4]}, "from 0 to 3"),
        (DAYS, {"forecast": "soon"}, "Unknown forecast"),
        (DAYS, {"varied": True}, "kind of task"),
        (FLEETS, {"warm_up_hours": 9}, "warm_up_hours is fixed"),
        (FLEETS, {"forecast": "perfect:6"}, "forecast is fixed"),
    ],
)
def test_a_change_that_cannot_be_honoured_is_refused(task, change, words):
    with pytest.raises(InputError, match=words):
        TaskEnv(replace(load_task(task), **change))


def test_a_changed_task_never_passes_for_the_stock_one(tmp_path):
    from tideover.training import remake_references

    stock = load_task(DAYS)
    assert load_task(replace(stock)).scale == stock.scale is not None
    for run in (score, lambda task, name: run_benchmark(task, [name])):
        with pytest.raises(InputError, match=f"{DAYS} with another price is not a benchmark task"):
            run(replace(stock, price=0), "grtef")
    with pytest.raises(InputError, match="not a benchmark task"):
        remake_references(tmp_path / "scale.json", [CHANGED])


@pytest.mark.parametrize(("hours", "first"), [(1.0, 271_752.0), (3.0, 5.5), (1 / 6, 271_752.0)])
def test_shared_times_are_exactly_each_envs_own(hours, first):
    clocks = first + hours * np.array([40, 0, 7, 7, 13])
    times, firsts = shared_times(clocks, hours, 50)
    own = clocks[:, None] + hours * np.arange(50)
    assert np.array_equal(times[firsts[:, None] + np.arange(50)], own)
    assert len(times) == (250 if hours < 1 else 90)


@pytest.mark.parametrize("wrong", [-1, 4, -(2**63)])
def test_one_action_that_is_not_listed_stops_the_whole_batch(wrong):
    envs = gymnasium.make_vec("tideover:StorageDays-v0", 9).unwrapped
    envs.reset(seed=0)
    before = envs.levels
    with pytest.raises(InputError, match=f"from 0 to 3, whole; got {wrong}"):
        envs.step(np.array([0] * 8 + [wrong]))
    assert np.array_equal(envs.levels, before)


def test_an_episode_is_rounded_up_to_a_whole_number_of_actions():
    task = load_task(DAYS)
    env = TaskEnv(replace(task, episode_hours=10 * task.scenario.trace.step_hours), action_repeat=4)
    env.reset(seed=0)
    first = env.state.step
    assert [env.step(0)[3] for _ in range(3)] == [False, False, True]
    assert env.state.step - first == 12
