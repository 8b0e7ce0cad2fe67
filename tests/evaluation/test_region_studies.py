"""`outlook` and `credit` with regions. Every system has one shape, so they share their kernels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Generator, Line, Scenario, Store
from tideover.evaluation import credit, outlook
from tideover.traces import InputError, MarkovChain, Trace

RNG, STEPS = np.random.default_rng(0), 4 * 366
NORTH, SOUTH = RNG.normal(3, 2, STEPS), RNG.normal(-1.5, 1, STEPS)
RECORD = Trace.from_regions({"north": NORTH, "south": SOUTH, "hub": 0}, step_hours=24)
CHAIN = MarkovChain({"north": [-1, 1], "south": [1, -1], "hub": 0}, np.eye(2) * 0.98 + 0.01, 24)
WHEN = {"date": "2030-01-10", "until": "2030-01-20", "policy": "ggddf-level", "seasons": 400}


def system(trace, *lines, gas_gw=0.0, gas_in="south"):
    fleet = Fleet(
        [Store("pond", 1e-9, 1, 1, 1, region="south")],
        generators=[Generator("gas", gas_gw, region=gas_in)],
        regions=["north", "south", "hub"],
        lines=lines,
    )
    return Scenario(fleet, trace)


def steady(north, south, hub=0):
    return Trace.from_regions({"north": north, "south": south, "hub": hub}, step_hours=24)


def test_an_outlook_gives_each_regions_risk_with_a_line_that_fails():
    line = Line("north", "south", 2, forced_outage_rate=0.25, repair_hours=24)
    trace = steady(np.full(STEPS, 5.0), np.full(STEPS, -2.0))
    found = outlook(system(trace, line), **WHEN).to_dict()
    south, north = found["regions"]["south"], found["regions"]["north"]
    assert south["expected_hours_short"] == pytest.approx(240 * 0.25, rel=0.1)
    assert south["expected_unserved_gwh"] == pytest.approx(found["expected_unserved_gwh"])
    assert north["chance_of_shortfall"] == north["expected_unserved_gwh"] == 0
    full = found["lines"]["north-south"]["expected_hours_at_limit"]
    assert full + south["expected_hours_short"] == pytest.approx(240)


@pytest.mark.parametrize("given", [-2.0, {"north": 1.0, "south": -3.0}])
def test_the_present_is_split_among_the_regions(given, tmp_path):
    found = outlook(system(RECORD, Line("north", "south", 0.5)), **WHEN, residual_gw=given)
    now = {name: each["residual_gw"] for name, each in found.now["regions"].items()}
    assert (sum(now.values()), now["hub"]) == (pytest.approx(-2), 0)
    if isinstance(given, dict):
        assert now == pytest.approx(given | {"hub": 0})
        assert found.now["unserved_gw"] == pytest.approx(2.5)
        found.save(tmp_path)
        assert "--residual=south=-3.0" in (tmp_path / "report.html").read_text()


def test_recent_weather_with_regions_gives_their_present():
    recent = Trace.from_regions({"north": [4, 1], "south": [-1, -3]}, "2030-01-09", 24)
    found = outlook(system(RECORD), **WHEN, recent=recent)
    assert_allclose([each["residual_gw"] for each in found.now["regions"].values()], [1, -3, 0])


@pytest.mark.parametrize(("short", "spare"), [("north", "south"), ("south", "north")])
def test_states_with_one_total_are_told_apart_by_their_regions(short, spare):
    scenario = system(Trace.from_chain(CHAIN, 3))
    found = outlook(scenario, **WHEN, residual_gw={short: -1, spare: 1}).to_dict()["regions"]
    assert found[short]["chance_of_shortfall"] == 1
    assert found[spare]["chance_of_shortfall"] == pytest.approx(1 - 0.99**9, abs=0.04)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"north": 1}, "'south' is missing"), ({"nort": 1}, "Unknown region 'nort'")],
)
def test_a_present_that_does_not_fit_the_regions_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        outlook(system(RECORD), **WHEN, residual_gw=given)


def gw(found):
    return found.efc().gw, found.elcc().gw


@pytest.mark.parametrize("ends", [("north", "south"), ("south", "north")])
def test_a_line_from_a_region_that_always_has_plenty_is_firm(ends):
    found = credit(system(steady(9, SOUTH), Line(*ends, 1)), "-".join(ends))
    assert gw(found) == pytest.approx((1, 1))
    assert found.to_dict()["in_regions"] == list(ends)
    assert f"in each of {ends[0]} and {ends[1]}" in found._printed()[0]


def test_a_line_is_worth_no_more_than_it_can_bring():
    scenario = system(steady(0.75, SOUTH), Line("north", "south", 1e9, 0))
    found = credit(scenario, "north-south")
    assert found.to_dict()["in_regions"] == ["south"]
    assert gw(found) == pytest.approx((0.75, 0.75), rel=1e-3)


def test_a_generator_behind_a_full_line_is_worth_what_gets_through():
    scenario = system(steady(0, SOUTH), Line("north", "south", 1), gas_gw=5, gas_in="north")
    assert credit(scenario, "gas").efc().gw == pytest.approx(1, rel=1e-3)
    assert gw(credit(scenario, "gas", region="south")) == pytest.approx((1, 1), rel=1e-3)
    assert gw(credit(replace(scenario, fleet=replace(scenario.fleet, lines=())), "gas")) == (0, 0)


def test_power_that_cannot_reach_the_shortfall_matches_nothing():
    found = credit(system(steady(9, SOUTH), gas_gw=1), "gas", region="north")
    assert found.efc().gw is None
    said = " ".join(part for part in found._printed() if isinstance(part, str))
    assert "no firm capacity in north was found" in said
    assert "add --region south" in said


def test_a_source_is_taken_from_its_own_region():
    south = Trace.from_parts(-SOUTH.clip(max=0), {"tide": np.full(STEPS, 0.5)}, step_hours=24)
    assert gw(credit(system(steady(9, south)), "tide")) == pytest.approx((0.5, 0.5))


def test_markov_weather_takes_the_power_in_one_region():
    scenario = system(Trace.from_chain(CHAIN, 3), gas_gw=0.5)
    assert gw(credit(scenario, "gas", ensemble=32)) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize(
    ("of", "region", "message"),
    [("north-south", None, "Give it a capacity"), ("pond", "sout", "Unknown region 'sout'")],
)
def test_a_credit_that_cannot_be_placed_is_refused(of, region, message):
    with pytest.raises(InputError, match=message):
        credit(system(RECORD, Line("north", "south", 0)), of, region=region)
