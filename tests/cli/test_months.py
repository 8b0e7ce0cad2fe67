"""The commands on an invented reservoir whose steps are months."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tideover.envs import load_scenario

RIVER = Path(__file__).parents[1] / "samples/layouts/year_by_month.csv"
SCENARIO = """
lost_load_per_mwh = 2000
discount_rate = 0.05
lifetime_years = 30
[trace]
step = "month"
demand = { file = "demand.csv", start = "2001-01-01" }
[[stores]]
name = "lake"
capacity_gwh = 1500
output_gw = 1.5
input_gw = 0
efficiency = 1
fixed = ["capacity_gwh", "output_gw", "input_gw"]
inflow = { file = "river.csv", unit = "MW" }
[[generators]]
name = "gas"
capacity_gw = 0.3
marginal_cost_per_mwh = 120
cost = { capacity_per_kw = 600 }
"""


@pytest.fixture
def run(tideover, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(RIVER, "river.csv")
    rows = (f"{month},{1000 + 10 * month}\n" for month in range(1, 13))
    Path("demand.csv").write_text("month,demand_mw\n" + "".join(rows))
    Path("s.toml").write_text(SCENARIO)

    def answer(command):
        done = tideover(*command.split(), "--json")
        assert done.code == 0, done.err
        return json.loads(done.out)

    return answer


def test_months_keep_their_dates_in_every_command(run):
    months = pd.date_range("1991", periods=300, freq="MS", tz="UTC")
    run("evaluate s.toml --policy grtef --foresight --out o --trajectories --no-follow-up --jobs 1")
    for table in ("trajectories", "foresight_schedule"):
        steps = pd.read_csv(f"o/{table}.csv", parse_dates=["time"])
        assert steps["time"].tolist() == months.tolist()
        assert steps["residual_gw"].tolist() == pytest.approx(list(-1 - months.month / 100))

    run("trace export s.toml --years 4 --out drawn.csv")
    drawn = pd.read_csv("drawn.csv", parse_dates=["time"])
    assert drawn["residual_gw"].tolist() == pytest.approx(list(-1 - drawn["time"].dt.month / 100))
    assert run("trace inspect drawn.csv --column residual_gw")["steps"] == 1461

    outlook = run("outlook s.toml --date 2027-03-09 --until 2027-08-01 --seasons 16 --jobs 1")
    assert (outlook["date"][:16], outlook["until"][:16]) == ("2027-03-01T00:00", "2027-08-01T00:00")

    run("size s.toml --foresight --no-compare --out sized.toml --jobs 1")
    assert (
        load_scenario("sized.toml").trace.fingerprint == load_scenario("s.toml").trace.fingerprint
    )
