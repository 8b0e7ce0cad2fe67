import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SAMPLES = Path(__file__).parents[1] / "samples"
SCENARIO = """
lost_load_per_mwh = 5000
[trace.residual]
file = "days.csv"
[[stores]]
name = "a"
capacity_gwh = 400
output_gw = 1
input_gw = 1
efficiency = 0.5
[[stores]]
name = "b"
capacity_gwh = 40
output_gw = 1
input_gw = 1
efficiency = 0.9
"""
COMMANDS = {
    "outlook": "--date 2026-12-24 --until 2027-01-03 --level a=0.1 --residual -0.8 --seasons 64",
    "credit": "--of b --metric lole --durations 12,48",
}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2001-01-01", "2020-12-31", name="time")
    values = np.random.default_rng(0).normal(0.4, 1, len(times))
    pd.Series(values, times, name="residual_gw").to_csv("days.csv")
    Path("scenario.toml").write_text(SCENARIO)


def keys(data):
    if isinstance(data, list):
        return {key for item in data for key in keys(item)}
    items = data.items() if isinstance(data, dict) else ()
    return {(key, *rest) for key, value in items for rest in {(), *keys(value)}}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_report_has_pictures_and_a_command_that_gives_its_figures_again(command, tideover):
    words = [command, "scenario.toml", *COMMANDS[command].split(), "--policy", "grtef"]
    told = tideover(*words, "--out", "out", "--jobs", 1)
    assert told.code == 0, told.err
    page = html.unescape(Path("out/report.html").read_text(encoding="utf-8"))
    assert told.out.splitlines()[0] in page
    assert "grtef (greatest round-trip efficiency first)" in told.out
    assert page.count("data:image/png") == 2
    again = tideover(*shlex.split(re.search("<pre>tideover (.*)</pre>", page)[1]), "--json")
    result = json.loads(again.out)
    assert result == json.loads(Path("out/result.json").read_text())
    assert keys(json.loads((SAMPLES / f"{command}-result-v1.json").read_text())) <= keys(result)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_of_another_kind_is_not_replaced(command, tideover):
    Path("result.json").write_text("{}")
    refused = tideover(command, "scenario.toml", *COMMANDS[command].split(), "--out", ".")
    assert (refused.code, Path("result.json").read_text()) == (2, "{}")


def test_an_outlook_starts_where_a_file_of_recent_residuals_ends(tideover):
    Path("recent.csv").write_text("day,short\n2031-02-01,100\n2031-02-02,700\n2031-02-03,500\n")
    keys = "--recent-key", "unit=MW", "--recent-key", "positive=deficit"
    told = tideover(
        "outlook", "scenario.toml", "--recent", "recent.csv", *keys, "--policy", "grtef"
    )
    assert "From 3 February 2031 to 5 May 2031" in told.out
    assert "pieced from 20 real years" in told.out
    assert re.search(r"deficit of 0.50 GW.*a +hold +0.*b +discharge +0.50", told.out, re.DOTALL)


def test_a_credit_says_when_shortfalls_are_too_few(tideover):
    Path("scenario.toml").write_text(SCENARIO.replace("_gw = 1", "_gw = 9").replace("400", "4e4"))
    told = tideover("credit", "scenario.toml", "--of", "b", "--policy", "ggddf")
    assert "too few shortfalls to tell" in told.out
    assert "--ensemble 10000" in told.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("outlook --level a", "as in hydrogen=0.6"),
        ("outlook --level a=60%", "such as 0.6 for 60%"),
        ("outlook --level a=1 --level a=0", "twice"),
        ("outlook --recent-key unit=MW", "Give --recent FILE too"),
        ("outlook --recent days.csv --recent-key units=MW", "Did you mean 'unit'"),
        ("credit --of b --durations 4h", "hours above zero"),
    ],
)
def test_mistakes_exit_with_one_message(arguments, message, tideover):
    refused = tideover(*arguments.split(), "scenario.toml")
    assert (refused.code, refused.out) == (2, "")
    assert message in refused.err
