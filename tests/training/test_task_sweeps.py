"""Sweeps over tasks, with a user's own learner."""

import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from tideover.evaluation import score
from tideover.policies import Exponential, TrainedPolicy
from tideover.traces import InputError
from tideover.training import plot_learning, sweep, task_sweeps

DAYS = "StorageDays-v0"
LEARNER = """
from tideover.policies import Exponential

def learn(task, seed, report):
    for steps in (100, 200):
        report(agent := Exponential([0.001 * steps * (1 + seed), 0.3]), steps)
    return agent

def forgets(task, seed, report):
    pass

def counts_afresh(task, seed, report):
    report("grtef", 10), report("grtef", 5)

def takes_no_report(task, seed):
    pass
"""


@pytest.fixture
def write(tmp_path):
    def file(text):
        (tmp_path / "sweep.toml").write_text(f'tasks = ["{DAYS}"]\neffort = 0.1\n{text}')
        return tmp_path / "sweep.toml"

    (tmp_path / "my_learner.py").write_text(LEARNER)
    yield file
    sys.modules.pop("my_learner", None)


@pytest.mark.slow
def test_a_learner_runs_beside_a_method_and_a_rule_and_is_kept(write, tmp_path, tideover):
    text = 'learners = ["my_learner.py:learn"]\nmethods = ["marginal"]\npolicies = ["hybrid"]\n'
    file, out = write(text + "seeds = [0, 1]\n[train]\neffort = 0.002"), tmp_path / "out"
    table = sweep(file, out, jobs=1)
    scores, curves = (pd.read_csv(out / f"{name}.csv") for name in ("scores", "curves"))
    mine = score(DAYS, [Exponential([k, 0.3]) for k in (0.2, 0.4)], effort=0.1)
    saved = [TrainedPolicy.load(out / name) for name in table["policy_file"].dropna()]
    gap = score(DAYS, saved, effort=0.1).versus(mine)
    assert table["score"][:2].tolist() == pytest.approx(mine.by_seed)
    assert scores["seeds"].tolist() == [2, 2, 1]
    assert scores.loc[0, ["score", "low"]].tolist() == pytest.approx([mine.score, mine.low])
    assert scores["difference_low"][1] == pytest.approx(gap.low)
    early = score(DAYS, Exponential([0.1, 0.3]), validation=True, effort=0.125)
    assert curves.loc[0, ["steps", "score"]].tolist() == pytest.approx([100, early.score])
    assert (curves["steps"] > 0).all()
    assert len(plot_learning(saved).axes[0].get_legend().get_texts()) == 2

    assert "less the first" in tideover("sweep", file, "--out", out).out
    pd.testing.assert_frame_equal(sweep(file, out, jobs=1), table)  # whose seconds would differ
    (tmp_path / "my_learner.py").write_text(LEARNER.replace("(100, 200)", "(100, 300)"))
    again = sweep(file, out, jobs=1)
    assert again["steps"][0] == 300
    assert again["seconds"][2] == table["seconds"][2]


def test_the_clock_stops_while_a_report_is_scored(write, tmp_path, monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def slowly(*arguments, **keywords):
        clock.now += 1000
        return score(*arguments, **keywords)

    monkeypatch.setattr(task_sweeps, "score", slowly)
    monkeypatch.setattr(task_sweeps, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    table = sweep(write('learners = ["my_learner.py:learn"]'), tmp_path / "out", jobs=1)
    assert table["seconds"].tolist() == [0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('learners = ["my_learner.py:forgets"]', "Return the agent"),
        ('learners = ["my_learner.py:counts_afresh"]', "total so far"),
        ('learners = ["my_learner.py:takes_no_report"]', r"\(task, seed, report\)"),
        ('learners = ["marginal"]', "go under methods"),
        ('learners = ["my_learner.py:learn"]\n[train]\neffort = 2', "is for methods"),
        ('policies = ["grtef"]\nscenarios = ["gb2050"]', "takes no scenarios"),
        ('policies = ["grtef"]\nensemble = 100', "ensemble"),
        ('policies = ["grtef"]\nseeds = [0, 1]', "only for training"),
        ('methods = ["marginal"]\ncurve_effort = 2', "at most 1"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, message, write, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(write(text), tmp_path / "out", jobs=1)
