import json
import shutil
import socket
import sys
import threading
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from cases import small_system
from waiting import wait_until

from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.evaluation import evaluate
from tideover.fileio import checkpoints
from tideover.traces import InputError
from tideover.training import sweep, sweeps

SAMPLES = Path(__file__).parents[1] / "samples"
SWEEP = """
scenarios = ["small.toml"]
policies = ["grtef", "random"]
methods = ["evolve"]
seeds = [0, 1, 2, 3]
ensemble = 100

[train]
effort = 0.03
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    small_system().save(folder / "small.toml")
    (folder / "sweep.toml").write_text(SWEEP)
    return folder / "sweep.toml"


@pytest.fixture(scope="module")
def serial(file):
    return sweep(file, file.parent / "serial", jobs=1)


def test_each_row_is_an_evaluation_on_held_out_years(file, serial):
    assert len(serial) == 12
    assert set(serial["split"]) == {"test"}
    row = serial.query("policy == 'evolve' and seed == 2").iloc[0]
    policy = file.parent / "serial" / row["policy_file"]
    direct = evaluate(file.parent / "small.toml", policy, split="test", ensemble=100, seed=2)
    assert row["unserved_gwh"] == direct.table["unserved_gwh"].item()
    assert row["years_seen_in_training"] == 0
    written = pd.read_csv(file.parent / "serial" / "sweep.csv")
    assert written["unserved_gwh"].tolist() == pytest.approx(serial["unserved_gwh"].tolist())


def test_a_second_run_repeats_only_what_is_missing_or_damaged(file, serial, tmp_path, monkeypatch):
    out = shutil.copytree(file.parent / "serial", tmp_path / "out")
    lost, damaged = sorted((out / "rows").iterdir())[:2]
    lost.unlink()
    damaged.write_text('{"format_ver')
    run, runs = sweeps._Cell.run, []
    monkeypatch.setattr(sweeps._Cell, "run", lambda cell: runs.append(cell) or run(cell))
    pd.testing.assert_frame_equal(sweep(file, out, jobs=1), serial)
    assert len(runs) == 2


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_version_1_sweep_resumes_from_its_row(tmp_path, monkeypatch, release):
    out = shutil.copytree(SAMPLES / "sweep-v1", tmp_path / "out")
    monkeypatch.setattr(checkpoints, "__version__", release)
    monkeypatch.delattr(sweeps._Cell, "run", raising=True)
    table = sweep(SAMPLES / "sweep-v1.toml", out)
    kept = json.loads(next((out / "rows").iterdir()).read_text())
    assert table.to_dict("records") == [kept["row"]]


@pytest.mark.slow
def test_local_processes_give_the_same_table(file, serial, tmp_path, tideover):
    outcome = tideover("sweep", file, "--out", tmp_path, "--jobs", 2, "--json")
    assert [row["unserved_gwh"] for row in json.loads(outcome.out)["rows"]] == list(
        serial["unserved_gwh"]
    )
    assert (tmp_path / "sweep.csv").read_text() == (file.parent / "serial/sweep.csv").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"random"', '"randum"', "Did you mean 'random'"),
        ('"evolve"', '"evolv"', "evolve"),
        ("seeds", "seed", "Did you mean 'seeds'"),
        ("effort = 0.03", 'split = "test"', "say where to score"),
    ],
)
def test_mistakes_are_found_before_anything_runs(file, tmp_path, old, new, message):
    bad = file.with_name("bad.toml")
    bad.write_text(SWEEP.replace(old, new))
    with pytest.raises(InputError, match=rf"(?s)bad\.toml.*{message}"):
        sweep(bad, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(file, serial, cluster, tmp_path):
    from distributed import Client

    address, (doomed, _) = cluster
    with Client(address, set_as_default=False) as watcher:
        watcher.wait_for_workers(2, timeout=120)
        workers = watcher.scheduler_info()["workers"]
        place = next(place for place, worker in workers.items() if worker["name"] == "doomed")

        def kill_when_busy():
            wait_until(lambda: (tmp_path / "out/rows").exists() and watcher.processing()[place])
            doomed.kill()

        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        table = sweep(file, tmp_path / "out", cluster=address)
        killer.join()
    assert doomed.wait() != 0
    pd.testing.assert_frame_equal(table, serial)

    settings = {"policies": ["exponential", "random"], "ensemble": 1300}
    remote = evaluate(small_system(), cluster=address, **settings)
    assert remote.to_dict() == evaluate(small_system(), jobs=1, **settings).to_dict()


def test_an_unreachable_cluster_is_a_clear_error(tideover, monkeypatch):
    monkeypatch.setattr("tideover.compute.workers._CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = tideover("evaluate", "--cluster", address)
    assert outcome.code == 2
    assert f"Cannot reach a Dask scheduler at {address}" in outcome.err


OWN = """
import json, pathlib
from tideover.policies import Policy
from sweep_parts import signs
SCALE = json.loads(pathlib.Path(__file__).with_name("scale.json").read_text())

class Mine(Policy):
    def act(self, state):
        import sweep_late
        return [signs.FIRST * SCALE * sweep_late.SIGN, 0]
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    small_system(years=1, step_hours=24).save(tmp_path / "small.toml")
    (tmp_path / "sweep_parts").mkdir()
    files = {
        "sweep.toml": 'scenarios = ["small.toml"]\npolicies = ["sweep_mine.py:Mine"]',
        "sweep_mine.py": OWN,
        "sweep_parts/__init__.py": "",
        "sweep_parts/signs.py": "from .deep import FIRST",
        "sweep_parts/deep.py": "FIRST = +1",
        "sweep_late.py": "SIGN = +1",
        "scale.json": "1",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: sweep(tmp_path / "sweep.toml", tmp_path / "out")["unserved_gwh"].item()
    forget_own_modules()


def forget_own_modules():
    for name in [name for name in sys.modules if name.startswith("sweep_")]:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("name", "text"),
    [("sweep_parts/deep.py", "FIRST = -1"), ("sweep_late.py", "SIGN = -1"), ("scale.json", "-1")],
)
def test_a_row_is_run_again_only_if_what_its_policy_uses_has_changed(own, tmp_path, name, text):
    before = own()
    assert own() == before
    forget_own_modules()
    assert own() == before
    assert len(list((tmp_path / "out/rows").iterdir())) == 1
    (tmp_path / name).write_text(text)
    if name.endswith(".json"):  # which the module reads only as it is imported
        forget_own_modules()
    assert own() != before


def test_a_release_with_other_results_runs_each_row_again(tmp_path, monkeypatch):
    out = shutil.copytree(SAMPLES / "sweep-v1", tmp_path / "out")
    for module in (sweeps, checkpoints):
        monkeypatch.setattr(module, "__version__", "9.0")
    monkeypatch.setattr(checkpoints, "SAME_RESULTS", ())
    assert sweep(SAMPLES / "sweep-v1.toml", out)["tideover_version"].item() == "9.0"


def test_released_rows_of_policies_with_tables_are_kept_though_their_code_has_moved(
    tmp_path, monkeypatch
):
    out = shutil.copytree(SAMPLES / "sweep-v1-solved", tmp_path / "out")
    monkeypatch.delattr(sweeps._Cell, "run", raising=True)
    assert sweep(SAMPLES / "sweep-v1-solved" / "sweep.toml", out)["unserved_gwh"].item() > 0


@pytest.mark.parametrize("released", [False, True])
def test_a_households_row_is_run_again_when_its_deficit_changes(tmp_path, released):
    file, out = tmp_path / "sweep.toml", tmp_path / "out"
    file.write_text('scenarios = ["home.toml"]\npolicies = ["grtef"]')
    for kw in (3, 5):
        Scenario([Store("a", 1e-6, 1e-6, 1e-6, 1)], [-kw * 1e-6] * 2).save(tmp_path / "home.toml")
        assert sweep(file, out)["unserved_gwh"].item() == pytest.approx((2 * kw - 1) * 1e-6)
        if released:
            [cell] = sweeps._cells(sweeps.SweepTable(**tomllib.loads(file.read_text())), tmp_path)
            (out / f"rows/{cell.key()}.json").replace(out / f"rows/{cell.key(rounded=True)}.json")


def test_a_row_is_run_again_when_the_cap_changes(tmp_path):
    gas = Generator("gas", 2, 50, emissions_t_per_mwh=0.5)
    fleet = Fleet([], generators=[gas], lost_load_per_mwh=1000)
    (tmp_path / "sweep.toml").write_text('scenarios = ["a.toml"]\npolicies = ["hybrid"]')
    for cap, within in [(1e7, True), (1e6, False)]:
        Scenario(fleet, [-1.0] * 24, emissions_cap_t_per_year=cap).save(tmp_path / "a.toml")
        rows = sweep(tmp_path / "sweep.toml", tmp_path / "out", jobs=1)
        assert rows["within_cap"].tolist() == [within]
