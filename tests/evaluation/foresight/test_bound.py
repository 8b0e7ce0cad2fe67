import json
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog

from tideover.compute import workers as interrupts
from tideover.compute.workers import Workers
from tideover.envs import Fleet, Scenario, StorageDispatchEnv, Store, load_scenario
from tideover.evaluation import evaluate, foresight_bound
from tideover.evaluation.foresight.windows import Programme
from tideover.policies import Policy
from tideover.traces import InputError, Trace


def random_case(seed, steps=500, scale=1.0):
    draws = np.random.default_rng(seed)
    step_hours = draws.choice([0.5, 1, 6, 24])
    stores = [
        Store(
            f"s{i}",
            capacity_gwh=scale * step_hours * draws.uniform(2, 40),
            output_gw=scale * draws.uniform(0.5, 3),
            input_gw=scale * draws.uniform(0.5, 3),
            efficiency=draws.choice([1.0, draws.uniform(0.3, 1)], p=[0.2, 0.8]),
            initial_fraction=draws.choice([1.0, draws.uniform()]),
            leakage_per_hour=draws.choice([0, 0.01 / step_hours]),
        )
        for i in range(2 + seed % 2)
    ]
    values = np.convolve(draws.normal(size=steps + 7), np.ones(8), "valid") + draws.uniform(0, 2.5)
    return Scenario(stores, Trace(scale * values, step_hours=step_hours))


def single_programme(scenario):
    hours, fleet = scenario.trace.step_hours, scenario.fleet
    programme = Programme(fleet.limits(hours), scenario.trace.values * hours)
    return programme.solve(fleet.initial_levels).unserved.sum()


class Follow(Policy):
    action = "rates"

    def __init__(self, schedule):
        self.rates = schedule.filter(like="rate_gw:").to_numpy()

    def act(self, state):
        return self.rates[state.step]


@pytest.mark.parametrize("seed", range(24))
def test_the_bounds_meet_at_the_single_programmes_optimum(seed):
    scenario = random_case(seed)
    bound = foresight_bound(scenario, jobs=1)
    optimum = pytest.approx(single_programme(scenario), rel=1e-6, abs=1e-7)
    assert (bound.lower_gwh, bound.upper_gwh, bound.exact) == (optimum, optimum, True)


@pytest.mark.parametrize("seed", range(4))
def test_the_programme_agrees_with_one_written_without_levels(seed):
    scenario = random_case(seed, steps=60)
    hours, fleet = scenario.trace.step_hours, scenario.fleet
    limits, n, steps = fleet.limits(hours), len(fleet), len(scenario.trace)
    surplus = (scenario.trace.values - 2) * hours
    ages = np.subtract.outer(np.arange(steps), np.arange(steps))
    rows, most = [], []
    for i, one in enumerate(np.identity(n)):
        kept = np.tril(limits.retention[i] ** ages)
        added = np.hstack([np.kron(one * limits.efficiency, kept), np.kron(-one, kept), 0 * kept])
        initial = fleet.initial_levels[i] * kept[:, 0]
        rows += [added, -added]
        most += [limits.capacity[i] - initial, initial]
    rows.append(np.kron([1] * n + [-1] * (n + 1), np.identity(steps)))
    limit = np.repeat([*limits.max_input, *limits.max_output, np.inf], steps)
    optimum = linprog(
        np.repeat([0] * 2 * n + [1], steps),
        np.vstack(rows),
        np.concatenate([*most, surplus]),
        bounds=[(0, each) for each in limit],
    ).fun
    bound = foresight_bound(scenario.with_trace(Trace(surplus / hours, step_hours=hours)))
    assert optimum > 0
    assert bound.upper_gwh == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", [5, 6])
def test_the_schedule_attains_the_upper_bound_in_the_environment(seed):
    scenario = random_case(seed)
    bound = foresight_bound(scenario)
    env, policy = StorageDispatchEnv(scenario, action="rates"), Follow(bound.schedule)
    env.reset(seed=0)
    unserved = sum(env.step(policy.action_for(env))[4]["unserved_gwh"] for _ in policy.rates)
    assert unserved == pytest.approx(bound.upper_gwh, rel=1e-6)
    assert bound.schedule["unserved_gwh"].sum() == pytest.approx(bound.upper_gwh)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_bound_scales_with_the_system(scale):
    expected = foresight_bound(random_case(2)).upper_gwh * scale
    bound = foresight_bound(random_case(2, scale=scale))
    assert bound.exact
    assert bound.upper_gwh == pytest.approx(expected, rel=1e-6)


def test_one_store_gains_nothing_from_foresight():
    case = random_case(7)
    scenario = case.with_fleet(Fleet(case.fleet.stores[:1]))
    result = evaluate(scenario, "grtef", foresight=True)
    assert result.foresight.lower_gwh == pytest.approx(single_programme(scenario))
    assert result.table.loc["grtef", "foresight_gap_gwh"] == 0


def test_a_time_limit_leaves_bounds_on_both_sides():
    scenario = random_case(5)
    result = evaluate(scenario, ["ggddf", "exponential"], foresight=True, time_limit=0)
    bound = result.foresight
    assert not bound.exact
    assert bound.lower_gwh == pytest.approx(result.power_floor_gwh)
    assert bound.lower_gwh < single_programme(scenario) < bound.upper_gwh
    assert bound.upper_gwh <= result.table["unserved_gwh"].min() * (1 + 1e-12)


def test_the_schedule_does_not_depend_on_the_number_of_workers():
    alone, shared = (foresight_bound(random_case(6, 2000), jobs=jobs) for jobs in (1, 3))
    assert alone.schedule.equals(shared.schedule)


@pytest.mark.parametrize("weather", [{"split": "test"}, {"ensemble": 74, "seed": 3}])
def test_no_policy_beats_the_bound_on_chosen_weather(weather):
    values = np.random.default_rng(0).normal(0.6, 1, 6 * 366)
    stores = [Store("a", 60, 1, 1, 0.5), Store("b", 20, 1, 1, 0.9)]
    scenario = Scenario(stores, Trace(values, step_hours=24))
    result = evaluate(scenario, ["grtef", "exponential"], foresight=True, **weather)
    bound = result.foresight
    assert bound.exact
    assert bound.streams_start_full == ("ensemble" in weather)
    assert bound.years == pytest.approx(result.years)
    assert result.power_floor_gwh <= bound.lower_gwh < result.table["unserved_gwh"].min()
    assert result.by_year["with_foresight_gwh"].sum() == pytest.approx(bound.upper_gwh)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_limit": 5}, "Ask for foresight"),
        ({"foresight": True, "time_limit": -1}, "zero or more seconds"),
        ({"foresight": True, "time_limit": float("nan")}, "zero or more seconds"),
    ],
)
def test_a_bad_time_limit_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        evaluate(random_case(0), **options)


def test_the_command_shows_each_policys_gap(tideover, tmp_path):
    random_case(5).save(tmp_path / "case.toml")
    arguments = ("evaluate", tmp_path / "case.toml", "--policy", "grtef", "--foresight")
    result = json.loads(tideover(*arguments, "--json").out)
    row, lower = result["policies"]["grtef"], result["foresight"]["lower_gwh"]
    assert row["foresight_gap_gwh"] == pytest.approx(row["unserved_gwh"] - lower)
    assert f"{row['foresight_gap_gwh']:,.2f}" in tideover(*arguments).out
    assert "as far as the search could tell" in tideover(*arguments, "--time-limit", 0).out


def test_a_plain_evaluation_loads_no_solver_and_no_plotting():
    code = (
        "import sys, tideover.evaluation.reports.summary, tideover.cli.app;"
        "print(*{'highspy', 'cma', 'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(
    "name", ["gb2050-real", pytest.param("paper-2-real", marks=pytest.mark.slow)]
)
def test_the_real_trace_matches_the_independent_optimum(shared, name):
    expected = json.loads((shared / "expected.json").read_text())["scenarios"][name]
    bound = foresight_bound(shared / "scenarios" / f"{name}.toml")
    assert [bound.lower_gwh, bound.upper_gwh] == pytest.approx(
        [expected["foresight_gwh"]] * 2, 1e-6
    )


def test_a_failure_of_the_solver_is_not_taken_for_a_time_out():
    fleet = Fleet([Store("a", 10, 1, 1, 1), Store("b", 10, 1, 1, 1)])
    programme = Programme(fleet.limits(), np.array([-1.0, -2.0]))
    assert programme.solve(np.zeros(2), end=np.full(2, 9.0)) is None
    with pytest.raises(InputError, match="status 'Infeasible'"):
        programme.solve(np.array([50.0, 0.0]))


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_ends_a_solve_that_has_begun(jobs):
    scenario = load_scenario("paper-2")
    programmes = [Programme(scenario.fleet.limits(), scenario.trace.values[:60_000]) for _ in "ab"]
    solves = [partial(each.solve, scenario.fleet.initial_levels) for each in programmes]

    def press_once_solving():
        while len(interrupts._STOPS) < jobs:
            time.sleep(0.01)
        time.sleep(0.05)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=press_once_solving, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        Workers(jobs).map(solves)
    assert programmes[0]._highs.getModelStatus().name == "kTimeLimit"
