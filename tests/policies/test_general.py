import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import (
    Fleet,
    RandomFleets,
    Scenario,
    StorageDispatchEnv,
    Store,
    load_scenario,
    load_task,
)
from tideover.evaluation import evaluate, rollout
from tideover.policies import General, get_policy
from tideover.traces import Ensemble, InputError, Record, Trace

SAMPLE = Path(__file__).parents[1] / "samples" / "general-v1.safetensors"


def drawn(stores=3, number=0):
    """With stores small enough to fall short in most years."""
    scenario = RandomFleets(stores, climates=4, years=6, step_hours=3).scenario(number)
    smaller = [replace(store, capacity_gwh=0.6 * store.capacity_gwh) for store in scenario.fleet]
    return scenario.with_fleet(Fleet(smaller, "deliverable"))


def unserved(scenario, fleet=None, trace=None):
    trace = trace or scenario.trace
    return rollout(Scenario(fleet or scenario.fleet, trace), General(trace)).unserved_gwh


def part(store, share, name):
    sizes = {key: getattr(store, key) * share for key in ("capacity_gwh", "output_gw", "input_gw")}
    return replace(store, name=name, **sizes)


@pytest.mark.parametrize("stores", [1, 2, 5, 8])
def test_values_lie_in_0_to_1_and_fall_as_a_store_fills(stores):
    scenario, rng = drawn(stores, stores), np.random.default_rng(stores)
    network = General(scenario.trace).for_fleet(scenario.fleet)
    features = np.hstack([rng.uniform(0, 0.9, (500, stores)), rng.uniform(-1, 1, (500, 7))])
    values = network.log_values(features)
    assert (values <= 0).all()
    for i in range(stores):
        fuller = network.log_values(features + 0.1 * np.eye(stores + 7)[i])
        assert (fuller[:, i] < values[:, i]).all()


def test_order_names_and_scale_play_no_part_and_a_split_store_changes_little():
    scenario = drawn()
    stores, trace, usual = scenario.fleet.stores, scenario.trace, unserved(scenario)
    assert usual > 0
    turned = Fleet([part(s, 1, f"x{k}") for k, s in enumerate(stores[::-1])], "deliverable")
    assert unserved(scenario, turned) == pytest.approx(usual, rel=1e-6)
    home = Fleet([part(store, 1e-7, store.name) for store in stores], "deliverable")
    small = Trace(trace.values * 1e-7, trace.start, trace.step_hours)
    assert unserved(scenario, home, small) == pytest.approx(usual * 1e-7, rel=1e-3)
    halves = [part(stores[0], 0.3, "a"), part(stores[0], 0.7, "b"), *stores[1:]]
    assert unserved(scenario, Fleet(halves, "deliverable")) == pytest.approx(usual, rel=0.03)


def test_the_other_hemisphere_and_another_time_zone_get_the_same_decisions():
    scenario = drawn(number=1)
    trace = scenario.trace
    moved = Trace(trace.values, trace.start + timedelta(days=182, hours=9), trace.step_hours)
    assert unserved(scenario, trace=moved) == pytest.approx(unserved(scenario), rel=0.01)


def test_the_env_and_the_compiled_rollout_agree():
    scenario = drawn(2)
    policy, trace = General(scenario.trace), scenario.trace
    brief = scenario.with_trace(Trace(trace.values[:400], trace.start, trace.step_hours))
    env = StorageDispatchEnv(brief)
    env.reset()
    for _ in range(400):
        env.step(1 + policy.act(env.state) / 8)
    assert_allclose(env.state.levels, rollout(brief, policy).final_gwh, rtol=1e-9)


def test_it_beats_the_rule_of_thumb_on_the_papers_fleet():
    scenario = load_scenario("gb2050")
    years = Ensemble(scenario.sample_trace(60, seed=5), 1600, streams=16)
    general, rule = (rollout(scenario, name, years) for name in ("general", "exponential"))
    assert general.unserved_gwh < 0.8 * rule.unserved_gwh


def test_its_climate_comes_from_other_years_or_the_results_say_so(tideover, tmp_path):
    scenario = drawn()
    held_out = evaluate(scenario, "general", split="test")
    assert held_out.to_dict()["policies"]["general"]["climate_from"] == "other years"
    told = General(Record(scenario.trace, "train")).for_fleet(scenario.fleet)
    assert_array_equal(held_out.policies["general"].for_fleet(scenario.fleet).linear, told.linear)
    assert evaluate(scenario, "general", split="train").policies["general"].climate_from == (
        "scored years"
    )
    assert evaluate("gb2050").policies["general"].climate_from == "other years"
    scenario.save(tmp_path / "own.toml")
    said = tideover("evaluate", tmp_path / "own.toml", "--policy", "general").out
    assert "the very years that are scored" in " ".join(said.split())


def test_it_warns_of_a_fleet_unlike_its_training():
    scenario = drawn()
    odd = Fleet([*scenario.fleet.stores[:2], Store("wheel", 1e-4, 5, 5, 0.05)], "deliverable")
    with pytest.warns(UserWarning, match="duration of wheel is too low.*efficiency of wheel"):
        rollout(scenario.with_fleet(odd), "general")
    by_default = evaluate(scenario.with_fleet(odd)).to_dict()
    assert "the duration of wheel is too low" in by_default["policies"]["general"]["unfamiliar"]
    with pytest.warns(UserWarning, match="told of no climate"):
        General().for_fleet(scenario.fleet)


@pytest.mark.filterwarnings("ignore:This fleet lies outside")
@pytest.mark.parametrize("hours", [1 / 60, 0.7, 1, 24, 168])
@pytest.mark.parametrize("values", [[0], [-3], [5, 5], [-1e9, 1e-9, 2], [0] * 9000, [-1, 1] * 5000])
def test_any_weather_gives_finite_values(values, hours):
    fleet = Fleet([Store("a", 1e6, 1e-3, 0, 1e-3), Store("b", 1e-3, 1e3, 1e3, 1)])
    result = rollout(Scenario(fleet, Trace(values, step_hours=hours)), "general")
    assert 0 <= result.unserved_gwh <= np.maximum(np.negative(values), 0).sum() * hours * 1.001


def test_a_stored_file_gives_the_values_that_it_always_did(tmp_path):
    scenario = load_scenario("paper-3")
    policy = General(scenario.trace, file=SAMPLE)
    values = policy.for_fleet(scenario.fleet).log_values(np.linspace(0.1, 0.6, 9))
    assert_allclose(values, json.loads(SAMPLE.with_suffix(".json").read_text()), rtol=1e-5)
    policy.save(tmp_path / "copy.safetensors")
    assert get_policy(tmp_path / "copy.safetensors", scenario.fleet).provenance == policy.provenance
    with pytest.raises(InputError, match="not a general policy"):
        General(file=SAMPLE.with_name("policy-v1.safetensors"))


def test_it_warns_of_weather_unlike_its_training():
    sizes = [(1500, 3, 4, 0.35), (400, 2, 2, 0.5), (160, 3, 2, 0.65), (60, 3, 3, 0.75)]
    sizes += [(24, 3, 3, 0.85), (10, 4, 3, 0.92)]
    six = Fleet([Store(f"s{i}", *size) for i, size in enumerate(sizes)], "deliverable")
    weeks = load_task("StorageWeeks-v0").scenario
    for trace in (weeks.trace, weeks.sample_trace(20, seed=3)):
        assert "the weather has almost no seasons" in General(trace).unfamiliar(six)
    britain = load_scenario()
    days = britain.trace.values[: 3650 * 24].reshape(-1, 24)
    shuffled = Trace(np.random.default_rng(0).permutation(days).ravel())
    assert "the weather's spells are too short" in General(shuffled).unfamiliar(britain.fleet)


@pytest.mark.parametrize("name", ["gb2050", "paper-2", "paper-3", "paper-4"])
def test_no_british_year_is_taken_for_strange_weather(name):
    scenario = load_scenario(name)
    assert General(scenario.trace).unfamiliar(scenario.fleet) == []
    for year in Record(scenario.trace).labels[1:-1] if name == "gb2050" else []:
        found = General(Record(scenario.trace, [year])).unfamiliar(scenario.fleet)
        assert not [phrase for phrase in found if "weather" in phrase]
