from dataclasses import replace

import numpy as np
import pytest
from cases import small_system

from tideover.envs import Fleet, Generator, Scenario, Store, load_scenario
from tideover.evaluation import Estimate, evaluate
from tideover.evaluation.reports.summary import Summary
from tideover.evaluation.verdicts import judge
from tideover.policies import Policy
from tideover.traces import Trace


@pytest.mark.parametrize(
    ("estimate", "verdict"),
    [
        (Estimate(10, 5, 24, 20), "meets"),
        (Estimate(10, 5, 25, 20), "cannot tell"),
        (Estimate(30, 24, 40, 20), "cannot tell"),
        (Estimate(30, 25, 40, 20), "misses"),
        (Estimate(1, 0, 2, 3), "cannot tell"),
        (Estimate(900, 25, 4000, 1), "misses"),
        (Estimate(0, None, None, 0), "cannot tell"),
        (Estimate(900, None, None, 1), "cannot tell"),
    ],
)
def test_a_verdict_follows_the_interval_and_the_count_of_events(estimate, verdict):
    assert judge(estimate, 24) == verdict


def test_a_fleet_that_never_falls_short_passes_only_on_long_weather():
    system = small_system(step_hours=24)
    ample = system.with_fleet([Store("vast", 1e6, 100, 100, 0.9)])
    short = evaluate(ample, "grtef")
    assert (short.verdict("grtef"), short.follow_up.verdict("grtef")) == ("cannot tell", "meets")
    assert short.follow_up.rollouts["grtef"].events == 0
    strict = replace(ample, reliability_gwh_per_year=1e-3)
    long = evaluate(strict, "grtef", ensemble=10_000)
    assert (long.verdict("grtef"), long.follow_up) == ("cannot tell", None)
    assert "--ensemble 100000" in Summary(long).advice()[-1]


def test_what_cannot_be_checked_says_what_would_tell():
    class Mine(Policy):
        """Keeps to one order."""

        def act(self, state):
            return [0, -1]

    slow = evaluate(small_system(years=4, step_hours=24), Mine)
    assert slow.follow_up is None
    (_, policy), (command,) = Summary(slow).answer(), Summary(slow).advice()
    assert "Mine (Keeps to one order)" in policy
    assert command.endswith("--policy Mine --ensemble 10000")
    brief = evaluate(small_system(years=1), "grtef")
    assert brief.follow_up is None
    assert "give a longer trace" in Summary(brief).advice()[-1]
    assert evaluate(Scenario([Store("a", 1, 1, 1, 1)], [1]), "grtef").verdict("grtef") is None


def test_the_adequacy_figures_of_a_case_worked_by_hand():
    # Forty years, with shortfalls of 1, 2 and 3 GW for two hours, one across midnight.
    values = np.ones(40 * 8766)
    values[[10, 11]], values[[24 * 400 - 1, 24 * 400]], values[[90_000, 90_001]] = -2, -3, -4
    scenario = Scenario([Store("a", 50, 1, 1, 1)], Trace(values), demand_gwh_per_year=600)
    row = evaluate(scenario, "grtef").to_dict()["policies"]["grtef"]
    expected = {
        "eens_gwh_per_year": 12 / 40,
        "lole_hours_per_year": 6 / 40,
        "loss_of_load_days_per_year": 4 / 40,
        "unserved_share_of_demand": 12 / 40 / 600,
        "worst_5_percent_gwh_per_year": (6 + 4) / 2,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_demand_is_known_where_the_scenario_gives_it(tmp_path):
    assert load_scenario().demand_gwh_per_year == 600_000
    assert load_scenario().with_trace([1.0]).demand_gwh_per_year is None
    (tmp_path / "d.csv").write_text("time,load_gw,wind_gw\n2020-01-01,1,4\n2020-01-02,3,1\n")
    (tmp_path / "s.toml").write_text(
        'trace.demand = { file = "d.csv", column = "load_gw" }\n'
        'trace.generation = [{ file = "d.csv", column = "wind_gw" }]\n'
        'stores = [{ name = "a", capacity_gwh = 9, output_gw = 2, input_gw = 1, efficiency = 1 }]'
    )
    assert load_scenario(tmp_path / "s.toml").demand_gwh_per_year == 2 * 8766


@pytest.mark.parametrize(
    ("years", "words"),
    [(3, "too short to tell whether its lead over"), (20, "It leads {} by"), (60, None)],
)
def test_the_headline_agrees_with_the_interval_of_the_gap_in_cost(years, words):
    residual = np.tile([4.0, -3.0], years * 183) + np.random.default_rng(0).random(years * 366)
    fleet = Fleet(
        [Store("a", 200, 4, 4, 0.9)], generators=[Generator("gas", 4, 90)], lost_load_per_mwh=1e4
    )
    found = evaluate(
        Scenario(fleet, Trace(residual, step_hours=24)), ["stores-first", "generators-first"]
    )
    best, second = found.ranking
    low, summary = found.cost_difference(second, best).low, Summary(found)
    assert low is None if years == 3 else low > 0
    cautions = summary.answer()[2:]
    assert [words.format(second) in each for each in cautions] == [True] * bool(words)
