import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tideover.envs import Scenario, Store, load_scenario
from tideover.evaluation.reports import html
from tideover.fileio import checkpoints
from tideover.sizing import study
from tideover.sizing.paper_study import report as study_report
from tideover.sizing.paper_study.steps import Steps
from tideover.sizing.paper_study.summary import StudySummary
from tideover.traces import InputError, Trace

SAMPLES = Path(__file__).parents[1] / "samples"
GENERATED = """
[trace]
overcapacity = 0.4
generated = { years = 5 }

[[stores]]
name = "unused"
capacity_gwh = 1
output_gw = 100
input_gw = 1
efficiency = 1
"""


def ready_residual():
    """A year and a half of days: too short to resample, and with no generation to vary."""
    days = np.arange(540)
    values = 25 - 30 * np.cos(days / 58) + 45 * np.sin(days / 1.3)
    return Scenario([Store("unused", 1, 1, 1, 1)], Trace(values, step_hours=24))


@pytest.fixture
def resumable(tmp_path, monkeypatch):
    monkeypatch.setattr(html, "write_report", lambda document, path: None)
    monkeypatch.setattr(study_report, "captioned", lambda *parts: "")
    monkeypatch.setattr(checkpoints, "__version__", "0.2.0")
    return shutil.copy(SAMPLES / "study-checkpoint-v1.json", tmp_path / "checkpoint.json")


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_writes_everything(tideover, tmp_path, monkeypatch):
    (tmp_path / "weather.toml").write_text(GENERATED)
    out = tmp_path / "study"
    arguments = ["study", "--trace", tmp_path / "weather.toml", "--out", out, "--effort", 0.004]

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Steps, "with_less_generation", interrupt)
        assert tideover(*arguments).code != 0
    monkeypatch.setattr(Steps, "as_given_and_resized", interrupt)
    run = tideover(*arguments, "--json")
    assert run.err.count("already done") == 5

    result = json.loads(run.out)
    steps, page = result["steps"], (out / "report.html").read_text(encoding="utf-8")
    assert result.keys() >= json.loads((SAMPLES / "study-result-v1.json").read_text()).keys()
    assert "5 years of generated weather" in page
    assert page.count("<img") == len(list((out / "figures").iterdir())) == 11
    for number in range(1, 5):
        example, name = steps[f"example-{number}"], f"example-{number}"
        assert example["resized"]["unserved_gwh_per_year"] <= 24
        assert f"{example['resized']['cost_bn']:,.2f}" in page
        assert example["given"]["cost_bn"] == pytest.approx(
            result["published"][name]["cost_bn"], 2e-3
        )
    assert steps["lower-overcapacity-2"]["cost_bn"] > steps["example-2"]["resized"]["cost_bn"]
    single = steps["single-store"]
    at_own = single["by_overcapacity"][single["overcapacities"].index(0.4)]
    assert np.array(at_own) == pytest.approx(np.array(single["capacity_and_initial_gwh"]))
    learned = load_scenario(out / "fleets" / "example-2-learned-ensemble.toml")
    assert learned.fleet.names == [store["name"] for store in steps["unseen-learned"]["stores"]]


def test_a_checkpoint_of_the_first_format_gives_its_result(resumable):
    found = study(ready_residual(), out=resumable.parent, effort=0.01)
    assert found.steps == json.loads((SAMPLES / "study-result-v1.json").read_text())["steps"]
    assert found.table["published_cost_bn"].tolist() == [214.7, 176.2, 208.4, 175.8]
    assert len(StudySummary(found.scenario, found.steps).skipped()) == 5


def test_a_release_with_other_results_does_every_step_again(resumable, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAME_RESULTS", ())
    monkeypatch.setattr(Steps, "single_stores", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        study(ready_residual(), out=resumable.parent, effort=0.01)


def test_steps_that_the_trace_cannot_support_say_why(resumable):
    saved = json.loads(resumable.read_text())
    del saved["steps"]["unseen-learned"], saved["steps"]["lower-overcapacity-1"]
    resumable.write_text(json.dumps(saved))
    steps = study(ready_residual(), out=resumable.parent, effort=0.01).steps
    assert "complete July-to-June year" in steps["unseen-learned"]["skipped"]
    assert "Overcapacity cannot be varied" in steps["lower-overcapacity-1"]["skipped"]


@pytest.mark.parametrize(
    ("text", "seed", "words"),
    [
        (None, 1, "a study with another seed"),
        ("[1, 2", 0, "not a study's checkpoint"),
        ('{"format_version": 2}', 0, "format_version 2"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused(resumable, text, seed, words):
    if text:
        resumable.write_text(text)
    with pytest.raises(InputError, match=words):
        study(ready_residual(), out=resumable.parent, effort=0.01, seed=seed)
