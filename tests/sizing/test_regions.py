"""Sizing with regions, and with lines on offer."""

from dataclasses import replace

import pytest
from regional import drawn_regions, least_cost_of
from systems_to_size import optimum

from tideover.envs import Cost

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
