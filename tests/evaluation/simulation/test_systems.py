"""Rollouts with generators, outages and inflow."""

import html
import re
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from tideover.envs import Fleet, Generator, Scenario, Store, load_scenario
from tideover.envs.model.physics import Supply, dispatch_system, project_system
from tideover.evaluation import evaluate, rollout, unserved_per_year
from tideover.evaluation.reports.document import money
from tideover.evaluation.reports.summary import Summary
from tideover.evaluation.simulation.rollouts import objective_per_year
from tideover.evaluation.simulation.trajectories import recorded_years
from tideover.policies import Exponential, Policy, compiled_policy
from tideover.policies.registry import get_policy
from tideover.policies.rules.heuristics import StoresFirst
from tideover.traces import Ensemble, InputError, Trace
from tideover.training import sweep, train

SAMPLES = Path(__file__).parents[2] / "samples"
STEPS, HOURS = 4 * 366, 24
RNG = np.random.default_rng(0)
TRACE = Trace(RNG.normal(-2, 3, STEPS), step_hours=HOURS).with_series(
    {"rain": RNG.exponential(1.2, STEPS), "cable": RNG.random(STEPS)}
)
GAS = Generator(
    "gas", 2, 900, emissions_t_per_mwh=0.4, units=3, forced_outage_rate=0.2, repair_hours=100
)
FLEET = Fleet(
    [
        Store("lake", 100, 2, 0, 1, inflow="rain"),
        Store("pond", 90, 2, 2, 0.7, leakage_per_hour=1e-4, inflow_gw=0.1),
    ],
    generators=[GAS, Generator("imports", 1, 300, availability="cable")],
    lost_load_per_mwh=10_000,
)
SYSTEM = Scenario(FLEET, TRACE, reliability_gwh_per_year=1e5, reliability_hours_per_year=1)
SCALED = Exponential([0.06, 0.09], [0.3, 0.5])


class Asked(Policy):
    """The same policy in Python, which keeps what it saw and did."""

    def __init__(self, policy):
        self.policy, self.action, self.seen = policy, policy.action, []

    def act(self, state):
        self.seen.append((state, self.policy.act(state)))
        return self.seen[-1][1]


def columns(steps, key):
    return steps.filter(like=f"{key}:").to_numpy()


@pytest.mark.parametrize("policy", [SCALED, "hybrid", "ggddf-level", StoresFirst()])
def test_each_compiled_step_is_the_definition(policy):
    policy = get_policy(policy, FLEET)
    steps, asked = rollout(SYSTEM, policy, record=True).trajectory, Asked(policy)
    again = rollout(SYSTEM, asked, record=True).trajectory
    assert again.to_numpy() == pytest.approx(steps.to_numpy(), abs=1e-7)
    available = np.array([state.available_gw for state, _ in asked.seen])
    assert available == pytest.approx(columns(steps, "available_gw"))
    assert available[:, 1] == pytest.approx(TRACE.series["cable"])

    inflow = np.column_stack([TRACE.series["rain"], np.full(STEPS, 0.1)])
    supply = Supply(available * HOURS, FLEET.log_prices, inflow * HOURS)
    before = np.vstack([FLEET.initial_levels, columns(steps, "level_gwh")[:-1]])
    given = FLEET.store_limits(HOURS), supply, before, TRACE.values * HOURS
    decisions = np.array([decision for _, decision in asked.seen])
    if policy.action == "values":
        step = dispatch_system(*given, decisions)
    else:
        step = project_system(*given, decisions * HOURS)
    found = [columns(steps, "level_gwh"), columns(steps, "rate_gw") * HOURS]
    found += [steps[key].to_numpy() for key in ("unserved_gwh", "spilled_gwh")]
    found += [columns(steps, "generation_gw") * HOURS, columns(steps, "water_spilled_gwh")]
    for own, defined in zip(found, step, strict=True):
        assert own.any()
        assert own == pytest.approx(defined, abs=1e-7)


@pytest.mark.parametrize(("policy", "gas"), [("hybrid", [1, 1, 0]), (StoresFirst(), [0, 1, 0])])
def test_generators_go_first_or_last(policy, gas):
    stores = [replace(FLEET.stores[1], name=name, inflow_gw=0, output_gw=1) for name in "ab"]
    fleet = Fleet(stores, generators=[Generator("gas", 1), Generator("none", 0)])
    steps = rollout(Scenario(fleet, [-2, -4, 5]), policy, record=True).trajectory
    assert steps["generation_gw:gas"].tolist() == pytest.approx(gas)


def test_the_accounts_add_up_the_steps():
    found = evaluate(SYSTEM, {"it": SCALED}, record=True)
    steps, row = found.rollouts["it"].trajectory, found.to_dict()["policies"]["it"]
    gas, imports = columns(steps, "generation_gw").sum(axis=0) * HOURS / found.years
    running = 1000 * (900 * gas + 300 * imports)
    assert row["running_cost_per_year"] == pytest.approx(running)
    assert row["operating_cost_per_year"] == pytest.approx(running + 1e7 * row["eens_gwh_per_year"])
    assert row["emissions_t_per_year"] == pytest.approx(400 * gas)
    hours = (steps["generation_gw:gas"] > 0).sum() * HOURS / found.years
    assert row["generators"]["gas"]["hours_per_year"] == pytest.approx(hours)
    assert row["water_spilled_gwh"] == pytest.approx(columns(steps, "water_spilled_gwh").sum())
    beyond = -steps["residual_gw"] - 4 - columns(steps, "available_gw").sum(axis=1)
    assert found.power_floor_gwh == pytest.approx(beyond.clip(0).sum() * HOURS)


def test_lanes_and_searches_meet_the_same_weather_and_outages():
    weather = Ensemble(TRACE, 8, streams=4, seed=3)
    result = rollout(SYSTEM, SCALED, weather)
    alone = [
        year["unserved_gwh"].sum()
        for stream in range(4)
        for year in recorded_years(FLEET, SCALED, weather, stream)
    ]
    assert result.yearly_unserved_gwh == pytest.approx(alone)
    objective = (result.unserved_gwh + result.running_cost / 1e7) / result.years
    assert objective_per_year(FLEET, [SCALED] * 16, weather) == pytest.approx(objective)
    assert unserved_per_year(FLEET, SCALED, weather) == pytest.approx(result.estimate.mean)


def test_each_standard_has_a_verdict_and_both_must_be_met():
    row = evaluate(SYSTEM, {"it": SCALED}, ensemble=400).to_dict()["policies"]["it"]
    assert 1 < row["lole_hours_per_year_low"] < row["lole_hours_per_year"]
    assert (row["verdict_gwh"], row["verdict_hours"], row["verdict"]) == (
        "meets",
        "misses",
        "misses",
    )
    assert row["meets_standard"] is False


def units_out(generators, seed=0, steps=200_000):
    scenario = Scenario(Fleet([], generators=generators), np.zeros(steps))
    steps = evaluate(scenario, "hybrid", seed=seed, record=True).rollouts["hybrid"].trajectory
    return steps["available_gw:gas"].to_numpy() == 0


def test_outages_have_their_rate_and_length_and_depend_on_the_seed_alone():
    gas, other = Generator("gas", 1, forced_outage_rate=0.2, repair_hours=5), replace(GAS, name="b")
    other = replace(other, marginal_cost_per_mwh=0)
    out = units_out([gas, other])
    assert out.mean() == pytest.approx(0.2, abs=0.007)
    assert out.sum() / np.sum(out[1:] > out[:-1]) == pytest.approx(5, abs=0.15)
    assert np.array_equal(out[:999], units_out([Generator("c", 5), gas], steps=999))
    assert not np.array_equal(out[:999], units_out([gas, other], seed=1, steps=999))


def test_units_start_in_their_long_run():
    slow = Generator("gas", 4, units=4, forced_outage_rate=0.3, repair_hours=1e6)
    scenario = Scenario(
        Fleet([], generators=[slow, Generator("dead", 9, forced_outage_rate=1)]), [-4]
    )
    result = evaluate(scenario, "hybrid", samples=20_000).rollouts["hybrid"]
    assert result.unserved_gwh / 20_000 == pytest.approx(1.2, abs=0.025)
    assert result.unserved_hours / 20_000 == pytest.approx(1 - 0.7**4, abs=0.012)


def test_a_users_compiled_function_sees_the_supply():
    @compiled_policy
    def above_gas_while_it_is_out(state, log_values):
        out = 2 - state.available_gw[0] - state.overflow_gw[0] - 0.1 * state.inflow_gw[0]
        log_values[0] = log_values[1] = state.log_prices[0] + out - 0.5

    policies = above_gas_while_it_is_out, Asked(above_gas_while_it_is_out)
    compiled, asked = (rollout(SYSTEM, policy) for policy in policies)
    assert compiled.generated_gwh == pytest.approx(asked.generated_gwh)


def test_a_tuned_policy_beats_both_rules_and_its_file_knows_the_generators(tmp_path):
    trained = train(SYSTEM, "exponential", split="all", effort=0.1, jobs=1)
    trained.save(tmp_path / "tuned.safetensors")
    policies = {"tuned": trained, "file": tmp_path / "tuned.safetensors"}
    found = evaluate(SYSTEM, policies | {k: k for k in ("hybrid", "stores-first")}, ensemble=400)
    assert found.cost_difference("tuned", "file").mean == 0
    assert max(found.cost_difference("tuned", k).high for k in ("hybrid", "stores-first")) < 0
    wetter = SYSTEM.with_trace(TRACE.with_series({"rain": 10 * TRACE.series["rain"]}))
    with pytest.warns(UserWarning, match=r"mean of rain was 1\.\d+ and is now 1\d\b"):
        notes = Summary(evaluate(wetter, policies["file"], ensemble=400)).notes()
    assert any("trained on other inflow" in note for note in notes)
    dearer = SYSTEM.with_generators([replace(GAS, marginal_cost_per_mwh=950), FLEET.generators[1]])
    with pytest.raises(InputError, match=r"another fleet.*was 0\.09 and is now 0\.095"):
        evaluate(dearer, policies)


def test_a_version_1_policy_file_with_generators_opens_whole():
    policy = get_policy(SAMPLES / "policy-v1-system.safetensors", FLEET)
    assert rollout(SYSTEM, policy).running_cost == rollout(SYSTEM, SCALED).running_cost


def test_a_sweep_notices_a_changed_generator(tmp_path, tideover):
    (tmp_path / "sweep.toml").write_text(
        'scenarios = ["s.toml"]\npolicies = ["hybrid"]\nsamples = 4'
    )
    costs = []
    for price in (900, 950):
        gas = replace(GAS, marginal_cost_per_mwh=price)
        SYSTEM.with_generators([gas, FLEET.generators[1]]).save(tmp_path / "s.toml")
        table = sweep(tmp_path / "sweep.toml", tmp_path / "out", jobs=1)
        costs += table["running_cost_per_year"].tolist()
    assert costs[0] == pytest.approx(
        evaluate(SYSTEM, "hybrid", samples=4).table["running_cost_per_year"].item()
    )
    assert costs[1] > costs[0]
    shown = tideover("sweep", tmp_path / "sweep.toml", "--out", tmp_path / "out", "--jobs", 1).out
    assert money(table["operating_cost_per_year"].item()) in shown


@pytest.mark.parametrize("stores", [FLEET.stores, ()])
def test_a_report_tells_of_the_system_and_can_be_reproduced(tmp_path, stores):
    scenario = replace(SYSTEM, fleet=FLEET.with_stores(stores), reliability_gwh_per_year=None)
    scenario.save(tmp_path / "scenario.toml")
    found = evaluate(tmp_path / "scenario.toml", "hybrid", samples=16, foresight=True)
    found.save(tmp_path / "out")
    page = html.unescape((tmp_path / "out" / "report.html").read_text())
    for words in ["Generators: gas (2 GW)", "misses the standard of 1 hours.", "--samples 16"]:
        assert words in page
    (tmp_path / "again.toml").write_text(re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL)[-1])
    assert load_scenario(tmp_path / "again.toml").fleet == found.scenario.fleet
    assert "hybrid,imports," in (tmp_path / "out" / "generators.csv").read_text()


def agent(seen):
    """Holds the lake back while gas is out."""
    return np.column_stack([0.9 - 0.3 * seen[:, -5], 0.8 - 0.3 * seen[:, 1] - 0.01 * seen[:, -1]])


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_the_envs_reward_is_minus_the_cost_that_evaluation_finds(backend):
    steady = SYSTEM.with_generators([Generator("gas", 2, 900), FLEET.generators[1]])
    env = gymnasium.make("tideover:StorageDispatch-v0", scenario=steady, backend=backend)
    names = ["available:gas", "available:imports", "inflow:lake", "inflow:pond", "margin"]
    assert env.unwrapped.observation_names[-5:] == names
    seen, total = env.reset(seed=0)[0], 0.0
    for _ in range(STEPS):
        assert seen in env.observation_space
        seen, reward, *_ = env.step(agent(seen[None])[0])
        total += reward
    result = rollout(steady, agent)
    assert -total == pytest.approx(result.unserved_gwh + result.running_cost / 1e7, rel=1e-6)


@pytest.mark.parametrize("action", ["values", "rates"])
def test_an_episodes_outages_follow_its_seed_in_every_form(action):
    settings = {"scenario": SYSTEM, "episode_hours": 40 * HOURS, "action": action}
    envs = gymnasium.make_vec("tideover:StorageDispatch-v0", 50, **settings)
    spec = gymnasium.make("tideover:StorageDispatch-v0", backend="numpy", **settings).spec
    env = gymnasium.make(EnvSpec.from_json(spec.to_json()))
    envs.reset(seed=0), env.reset(seed=7)
    shares, ended = [], False
    for actions in np.random.default_rng(0).uniform(-1, 1, (100, 50, 2)):
        seen, rewards, *_ = envs.step(actions)
        alone, reward, _, ended, _ = (env.reset()[0], 0, 0, 0, 0) if ended else env.step(actions[7])
        assert (alone, reward) == (pytest.approx(seen[7], abs=1e-6), pytest.approx(rewards[7]))
        shares.append(seen[:, -5])
    assert np.mean(shares) == pytest.approx(0.8, abs=0.03)
    assert np.mean(np.diff(shares, axis=0) != 0) > 0.15


@pytest.mark.parametrize("observation", ["full", "bare"])
def test_both_backends_show_a_forecast_and_then_the_supply(observation):
    settings = {"observation": observation, "forecast": "perfect:48", "episode_hours": 9 * HOURS}
    compiled, plain = (
        gymnasium.make_vec("tideover:StorageDispatch-v0", 9, scenario=SYSTEM, backend=b, **settings)
        for b in ("numba", "numpy")
    )
    compiled.reset(seed=0), plain.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (25, 9, 2)):
        (*found, info), (*wanted, others) = compiled.step(actions), plain.step(actions)
        for ours, theirs in zip([*found, *info.values()], [*wanted, *others.values()], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": "general"}, "stores alone"),
        ({"policies": "lookahead", "forecast": "perfect:48"}, "stores alone"),
        ({"policies": "lookahead-exact", "forecast": "perfect:48"}, "stores alone"),
        ({"samples": 2, "ensemble": 4}, "Leave out samples"),
        ({"samples": 0}, "samples must be"),
        ({"samples": 2, "scenario": SYSTEM.with_generators([])}, "no generator or line here"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"scenario": SYSTEM, "policies": "hybrid"} | arguments)
