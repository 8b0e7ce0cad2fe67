"""`[[generators]]` with a `file`."""

from pathlib import Path

import pytest

from tideover.envs import Cost, Generator, load_scenario
from tideover.evaluation import evaluate
from tideover.traces import DataWarning, InputError, Trace, write_trace

UNITS = (Path(__file__).parents[1] / "samples" / "units.csv").read_text()
PUBLISHED = (
    "GEN UID;Fuel;PMax MW;FOR (%);MTTR Hr\nA_1;Oil;20,5;10;50\nB_2;Sun;7;0;0\nC;Oil;3;0;NA\n"
)
COLUMNS = 'name = "GEN UID", capacity_mw = "PMax MW", forced_outage_rate = "FOR (%)"'


@pytest.fixture
def loaded(tmp_path):
    write_trace(Trace([-0.7] * 8766), tmp_path / "trace.csv")

    def load(table, keys):
        (tmp_path / "units.csv").write_text(table)
        (tmp_path / "a.toml").write_text(
            'lost_load_per_mwh = 1000\n[trace.residual]\nfile = "trace.csv"\n'
            f'[[generators]]\nfile = "units.csv"\n{keys}\n'
        )
        return load_scenario(tmp_path / "a.toml")

    return load


def test_a_table_of_units_falls_short_as_convolution_says(loaded):
    scenario = loaded(UNITS, 'columns = { marginal_cost_per_mwh = "cost_per_mwh" }')
    assert scenario.fleet.generators[-1] == Generator("link", 0.2, 60)
    assert not scenario.data_warnings
    found = evaluate(scenario, "hybrid", samples=1500, jobs=1)
    for estimate, exact in (
        (found.hours_short("hybrid"), 130.44),
        (found.unserved("hybrid"), 21.407),
    ):
        assert 0.9 * exact < estimate.low < exact < estimate.high < 1.1 * exact


def test_with_no_columns_whatever_is_not_used_is_named(loaded):
    with pytest.warns(DataWarning, match="not used, such as 'cost_per_mwh'.*marginal_cost_per_mwh"):
        assert not loaded(UNITS, "").fleet.prices.any()


@pytest.mark.filterwarnings("ignore:.*lasting deficit")
def test_a_published_table_with_keys_for_every_row(loaded, tmp_path):
    keys = f'columns = {{ {COLUMNS}, repair_hours = "MTTR Hr" }}\nwhere = {{ Fuel = "Oil" }}\n'
    scenario = loaded(
        PUBLISHED, keys + 'name = "north"\nminimum_mw = 2\ncost = { capacity_per_kw = 9 }'
    )
    shared = {"minimum_gw": 0.002, "cost": Cost(capacity_per_kw=9)}
    assert scenario.fleet.generators == (
        Generator("north A_1", 0.0205, forced_outage_rate=0.1, repair_hours=50, **shared),
        Generator("north C", 0.003, **shared),
    )
    scenario.save(tmp_path / "again.toml")
    assert load_scenario(tmp_path / "again.toml").fleet == scenario.fleet
    with pytest.raises(InputError, match=r"units\.csv"):
        write_trace(scenario.trace, tmp_path / "units.csv")


def test_a_row_of_totals_is_no_generator(loaded):
    with pytest.warns(DataWarning, match="line 6: left out a row that sums up"):
        scenario = loaded(UNITS + "Total,1150,0.22,144,220\n", 'columns.name = "name"')
    assert scenario.fleet.generator_names == ["oak", "ash", "elm", "link"]


def test_rows_with_no_name_are_numbered(loaded):
    scenario = loaded(
        "0,capacity_gw,capex\n0,1,5\n1,2,6\n", 'columns.cost.capacity_per_kw = "capex"'
    )
    assert scenario.fleet.generator_names == ["units 1", "units 2"]
    assert scenario.fleet.generators[1].cost == Cost(capacity_per_kw=6)


@pytest.mark.filterwarnings("ignore:.*are not used")
@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (PUBLISHED, f"columns = {{ {COLUMNS} }}", r"line 2: Generator 'A_1'.*needs repair_hours"),
        (PUBLISHED, 'columns = { capacity_gw = "PMax MW" }', "not in the unit of capacity_gw"),
        (PUBLISHED, 'columns = { capacity_mw = "PMin MW" }', "no column 'PMin MW'"),
        (PUBLISHED, 'columns = { capacity = "PMax MW" }', "capacity_mw"),
        (PUBLISHED, 'columns = { name = "GEN UID" }', "gives no capacity"),
        (PUBLISHED, 'columns = { capacity_mw = "Fuel" }', "not a number"),
        (PUBLISHED, 'capacity_mw = "PMax MW"', "put it in columns"),
        (PUBLISHED, 'columns = ["PMax MW"]', "columns is a table"),
        (UNITS.replace("0.1,", ","), "", "line 4 has no forced_outage_rate"),
        (UNITS.replace("ash", "oak"), "", "2 generators are named 'oak'"),
        (UNITS, "min_stable_gw = 0.1", "only while a plant runs is not convex"),
    ],
)
def test_a_mistake_is_named(loaded, table, keys, words):
    with pytest.raises(InputError, match=words):
        loaded(table, keys)
