import html
import itertools
import json
import re
import shlex
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from systems_to_size import BULK, GAS, QUICK, WIND, island, optimum, peaks

from tideover.envs import Cost, Fleet, Generator, Scenario, Sizes, load_scenario
from tideover.envs.model.scenario import note_cap_price
from tideover.evaluation import evaluate, foresight_bound, outlook, rollout
from tideover.sizing import NoFleetError, size
from tideover.sizing.summary import answer
from tideover.traces import InputError, Trace


@pytest.mark.parametrize(
    ("standard", "hours"),
    [({}, 30), ({"reliability_hours_per_year": 3}, 3), ({"reliability_gwh_per_year": 0.055}, 10)],
)
@pytest.mark.parametrize("foresight", [True, False])
def test_generators_are_sized_by_their_screening_curves(standard, hours, foresight):
    found = size(peaks(**standard), foresight=foresight, compare=not foresight, effort=0.2, jobs=1)
    base, peaker = (each.capacity_gw for each in found.scenario.fleet.generators)
    # Base load pays where it runs for 2,000 hours, and a peaker where it runs for 30.
    demand, whole = np.arange(1, 8767) / 1e3, 8.766 - hours / 1e3
    running = 20 * demand + 100 * (demand - 6.766).clip(0) + 1000 * (demand - whole).clip(0)
    least = 1e6 * (200 * 6.766 + 30 * whole) + 1e3 * running.sum()
    assert found.annual_cost == pytest.approx(least, rel=1e-5 if foresight else 5e-4)
    assert found.cost_per_mwh == pytest.approx(found.annual_cost / demand.sum() / 1e3)
    if foresight:
        assert (base, base + peaker) == pytest.approx((6.766, whole), abs=1.1e-3)
        assert found.foresight["lower_cost"] <= least
    else:
        assert "One year of weather proves little" in " ".join(answer(found.to_dict()))


def test_costs_become_yearly_and_add_up():
    found = optimum(island())
    result, (bulk, quick) = found.to_dict(), found.scenario.fleet
    repaid = {n: 0.05 / (1 - 1.05**-n) for n in (20, 30)}
    capital = 1e6 * (bulk.capacity_gwh + 400 * bulk.output_gw + 500 * bulk.input_gw)
    (wind,), (gas,) = result["generation"], result["generators"]
    assert result["stores"][0]["annual_cost"] == pytest.approx(capital * (repaid[20] + 0.02))
    assert wind["annual_cost"] == pytest.approx(1.5e9 * wind["capacity_gw"] * repaid[30])
    built = sum(row["annual_cost"] for row in [wind, gas, *result["stores"]])
    running = 250e3 * gas["gwh_per_year"] + 3e6 * result["unserved_gwh_per_year"]
    assert found.annual_cost == pytest.approx(built + running)
    assert result["emissions_t_per_year"] == pytest.approx(500 * gas["gwh_per_year"])
    assert (quick.capacity_gwh, quick.input_gw) == (40 * quick.output_gw, quick.output_gw)
    assert found.foresight["gap"] < 1e-5


@pytest.mark.parametrize("policy", ["exponential", "marginal"])
def test_a_real_operator_keeps_to_a_cap_and_a_standard_at_a_little_more(policy):
    free = optimum(island())
    cap = 0.5 * free.figures["emissions_t_per_year"]
    scenario = island(emissions_cap_t_per_year=cap, reliability_gwh_per_year=1)
    least, found = optimum(scenario), size(scenario, policy, effort=0.15, jobs=1)
    assert least.figures["emissions_t_per_year"] == pytest.approx(cap, rel=1e-4)
    assert free.annual_cost < least.annual_cost < found.annual_cost < 1.1 * least.annual_cost
    assert found.figures["emissions_t_per_year"] <= cap
    assert found.unserved_gwh_per_year <= 1
    # The price that holds the cap is no part of the cost, when the result is sized again.
    assert found.scenario.cap_price_per_t > 0
    if found.scenario.fleet.names == scenario.fleet.names:
        assert optimum(found.scenario).annual_cost == pytest.approx(least.annual_cost, rel=1e-5)


def test_the_result_does_not_depend_on_the_cores():
    one, two = (size(island(), effort=0.02, jobs=jobs).to_dict() for jobs in (1, 2))
    assert one == two
    assert one["settings"]["policy"] == "marginal"


def test_evaluate_confirms_the_costs_in_the_report(tideover, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failing = replace(GAS, units=4, forced_outage_rate=0.1, repair_hours=100)
    island(generators=[failing], reliability_hours_per_year=30).save("island.toml")
    bounds = "--at-most", "wind.capacity_gw=3", "--fix", "gas.capacity_gw=0.5"
    options = "--foresight", "--effort", 0.02, "--jobs", 1, "--json", "--out", "sized.toml"
    result = json.loads(tideover("size", "island.toml", *bounds, *options).out)
    assert [result[kind][0]["capacity_gw"] for kind in ("generation", "generators")] == [3, 0.5]
    assert result["foresight"]["cost_without"] > result["annual_cost"]
    page = html.unescape(Path("sized.html").read_text(encoding="utf-8"))
    commands = re.findall(r"tideover (evaluate [^<\n]*)", page)
    for command, check in zip(commands, result["reliability"].values(), strict=True):
        (row,) = json.loads(tideover(*shlex.split(command), "--json").out)["policies"].values()
        parts = check["annual_cost_parts"]
        assert row["operating_cost_per_year"] == pytest.approx(
            parts["running"] + parts["lost_load"]
        )


@pytest.mark.parametrize(
    "trace",
    [
        "[trace.generated]\nyears = 1\nwind_share = 0\n[trace.generated.wind]\n"
        "capacity_factor = 0.4",
        "[trace]\novercapacity = 0.2\n[trace.demand]\nfile = 'a.csv'\ncolumn = 'load'\n"
        "unit = 'GW'\n[[trace.generation]]\nfile = 'a.csv'\ncolumn = 'wind'\nname = 'wind'\n"
        "share = 1",
    ],
)
def test_other_generation_is_the_same_once_saved(trace, tmp_path):
    rows = (f"2020-01-01 0{hour}:00,{5 + hour},0.{hour + 1}" for hour in range(4))
    (tmp_path / "a.csv").write_text("\n".join(["time,load,wind", *rows]))
    offer = "cost = { capacity_per_kw = 9, lifetime_years = 7 }\nat_most = { capacity_gw = 99 }"
    (tmp_path / "a.toml").write_text(f"{trace}\n{offer}\n[[generators]]\nname='g'\ncapacity_gw=1")
    given = load_scenario(tmp_path / "a.toml")
    changed = given.with_generation([replace(given.generation[0], capacity_gw=50)])
    changed.save(tmp_path / "b.toml")
    loaded = load_scenario(tmp_path / "b.toml")
    assert loaded.trace.values == pytest.approx(changed.trace.values, abs=1e-4)
    assert loaded.generation[0].capacity_gw == pytest.approx(50)
    assert replace(loaded.generation[0], capacity_gw=50) == changed.generation[0]
    assert 0.2 * 50 < loaded.trace.parts["wind"].mean() < 0.5 * 50


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: size(island(discount_rate=None)), "discount_rate = 0.07"),
        (lambda: size(island(), "learned"), "use marginal or exponential"),
        (lambda: size(island(cyclic_levels=["bluk"])), "Did you mean 'bulk'"),
        (lambda: island(discount_rate=7), "For 7%, write 0.07"),
        (lambda: replace(GAS, cost=Cost(9)), "no capacity_per_kwh. Use capacity_per_kw"),
        (lambda: replace(BULK, at_most=Sizes(capacity_gw=1)), "it has no capacity_gw"),
        (lambda: replace(QUICK, fixed=["capacity_gwh", "output_gw"]), "duration_hours and at_most"),
        (lambda: replace(island(), generation=[replace(WIND, name="wnd")]), "Did you mean 'wind'"),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_limits_out_of_reach_are_named():
    scenario = island(generators=(), reliability_gwh_per_year=1)
    with pytest.raises(NoFleetError, match="reliability_gwh_per_year = 1, even with foresight"):
        optimum(scenario.with_generation([replace(WIND, at_most=Sizes(capacity_gw=2))]))


def steady(**terms):
    """A steady 1 GW, and a cap that lets gas meet half of it."""
    gas = Generator("gas", 1, 50, emissions_t_per_mwh=0.4, cost=Cost(capacity_per_kw_year=30))
    biogas = Generator("biogas", 1, 100, cost=Cost(capacity_per_kw_year=50))
    fleet = Fleet([], generators=[gas, biogas], lost_load_per_mwh=10_000)
    trace = Trace(np.full(1100, -1.0), step_hours=24)
    return Scenario(fleet, trace, **{"emissions_cap_t_per_year": 1_753_200} | terms)


def test_a_cap_may_change_the_merit_order():
    found = size(steady(), effort=0.3, jobs=1)
    assert found.annual_cost == pytest.approx(697.45e6, rel=1e-3)
    assert found.figures["emissions_t_per_year"] <= 1_753_200


def test_the_price_that_holds_a_cap_is_no_cost(caplog):
    gas, biogas = steady().fleet.generators
    sized = steady(cap_price_per_t=200).with_generators(
        [replace(gas, marginal_cost_per_mwh=50 + 0.4 * 200), replace(biogas, capacity_gw=0.75)]
    )
    daily = 24e3 * (0.25 * 50 + 0.75 * 100)
    found = evaluate(sized, foresight=True)
    (row,) = found.to_dict()["policies"].values()
    by_generator = sum(each["running_cost_per_year"] for each in row["generators"].values())
    for cost in (row["operating_cost_per_year"], row["running_cost_per_year"], by_generator):
        assert cost == pytest.approx(365.25 * daily)
    assert rollout(sized, "hybrid").running_cost == pytest.approx(1100 * daily)
    assert outlook(sized, date="2004-11-01", until="2004-11-11").cost.mean == pytest.approx(
        10 * daily
    )
    assert row["within_cap"]
    for bound in (found.foresight, foresight_bound(sized)):
        assert bound.lower_cost == pytest.approx(1100 * 24e3 * 50)  # all gas, whatever the cap
    note_cap_price(sized)
    assert "includes 200 a tonne" in caplog.text


def test_evaluate_says_that_a_system_is_over_its_cap(tideover, tmp_path):
    steady().save(tmp_path / "a.toml")
    said = " ".join(tideover("evaluate", tmp_path / "a.toml").out.split())
    assert "It emits 3,506,400 t a year, which is over the cap of 1,753,200." in said


@pytest.mark.parametrize("rule", [{"at_least": Sizes(capacity_gw=5)}, {"fixed": ["capacity_gw"]}])
def test_the_bound_counts_what_must_be_built(rule):
    found = optimum(island().with_generation([replace(WIND, capacity_gw=5, **rule)]))
    assert found.foresight["gap"] < 1e-5


@pytest.mark.parametrize("compare", [True, False])
@pytest.mark.parametrize(
    "limit", [{"reliability_hours_per_year": 30}, {"emissions_cap_t_per_year": 1e5}]
)
def test_no_search_begins_once_time_is_up(compare, limit, monkeypatch):
    scenario = island(**limit)
    least = optimum(scenario)
    for search in ("operated", "size_system"):
        monkeypatch.setattr(f"tideover.sizing.least_cost.{search}", None)
    found = size(scenario, foresight=True, compare=compare, time_limit=0, jobs=1)
    assert found.cut_short
    assert found.foresight["lower_cost"] <= least.annual_cost <= found.annual_cost
    assert found.figures["unserved_hours_per_year"] <= limit.get("reliability_hours_per_year", 1e9)
    assert found.figures["emissions_t_per_year"] <= limit.get("emissions_cap_t_per_year", 1e99)
    assert ("left no time" in " ".join(answer(found.to_dict()))) == compare


@pytest.mark.parametrize("ticks", [0, 3, 12, 30])
def test_a_comparison_ends_when_time_is_up(ticks, monkeypatch):
    # This clock moves only as the workers read it, so the solver has all the time that it needs.
    clock = itertools.count()
    for module in ("sizing.least_cost", "sizing.with_foresight"):
        monkeypatch.setattr(f"tideover.{module}.time", SimpleNamespace(time=lambda: -1))
    monkeypatch.setattr("tideover.compute.workers.time", SimpleNamespace(time=clock.__next__))
    found = size(island(), "exponential", foresight=True, time_limit=ticks + 1, effort=0.02, jobs=1)
    assert next(clock) == ticks + 1
    assert not found.cut_short
    assert "left no time" in found.foresight["why_none_without"]


def test_a_lone_store_stays_even_if_it_is_little_of_the_cost():
    cheap = replace(BULK, cost=Cost(0.01, 4, 5))
    scenario = island(generators=(), reliability_gwh_per_year=1).with_fleet(Fleet([cheap]))
    found = size(scenario, "exponential", effort=0.05, jobs=1)
    assert found.stores.loc["bulk", "annual_cost"] < 0.1 * found.annual_cost
    assert found.unserved_gwh_per_year <= 1
