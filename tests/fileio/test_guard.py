"""No command, and no function, destroys what it reads or what is not its own."""

import errno
import itertools
import os
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from cases import small_system

from tideover import evaluation, sizing, training
from tideover.envs import Cost, Scenario, Store, load_scenario
from tideover.policies import TrainedPolicy
from tideover.traces import (
    InputError,
    MarkovChain,
    Trace,
    WeatherModel,
    fit_chain,
    generate_trace,
    write_trace,
)

STORE = """
[[stores]]
name = "tank"
capacity_gwh = 9000
output_gw = 90
input_gw = 90
efficiency = 0.5
cost = { capacity_per_kwh = 1, output_per_kw = 400, input_per_kw = 800 }
"""
READS = 'reliability_gwh_per_year = 30\n[trace.residual]\nfile = "data.csv"\n' + STORE
MODEL = 'reliability_gwh_per_year = 30\n[trace.generated]\nyears = 1\nmodel = "region.json"\n'
QUICK = {"effort": 0.01, "jobs": 1}


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_trace(small_system(step_hours=24).trace, "data.csv")
    WeatherModel.load().save("region.json")
    Path("s.toml").write_text(READS)
    Path("pattern.toml").write_text(READS.replace("data", "da*"))
    Path("mine.toml").write_text(MODEL + STORE)
    Path("sweep.toml").write_text('scenarios = ["s.toml"]\npolicies = ["grtef"]')
    Path("guarded.py").write_text("rule = None")
    Path("soft.csv").symlink_to("data.csv")
    Path("hard.csv").hardlink_to("data.csv")
    Path("here").symlink_to(".")
    shutil.copy(Path(__file__).parents[1] / "samples/policy-v1.safetensors", "p.safetensors")
    for name in [
        "notes.html",
        "own/stores.csv",
        "own/sweep.csv",
        "own/values.png",
        "own/report.html",
    ]:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("my own work")
    Path("busy.html").mkdir()
    for name in ("years.csv", "sweep.csv", "examples.csv"):
        Path("linked").mkdir(exist_ok=True)
        Path("linked", name).symlink_to("../data.csv")


@pytest.fixture
def no_work(monkeypatch):
    """Any simulation fails, so a refusal must have come first."""
    monkeypatch.delattr("tideover.evaluation.simulation.batch.Batch.run")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("trace export s.toml --years 2 --out data.csv", "reads that file"),
        ("trace export pattern.toml --out soft.csv", "reads that file"),
        ("trace export s.toml --out hard.csv", "reads that file"),
        ("trace export s.toml --out here/s.toml", "reads that file"),
        ("trace export mine.toml --out region.json", "reads that file"),
        ("trace export --years 9000 --out far.csv", "the year 9999"),
        ("trace fit region.json --out region.json", "reads that file"),
        ("size mine.toml --out region.toml", "reads that file"),
        ("size s.toml --out s.toml", "reads that file"),
        ("size s.toml --out region.toml", "not an earlier output"),
        ("size s.toml --out notes.toml", "not an earlier output"),
        ("size s.toml --policy learned --out p.toml", "not an earlier output"),
        ("size s.toml --out busy.toml", "it is a folder"),
        ("train s.toml --out s.toml", "reads that file"),
        ("train s.toml --out data.csv", "reads that file"),
        ("train s.toml --start p.safetensors --out p.safetensors", "reads that file"),
        ("train s.toml --policy guarded.py:rule --out guarded.py", "reads that file"),
        ("train s.toml --out q --plots own", "not an earlier output"),
        ("train s.toml --out q --plots q", "needs a folder"),
        ("train s.toml --out " + "q" * 250, "too long"),
        ("solve s.toml --out soft.csv", "reads that file"),
        ("evaluate s.toml --out own", "not an earlier output"),
        ("evaluate s.toml --out linked", "Cannot write"),
        ("evaluate s.toml --out data.csv", "a file stands where"),
        ("sweep sweep.toml --out own", "not an earlier output"),
        ("sweep sweep.toml --out linked", "reads that file"),
        ("study --trace s.toml --out own", "not an earlier output"),
        ("study --trace s.toml --out linked", "reads that file"),
    ],
)
def test_a_command_refuses_before_any_work(tideover, project, no_work, command, words):
    before = contents()
    outcome = tideover(*command.split())
    assert (outcome.code, contents()) == (2, before)
    assert words in outcome.err


@pytest.mark.parametrize(
    "call",
    [
        lambda: write_trace(load_scenario("s.toml").trace, "s.toml"),
        lambda: write_trace(load_scenario("s.toml").sample_trace(2), "soft.csv"),
        lambda: write_trace(generate_trace(1, model="region.json"), "region.json"),
        lambda: fit_chain(load_scenario("s.toml").trace).save("data.csv"),
        lambda: load_scenario("s.toml").save("data.csv"),
        lambda: sizing.size("s.toml", **QUICK).save("s.toml"),
        lambda: sizing.size("mine.toml", **QUICK).save("region.toml"),
        lambda: sizing.study("s.toml", out="linked"),
        lambda: evaluation.evaluate("s.toml", "grtef").save("linked"),
        lambda: training.train("s.toml", "exponential", **QUICK).save("data.csv"),
        lambda: training.train("s.toml", checkpoint="s.toml"),
        lambda: training.sweep("sweep.toml", "linked"),
    ],
)
def test_a_function_refuses_too(project, call):
    before = contents()
    with pytest.raises(InputError, match="reads that file"):
        call()
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "evaluate s.toml --policy grtef --foresight --split 2001 --out . --trajectories",
        "size s.toml --effort 0.01 --policy learned --out sized.toml",
        "train s.toml --effort 0.01 --method exponential --out q --plots .",
        "sweep sweep.toml --out .",
        "trace export s.toml --out notes.html",
    ],
)
def test_a_command_replaces_its_own_earlier_outputs(tideover, project, command):
    assert [tideover(*command.split()).code for _ in range(2)] == [0, 0]


def test_a_scenario_or_policy_can_be_saved_where_it_was_loaded(project):
    load_scenario("s.toml").with_fleet([Store("new", 1, 1, 1, 1)]).save("s.toml")
    assert load_scenario("s.toml").fleet.names == ["new"]
    TrainedPolicy.load("p.safetensors").save("p.safetensors")


def test_the_values_beside_a_scenario_replace_only_its_own(project):
    stores = [Store("a", 1, 1, 1, 1, cost=Cost(1, 1, 1))]
    Path("link.toml").symlink_to("own/real.toml")
    for values in ([1, 2], [3, -4]):
        Scenario(stores, values).save("link.toml")
    assert load_scenario("link.toml").trace.values.tolist() == [3, -4]
    shutil.copy("data.csv", "other.residual.csv")
    with pytest.raises(InputError, match="not an earlier output"):
        Scenario(stores, [1, 2]).save("other.toml")


SAVERS = {
    "chain": lambda: MarkovChain([-3, 4], [[0, 1], [1, 0]]).save,
    "policy": lambda: replace(TrainedPolicy.load("p.safetensors")).save,
    "model": lambda: replace(WeatherModel.load()).save,
    "scenario": lambda: Scenario([Store("a", 1, 1, 1, 1)], [1, -1]).save,
    "trace": lambda: partial(write_trace, Trace([1, -1])),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_an_object_that_knows_no_sources_replaces_only_a_file_of_its_own_kind(project, kind):
    for name, saver in SAVERS.items():
        saver()(name)
    before, save = contents(), SAVERS[kind]()
    for other in [*SAVERS.keys() - {kind}, "sweep.toml", "guarded.py"]:
        with pytest.raises(InputError, match="not an earlier output of this kind"):
            save(other)
    assert contents() == before
    save(kind)


@pytest.mark.parametrize(
    "command", ["train s.toml", "solve s.toml", "trace fit-chain s.toml", "trace export s.toml"]
)
def test_a_command_spares_a_scenario_that_it_does_not_read(tideover, project, no_work, command):
    before, outcome = contents(), tideover(*command.split(), "--out", "mine.toml")
    assert (outcome.code, contents()) == (2, before)


def test_a_scenario_in_utf16_is_known_for_one(project):
    Path("wide.toml").write_text(READS, encoding="utf-16")
    load_scenario("wide.toml").save("wide.toml")
    assert load_scenario("wide.toml").fleet.names == ["tank"]


def test_a_disk_that_fills_leaves_a_folder_of_results_as_it_was(project, monkeypatch):
    evaluation.evaluate("s.toml", "grtef", split="2001", foresight=True).save("out")
    before, sync, files = contents(), os.fsync, itertools.count()

    def filling(descriptor):
        if next(files) == 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(InputError, match=r"balance\.csv: No space left"):
        evaluation.evaluate("s.toml", "hybrid", split="2002").save("out")
    assert contents() == before
