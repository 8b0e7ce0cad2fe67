from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tideover.envs import Scenario, Store, load_task, make_task
from tideover.evaluation import policy_for, rollout, score
from tideover.evaluation.benchmark import protocol, tuning
from tideover.evaluation.benchmark.results import published_agents
from tideover.policies import get_policy
from tideover.policies.interface import program_of
from tideover.policies.rules.threshold import PUBLISHED, read_by_task
from tideover.traces import InputError, MarkovChain, Trace

DAYS = "StorageDays-v0"
CHAIN = MarkovChain([-7, -2, 8], [[0.5, 0.3, 0.2], [0.2, 0.6, 0.2], [0.1, 0.1, 0.8]], step_hours=24)


def own_task(*stores):
    task = make_task(Scenario(list(stores), Trace.from_chain(CHAIN), "mine"))
    return replace(task, scoring=task.scoring._replace(warm_up_years=0, years=1, streams=128))


@pytest.mark.parametrize("name", [DAYS, "StorageBackup-v0", "StorageMany-v0", "StorageRegions-v0"])
def test_it_runs_compiled_and_is_the_two_lines_that_it_prints(name):
    scenario, rule = load_task(name).scenario, policy_for(name, "threshold")
    scenario = scenario.with_trace(scenario.trace.sliced(0, 2000))
    store, share, below, above = rule.numbers.values()
    lines = policy_for(
        name, lambda seen: np.array([below if row[store] < share else above for row in seen])
    )
    assert program_of(rule, scenario.fleet) is not None
    runs = [rollout(scenario, each) for each in (lines, rule, "threshold")]
    for run in runs[1:]:
        assert_allclose(run.final_gwh, runs[0].final_gwh, atol=1e-6)
        assert run.unserved_gwh == pytest.approx(runs[0].unserved_gwh)


def test_a_built_in_task_has_the_rule_that_was_published():
    for name in list(read_by_task(PUBLISHED))[:6]:
        settings = published_agents(load_task(name))["threshold"]["settings"]
        assert settings.startswith(f"{policy_for(name, 'threshold')}, ")
    wanted = published_agents(load_task(DAYS))["threshold"]["score"]
    assert score(DAYS, "threshold").score == pytest.approx(wanted, abs=1e-4)


def test_by_name_it_takes_a_tasks_stores_in_any_order_and_no_others():
    scenario = load_task(DAYS).scenario
    turned = scenario.with_fleet(scenario.fleet.with_stores(list(scenario.fleet)[::-1]))
    ours, theirs = (rollout(each, "threshold").unserved_gwh for each in (turned, scenario))
    assert ours == pytest.approx(theirs)
    other = scenario.fleet.with_stores(replace(s, output_gw=1) for s in scenario.fleet)
    with pytest.raises(InputError, match=r"no built-in task has this fleet.*make_task"):
        get_policy("threshold", other)
    with pytest.raises(InputError, match="is for 2 stores, and the fleet has 3"):
        rollout(load_task("StorageWeeks-v0").scenario, policy_for(DAYS, "threshold"))


@pytest.mark.parametrize("count", [2, 4])
def test_an_own_tasks_is_tuned_once_and_on_validation_weather_alone(count, monkeypatch):
    task = own_task(*(Store(f"s{k}", 600 / 2**k, 4, 4, 0.4 + 0.15 * k) for k in range(count)))
    weathers, drawn = [], protocol.scoring_weather
    monkeypatch.setattr(protocol, "scoring_weather", lambda *a: weathers.append(a[1]) or drawn(*a))
    rule = policy_for(task, "threshold")
    assert set(weathers) == {True}
    ours, grtef = (rollout(task.scenario, each).unserved_gwh for each in (rule, "grtef"))
    assert ours < grtef
    monkeypatch.delattr(tuning, "tuned_threshold")
    assert policy_for(task, "threshold").numbers == rule.numbers


def test_with_no_shortfall_there_is_nothing_to_tune_on():
    task = own_task(Store("a", 1e6, 9, 9, 0.8), Store("b", 1e6, 9, 9, 0.9))
    with pytest.raises(InputError, match=r"nothing to tune.*smaller"):
        policy_for(task, "threshold")
