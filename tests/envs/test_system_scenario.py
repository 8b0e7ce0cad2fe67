"""Scenarios with generators and inflow."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from tideover.envs import Fleet, Generator, Scenario, Store, load_scenario
from tideover.envs.interfaces.base import _plain
from tideover.envs.interfaces.scenario_data import scenario_from
from tideover.traces import DataWarning, Ensemble, InputError, MarkovChain, Trace
from tideover.training import train

SAMPLE = Path(__file__).parents[1] / "samples" / "scenario-v1-system.toml"
ENV, PLAIN = "tideover:StorageDispatch-v0", [Store("a", 5, 2, 2, 1)]
GENERATED = """
[trace.generated]
years = 3
[[stores]]
name = "lake"
capacity_gwh = 3000
output_gw = 30
input_gw = 0
efficiency = 1
[stores.inflow]
"""


def edited(folder, old, new):
    shutil.copy(SAMPLE.with_name("system.csv"), folder)
    assert old in SAMPLE.read_text()
    (folder / "s.toml").write_text(SAMPLE.read_text().replace(old, new))
    return folder / "s.toml"


def assert_same(copy, scenario):
    assert (copy.fleet, copy.standards) == (scenario.fleet, scenario.standards)
    assert copy.trace.fingerprint == scenario.trace.fingerprint


def test_the_sample_opens_whole():
    scenario = load_scenario(SAMPLE)
    (gas, imports), (lake, pond) = scenario.fleet.generators, scenario.fleet
    failing = {"units": 8, "forced_outage_rate": 0.05, "repair_hours": 50}
    assert gas == Generator("gas", 4, 120, emissions_t_per_mwh=0.4, **failing)
    assert scenario.fleet.prices.tolist() == [0.012, 0]
    assert scenario.trace.series[imports.availability].tolist() == [1, 0.5, 0, 1]
    assert scenario.trace.series[lake.inflow].tolist() == [0.5, 0.25, 0, 3]
    assert (pond.inflow_gw, scenario.standards) == (0.1, {"reliability_hours_per_year": 3})


def test_it_survives_a_file_a_spec_and_pickle(tmp_path):
    scenario = load_scenario(SAMPLE)
    for each in (scenario, scenario.with_trace(scenario.trace.sliced(1))):
        each.save(tmp_path / "deep" / "copy.toml")
        assert_same(load_scenario(tmp_path / "deep" / "copy.toml"), each)
    assert_same(scenario_from(json.loads(json.dumps(_plain(scenario)))), scenario)
    assert_same(pickle.loads(pickle.dumps(scenario)), scenario)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("per_mwh = 120", "per_mwh = 12000", "'gas'.*above lost_load_per_mwh"),
        ("per_mwh = 120", "per_mwh = -1", "'gas'.*zero or more"),
        ("lost_load_per_mwh = 10000", "", "'gas' has a running cost.*lost_load_per_mwh"),
        ("rate = 0.05", "rate = 5", r"'gas'.*from 0 to 1.*write 0\.05"),
        ("repair_hours = 50", "", "needs repair_hours"),
        ("repair_hours = 50", "mttr = 50", "is repair_hours"),
        ("units = 8", "units = 0", "'gas': units"),
        ("inflow_gw = 0.1", "inflow_gw = -1", "'pond': inflow_gw must be"),
        ('"river_mw"', '"residual_gw"', "inflow cannot be negative, and is -9 at 2020-01-01T02"),
        ('"river_mw"', '"cable"', "states no unit"),
        ('column = "cable"', 'column = "river_mw"', "holds power"),
        ("efficiency = 1\n", "efficiency = 1\ninflow_gw = 1\n", "both give its inflow"),
        ('"imports"', '"gas"', "2 generators are named 'gas'"),
        ('"imports"', '"lake"', "2 stores and generators are named 'lake'"),
        ("hours_per_year = 3", "hours_per_year = -3", "zero or more"),
    ],
)
def test_a_mistake_names_the_file_and_the_mend(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        load_scenario(edited(tmp_path, old, new))


def test_demand_and_generators_alone_are_a_scenario(tmp_path):
    shutil.copy(SAMPLE.with_name("system.csv"), tmp_path)
    demand = '[trace.demand]\nfile = "system.csv"\ncolumn = "cable"\nunit = "GW"\n'
    (tmp_path / "s.toml").write_text(f'{demand}[[generators]]\nname = "coal"\ncapacity_gw = 1')
    with pytest.warns(DataWarning, match="demand is zero"):
        scenario = load_scenario(tmp_path / "s.toml")
    assert (len(scenario.fleet), scenario.trace.values.tolist()) == (0, [-1, -0.5, 0, -1])


def test_one_year_and_months_are_laid_on_any_weather(tmp_path):
    days = pd.date_range("2019-01-01", periods=365, name="time")
    pd.DataFrame({"inflow_gw": days.month * 1.0}, days).to_csv(tmp_path / "river.csv")
    for keys in ('file = "river.csv"', f"monthly_gw = {list(range(1, 13))}"):
        (tmp_path / "s.toml").write_text(GENERATED + keys)
        scenario = load_scenario(tmp_path / "s.toml")
        for trace in (scenario.trace, scenario.sample_trace(2, seed=1)):
            months = trace.to_series().index.month.to_numpy()
            assert trace.series["inflow_gw:lake"] == pytest.approx(months)


def test_a_shorter_series_cuts_the_trace_and_says_so(tmp_path):
    (tmp_path / "river.csv").write_text("time,gw\n2001-02-01,1\n2001-02-02,2\n2001-02-03,3\n")
    (tmp_path / "s.toml").write_text(GENERATED + 'file = "river.csv"\nunit = "GW"')
    with pytest.warns(DataWarning, match="cut to 2001-02-01 00:00 to 2001-02-04"):
        assert len(load_scenario(tmp_path / "s.toml").trace) == 72


def test_series_are_split_and_resampled_with_the_weather():
    values = np.arange(5 * 366.0)
    trace = Trace(values, step_hours=24).with_series({"twice": 2 * values})
    assert trace.fingerprint != trace.with_series({"twice": values}).fingerprint
    drawn = Ensemble(trace, 3, split="train").to_trace()
    assert np.array_equal(drawn.series["twice"], 2 * drawn.values)
    markov = Trace.from_chain(MarkovChain([-1, 1], [[0.5, 0.5]] * 2, 24), years=1)
    with pytest.raises(InputError, match="cannot be resampled"):
        Ensemble(markov.with_series({"twice": markov.values}), 3)


def test_changes_to_a_scenario_lose_nothing():
    scenario = load_scenario(SAMPLE)
    other = scenario.with_fleet(Fleet([Store("a", 1, 1, 1, 1)])).fleet
    assert (other.generators, other.lost_load_per_mwh) == (scenario.fleet.generators, 10000)
    assert scenario.fleet.merged() == scenario.fleet
    with pytest.raises(InputError, match="the weather has no such series"):
        scenario.with_trace([1, 2])


@pytest.mark.parametrize(
    "use",
    [
        lambda scenario: train(scenario, "evolve", effort=0.001),
        lambda scenario: gymnasium.make(ENV, scenario=scenario, render_mode="rgb_array"),
        lambda scenario: gymnasium.make(ENV, scenario=scenario, observation="fleet"),
        lambda scenario: gymnasium.make_vec(ENV, 2, fleets=[Fleet(PLAIN), scenario.fleet]),
        lambda scenario: scenario.fleet.limits(),
    ],
)
@pytest.mark.parametrize("inflow", [0, 1])
def test_what_knows_only_of_stores_refuses(use, inflow):
    generators = [] if inflow else [Generator("gas", 1)]
    fleet = Fleet([Store("a", 5, 2, 2, 1, inflow_gw=inflow)], generators=generators)
    trace = Trace.from_chain(MarkovChain([-1, 1], [[0.5, 0.5]] * 2, 24), years=6)
    with pytest.raises(InputError, match="stores alone, and would leave out the"):
        use(Scenario(fleet, trace, reliability_gwh_per_year=1))
