"""Regions and lines in scenario files, traces, chains, specs and policy files."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tideover.envs import Cost, Fleet, Generation, Generator, Line, Scenario, Store, load_scenario
from tideover.envs.interfaces.scenario_data import scenario_data, scenario_from
from tideover.envs.model.capabilities import takes
from tideover.fileio.errors import DataWarning, InputError
from tideover.fileio.tensor_files import read_tensors
from tideover.policies import Exponential, TrainedPolicy
from tideover.traces import Ensemble, MarkovChain, Record, Trace, fit_chain, fit_weather_model
from tideover.traces.trace import regions_in

DAYS = pd.date_range("2000-01-01", "2004-12-31", freq="D", name="time")
DRAWS = np.random.default_rng(0).uniform(0.1, 1, (4, len(DAYS)))
DATA = pd.DataFrame(dict(zip(["a", "b", "wind", "open"], DRAWS, strict=True)), DAYS)
MOVES = [[0.8, 0.2], [0.15, 0.85]]

REGIONS = """
[[regions]]
name = "north"
demand = { file = "data.csv", column = "a", unit = "GW" }
[[regions]]
name = "south"
demand = { file = "data.csv", column = "b", unit = "GW" }
[[regions]]
name = "sea"
[[regions]]
name = "hub"
"""
GENERATION = """
[[trace.generation]]
name = "steady"
region = "south"
constant_gw = 0.25
[[trace.generation]]
name = "wind"
region = "sea"
file = "data.csv"
column = "wind"
unit = "capacity_factor"
capacity_gw = 2
cost = { capacity_per_kw = 100 }
"""
PLANT = """
[[stores]]
name = "battery"
region = "north"
capacity_gwh = 10
output_gw = 1
input_gw = 1
efficiency = 0.8
[[generators]]
name = "gas"
region = "south"
capacity_gw = 1
[[lines]]
from = "north"
to = "south"
capacity_gw = 2
reverse_gw = 1
"""
PARALLEL = """
[[lines]]
from = "north"
to = "south"
capacity_gw = 0.5
units = 2
forced_outage_rate = 0.1
repair_hours = 48
availability = { file = "data.csv", column = "open", unit = "capacity_factor" }
cost = { capacity_per_kw = 5 }
"""
WHOLE = REGIONS + GENERATION + PLANT + PARALLEL
MIXED = WHOLE.replace(
    'demand = { file = "data.csv", column = "a", unit = "GW" }',
    'residual = { file = "data.csv", column = "a", unit = "GW", positive = "deficit" }',
)
MARKOV = f"""
regions = ["north", "south", "hub"]
[trace.markov]
residual_gw = {{ north = [-3, 4], south = [2, -1], hub = 0 }}
transitions = {MOVES}
years = 1
{PLANT}"""


@pytest.fixture
def load(tmp_path):
    DATA.to_csv(tmp_path / "data.csv")

    def loaded(text):
        (tmp_path / "system.toml").write_text(text)
        return load_scenario(tmp_path / "system.toml")

    return loaded


def assert_agree(trace):
    """Its total, its regions' residuals and its parts all tell one story."""
    own = regions_in(trace.series)
    np.testing.assert_allclose(sum(own.values()), trace.values, atol=1e-12)
    assert trace.parts.regions == {"wind": "sea", "steady": "south"}
    np.testing.assert_allclose(own["sea"], trace.parts["wind"])
    np.testing.assert_allclose(own["south"], 0.25 - trace.parts.demands["south"])


def test_each_region_has_its_own_residual(load):
    scenario = load(WHOLE)
    trace, own = scenario.trace, regions_in(scenario.trace.series)
    assert scenario.fleet.regions == ("north", "south", "sea", "hub")
    np.testing.assert_allclose(
        list(own.values()), [-DATA.a, 0.25 - DATA.b, 2 * DATA.wind, 0 * DATA.a]
    )
    np.testing.assert_allclose(trace.parts["demand"], DATA.a + DATA.b)
    assert list(trace.parts.demands) == ["north", "south"]
    assert scenario.demand_gwh_per_year == pytest.approx((DATA.a + DATA.b).mean() * 8766)
    assert scenario.generation[0].region == "sea"
    first, second = scenario.fleet.lines
    assert (first, second.name) == (Line("north", "south", 2, 1), "north-south 2")
    np.testing.assert_allclose(trace.series[second.availability], DATA.open)


def test_a_ready_residual_leaves_the_total_demand_unknown(load):
    scenario = load(MIXED)
    assert "demand" not in scenario.trace.parts
    assert scenario.demand_gwh_per_year is None
    np.testing.assert_allclose(scenario.trace.values, load(WHOLE).trace.values)


def test_a_share_is_of_all_the_regions_demand(load):
    shared = WHOLE.replace("capacity_gw = 2\ncost", "share = 0.5\ncost")
    parts = load(f"[trace]\novercapacity = 0.2\n{shared}").trace.parts
    assert parts["wind"].mean() == pytest.approx(0.6 * parts["demand"].mean())


@pytest.mark.parametrize("text", [WHOLE, MIXED], ids=["demands", "mixed"])
def test_regions_stay_together(load, text):
    scenario = load(text)
    trace = scenario.trace
    resized = scenario.with_generation([Generation("wind", 5, cost=Cost(capacity_per_kw=1))])
    np.testing.assert_allclose(regions_in(resized.trace.series)["sea"], 5 * DATA.wind)
    assert resized.trace.series.keys() == trace.series.keys()
    assert (
        Record(resized.trace).signatures[0].split()[1:] == Record(trace).signatures[0].split()[1:]
    )
    others = [trace.sliced(3, 50), Record(trace, "test").to_trace(), scenario.sample_trace(3, 1)]
    for each in [*others, resized.trace, pickle.loads(pickle.dumps(trace))]:
        assert_agree(each)


@pytest.mark.parametrize("text", [WHOLE, MIXED, MARKOV], ids=["demands", "mixed", "markov"])
@pytest.mark.parametrize("keeps_recipe", [True, False])
def test_a_saved_scenario_is_the_same(load, tmp_path, text, keeps_recipe):
    scenario = load(text)
    scenario = scenario.with_generation(replace(s, capacity_gw=3) for s in scenario.generation)
    (tmp_path / "other").mkdir()
    (scenario if keeps_recipe else replace(scenario, recipe=None)).save(tmp_path / "other/s.toml")
    assert len(list((tmp_path / "other").iterdir())) == (1 if keeps_recipe else 2)
    again = load_scenario(tmp_path / "other/s.toml")
    assert (again.fleet, again.generation) == (scenario.fleet, scenario.generation)
    assert again.trace.parts.keys() == scenario.trace.parts.keys()
    assert again.trace.parts.regions == scenario.trace.parts.regions
    assert not again.data_warnings
    for name, values in scenario.trace.series.items():
        np.testing.assert_allclose(again.trace.series[name], values, atol=1e-12)


def test_regions_that_were_merged_are_saved_as_one_node(load, tmp_path):
    scenario = load(WHOLE)
    replace(scenario, fleet=scenario.fleet._on_one_node()).save(tmp_path / "one.toml")
    again = load_scenario(tmp_path / "one.toml")
    assert not again.fleet.regions
    np.testing.assert_allclose(again.trace.values, scenario.trace.values, atol=1e-12)


@pytest.mark.parametrize("text", [WHOLE, MARKOV], ids=["record", "markov"])
def test_a_spec_holds_the_regions(load, text):
    scenario = load(text)
    again = scenario_from(json.loads(json.dumps(scenario_data(scenario), sort_keys=True)))
    assert (again.fleet, again.trace.fingerprint) == (scenario.fleet, scenario.trace.fingerprint)


def test_python_builds_what_a_file_does(load):
    times = {"start": "2000-01-01", "step_hours": 24}
    trace = Trace.from_regions(
        {
            "north": Trace.from_parts(DATA.a, {}, **times),
            "south": Trace.from_parts(DATA.b, {"steady": np.full(len(DAYS), 0.25)}, **times),
            "sea": Trace.from_parts(0 * DATA.a, {"wind": 2 * DATA.wind}, **times),
            "hub": 0,
        }
    )
    read = load(REGIONS + GENERATION + PLANT)
    assert_agree(trace)
    assert list(trace.parts.demands) == ["north", "south"]
    np.testing.assert_allclose(trace.parts["demand"], read.trace.parts["demand"])
    assert (trace.start, trace.step_hours) == (read.trace.start, 24)
    assert (
        Scenario(read.fleet, trace, generation=[Generation("wind", 2)]).generation[0].region
        == "sea"
    )
    with pytest.raises(InputError, match="the trace has it in 'sea'"):
        Scenario(read.fleet, trace, generation=[Generation("wind", 2, region="hub")])


def test_traces_of_regions_must_agree():
    own = Trace.from_parts([1, 2], {"wind": [3, 4]})
    assert list(Trace.from_regions({"a": own, "b": own}).parts) == ["demand", "a wind", "b wind"]
    assert "demand" not in Trace.from_regions({"a": own, "b": [0, 0]}).parts
    assert Trace.from_regions({"a": DATA.a, "b": 1}).step_hours == 24
    with pytest.raises(InputError, match="'b' runs from 2002-01-01"):
        Trace.from_regions({"a": own, "b": Trace([1, 2], "2002-01-01")})
    with pytest.raises(InputError, match="same steps"):
        Trace.from_regions({"a": own}, step_hours=2)
    with pytest.raises(InputError, match="a region of its own"):
        Trace.from_regions({"a": Trace.from_regions({"b": [1]})})


def test_other_stores_keep_the_network(load):
    scenario = load(WHOLE)
    fleet = scenario.with_fleet([Store("new", 1, 1, 1, 1, region="hub")]).fleet
    assert fleet == replace(scenario.fleet, stores=fleet.stores)
    with pytest.raises(InputError, match="'new' has no region"):
        scenario.with_fleet(Fleet([Store("new", 1, 1, 1, 1)]))


def test_regions_may_be_numbered_in_a_table_of_units(load, tmp_path):
    (tmp_path / "units.csv").write_text("Unit,Area,MW\nA,1.0,500\nB,2,300\nC,,100\n")
    fleet = load("""
        regions = [
            { name = 1, demand = { file = "data.csv", column = "a", unit = "GW" } }, { name = 2 }
        ]
        lines = [{ from = 1, to = 2, capacity_gw = 1 }]
        [[generators]]
        file = "units.csv"
        region = 2
        columns = { name = "Unit", region = "Area", capacity_mw = "MW" }
    """).fleet
    assert [each.region for each in fleet.generators] == ["1", "2", "2"]
    assert fleet.lines[0].name == "1-2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WHOLE.replace('region = "north"', 'region = "nort"'), "'battery': unknown region 'nort'"),
        (WHOLE.replace('region = "north"', ""), "'battery' has no region"),
        (WHOLE.replace('region = "sea"', ""), r"generation\[2\] \(wind\) has no region"),
        (WHOLE.replace('region = "sea"', 'region = "see"'), "Did you mean 'sea'"),
        (WHOLE.replace('to = "south"', 'to = "north"'), "to itself"),
        (WHOLE.replace('to = "south"', ""), r"lines\[1\].to: this key is missing"),
        (WHOLE.replace("reverse_gw = 1", "reverse_gw = -1"), "reverse_gw must be"),
        (WHOLE.replace('"hub"', '"sea"'), "2 regions are named 'sea'"),
        (WHOLE + "loss = 0.02", "Lines lose nothing"),
        (WHOLE + "efficiency = 0.98", "Lines lose nothing"),
        (WHOLE + "reactance = 0.1", "Kirchhoff"),
        (WHOLE + "[[links]]", "lines"),
        (WHOLE + "[[buses]]", r"\[\[regions\]\]"),
        (WHOLE + "[[zones]]", r"\[\[regions\]\]"),
        (WHOLE + "[[trace.regions]]", "top of the file"),
        (WHOLE + '[trace.demand]\nfile = "data.csv"', "is for one node"),
        (WHOLE + "[trace.generated]", "weather of one node"),
        (WHOLE + "[trace.markov]", "gives every region's residual"),
        (MIXED.replace('region = "sea"', 'region = "north"'), "already holds its generation"),
        (MIXED.replace("capacity_gw = 2\ncost", "share = 1\ncost"), "gives only a residual"),
        ('regions = [{ name = "north" }, { name = "south" }]' + PLANT, "no region has any demand"),
        ("[[regions]]\n" * 65 + '[[generators]]\nfile = "absent.csv"', "the limit is 64"),
        (MARKOV.replace(", hub = 0", ""), "nothing for the region 'hub'"),
        (MARKOV.replace("hub = 0", "hub = 0, west = 0"), "unknown region 'west'"),
        (MARKOV.replace("[2, -1]", "[2]"), "Region 'south'.*1 state"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_weather_that_does_not_overlap_names_its_regions(load, tmp_path):
    text = WHOLE.replace('"data.csv", column = "b"', '"later.csv", column = "b"')
    DATA.shift(4000, "D").to_csv(tmp_path / "later.csv")
    with pytest.raises(InputError, match=r"region 'north'.* covers 2000.*region 'south'.* 2010"):
        load(text)
    DATA.loc["2001"].to_csv(tmp_path / "data.csv")
    DATA.loc["2002"].to_csv(tmp_path / "later.csv")
    with pytest.warns(DataWarning, match="different years"):
        load(text)


def test_models_of_one_node_are_not_fitted_to_regions(load):
    scenario = load(WHOLE)
    with pytest.raises(InputError, match="one node"):
        fit_chain(scenario.trace)
    with pytest.raises(InputError, match="one node"):
        fit_weather_model(scenario.file)


def test_a_chain_draws_all_its_regions(load):
    scenario = load(MARKOV)
    assert takes("ensemble", scenario)
    assert scenario.trace.chain.residual_gw.tolist() == [[[-1, 3]]]
    weather = Ensemble(scenario.trace, 2)
    assert weather._pool_series["residual_gw:south"].tolist() == [2, -1]
    for trace in (scenario.trace, weather.to_trace(), scenario.sample_trace(2, 5)):
        own = regions_in(trace.series)
        np.testing.assert_array_equal(own["north"], np.array([-3, 4])[trace.states])
        np.testing.assert_array_equal(own["north"] + own["south"] + own["hub"], trace.values)
    assert not takes("ensemble", scenario.with_trace(trace.with_series({"rain": trace.values})))


def test_a_chain_keeps_its_regions(tmp_path):
    chain = MarkovChain({"b": [[1, 2], [3, 4], [5, 6]], "a": [-1, 1]}, MOVES)
    assert chain.regions["a"].shape == chain.residual_gw.shape == (1, 3, 2)
    plain = MarkovChain(chain.residual_gw, MOVES)
    swapped = MarkovChain(dict(zip("ab", chain.regions.values(), strict=True)), MOVES)
    assert len({each.fingerprint for each in (chain, plain, swapped)}) == 3
    for each, version in [(chain, 2), (plain, 1)]:
        each.save(tmp_path / "chain")
        assert read_tensors(tmp_path / "chain", "chain", None)[0]["format_version"] == version
        for again in (MarkovChain.load(tmp_path / "chain"), pickle.loads(pickle.dumps(each))):
            assert again.fingerprint == each.fingerprint
    with pytest.raises(InputError, match="differ in their seasons"):
        MarkovChain({"a": [[1, 2]] * 3, "b": [[1, 2]] * 2}, MOVES)


def test_a_policy_serves_only_its_own_network(load, tmp_path):
    fleet = load(WHOLE).fleet
    TrainedPolicy(Exponential([0.1]), fleet, {}).save(tmp_path / "policy")
    policy, (line, other) = TrainedPolicy.load(tmp_path / "policy"), fleet.lines
    assert policy.for_fleet(fleet).fleet == fleet
    changes = {
        "list of regions": {"regions": fleet.regions[::-1]},
        "number of lines": {"lines": [line]},
        "reverse_gw was 1": {"lines": [replace(line, reverse_gw=2), other]},
        "the route": {"lines": [replace(line, to_region="hub"), other]},
        "'battery', region": {"stores": [replace(fleet.stores[0], region="hub")]},
        "'gas', region": {"generators": [Generator("gas", 1, region="hub")]},
    }
    for message, change in changes.items():
        with pytest.raises(InputError, match=message):
            policy.for_fleet(replace(fleet, **change))
    with pytest.raises(InputError, match="number of regions"):
        policy.for_fleet(fleet._on_one_node())


def test_the_example_loads_without_a_warning():
    scenario = load_scenario(Path(__file__).parents[2] / "examples" / "regions.toml")
    assert scenario.fleet.regions == ("north", "south")
    assert not scenario.data_warnings
