import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from cases import SIZES, random_network, random_scenario, small_system
from numpy.testing import assert_allclose, assert_equal

from tideover.envs import Fleet, Scenario, Store, load_scenario
from tideover.envs.compiled import loop
from tideover.evaluation import evaluate, rollout, unserved_per_year
from tideover.evaluation.simulation.batch import WIDTH, Batch
from tideover.policies import GRTEF, Exponential, Policy, get_policy
from tideover.traces import Ensemble, InputError, Record, Trace

SYSTEM = small_system()
NETWORK = random_network(np.random.default_rng(0), SYSTEM.fleet, 0.2)


@pytest.mark.parametrize("name", ["gb2050", "paper-1", "paper-2", "paper-3", "paper-4"])
def test_real_weather_gives_the_independent_figures(shared, name):
    expected = json.loads((shared / "expected.json").read_text())["scenarios"][f"{name}-real"]
    scenario = load_scenario(shared / "scenarios" / f"{name}-real.toml")
    for policy in ("ggddf", "grtef", "exponential"):
        result = rollout(scenario, policy)
        assert result.power_floor_gwh == pytest.approx(expected["power_floor_gwh"], abs=5e-4)
        for key, value in expected[policy].items():
            assert getattr(result, key) == pytest.approx(value, rel=1e-6)


def test_a_worked_set_of_accounts():
    stores = [Store("a", 10, 2, 2, 0.5, 1), Store("b", 4, 2, 1, 1, 0, initial_fraction=0)]
    scenario = Scenario(Fleet(stores, "deliverable"), [-1, -5, -3, 0, 9, -6])
    result = rollout(scenario, "exponential")
    # a gives 2 a step while it can: its spare 1 goes to b in the first and fourth.
    assert (result.unserved_gwh, result.unserved_hours, result.power_floor_gwh) == (5, 3, 3)
    assert (result.events, result.worst_event_gwh) == (2, 3)
    assert (result.spilled_gwh, result.losses_gwh) == (6, 1)
    assert result.served_gwh.tolist() == [7, 3]
    assert result.cross_charged_gwh.tolist() == [2, 0]
    assert result.lowest_gwh.tolist() == [2, 0]
    assert result.trajectory is None


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("policy", ["random", "ggddf-level", "exponential"])
def test_energy_balances(policy, count):
    scenario = random_scenario(np.random.default_rng(count), count, 3000, step_hours=0.5)
    result, energy = rollout(scenario, policy), scenario.trace.values * 0.5
    stored = result.final_gwh.sum() - scenario.fleet.initial_levels.sum()
    gone = result.spilled_gwh + result.losses_gwh - result.unserved_gwh
    assert energy.sum() == pytest.approx(stored + gone, abs=1e-7)
    assert result.served_gwh.sum() + result.unserved_gwh == pytest.approx(-energy[energy < 0].sum())
    assert result.yearly_unserved_gwh.sum() == pytest.approx(result.unserved_gwh)


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("inner", [NETWORK, GRTEF()])
def test_a_python_policy_equals_its_compiled_form_on_an_ensemble(inner, batched):
    class Asked(Policy):
        action = inner.action

        def act(self, state):
            assert state.levels.ndim == 1 + batched
            return inner.act(state)

    Asked.batched = batched
    weather = Ensemble(SYSTEM.trace, 4, streams=3, warm_up_years=0)
    asked, direct = (asdict(rollout(SYSTEM, policy, weather)) for policy in (Asked, inner))
    for key in direct.keys() - {"trajectory", "_earnings"}:
        assert_allclose(asked[key], direct[key], atol=1e-6)


@pytest.mark.parametrize("name", ["hybrid", "ggddf-level", "exponential", "random", "network"])
def test_lanes_equal_streams_run_alone(name):
    policy = NETWORK if name == "network" else get_policy(name, SYSTEM.fleet)
    weather = Ensemble(SYSTEM.trace, 3 * 19, streams=19, warm_up_years=0)
    alone = [rollout(SYSTEM.with_trace(weather.to_trace(k)), policy) for k in range(19)]
    together = rollout(SYSTEM, policy, weather)
    yearly = np.concatenate([each.yearly_unserved_gwh for each in alone])
    assert_allclose(together.yearly_unserved_gwh, yearly, atol=1e-7)
    assert together.spilled_gwh == pytest.approx(sum(each.spilled_gwh for each in alone))
    mean = unserved_per_year(SYSTEM.fleet, policy, weather)[0]
    assert mean == pytest.approx(together.unserved_gwh_per_year)


def test_results_do_not_depend_on_how_weather_is_cut_into_chunks():
    record = Record(SYSTEM.trace)
    leg = next(record.legs(range(1)))._replace(lengths=np.array([len(record.pool)]))
    lanes = Batch([SYSTEM.fleet], [NETWORK], 1, record.step_hours)
    at_once = lanes.run(record, leg)[0]
    by_year = rollout(SYSTEM, NETWORK)
    assert by_year.unserved_gwh == pytest.approx(at_once, rel=1e-12)
    assert by_year.final_gwh.tolist() == lanes.levels[:, 0].tolist()


def test_warm_up_years_are_not_counted():
    drain = Scenario([Store("a", 5000, 9, 9, 1)], replace_values(SYSTEM.trace, -1.0))
    result = rollout(drain, "grtef", Ensemble(drain.trace, 100, streams=7))
    assert result.unserved_gwh_per_year == pytest.approx(8766)
    assert (result.served_gwh[0], len(result.yearly_hours)) == (0, 100)


def replace_values(trace, value):
    return type(trace)(np.full(len(trace), value), trace.start, trace.step_hours)


@pytest.mark.parametrize("streams", [1, 20])
def test_candidates_run_together_score_as_they_do_alone(streams):
    rng, weather = np.random.default_rng(0), Ensemble(SYSTEM.trace, 20, streams=streams)
    fleets = [
        Fleet(replace(store, output_gw=rng.uniform(3, 8)) for store in SYSTEM.fleet)
        for _ in range(WIDTH + 3)
    ]
    policies = [Exponential(rng.uniform(0, 0.02, 2)) for _ in fleets]
    alone = [
        rollout(SYSTEM.with_fleet(fleet), policy, weather).unserved_gwh_per_year
        for fleet, policy in zip(fleets, policies, strict=True)
    ]
    assert_allclose(unserved_per_year(fleets, policies, weather), alone)


def test_unlike_candidates_are_refused():
    with pytest.raises(InputError, match="of one kind"):
        unserved_per_year(SYSTEM.fleet, [Exponential(), GRTEF(), NETWORK], Record(SYSTEM.trace))


def test_results_are_identical_for_any_number_of_workers():
    one, three = (evaluate(SYSTEM, ensemble=1300, jobs=jobs).to_dict() for jobs in (1, 3))
    assert_equal(one, three)


@pytest.mark.slow
def test_lanes_compile_to_vector_arithmetic():
    import numba

    lanes, record = Batch([SYSTEM.fleet], [Exponential()], WIDTH, 1.0), Record(SYSTEM.trace)
    lanes.run(record, next(record.legs(range(1))))
    signature = next(s for s in loop._run_built_in.signatures if s[0].width == WIDTH)
    # Code from the cache cannot be inspected.
    fresh = numba.njit(signature, error_model="numpy")(loop._run_built_in.py_func)
    assert f"fadd <{WIDTH} x double>" in fresh.inspect_llvm(signature)


def test_a_function_of_observations_is_given_every_stream_at_once():
    shapes = set()

    def agent(observations):
        shapes.add(observations.shape)
        return np.tanh(observations[:, 3:5] * observations[:, 6:8] - observations[:, :2])

    class OnStates(Policy):
        batched = True

        def act(self, state):
            return 8 * (agent(state.observation()).astype(np.float64) - 1)

    weather = Ensemble(SYSTEM.trace, 70, streams=70, warm_up_years=0)
    direct, by_state = (rollout(SYSTEM, policy, weather) for policy in (agent, OnStates))
    assert shapes == {(70, 9)}
    assert_allclose(direct.yearly_unserved_gwh, by_state.yearly_unserved_gwh, atol=1e-6)
    last = rollout(SYSTEM.with_trace(weather.to_trace(69)), agent)
    assert last.unserved_gwh == pytest.approx(direct.yearly_unserved_gwh[-1])


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e3])
def test_events_and_days_are_counted_alike_at_any_scale(scale):
    short = np.zeros(100)
    short[[3, 4, 22, 23, 24, 80]] = [0.5, 0.01, 1, 1, 1, 0.2]
    trace = Trace(np.where(short > 0, -1 - short, 1.0) * scale, "2020-01-01")
    result = rollout(Scenario([Store("a", 100 * scale, scale, scale, 1)], trace), "grtef")
    assert (result.unserved_hours, result.events, result.unserved_days) == (6, 3, 3)
    assert result.worst_event_gwh == pytest.approx(3 * scale)
