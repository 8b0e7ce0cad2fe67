import pickle
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from cases import least_unserved, random_fleet, random_residual, small_system
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Scenario, load_scenario, load_task
from tideover.evaluation import evaluate, rollout
from tideover.policies import (
    ExactLookahead,
    Exponential,
    Lookahead,
    TrainedPolicy,
    compiled_policy,
    get_policy,
)
from tideover.sizing import size
from tideover.traces import Ensemble, InputError
from tideover.training import EvolutionSettings, sweep, train

SYSTEM = small_system()
SAMPLES = Path(__file__).parents[2] / "samples"
PLANNER = Lookahead(Exponential())


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_exact_form_is_optimal_when_it_sees_to_the_end(seed, count):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng, count)
    residual = random_residual(rng, fleet, 30) - 1
    found = rollout(Scenario(fleet, residual), ExactLookahead(None), forecast="perfect:30")
    assert found.unserved_gwh == pytest.approx(least_unserved(fleet, residual), abs=1e-5)


def test_the_compiled_form_comes_near_the_exact_one():
    lean = SYSTEM.with_trace(SYSTEM.sample_trace(split="2004,2005"))
    policies = {"exact": "lookahead-exact", "compiled": "lookahead", "blind": "exponential"}
    found = evaluate(lean, policies, forecast="perfect:240").table["unserved_gwh"]
    assert found["compiled"] - found["exact"] < 0.2 * (found["blind"] - found["exact"])


def test_a_forecast_improves_on_the_end_values_and_a_longer_one_more():
    weather = Ensemble(SYSTEM.trace, 320, streams=16)
    runs = [(PLANNER, "perfect:240"), (PLANNER, "perfect:24"), (Exponential(), None)]
    unserved = [rollout(SYSTEM, p, weather, forecast=forecast).unserved_gwh for p, forecast in runs]
    assert unserved == sorted(set(unserved))


def test_lookahead_plans_only_as_far_as_the_forecast_has_skill(tmp_path):
    weather, poor = Ensemble(SYSTEM.trace, 160, streams=16), "skill:24=0.85,48=0.6,240=0.05"
    named = get_policy("lookahead", SYSTEM.fleet, forecast=poor)
    assert named.hours == get_policy("lookahead-exact", SYSTEM.fleet, forecast=poor).hours == 28
    TrainedPolicy(named, SYSTEM.fleet, {}).save(file := tmp_path / "brief.safetensors")
    brief, saved, whole = (
        rollout(SYSTEM, p, weather, forecast=poor).unserved_gwh for p in (named, file, PLANNER)
    )
    assert saved == brief != whole


@pytest.mark.parametrize("count", [1, 3])
def test_any_number_of_stores_acts_in_the_env_as_in_the_rollout(count):
    rng = np.random.default_rng(count)
    fleet = random_fleet(rng, count, leaky=True)
    scenario = Scenario(fleet, random_residual(rng, fleet, 200), forecast="perfect:36")
    env, rates = gymnasium.make("tideover:StorageDispatch-v0", scenario=scenario), []
    env.reset()
    PLANNER.reset()
    for _ in range(200):
        rates.append(env.step(PLANNER.action_for(env))[4]["rates_gw"])
    steps = rollout(scenario, PLANNER, record=True).trajectory
    assert_allclose(rates, steps.filter(like="rate_gw"), atol=1e-9)


def test_the_lane_count_changes_no_result():
    together, alone = (Ensemble(SYSTEM.trace, n, streams=n, warm_up_years=1) for n in (5, 2))
    first, second = (rollout(SYSTEM, PLANNER, w, forecast="realistic") for w in (together, alone))
    assert_allclose(first.yearly_unserved_gwh[:2], second.yearly_unserved_gwh)


def test_a_compiled_function_reads_the_forecast():
    @compiled_policy
    def wary(state, log_values):
        log_values[1] = -0.1 * state.forecast_gw[-1] - 0.2 * state.forecast_gw.mean()

    class InPython(Exponential):
        batched = False

        def act(self, state):
            return wary.act(state)

    weather = Ensemble(SYSTEM.trace, 3, streams=3, warm_up_years=0)
    first, second = (rollout(SYSTEM, p, weather, forecast="realistic") for p in (wary, InPython()))
    assert first.losses_gwh == pytest.approx(second.losses_gwh)
    with pytest.raises(InputError, match="wary needs a forecast, and none was given"):
        rollout(SYSTEM, wary)


def test_results_say_which_forecast_each_policy_had(tideover):
    table = evaluate(SYSTEM, ["grtef", "lookahead"], forecast="realistic").to_dict()["policies"]
    assert [row["forecast"] for row in table.values()] == [None, "realistic"]
    done = tideover("evaluate", "--policy", "lookahead", "--forecast", "realistic")
    assert "Given a simulated forecast of 192 hours (realistic): lookahead." in done.out
    assert "Add --forecast perfect:48" in tideover("evaluate", "--policy", "lookahead").err


@pytest.mark.slow
@pytest.mark.parametrize("method", ["evolve", "value"])
def test_training_with_a_forecast_beats_its_start_and_repeats(tmp_path, method):
    start = TrainedPolicy(Exponential(), SYSTEM.fleet, {})
    settings = {"start": start, "effort": 0.03, "settings": EvolutionSettings(rounds=3)}
    trained = train(SYSTEM, method, forecast="realistic", jobs=2, **settings)
    again = train(SYSTEM, method, forecast="realistic", jobs=1, **settings)
    assert trained.provenance == again.provenance
    trained.save(file := tmp_path / "planner.safetensors")
    found = evaluate(
        SYSTEM, [file, "lookahead"], forecast="realistic", ensemble=1000, split="train"
    )
    assert found.ranking[0] == str(file)


def test_a_planner_cannot_start_a_run_with_no_forecast():
    start = TrainedPolicy.load(SAMPLES / "policy-v1-lookahead.safetensors")
    with pytest.raises(InputError, match="start plans over a forecast"):
        train(SYSTEM, "evolve", start=start)


def test_a_version_1_file_needs_its_forecast_and_serves_its_stores_in_any_order():
    file = SAMPLES / "policy-v1-lookahead.safetensors"
    for forecast, given in [(None, "none was given"), ("perfect:48", "perfect:48 reaches 48")]:
        with pytest.raises(InputError, match=f"192 hours, and {given}. Add --forecast realistic"):
            rollout(SYSTEM, file, forecast=forecast)
    turned = SYSTEM.with_fleet(Fleet(SYSTEM.fleet.stores[::-1]))
    first, second = (rollout(s, file, forecast="realistic").unserved_gwh for s in (SYSTEM, turned))
    assert first == pytest.approx(second)
    assert first < rollout(SYSTEM, "exponential").unserved_gwh


def test_a_sweep_keeps_rows_with_other_forecasts_apart(tmp_path):
    found = []
    for forecast in ("perfect:12", "perfect:96"):
        text = f'scenarios = ["paper-2"]\npolicies = ["lookahead"]\nforecast = "{forecast}"'
        (tmp_path / "sweep.toml").write_text(text)
        found.append(sweep(tmp_path / "sweep.toml", tmp_path / "out").iloc[0])
    assert [row["forecast"] for row in found] == ["perfect:12", "perfect:96"]
    assert found[1]["spilled_gwh"] != found[0]["spilled_gwh"]


@pytest.mark.slow
def test_a_fleet_sized_for_a_forecast_is_cheaper_and_is_saved_with_it(tmp_path):
    costs = [store.cost for store in load_scenario("paper-2").fleet]
    priced = SYSTEM.with_fleet(Fleet(map(lambda s, c: replace(s, cost=c), SYSTEM.fleet, costs)))
    blind, told = (size(priced, effort=0.1, forecast=f) for f in (None, "perfect:96"))
    assert told.cost_bn < blind.cost_bn
    told.save(tmp_path / "sized.toml")
    confirmed = rollout(tmp_path / "sized.toml", tmp_path / "sized.safetensors")
    assert confirmed.unserved_gwh_per_year == pytest.approx(told.unserved_gwh_per_year)


def test_rounding_in_a_capacity_changes_no_plan():
    days = load_task("StorageDays-v0").scenario
    days, (large, small) = days.with_trace(days.sample_trace(4, seed=1)), days.fleet.stores
    found = [
        rollout(days.with_fleet(fleet), "lookahead", forecast="perfect:48").spilled_gwh
        for capacity in (57, 56.999999999, 57.000000001)
        for fleet in [Fleet([large, replace(small, capacity_gwh=capacity)], "deliverable")]
    ]
    assert_allclose(found, found[0], rtol=1e-8)


def test_a_used_exact_planner_can_be_pickled():
    scenario, planner = SYSTEM.with_trace(SYSTEM.trace.values[:20]), ExactLookahead(None)
    first = rollout(scenario, planner, forecast="perfect:24")
    again = rollout(scenario, pickle.loads(pickle.dumps(planner)), forecast="perfect:24")
    assert_allclose(again.final_gwh, first.final_gwh)
