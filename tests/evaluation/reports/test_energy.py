import numpy as np
import pytest

from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.evaluation import evaluate
from tideover.evaluation.energy import energy_mix
from tideover.evaluation.reports.balance import by_month
from tideover.evaluation.reports.summary import Summary
from tideover.traces import Trace

DAYS = 3 * 365 + 40
RNG = np.random.default_rng(0)
SOURCES = {"wind": RNG.gamma(2, 1.6, DAYS), "river": np.full(DAYS, 0.7)}
TRACE = Trace.from_parts(RNG.uniform(4, 8, DAYS), SOURCES, step_hours=24)
GENERATORS = [Generator("gas", 1, 90), Generator("nuclear", 1, 10, minimum_gw=0.5)]
LAKE = Store("lake", 90, 2, 0, 1, inflow_gw=0.4)
PUMPED = Store("pond", 20, 1, 1, 0.7, inflow_gw=0.2, minimum_output_gw=0.1, leakage_per_hour=1e-4)


def system(store, trace=TRACE, **more):
    fleet = Fleet(
        [store, Store("cells", 30, 1, 1, 0.8)], generators=GENERATORS, lost_load_per_mwh=1000
    )
    return Scenario(fleet, trace, **more)


def unbalanced(mix):
    supply = sum(row["gwh"] for row in mix["generated"]) + mix["unserved"]
    return supply - mix["curtailed"] - mix["taken_by_stores"] - mix["demand"]


@pytest.mark.parametrize("store", [LAKE, PUMPED])
def test_the_mix_and_the_months_add_up_and_agree(store):
    run = evaluate(system(store), "exponential", jobs=1)
    result = run.rollouts["exponential"]
    mix, months = energy_mix(run.scenario.fleet, run.weather, result), by_month(run)
    named = {row["name"]: row["gwh"] for row in mix["generated"]}
    assert list(named) == ["wind", "river", "gas", "nuclear", store.name]
    assert named["river"] == pytest.approx(0.7 * 8766)
    assert min(mix["curtailed"], mix["taken_by_stores"], mix["unserved"]) > 0
    assert unbalanced(mix) == pytest.approx(0, abs=1e-6)
    supply = months.filter(regex="^(source|generation|discharge|unserved)_").sum(axis=1)
    uses = months.filter(regex="^(demand|charge|curtailed)_").sum(axis=1)
    assert supply.to_numpy() == pytest.approx(uses.to_numpy())
    yearly = months.mul(months["hours"], axis=0).sum() / result.years
    assert months["hours"][[1, 2, 3]].tolist() == [4 * 744, 3 * 672 + 9 * 24, 3 * 744]
    net = yearly.filter(regex="^charge_").sum() - yearly.filter(regex="^discharge_").sum()
    assert net == pytest.approx(mix["taken_by_stores"] - named[store.name])
    assert yearly[["generation_gw:gas", "curtailed_gw", "demand_gw"]].tolist() == pytest.approx(
        [named["gas"], mix["curtailed"], mix["demand"]]
    )


def test_the_mix_is_of_the_years_that_an_ensemble_met_and_a_residual_says_what_it_hides():
    for trace in (TRACE, Trace(TRACE.values, step_hours=24)):
        run = evaluate(system(LAKE, trace), "exponential", ensemble=1, streams=1, jobs=1)
        mix = energy_mix(run.scenario.fleet, run.weather, run.rollouts["exponential"])
        assert unbalanced(mix) == pytest.approx(0, abs=1e-6)
        assert mix["sources_known"] == (trace is TRACE) == (len(Summary(run).mix()) == 1)
    assert mix["demand"] == pytest.approx(-8766 * run.weather.to_trace().values.mean())


def test_the_answer_has_the_standards_unit_and_the_currency_and_no_file_or_flag():
    scenario = system(LAKE, reliability_hours_per_year=3, currency="CHF")
    summary = Summary(evaluate(scenario, {"runs/mine.safetensors": "exponential"}, jobs=1))
    headline, *rest = summary.answer()
    assert "hours a year" in headline.partition("standard of 3 hours")[0]
    assert "bn CHF a year" in headline
    assert not any(word in "".join([headline, *rest]) for word in ("safetensors", "--"))
    assert "--ensemble" in summary.advice()[0]
    assert all("CHF a year" in header for header in summary.costs()[0].headers[1:])
