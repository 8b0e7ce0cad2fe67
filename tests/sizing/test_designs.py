import html
import json

import numpy as np
import pytest

from tideover.envs import Cost, Fleet, Generation, Generator, Scenario, load_scenario
from tideover.evaluation.reports.document import money
from tideover.sizing import size, summary
from tideover.sizing.designs.cells import SizingCell
from tideover.traces import InputError, Trace
from tideover.training import sweep

RNG = np.random.default_rng(0)
TRACE = Trace.from_parts(
    RNG.uniform(4, 8, 365),
    {"wind": RNG.uniform(0, 3.21987, 365), "river": np.full(365, 1.0)},
    step_hours=24,
)
GAS = Generator("gas", 5, 90, emissions_t_per_mwh=0.4, cost=Cost(capacity_per_kw_year=50))
SYSTEM = Scenario(
    Fleet([], generators=[GAS], lost_load_per_mwh=3000),
    TRACE,
    "isle",
    reliability_hours_per_year=24,
    generation=[Generation("wind", 3.21987, cost=Cost(capacity_per_kw_year=300))],
    demand_gwh_per_year=8766 * TRACE.parts["demand"].mean(),
    currency="NOK",
)


@pytest.fixture
def run(tmp_path):
    SYSTEM.save(tmp_path / "isle.toml")

    def swept(text):
        (tmp_path / "sweep.toml").write_text(f'scenarios = ["isle.toml"]\n{text}')
        table = sweep(tmp_path / "sweep.toml", tmp_path / "out", jobs=1)
        return table, html.unescape((tmp_path / "out/report.html").read_text(encoding="utf-8"))

    return swept


def test_a_sizing_lists_the_source_with_no_cost_and_gives_hours_for_a_standard_in_hours():
    result = size(SYSTEM, "exponential", effort=0.02, jobs=1).to_dict()
    plants = summary.system_tables(result)[0]
    assert plants.rows[1] == ("river", "-", "8,766", "0")
    assert float(plants.rows[0][1]) == float(f"{result['generation'][0]['capacity_gw']:.3g}")
    assert "NOK a year" in plants.headers[-1]
    assert "95% interval\nh a year " in summary.reliability_table(result).headers
    assert "--" not in "".join(summary.answer(result))


def test_designs_that_are_only_run_are_set_side_by_side_at_their_whole_cost(run):
    table, page = run('policies = ["hybrid"]\n[vary]\ngas.capacity_gw = [5, 7]')
    assert table["gas.capacity_gw"].tolist() == [5, 7]
    assert table["unserved_gwh"][0] > table["unserved_gwh"][1] == 0
    costs = table["operating_cost_per_year"] + 1e6 * (300 * 3.21987 + 50 * np.array([5, 7]))
    assert f"from {money(costs.min())} to {money(costs.max())} NOK a year" in page
    assert f"is design {costs.argmin() + 1} (gas.capacity_gw = " in page
    assert page.count("<img") == 2


def test_each_design_is_sized_once_and_one_that_cannot_be_made_is_named(run, tmp_path, monkeypatch):
    text = "[size]\neffort = 0.02\n[vary]\nwind.capacity_gw = [2]\ngas.at_most.capacity_gw = [1, 9]"
    table, page = run(text)
    assert "Design 1 could not be made. No" in page
    file = tmp_path / "out" / table["design_file"][1]
    assert load_scenario(file).generation[0].capacity_gw == table["capacity_gw:wind"][1] == 2
    cost = json.loads(file.with_suffix(".json").read_text())["annual_cost"]
    assert f"{money(cost)} NOK a year" in page
    monkeypatch.delattr(SizingCell, "run")
    assert run(text)[1] == page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('policies = ["hybrid"]\n[size]', "Drop policies"),
        ('policies = ["hybrid"]\n[vary]\ngas.at_most.capacity_gw = [1]', "only on sizing"),
        ("[size]\n[vary]\ngaz.capacity_gw = [1]", "Did you mean 'gas'"),
        ("[size]\n[vary]\ngas.cost.capacity_per_kw = [-1]", "zero or more"),
        ("[size]\n[vary]\ndiscount_rate = 0.1", "a list of numbers"),
    ],
)
def test_mistakes_are_refused(run, text, message):
    with pytest.raises(InputError, match=message):
        run(text)
