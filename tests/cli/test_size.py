import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tideover.envs import Cost, Scenario, Store, load_scenario
from tideover.sizing import summary
from tideover.traces import Trace

SAMPLE = Path(__file__).parents[1] / "samples" / "sizing-result-v1.json"
QUICK = ("--effort", 0.02, "--jobs", 1)


@pytest.fixture
def island(tmp_path, monkeypatch):
    """A few megawatts."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(0.001, 0.0015, 6 * 365)
    stores = [
        Store("tank no. 1", 1, 0.01, 0.02, 0.4, cost=Cost(1, 400, 800)),
        Store("$cells$", 1, 0.01, 0.01, 0.9, cost=Cost(9, 0, 100), equal_power=True),
    ]
    Scenario(stores, Trace(values, step_hours=24), "island", 0.01).save("island.toml")
    return "island.toml"


@pytest.mark.parametrize(
    "options", [(), ("--policy", "learned", "--ensemble", 4, "--split", "train")]
)
def test_evaluate_confirms_every_figure_in_the_report(tideover, island, options, monkeypatch):
    bounds = ("--at-least", "tank no. 1.output_gw=0.001", "--at-least", "$cells$.input_gw=0.001")
    run = tideover("size", island, *QUICK, *bounds, *options, "--json", "--out", "out/sized.toml")
    result = json.loads(run.out)
    assert result == json.loads(Path("out/sized.json").read_text())
    assert result["unserved_gwh_per_year"] <= 0.01
    page = html.unescape(Path("out/sized.html").read_text(encoding="utf-8"))
    assert f"costs ${result['cost_bn'] * 1e3:.1f} million" in page
    monkeypatch.chdir("out")
    commands = re.findall(r"tideover (evaluate [^<\n]*)", page)
    for command, check in zip(commands, result["reliability"].values(), strict=True):
        (row,) = json.loads(tideover(*shlex.split(command), "--json").out)["policies"].values()
        assert row["unserved_gwh_per_year"] == check["unserved_gwh_per_year"]


def test_flags_fix_and_bound_sizes(tideover, island):
    rules = ("--fix", "$cells$.input_gw=0.002", "--at-most", "$cells$.capacity_gwh=0.05")
    shown = tideover("size", island, *QUICK, *rules, "--fix", "tank no. 1", "--out", "a.toml").out
    tank, cells = load_scenario("a.toml").fleet
    assert (tank.capacity_gwh, tank.output_gw, tank.input_gw) == (1, 0.01, 0.02)
    assert (cells.output_gw, cells.input_gw) == (0.002, 0.002)
    assert cells.capacity_gwh <= 0.05
    assert "On fresh weather" in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--fix", "cells"], "Did you mean '$cells$'?"),
        (["--fix", "$cells$.power"], "Unknown size 'power'"),
        (["--at-most", "$cells$.input_gw"], "Give a number"),
        (["--at-least", "$cells$.input_gw=-1"], "zero or more"),
        (["--out", "sized"], "must end in .toml"),
        (["--fix", "tank no. 1.output_gw=1e-4", "--fix", "$cells$.output_gw=1e-4"], "No fleet"),
    ],
)
def test_a_mistake_exits_with_one_message(tideover, island, arguments, words):
    run = tideover("size", island, *arguments)
    assert (run.code, run.out) == (2, "")
    assert words in run.err


def test_the_result_keeps_the_keys_of_its_first_format(tideover, island):
    sample, result = json.loads(SAMPLE.read_text()), tideover("size", island, *QUICK, "--json").out
    result = json.loads(result)
    assert result["format_version"] == sample["format_version"]
    assert result.keys() >= sample.keys()
    assert result["stores"][0].keys() >= sample["stores"][0].keys()
    assert result["reliability"]["fresh"].keys() >= sample["reliability"]["fresh"].keys()
    assert summary.dollars(sample["cost_bn"]) in summary.answer(sample)[0]
