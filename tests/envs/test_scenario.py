from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tideover.envs import Cost, Scenario, Store, builtin_scenarios, load_scenario
from tideover.envs.model.scenario_file import ScenarioTable, StoreTable
from tideover.fileio.toml_tables import parse
from tideover.traces import InputError

SAMPLE = Path(__file__).parents[1] / "samples" / "scenario-v1.toml"
STORES = [Store("a", 5, 4, 4, 0.9, 0.1, 0.5, 0.001, Cost(1, 2, 3), equal_power=True)]


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("min_fraction", "A store can be run down to empty"),
        ("charge_efficiency", "A store has one efficiency"),
        ("discharge_efficiency", "A store has one efficiency"),
        ("reliability_lole", "A standard is reliability_gwh_per_year, or"),
        ("capacity_gw", "Choose from"),
        ("input_gwh", "Choose from"),
        ("final_fraction", "Choose from"),
        ("cost_per_hour", "Choose from"),
        ("capacity_mwh", "Did you mean 'capacity_gwh'? Convert the value"),
        ("leakage_per_day", "Did you mean 'leakage_per_hour'? Convert the value"),
        ("leakage", "Did you mean 'leakage_per_hour'? Choose"),
        ("ouput_gw", "Did you mean 'output_gw'? Choose"),
        ("initialFraction", "Did you mean 'initial_fraction'? Choose"),
    ],
)
def test_a_key_of_another_meaning_is_never_offered(key, advice):
    table = ScenarioTable if key.startswith("reliability") else StoreTable
    with pytest.raises(InputError) as refusal:
        parse(table, {key: 1}, "s.toml")
    assert f"unknown key {key!r}. {advice}" in str(refusal.value)


def test_builtin_scenarios_run_on_generated_weather():
    assert builtin_scenarios() == [
        "gb2050",
        "gb2050-backup",
        "paper-1",
        "paper-2",
        "paper-3",
        "paper-4",
    ]
    scenario = load_scenario("paper-4")
    assert scenario.trace.generated
    assert scenario.trace.years == pytest.approx(37, abs=0.01)
    assert scenario.fleet.names == ["hydrogen", "acaes", "li-ion"]


def test_a_version_1_file_opens_whole():
    scenario = load_scenario(SAMPLE)
    assert (scenario.name, scenario.reliability_gwh_per_year) == ("sample", 2)
    assert scenario.fleet.capacity_basis == "deliverable"
    assert list(scenario.fleet) == STORES
    assert scenario.trace.values.tolist() == [1.5, -2.0, -6.0, 0.25]
    assert scenario.trace.step_hours == 0.5


def test_a_trace_may_be_an_array_or_a_series():
    times = pd.date_range("2020-06-01 01:00", periods=3, freq="30min", tz="Europe/London")
    trace = Scenario(STORES, pd.Series([1.0, 2, 3], times)).trace
    assert (trace.start.isoformat(), trace.step_hours) == ("2020-06-01T00:00:00+00:00", 0.5)
    assert Scenario(STORES, [1, 2]).trace.values.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"1 NaN.*first at step 1.*Fill"):
        Scenario(STORES, [1, np.nan])
    with pytest.raises(InputError, match="even steps"):
        Scenario(STORES, pd.Series([1.0, 2, 3], times[[0, 2, 1]]))


@pytest.mark.parametrize("from_file", [True, False])
def test_a_saved_scenario_reads_back_the_same(tmp_path, from_file):
    scenario = load_scenario(SAMPLE) if from_file else Scenario(STORES, [0.1, -1 / 3, 2])
    scenario.save(tmp_path / "deep" / "copy.toml")
    copy = load_scenario(tmp_path / "deep" / "copy.toml")
    assert copy.fleet == scenario.fleet
    assert copy.trace.values == pytest.approx(scenario.trace.values, rel=1e-15)
    assert copy.trace.start == scenario.trace.start


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("efficiency = 0.9", "efficiency = 70", r"bad\.toml.*'a'.*write 0\.7"),
        ("efficiency = 0.9", "eficiency = 0.9", r"bad\.toml.*Did you mean 'efficiency'"),
        ("capacity_gwh = 5", "capacity_gwh = -5", r"bad\.toml.*capacity_gwh must be positive"),
        ("format_version = 1", "format_version = 2\nnew_key = 1", "upgrade Tideover"),
    ],
)
def test_a_mistake_names_the_file_and_the_mend(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "bad.toml")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'gb2050'"):
        load_scenario("gb250")
