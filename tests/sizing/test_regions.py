"""Sizing with regions, and with lines on offer."""

import json
from dataclasses import replace

import pytest
from regional import drawn_regions, least_cost_of
from systems_to_size import BULK, GAS, QUICK, island, optimum

from tideover.envs import Cost, Line, load_scenario
from tideover.sizing import size
from tideover.traces import InputError, Trace

DIMENSIONS = "capacity_gwh", "output_gw", "input_gw"
PER_KW_YEAR = {"g0": 900, "a-b": 500, "c-b": 100}


def on_offer(seed):
    scenario = drawn_regions(seed)
    fleet, costs = scenario.fleet, {k: Cost(capacity_per_kw_year=v) for k, v in PER_KW_YEAR.items()}
    first, second, third = fleet.lines
    first = replace(first, capacity_gw=1, reverse_gw=[0, 0.5, 1, 3][seed % 4], cost=costs["a-b"])
    fleet = replace(
        fleet,
        stores=[replace(store, fixed=DIMENSIONS) for store in fleet],
        generators=[replace(each, cost=costs.get(each.name)) for each in fleet.generators],
        lines=[first, replace(second, capacity_gw=1, cost=costs["c-b"]), third],
    )
    return replace(scenario, fleet=fleet)


@pytest.mark.parametrize("seed", range(12))
def test_with_foresight_lines_are_sized_as_by_a_plain_programme_and_pay_for_themselves(seed):
    scenario = on_offer(seed)
    found, years = optimum(scenario), 80 / 8766
    least = least_cost_of(scenario, price_of={k: v * years for k, v in PER_KW_YEAR.items()})
    assert found.annual_cost == pytest.approx(1e6 * least / years, rel=1e-5)
    assert found.foresight["lower_cost"] <= 1e6 * least / years * (1 + 1e-9)
    result = found.to_dict()
    for row in result["earnings"].values():
        assert row["revenue_over_cost"] == pytest.approx(1, abs=1e-3)
    assert not result["optimality"]["out_of_balance"]
    assert {*result["earnings"], *result["optimality"]["cost_must_fall_by"]} == {*PER_KW_YEAR}
    # Even a line that is not built keeps its proportion, for the next sizing.
    assert optimum(found.scenario).annual_cost == pytest.approx(found.annual_cost, rel=1e-5)
    assert found.scenario.fleet.lines[0]._reverse_share == pytest.approx([0, 0.5, 1, 3][seed % 4])
    assert found.scenario.fleet.lines[2] == scenario.fleet.lines[2]


def windy_north(stores=True):
    """The island's wind stands apart from its demand, and the line between them is on offer."""
    alone = island(2.6)
    parts, fleet = alone.trace.parts, alone.fleet
    north = Trace.from_parts(0.1 * parts["demand"], {"wind": parts["wind"]}, step_hours=24)
    trace = Trace.from_regions(
        {"south": Trace.from_parts(parts["demand"], {}, step_hours=24), "north": north}
    )
    fleet = replace(
        fleet,
        stores=[replace(BULK, region="north"), replace(QUICK, region="south")] * stores,
        generators=[replace(GAS, region="south")],
        regions=["south", "north"],
        lines=[Line("north", "south", 5, 1, cost=Cost(capacity_per_kw=3000))],
    )
    return replace(alone, fleet=fleet, trace=trace)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "stores"), [("exponential", True), ("marginal", True), ("marginal", False)]
)
def test_a_real_operator_builds_about_the_same_line(policy, stores):
    scenario = windy_north(stores)
    least, found = optimum(scenario), size(scenario, policy, effort=0.15, jobs=1)
    assert least.annual_cost * (1 - 1e-5) < found.annual_cost < 1.06 * least.annual_cost
    (foreseen,), (line,) = least.scenario.fleet.lines, found.scenario.fleet.lines
    assert line.capacity_gw == pytest.approx(foreseen.capacity_gw, rel=0.15)
    assert line.reverse_gw == pytest.approx(line.capacity_gw / 5)
    if policy == "marginal":
        ratio = found.figures["earnings"]["north-south"]["revenue_over_cost"]
        assert 0.6 < ratio < 1.4  # so short a search comes no nearer


def test_an_hour_counts_once_and_a_dear_line_is_not_built():
    scenario = windy_north()
    cheap = replace(scenario, fleet=replace(scenario.fleet, lost_load_per_mwh=300))
    assert optimum(cheap).figures["unserved_hours_per_year"] > 100
    held = optimum(replace(cheap, reliability_hours_per_year=100))
    assert 80 < held.figures["unserved_hours_per_year"] <= 100
    dear = replace(scenario.fleet.lines[0], cost=Cost(capacity_per_kw=1e5))
    found = optimum(replace(scenario, fleet=replace(scenario.fleet, lines=[dear]))).figures
    assert "north-south" not in found["earnings"]
    assert 0.5 < found["optimality"]["cost_must_fall_by"]["north-south"] < 1


def test_the_command_bounds_a_line_and_names_it(tideover, tmp_path):
    windy_north().save(given := tmp_path / "given.toml")
    quick = "size", given, "--foresight", "--no-compare", "--out", tmp_path / "sized.toml"
    run = tideover(*quick, "--fix", "north-south.capacity_gw=0.5")
    assert "Its regions are joined by north-south (0.5 GW)" in " ".join(run.out.split())
    assert load_scenario(tmp_path / "sized.toml").fleet.lines[0]._both_ways_gw == (0.5, 0.1)
    result = json.loads(tideover(*quick, "--at-most", "north-south.capacity_gw=0.25", "--json").out)
    assert result["lines"][0]["capacity_gw"] == 0.25
    assert result["earnings"]["north-south"]["revenue_over_cost"] > 1.1
    assert result["earnings"]["north-south"]["held_by"] == "bound"


@pytest.mark.parametrize("policy", ["general", "learned"])
def test_policies_for_one_node_refuse(policy):
    with pytest.raises(InputError, match="only stores on one node"):
        size(windy_north(), policy)
