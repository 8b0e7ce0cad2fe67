import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tideover.envs import load_task
from tideover.evaluation.benchmark import results
from tideover.evaluation.benchmark.scoring import scale_for

DAYS = "StorageDays-v0"
SAMPLES = Path(__file__).parents[1] / "samples"
AGENTS = """
from tideover.policies import Exponential

gentle, steep = Exponential([0.01, 0.1]), Exponential([0.03, 0.3])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_with_no_policy_it_prints_the_references_of_every_task(tideover):
    outcome = tideover("benchmark")
    assert outcome.code == 0
    for words in ("StorageWeeks-v0", "StorageDecades-v0", "optimum", "With perfect foresight"):
        assert words in outcome.out


def test_it_scores_seeds_together_and_writes_a_report_like_the_sample(tideover):
    Path("two_seeds.py").write_text(AGENTS)
    seeds = "two_seeds.py:gentle,two_seeds.py:steep"
    options = "--policy", seeds, "--policy", "grtef", "--out", "out", "--json"
    printed = json.loads(tideover("benchmark", DAYS, *options).out)
    assert printed == json.loads(Path("out/result.json").read_text())
    task = printed["tasks"][DAYS]
    both = task["policies"][seeds]
    assert both["low"] < both["score"] == pytest.approx(sum(both["by_seed"]) / 2)
    assert task["policies"]["grtef"]["score"] == pytest.approx(0, abs=1e-4)
    assert seeds in Path("out/report.html").read_text(encoding="utf-8")

    sample = json.loads((SAMPLES / "benchmark-result-v1.json").read_text())
    assert printed["format_version"] == sample["format_version"]
    old = sample["tasks"][DAYS]
    assert task.keys() >= old.keys()
    assert both.keys() >= old["policies"]["hybrid"].keys()
    assert "hybrid scores" in results.answers(sample["tasks"])[0]
    assert "hybrid" in [row[0] for row in results.ranking(DAYS, old).rows]
    assert tideover("benchmark", DAYS, "--out", "out").code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("StorageDay-v0", "Did you mean 'StorageDays-v0'"),
        ("--policy grtef --policy gtref", "Did you mean 'grtef'"),
        ("--policy runs/{task}-*.safetensors", "No file matches 'runs/StorageDays-v0-*"),
        ("--policy grtef --out own", "not an earlier output"),
        ("StorageDecades-v0 --policy p.safetensors --out linked", "Cannot write"),
        ("--remake own", "it is a folder"),
        ("--remake figures.json --policy grtef", "Drop --policy"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tideover, monkeypatch, arguments, words):
    monkeypatch.delattr("tideover.evaluation.simulation.batch.Batch.run")
    for name in ("own", "linked"):
        Path(name).mkdir()
    Path("own/report.html").write_text("my own work")
    shutil.copy(SAMPLES / "policy-v1.safetensors", "p.safetensors")
    Path("linked/result.json").symlink_to("../p.safetensors")
    outcome = tideover("benchmark", *arguments.split())
    assert outcome.code == 2
    assert words in " ".join(outcome.err.split())


@pytest.mark.slow
def test_remaking_gives_the_shipped_figures(tideover):
    assert tideover("benchmark", DAYS, "--remake", "figures.json", "--jobs", 1).code == 0
    remade = json.loads(Path("figures.json").read_text())["tasks"][DAYS]
    shipped = scale_for(load_task(DAYS))
    assert remade["results"].keys() == shipped.results.keys()
    assert_allclose(remade["best_by_group"], shipped.best_by_group, rtol=2e-3)
    assert remade["bound"]["lower"] == pytest.approx(shipped.bound["lower"], rel=0.02)
