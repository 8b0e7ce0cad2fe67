"""Each benchmark at its smallest size, on invented weather in the publishers' layouts."""

import calendar
import re
import runpy
import shutil
import sys

import findings
import numpy as np
import pandas as pd
import pytest
import torch
from findings import ROOT, STORED, Benchmark, figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from tideover.envs import builtin_scenarios, load_scenario
from tideover.evaluation import run_benchmark
from tideover.traces import DataWarning

HOURS = pd.date_range("2006-01-01", "2012-12-31 23:00", freq="h", name="time")
SCRIPTS = sorted(file.stem for file in STORED.glob("*.json"))
# The runs that between them write every table.
RUNS = {script: [[]] for script in SCRIPTS} | {
    "foresight": [["--single"]],
    "general": [[], ["--weather", "gb2050"]],
}
# Parts left out: the dev extra lacks assetra and PyPSA, and rejax's example has its own test.
PEERS = {"speed": "assetra", "adequacy": "assetra", "systems": "pypsa", "jax_learning": "rejax"}


def run(script, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [script, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "benchmarks" / f"{script}.py"), run_name="__main__")


def write_ninja(file, columns):
    heading = '"# Invented, in the layout of a country file"\n"# Units: time in UTC"\n'
    file.write_text(heading + pd.DataFrame(columns, HOURS).round(4).to_csv())


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("downloads"), np.random.default_rng(0)
    winter = np.cos(2 * np.pi * HOURS.day_of_year.to_numpy() / 365)
    spells = lfilter([0.15], [1, -0.99], rng.normal(size=len(HOURS)))
    offshore = 1 / (1 + np.exp(0.5 - 0.3 * winter - 0.8 * spells))
    wind = {"national": offshore / 2, "offshore": offshore, "onshore": offshore**2}
    write_ninja(folder / "wind.csv", wind)
    daylight = np.maximum(0, -np.cos(2 * np.pi * HOURS.hour.to_numpy() / 24))
    write_ninja(folder / "solar.csv", {"NATIONAL": daylight * (0.5 - 0.2 * winter)})
    demand = (1 + 0.3 * winter[:8760]) * 423_000 / 8760
    sheet = pd.DataFrame(
        {"A": HOURS[:8760], "B": 30.0, "C": None, "D": None, "E": None, "F": demand}
    )
    sheet.to_excel(folder / "demand.xlsx", sheet_name="DESSTINEE", startrow=6, index=False)
    files = {"wind": "wind.csv", "solar": "solar.csv", "demand": "demand.xlsx"}
    return [f"--{key}={folder / name}" for key, name in files.items()], offshore, demand


def write_reservoirs(folder):
    """Four invented lakes, in the layout of Brazil's."""
    rng, months = np.random.default_rng(0), calendar.month_abbr[1:]
    folder.mkdir()
    for r in range(4):
        inflow = pd.DataFrame(
            rng.uniform(300, 1500, (9, 12)), pd.Index(range(1990, 1999), name="YEAR"), months
        )
        inflow.round(1).to_csv(folder / f"hist_{r}.csv", sep=";")
        (folder / f"thermal_{r}.csv").write_text(f"{r},LB,UB,OBJ\n0,{20 * r},300,{40 + 50 * r}\n")
    rows = [f"StoredEnergy_{r},5000,2000\nhydro_{r},1200,0" for r in range(4)]
    (folder / "hydro.csv").write_text(",UB,INITIAL\n" + "\n".join(rows))
    (folder / "deficit.csv").write_text(",OBJ,DEPTH\n0,900,0.1\n1,4000,0.9\n")
    pd.DataFrame(rng.integers(1000, 1100, (12, 4))).to_csv(folder / "demand.csv")
    pd.DataFrame(rng.integers(50, 200, (5, 5))).to_csv(folder / "exchange.csv")


def write_areas(folder):
    """Three invented areas, in the layout of RTS-GMLC's."""
    buses, hours = [101, 201, 301], HOURS[:96]
    units = [(f"{bus}_CT", bus, "NG", "CT", 900, 0.1, 5, 0, 0) for bus in buses]
    units += [("CSP", 201, "Solar", "CSP", 20, 0, 0, 0, 0)]
    units += [("cell", 301, "Storage", "STORAGE", 5, 0, 0, 5, 85)]
    units += [(f"{bus}_PV", bus, "Solar", "PV", 50, 0, 0, 0, 0) for bus in buses]
    headings = "GEN UID,Bus ID,Fuel,Unit Type,PMax MW,FOR,MTTR Hr,Pump Load MW,"
    tables = {
        "gen": (headings + "Storage Roundtrip Efficiency", units),
        "bus": ("Bus ID,Area", [(bus, bus // 100) for bus in buses]),
        "branch": (
            "UID,From Bus,To Bus,Cont Rating,Perm OutRate,Duration",
            [("A", 101, 201, 50, 1, 9)],
        ),
        "dc_branch": ("UID,From Bus,To Bus,MW Load", [("B", 101, 301, 50)]),
        "storage": (
            "GEN UID,Max Volume GWh,Initial Volume GWh,position",
            [(name, 0.1, 0, "head") for name in ("CSP", "cell")],
        ),
    }
    files = {
        f"SourceData/{k}": pd.DataFrame(v, columns=h.split(",")) for k, (h, v) in tables.items()
    }
    times = {"Year": hours.year, "Month": hours.month, "Day": hours.day, "Period": hours.hour + 1}
    for name, columns in {"Load": "123", "PV": [f"{b}_PV" for b in buses], "CSP": ["CSP"]}.items():
        values = dict.fromkeys(columns, (300 if name == "Load" else 10) + hours.hour)
        files[f"timeseries_data_files/{name}/DAY_AHEAD_{name}"] = pd.DataFrame(times | values)
    for name, table in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / f"{name}.csv", index=False)


@pytest.fixture(scope="module")
def prepared(downloads, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    run("prepare_data", *downloads[0], "--years", 2007, 2012, "--out", folder)
    write_reservoirs(folder / "data" / "brazil")
    write_areas(folder / "data" / "rts-gmlc")
    return folder


def test_the_downloads_become_the_real_scenarios(downloads, prepared):
    _, offshore, demand = downloads
    weather = pd.read_csv(prepared / "data/gb/weather_1980_2016.csv.gz")
    assert weather.time.iloc[[0, -1]].tolist() == ["2007-01-01 00:00", "2012-12-31 23:00"]
    assert_allclose(weather.wind, (0.7 * offshore + 0.3 * offshore**2)[8760:], atol=1e-4)
    assert_allclose(pd.read_csv(prepared / "data/gb/demand_2050.csv").demand_gw, demand, atol=1e-5)
    for name in (name for name in builtin_scenarios() if name != "gb2050-backup"):
        real = load_scenario(prepared / "scenarios" / f"{name}-real.toml")
        assert real.fleet == load_scenario(name).fleet
        assert real.trace.values.mean() == pytest.approx(0.3 * 600_000 / 8766, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "does not hold every hour of 1980 to 2016"),
        (["--years", 2007, 2012, "--demand-column", "B"], "has 8,760 hours and 263 TWh"),
    ],
)
def test_the_wrong_download_is_refused(downloads, arguments, message, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("prepare_data", *downloads[0], *arguments, "--out", tmp_path)
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_shipped_scenarios_give_the_trace_of_the_independent_figures(shared, tmp_path):
    shutil.copytree(shared / "data" / "gb", tmp_path / "data" / "gb")
    shutil.copytree(ROOT / "benchmarks" / "scenarios", tmp_path / "scenarios")
    ours, theirs = (
        load_scenario(f / "scenarios" / "paper-4-real.toml") for f in (tmp_path, shared)
    )
    assert ours.fleet == theirs.fleet
    assert np.array_equal(ours.trace.values, theirs.trace.values)


def test_brazils_published_files_become_a_scenario(shared, tmp_path):
    file = tmp_path / "brazil.toml"
    with pytest.warns(DataWarning, match="1983"):
        run("prepare_brazil", shared / "data" / "brazil", "--out", file)
    with pytest.warns(DataWarning, match="1983"):
        scenario = load_scenario(file)
    plants = scenario.fleet.generators
    assert (len(scenario.trace), len(scenario.fleet), len(plants)) == (83 * 12, 4, 95 + 3)
    must_run = sum(each.minimum_gw * each.marginal_cost_per_mwh for each in plants) * 8766e3
    assert must_run == pytest.approx(2.15e9, rel=0.005)
    assert len(file.read_text().splitlines()) < 70
    with pytest.warns(DataWarning, match="1983"):
        run("prepare_brazil", shared / "data" / "brazil", "--out", file, "--lines")
    with pytest.warns(DataWarning, match="1983"):
        joined = load_scenario(file)
    assert_allclose(joined.trace.values, scenario.trace.values)
    first = joined.fleet.lines[0]
    assert (len(joined.fleet.lines), first.name, first.reverse_gw) == (5, "SE-S", 5.625)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # so little weather is often unfamiliar, or has no shortfall
@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_writes_the_tables_that_are_stored(script, prepared, tmp_path, monkeypatch):
    monkeypatch.setenv("TIDEOVER_TEST_DATA", str(prepared))
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", True)
    stored, made, runs = findings.read(STORED / f"{script}.json"), {}, RUNS[script]
    if peer := PEERS.get(script):
        source = runpy.run_path(str(ROOT / "benchmarks" / f"{script}.py"))
        runs = [["--parts", *(part for part in source["PARTS"] if not part.startswith(peer))]]
        stored = {name: table for name, table in stored.items() if not name.startswith(peer)}
    for arguments in runs:
        run(script, "--quick", "--out", tmp_path, *arguments)
        made |= findings.read(tmp_path / "result.json")

    def shape(tables):
        """Headings may name a number of years, which is smaller here."""
        return {k: re.sub(r"\d[\d,]* years", "", str(t["columns"])) for k, t in tables.items()}

    assert shape(made) == shape(stored)
    assert all(table["rows"] for table in made.values())


@pytest.mark.parametrize(
    ("table", "tasks", "maker"),
    [
        ("scores", None, "scores"),
        ("others", ["StorageBackup-v0", "StorageMany-v0"], "scores"),
        ("regions", "StorageRegions-v0", "with_energies"),
    ],
)
def test_the_table_of_agents_is_that_of_the_shipped_results(table, tasks, maker):
    scores = runpy.run_path(str(ROOT / "benchmarks" / "agents.py"))[maker]
    shipped = scores(run_benchmark(tasks).to_dict()["tasks"])
    stored = findings.read(STORED / "agents.json")[table]
    assert findings.markdown(stored) == findings.markdown(shipped)


def started(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["mine.py", *map(str, arguments)])
    bench = Benchmark("mine.py", "")
    bench.parser.add_argument("--years")
    bench.start()
    return bench


def test_publishing_rewrites_one_table_in_the_result_and_its_page(tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "ROOT", tmp_path)
    monkeypatch.setattr(findings, "STORED", tmp_path / "stored")
    page = tmp_path / "README.md"
    page.write_text("Before.\n<!-- table: mine/a -->\nstale\n<!-- end -->\nAfter.\n")
    for name in "ab":
        bench = started(monkeypatch, "--publish", "--years", 3, "--out", tmp_path / "out")
        bench.table(name, ["x"], [[figure("{:.2f}", 1 / 3)]])
    stored = findings.read(tmp_path / "stored" / "mine.json")
    assert [table["rows"] for table in stored.values()] == [[[["{:.2f}", 1 / 3]]]] * 2
    assert "| 0.33 |\n\n<sub>`python benchmarks/mine.py --years 3`" in page.read_text()
    assert "stale" not in page.read_text()
    with pytest.raises(SystemExit):
        started(monkeypatch, "--publish", "--quick")


def test_runs_resume_only_for_the_same_code_data_and_settings(tmp_path, monkeypatch):
    names = {file.name for file in findings.code_files()}
    assert {"learning_runs.py", "trainer.py", "gb2050.safetensors", "gb2050.toml"} <= names
    code, data = tmp_path / "code.py", tmp_path / "data.csv"
    code.write_text("1"), data.write_text("1")
    monkeypatch.setattr(findings, "code_files", lambda: [code])
    bench = started(monkeypatch, "--out", tmp_path)
    folders = [bench.runs(data=[data]), bench.runs(0.2, data=[data])]
    assert bench.runs(data=[data]) == folders[0]
    folders.append(started(monkeypatch, "--out", tmp_path, "--quick").runs(data=[data]))
    for file in (code, data):
        file.write_text("2")
        folders.append(bench.runs(data=[data]))
    assert len(set(folders)) == 5
