"""`solve`, `certify` and `regret` with generators, outages and inflow."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optima import lattice_cost

from tideover.envs import Fleet, Generator, Scenario, Store, TaskVectorEnv, load_task
from tideover.evaluation import policy_for, regret, rollout, score
from tideover.policies import Policy
from tideover.traces import InputError, MarkovChain, Trace
from tideover.training import Solution, certify, solve, train
from tideover.training.settings import MarginalSettings

MOVES, BACKUP = [[0.8, 0.2], [0.15, 0.85]], "StorageBackup-v0"
GAS = Generator("gas", 1, 1000)
FAILING = Generator("gas", 2, 1000, units=2, forced_outage_rate=0.2, repair_hours=10)
TANK, LAKE, BATTERY = (24, 2, 2, 0), (24, 2, 0, 1), (6, 2, 3, 0)


def system(residuals, stores, generator):
    made = [Store(f"s{i}", *row[:3], 1, inflow_gw=row[3]) for i, row in enumerate(stores)]
    fleet = Fleet(made, generators=[generator], lost_load_per_mwh=10_000)
    return Scenario(fleet, Trace.from_chain(MarkovChain(residuals, MOVES), years=4))


def on_lattice(residuals, stores, generator):
    chances = (0.025, 0.1) if generator.fails else (0, 1)
    return 8766e7 * lattice_cost(stores, residuals, MOVES, (generator.units, 0.1, *chances))


OUTAGES = [-4, 3], [LAKE, BATTERY], FAILING


@pytest.mark.parametrize(
    ("case", "published"),
    [
        (([-3, 4], [TANK, BATTERY], GAS), 9.18801e9),
        (([-4, 3], [LAKE, BATTERY], GAS), 1.655675e10),
        (OUTAGES, None),
        (([-7, 1], [(2, 2, 1, 3), (8, 3, 3, 1)], FAILING), None),  # more inflow than room or output
    ],
)
def test_the_bounds_hold_the_least_cost_on_a_lattice(case, published):
    least, solved = on_lattice(*case), solve(system(*case), effort=0.02, jobs=1)
    assert least == pytest.approx(published or least, rel=1e-5)
    assert solved.lower_cost_per_year <= least <= solved.upper_cost_per_year
    assert solved.upper_cost_per_year < 1.02 * solved.lower_cost_per_year
    assert "least operating cost" in solved.summary()[0]


def test_the_solved_policy_attains_its_bound_from_its_file_in_python_and_in_any_order(tmp_path):
    scenario, file = system(*OUTAGES), tmp_path / "best.safetensors"
    (solved := solve(scenario, effort=0.02, jobs=1)).save(file)
    long = scenario.with_trace(Trace.from_chain(scenario.trace.chain, years=40))
    found = rollout(long, file)
    cost = (found.running_cost + 1e7 * found.unserved_gwh) / found.years
    assert cost == pytest.approx(solved.upper_cost_per_year, rel=0.05)
    short = scenario.with_trace(scenario.trace.values[:300])
    turned = short.with_fleet(short.fleet.with_stores(short.fleet.stores[::-1]))
    asked = type("Asked", (Policy,), {"action": "rates", "act": lambda _, s: solved.act(s)})
    wanted = rollout(short, file).running_cost
    assert rollout(short, asked).running_cost == pytest.approx(wanted)
    assert rollout(turned, file).running_cost == pytest.approx(wanted, rel=0.01)
    assert_allclose(Solution.load(file).marginal_values([9, 3]), solved.marginal_values([9, 3]))
    with pytest.raises(InputError, match="other generators"):
        rollout(short.with_generators([GAS]), solved.rule)


@pytest.mark.slow
def test_a_certificate_holds_the_least_cost():
    scenario, least = system(*OUTAGES), on_lattice(*OUTAGES)
    policy = train(scenario, "marginal", effort=0.1, settings=MarginalSettings(rounds=1), jobs=1)
    found = certify(scenario, policy, effort=0.01, jobs=1)
    assert 0.9 * least < found.lower_cost_per_year <= least <= found.upper_cost_per_year
    assert found.upper_cost_per_year < 1.1 * least
    assert "costs at most" in found.summary()[0]


@pytest.mark.parametrize("bound", [solve, partial(certify, policy="grtef")])
def test_what_no_chain_holds_is_refused(bound):
    scenario = system(*OUTAGES)
    with pytest.raises(InputError, match="nothing to decide"):
        bound(scenario.with_fleet(scenario.fleet.with_stores([])))
    with pytest.raises(InputError, match="the inflow to 'lake' is a series"):
        bound("gb2050-backup")
    with pytest.raises(InputError, match="601 states of repair"):
        bound(scenario.with_generators([replace(FAILING, units=600)]))


def test_on_the_backup_task_regret_is_the_cost_above_the_optimum():
    task = load_task(BACKUP)
    rule = score(task, "grtef", effort=0.1)
    assert rule.operating_cost_per_year == pytest.approx(1e7 * rule.rule_gwh_per_year, rel=1e-4)
    assert rule.unserved_gwh_per_year < rule.rule_gwh_per_year
    lost = regret(task, "grtef", effort=0.25, jobs=1)
    assert lost.gwh_per_year == pytest.approx(
        rule.rule_gwh_per_year - rule.best_gwh_per_year, rel=0.05
    )
    envs, optimum = TaskVectorEnv(2000, task, reward="plain"), policy_for(task, "optimum")
    envs.reset(seed=0)
    before, actions = optimum.action_values(envs.state), np.arange(2000) % len(task.orders.table)
    surprise = envs.step(actions)[1] - before.q[range(2000), actions]
    surprise += optimum.action_values(envs.state).value
    assert surprise.mean() == pytest.approx(-rule.best_gwh_per_year / 8766, abs=0.15)
