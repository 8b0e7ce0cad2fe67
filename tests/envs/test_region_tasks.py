"""Tasks with regions and lines. All have four of each and four stores, and so share kernels."""

import copy
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from drawn_regions import drawn_fleet, drawn_scenario
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

from tideover.compute.workers import SERIAL
from tideover.envs import (
    Fleet,
    Line,
    Scenario,
    Store,
    TaskEnv,
    TaskVectorEnv,
    functional,
    load_task,
    make_task,
)
from tideover.envs.model.regional import Grid, shortfall
from tideover.envs.tasks.orders import MeritOrders
from tideover.evaluation import policy_for, regret, rollout, run_benchmark, score
from tideover.evaluation.benchmark.agents import best_for
from tideover.evaluation.benchmark.protocol import unserved_by_group
from tideover.policies import get_policy
from tideover.traces import InputError, MarkovChain, Trace
from tideover.traces.weather import Record
from tideover.training import certify, solve, train, value_errors
from tideover.training.references import remake_references
from tideover.training.variants import variants
from tideover.training.weather import with_blends

NAMES, RNG, STEPS = ["north", "hub", "east", "south"], np.random.default_rng(0), 8 * 1461
STORES = [
    Store("cavern", 200, 3, 3, 0.5, region="north"),
    Store("pond", 60, 2, 2, 0.7, region="east"),
    Store("cells", 20, 2, 2, 0.9, region="south"),
    Store("tank", 40, 1, 1, 0.6, region="south"),
]
LINES = [Line("hub", name, 1.0, 1.5) for name in NAMES if name != "hub"]
WEAK = Line("north", "east", 0.5, forced_outage_rate=0.3, repair_hours=30)
FLEET = Fleet(STORES, regions=NAMES, lines=[*LINES, WEAK])


def slow_noise(spread):
    return spread * np.convolve(RNG.normal(size=STEPS + 15), np.ones(16) / 4, "valid")


OWN = {"north": 1 + slow_noise(2), "hub": 0, "east": slow_noise(1), "south": slow_noise(1)}
RECORDED = Scenario(FLEET, Trace.from_regions(OWN, step_hours=6))
# The first two states have one total, so that only the regions tell them apart.
TABLES = {"north": [3, -2, 2], "hub": 0, "east": [-3, 1, 1], "south": [[-1, 0, 1], [-2, -1, 0]]}
CHAIN = MarkovChain(TABLES, 0.1 + 0.7 * np.eye(3), 6)
MARKOV = Scenario(FLEET, Trace.from_chain(CHAIN, years=1))
REGIONS = "StorageRegions-v0"


@pytest.fixture(scope="module", params=[RECORDED, MARKOV], ids=["recorded", "markov"])
def task(request):
    return make_task(request.param, episode_hours=6 * 1100)


def regions_met(env, steps):
    return np.array(
        [(env.step(np.zeros(4)), env.state)[1].region_residual_gw for _ in range(steps)]
    )


@pytest.mark.parametrize("forecast", [None, "perfect:48"])
def test_regions_keep_in_step_with_the_total_and_a_twin_meets_them(task, forecast):
    envs = TaskVectorEnv(9, replace(task, forecast=forecast))
    envs.reset(seed=0)
    for step in range(1130):
        if step == 500:
            before = envs.state
            envs.redraw_future(seed=1)
            assert_allclose(envs.state.observation(), before.observation())
        seen, rewards, *_ = envs.step(np.zeros((9, 4)))
        assert_allclose(rewards, 0, atol=1e-9)
        if step % 50 < 10:
            state = envs.state
            assert_allclose(state.region_residual_gw.sum(axis=1), state.residual_gw, atol=1e-9)
            assert_allclose(seen, state.observation(), atol=1e-6)
            assert not state.region_residual_gw[:, 1].any()


def test_a_chain_gives_each_region_the_residual_of_its_state_and_hour():
    env = TaskEnv(make_task(MARKOV))
    env.reset(seed=3)
    for _ in range(30):
        state, tables = env.state, np.array([*CHAIN.regions.values()])
        row = CHAIN.rows(state.clock_hours, 1)[0][0]
        assert_allclose(state.region_residual_gw, tables[:, 0, row, state.weather_state])
        env.step(np.zeros(4))


@pytest.mark.parametrize("forecast", [None, "perfect:48", "realistic"])
def test_a_redrawn_future_carries_on_from_each_region_and_tells_none_of_its_truth(forecast):
    env = TaskEnv(make_task(RECORDED, forecast=forecast))
    env.reset(seed=2)
    while abs(np.subtract(*env.state.region_residual_gw[2:])) < 2.5:
        env.step(np.zeros(4))
    now, others = env.state, [copy.deepcopy(env) for _ in range(20)]
    for seed, other in enumerate(others):
        other.redraw_future(seed)
    truth, futures = regions_met(env, 8), np.array([regions_met(other, 8) for other in others])
    apart = (futures[:, 0, 2] - futures[:, 0, 3]).mean()
    assert apart / np.subtract(*now.region_residual_gw[2:]) > 0.25
    assert futures[:, :, 2].std(axis=0).min() > 0.1
    if forecast == "perfect:48":
        assert_allclose(futures.sum(axis=2), np.tile(truth.sum(axis=1), (20, 1)), atol=1e-9)


def test_the_warm_up_meets_the_lines(task):
    def first_levels(gw):
        fleet = replace(FLEET, lines=[line._resized(gw) for line in FLEET.lines])
        own = make_task(task.scenario.with_fleet(fleet), warm_up_hours=2000)
        envs = TaskVectorEnv(9, own)
        envs.reset(seed=0)
        return envs.levels

    assert np.abs(first_levels(100) - first_levels(0.01)).mean() > 5


def test_a_file_and_a_spec_give_the_same_episodes(task, tmp_path):
    task.save(tmp_path / "task.json")
    env = gymnasium.make("tideover:StorageTask-v0", task=task)
    stored = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    envs = [env.unwrapped, stored.unwrapped, TaskEnv(tmp_path / "task.json")]
    first, *rest = ((each.reset(seed=1), regions_met(each, 20))[1] for each in envs)
    assert_allclose(rest, [first, first])
    assert load_task(tmp_path / "task.json").scenario.fleet == FLEET


@pytest.mark.parametrize("action", ["continuous", "rates"])
def test_action_for_takes_a_policys_own_step(task, action):
    ours, theirs = TaskEnv(task, action=action), TaskEnv(task)
    ours.reset(seed=0), theirs.reset(seed=0)
    agent = policy_for(task, lambda seen: 0.9 - 1.7 * seen[:, :4])
    for _ in range(100):
        wanted = theirs.step(0.9 - 1.7 * theirs.state.observation()[:4])[4]
        found = ours.step(agent.action_for(ours))[4]
        assert_allclose(found["rates_gw"], wanted["rates_gw"], atol=1e-4)
        assert found["unserved_gwh"] == pytest.approx(wanted["unserved_gwh"], abs=1e-3)
    with pytest.raises(InputError, match="regions and lines, and this fleet has others"):
        rollout(task.scenario.with_fleet(replace(FLEET, lines=LINES)), agent)


def test_a_listed_order_may_move_energy_to_a_worse_store_in_another_region():
    apart = FLEET.with_stores(STORES[1:3])
    assert len(MeritOrders(apart._on_one_node()).table) == 4
    orders = MeritOrders(apart)
    values = orders.log_values(orders.table)
    assert (values[:, 1] < values[:, 0] + np.log(0.7)).sum() == 1


@pytest.mark.parametrize(
    "call",
    [
        solve,
        lambda scenario: certify(scenario, "grtef"),
        lambda scenario: policy_for(make_task(scenario), "optimum"),
        lambda scenario: get_policy("learned", scenario.fleet),
        *(lambda s, method=method: train(s, method) for method in ("evolve", "value", "ppo")),
    ],
)
def test_what_works_on_one_node_refuses_regions(call):
    with pytest.raises(InputError, match="works on one node, and has no place for the region"):
        call(MARKOV)


def test_blended_years_still_add_up():
    blends = with_blends(Record(RECORDED.trace), 30, np.random.default_rng(0))
    assert len(blends) > 3 * STEPS
    assert_allclose(sum(blends.series.values()), blends.values, atol=1e-12)


def test_a_sweep_varies_a_line():
    found = variants(MARKOV, {"hub-east": {"capacity_gw": [0, 3]}}, sizing=False)
    assert [each.fleet.lines[1].capacity_gw for _, each in found] == [0, 3]


@pytest.mark.parametrize("action", ["values", "rates"])
def test_jax_steps_as_gymnasium_does(action):
    jax = pytest.importorskip("jax")
    steady = RECORDED.with_fleet(replace(FLEET, lines=[*LINES, Line("north", "east", 0.5)]))
    env = gymnasium.make("tideover:StorageDispatch-v0", scenario=steady, action=action)
    theirs, params = functional.make("StorageDispatch-v0", scenario=steady, action=action)
    key, step = jax.random.key(0), jax.jit(theirs.step_env)
    seen, state = theirs.reset_env(key, params)
    assert_allclose(seen, env.reset(seed=0)[0], atol=1e-5)
    for chosen in RNG.uniform(0.7 if action == "values" else -1, 1, (200, 4)):
        seen, state, reward, *_ = step(key, state, chosen, params)
        wanted = env.step(chosen)
        assert_allclose(np.append(seen, reward), np.append(*wanted[:2]), atol=2e-4)
    with pytest.raises(InputError, match="regions and lines of this env's"):
        theirs.params_for(FLEET)


@pytest.mark.parametrize("action", ["values", "rates"])
def test_jax_takes_eight_regions_with_plant_and_has_their_gradient(action):
    jax, rng = pytest.importorskip("jax"), np.random.default_rng(4)
    fleet = drawn_fleet(rng, 8, terms=True)
    fleet = replace(fleet, lines=[replace(line, forced_outage_rate=0) for line in fleet.lines])
    settings = {"scenario": drawn_scenario(rng, fleet), "action": action}
    env = gymnasium.make("tideover:StorageDispatch-v0", backend="numpy", **settings)
    theirs, params = functional.make("StorageDispatch-v0", **settings)
    key, step = jax.random.key(0), jax.jit(theirs.step_env)
    state = theirs.reset_env(key, params)[1]
    env.reset(seed=0)
    for chosen in rng.uniform(0.5 if action == "values" else -1, 1, (50, 3)):
        seen, state, reward, *_ = step(key, state, chosen, params)
        assert_allclose(np.append(seen, reward), np.append(*env.step(chosen)[:2]), atol=2e-4)

    def reward_at(levels):
        return step(key, state.replace(levels=levels), chosen, params)[2]

    low = 0 * state.levels + 0.01
    slopes = [(reward_at(low + move) - reward_at(low)) / 0.01 for move in 0.01 * np.eye(3)]
    assert any(slopes)
    assert_allclose(jax.grad(reward_at)(low), slopes, atol=2e-3)


def test_in_jax_a_task_shows_its_regions_and_its_line_fails(task):
    jax = pytest.importorskip("jax")
    env, params = functional.make(task)

    def step(state, key):
        seen, state, reward, *_ = env.step_env(key, state, np.zeros(4), params)
        return state, (seen, reward)

    keys = jax.random.split(jax.random.key(0), 1100)
    seen, rewards = jax.lax.scan(step, env.reset_env(keys[0], params)[1], keys[1:])[1]
    shown = dict(zip(env.observation_names, np.array(seen).T, strict=True))
    assert_allclose(sum(shown[f"residual:{name}"] for name in NAMES), shown["residual"], atol=1e-5)
    assert shown["available:north-east"].mean() == pytest.approx(0.7, abs=0.12)
    assert np.abs(rewards).max() < 1e-3


def test_jax_refuses_more_regions_than_its_closed_form_suits():
    pytest.importorskip("jax")
    junctions = dict.fromkeys("abcde", 0)
    fleet = replace(FLEET, regions=[*NAMES, *junctions])
    wide = Scenario(fleet, Trace.from_regions(OWN | junctions, step_hours=6))
    with pytest.raises(InputError, match="takes 8 at most; got 9"):
        functional.make("StorageDispatch-v0", scenario=wide)


def test_the_built_in_task_shows_its_state_and_has_the_power_for_every_deficit():
    env = gymnasium.make(f"tideover:{REGIONS}").unwrapped
    check_env(env, skip_render_check=True)
    fleet, chain = env.scenario.fleet, env.scenario.trace.chain
    residuals = np.stack([chain.regions[name][0] for name in fleet.regions], axis=-1)
    assert [len(np.unique(states, axis=0)) for states in residuals] == [chain.state_count] * 8
    grid = Grid(fleet._network, fleet._network.larger_gw, residuals)
    assert not shortfall(grid, residuals + grid.by_region(fleet.output_gw)).any()


def test_its_reference_is_shipped_and_far_better_than_policies_blind_to_the_lines(monkeypatch):
    monkeypatch.delattr("tideover.training.references.train")
    task = load_task(REGIONS)
    for name, policy in ("best", best_for(task)), ("rule", policy_for(task, task.scale.rule)):
        again = unserved_by_group(task, policy, SERIAL, groups=2)
        assert_allclose(again, getattr(task.scale, f"{name}_by_group")[:2], rtol=0.02)
    results = run_benchmark(REGIONS).to_dict()["tasks"][REGIONS]["references"]
    left = {name: result["unserved_gwh_per_year"] for name, result in results.items()}
    blind = [
        "marginal, blind",
        "tuned exponential, blind",
        *set(task.scale.results) - {"marginal-long"},
    ]
    assert min(map(left.get, blind)) > 1.5 * left["marginal-long"]
    with pytest.raises(InputError, match="Remake one at a time"):
        remake_references("both.json", [REGIONS, "StorageMany-v0"])


def test_action_for_finds_an_order_close_to_the_references_rates():
    envs, reference = TaskVectorEnv(9, REGIONS), policy_for(REGIONS, "marginal-long")
    envs.reset(seed=0)
    misses = np.zeros(2)
    for _ in range(30):
        wanted, grtef = reference.act(envs.state), copy.deepcopy(envs).step(np.zeros((9, 4)))
        steps = envs.step(reference.action_for(envs)), grtef
        misses += [np.abs(step[4]["rates_gw"] - wanted).sum() for step in steps]
    assert misses[0] < 0.3 * misses[1]


def test_regret_and_the_errors_of_values_are_approximate_and_nothing_for_the_reference():
    found, scored = regret(REGIONS, "ggddf", effort=0.1), score(REGIONS, "ggddf", effort=0.1)
    assert found.approximate
    gap = scored.unserved_gwh_per_year - scored.best_gwh_per_year
    assert found.gwh_per_year == pytest.approx(gap, rel=0.3)
    errors = value_errors(REGIONS, ["marginal-long", "exponential"], samples=500)
    assert errors.approximate
    assert not errors.by_seed[0].relative.any()
    assert errors.by_seed[1].of_ratios.min() > 0.1
