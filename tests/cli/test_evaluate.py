import json
from pathlib import Path

import pandas as pd
import pytest
from cases import small_system

from tideover.envs import Scenario, Store, load_scenario
from tideover.evaluation import Comparison, evaluate
from tideover.evaluation.reports.summary import Summary
from tideover.traces import Ensemble, read_series
from tideover.traces.signatures import rounded_facts

SAMPLES = Path(__file__).parents[1] / "samples"


def test_the_main_job_prints_the_published_totals(tideover, shared):
    outcome = tideover("evaluate", shared / "scenarios" / "gb2050-real.toml")
    for text in ("423,589.55", "33,634.38", "538.47", "learned", "Too few events to tell"):
        assert text in outcome.out


def test_json_is_one_object_with_the_fixed_keys(tideover):
    outcome = tideover("evaluate", "--policy", "GRTEF", "--policy", "hybrid", "--json")
    result = json.loads(outcome.out)
    assert list(result["policies"]) == ["GRTEF", "hybrid"]
    row = result["policies"]["GRTEF"]
    assert row["unserved_gwh"] == pytest.approx(row["unserved_gwh_per_year"] * result["years"])
    assert row["unserved_gwh"] == pytest.approx(sum(row["unserved_gwh_by_year"]))
    assert min(row["unserved_hours"], row["spilled_gwh"], result["power_floor_gwh"]) > 0
    assert result["weather"]["generated"]


def test_results_keep_every_key_and_value_of_version_1():
    def holds(new, old):
        if isinstance(old, dict):
            return all(holds(new[key], value) for key, value in old.items())
        if isinstance(old, list):
            return len(new) == len(old) and all(map(holds, new, old))
        return new == (pytest.approx(old) if isinstance(old, float) else old)

    stored = json.loads((SAMPLES / "result-v1.json").read_text())
    del stored["tideover_version"]
    comparison = evaluate(SAMPLES / "scenario-v1.toml", ["grtef", "random"], foresight=True)
    # That release's digest of the weather was rounded, and could not tell households apart.
    assert holds(rounded_facts(comparison.to_dict(), comparison.scenario.trace), stored)


def test_an_ensemble_is_recorded_and_gives_intervals_and_the_tail(tideover):
    arguments = ["--ensemble", 400, "--split", "test", "--seed", 3, "--block-days", 30]
    outcome = tideover("evaluate", "--policy", "ggddf", "--policy", "grtef", *arguments, "--json")
    result = json.loads(outcome.out)
    assert result["years"] == pytest.approx(400, rel=1e-3)
    assert result["weather"]["split"] == "test"
    assert result["weather"]["ensemble"].items() >= {"seed": 3, "block_days": 30}.items()
    row, (gap,) = result["policies"]["ggddf"], result["differences"]
    assert (
        row["unserved_gwh_per_year_low"]
        < row["unserved_gwh_per_year"]
        < row["unserved_gwh_per_year_high"]
    )
    assert row["chance_37_years_miss"] == 1
    assert (gap["policy"], gap["minus"]) == ("grtef", "ggddf")
    assert gap["difference_gwh_per_year_high"] < 0


def test_out_writes_tables_and_plots(tideover, tmp_path):
    arguments = ["--policy", "grtef", "--split", "2003", "--out", tmp_path, "--trajectories"]
    assert tideover("evaluate", "paper-2", *arguments).code == 0
    total = pd.read_csv(tmp_path / "policies.csv")["unserved_gwh"].item()
    steps = pd.read_csv(tmp_path / "trajectories.csv")
    assert (len(steps), steps["unserved_gwh"].sum()) == (8784, pytest.approx(total))
    for name in ("unserved.png", "levels.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_the_result_is_kept_and_shown_before_the_follow_up(tideover, tmp_path, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Comparison, "follow_up", property(stop))
    arguments = "evaluate", "paper-2", "--policy", "grtef", "--split", "2003", "--out"
    stopped = tideover(*arguments, tmp_path / "stopped")
    declined = tideover(*arguments, tmp_path / "declined", "--no-follow-up")
    assert (stopped.code, declined.code) == (130, 0)
    assert "the policy grtef" in stopped.out
    for name in ("result.json", "report.html"):
        assert len({(tmp_path / run / name).read_bytes() for run in ("stopped", "declined")}) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "grtf"], "Did you mean 'grtef'"),
        (["nowhere.toml"], "Cannot read nowhere.toml"),
        (["--ensemble", "0"], "from 1 to 1,000,000"),
        (["--block-days", "30"], "ensemble"),
        (["--streams", "8"], "Give the ensemble"),
        (["--jobs", "0"], "jobs must be"),
        (["paper-1", "--policy", "learned"], "tideover train"),
        ([SAMPLES / "scenario-v1.toml", "--split", "test"], "needs at least 2 complete"),
    ],
)
def test_a_mistake_exits_2_with_one_message(tideover, arguments, message):
    outcome = tideover("evaluate", *arguments, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert outcome.err.count("\n") == 1


def test_export_generates_or_resamples_and_reads_back(tideover, tmp_path):
    scenario = load_scenario()
    tideover("trace", "export", "--out", tmp_path / "new.csv", "--years", 2, "--seed", 5)
    assert (tmp_path / "new.csv").read_text().startswith("time,residual_gw\n2001-01-01T00:00:00Z,")
    assert read_series(tmp_path / "new.csv").values == pytest.approx(
        scenario.sample_trace(2, 5).values
    )

    tideover("trace", "export", "--out", tmp_path / "mixed.csv", "--years", 2, "--split", "test")
    resampled = Ensemble(scenario.trace, 2, split="test").to_trace()
    assert read_series(tmp_path / "mixed.csv").values == pytest.approx(resampled.values)


def test_a_batched_policy_is_asked_about_every_stream_at_once(tideover, tmp_path):
    batches = set()

    def fullest_first(observations):
        batches.add(len(observations))
        return -observations[:, :2]

    system = small_system(step_hours=24)
    found = evaluate(system, fullest_first, ensemble=200, streams=100)
    assert (batches, round(found.years)) == ({100}, 200)
    assert Summary(found).answer()[1].count("fullest_first (your own policy)") == 1

    system.save(tmp_path / "s.toml")
    arguments = ["evaluate", tmp_path / "s.toml", "--policy", "ggddf", "--ensemble", 20]
    result = json.loads(tideover(*arguments, "--streams", 7, "--json", "--out", tmp_path).out)
    assert result["weather"]["ensemble"]["streams"] == 7
    assert "--streams 7" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_worst_of_one_calendar_year_is_that_year_and_not_half_of_it():
    row = evaluate(Scenario([Store("a", 1, 1, 1, 1)], [-2.0] * 8760), "grtef").table.iloc[0]
    assert row["worst_5_percent_gwh_per_year"] == pytest.approx(row["eens_gwh_per_year"], rel=1e-3)
