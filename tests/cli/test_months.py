"""The commands on an invented reservoir whose steps are months."""

import json
import shutil
from pathlib import Path

import gymnasium
import pandas as pd
import pytest

from tideover.envs import load_scenario, make_task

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


def test_a_task_of_months_has_whole_steps_and_a_future_to_redraw(run):
    task = make_task("s.toml", forecast="perfect:1440")
    assert task.warm_up_hours % 730.5 == 0
    assert task.scenario.forecast.steps(730.5) == 2
    env = gymnasium.make("tideover:StorageTask-v0", task=task).unwrapped
    env.reset(seed=0)
    env.redraw_future(1)
    assert not any(env.step(0)[3] for _ in range(3))
