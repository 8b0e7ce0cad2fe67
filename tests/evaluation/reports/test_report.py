import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tideover.envs import Scenario, Store
from tideover.evaluation import evaluate
from tideover.evaluation.reports.summary import Summary
from tideover.policies import Policy
from tideover.traces import DataWarning, Trace

AWKWARD = ["<script>document.title='ran'</script>", "=1+1 $\\frac{$ [bold]{{ 7 * 7 }}\x1b[31m"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    stores = [Store(AWKWARD[0], 400, 1, 1, 0.5), Store(AWKWARD[1], 40, 1, 1, 0.9)]
    trace = Trace(np.random.default_rng(0).normal(0.4, 1, 6 * 366), step_hours=24)
    scenario = Scenario(stores, trace, "<b>north</b> & south", reliability_gwh_per_year=1)
    options = {"foresight": True, "record": True, "split": [2002, 2004]}
    comparison = evaluate(scenario, ["grtef", "exponential"], **options)
    folder = tmp_path_factory.mktemp("report")
    comparison.save(folder, trajectories=True)
    return comparison, folder, Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_answer_comes_first_and_the_inputs_last(saved):
    comparison, _, page = saved
    best = comparison.table["unserved_gwh_per_year"]
    (headline,) = [text for text in page.texts if "misses the standard of 1" in text]
    assert "10,000 resampled years" in headline
    assert f"{best.idxmin()} leaves {best.min():,.2f}" in page.texts[page.texts.index(headline) + 3]
    order = [headline, "Policies, best first", "Command", comparison.scenario.trace.fingerprint]
    places = [page.texts.index(text) for text in order]
    assert places == sorted(places)


def test_the_page_needs_no_other_file(saved):
    links = saved[2].links
    assert sum(link.startswith("data:image/png;base64,iVBOR") for link in links) == 4
    assert all(link.startswith(("data:", "#")) for link in links)


def test_names_stay_text_in_the_page_and_in_tables(saved):
    _, folder, page = saved
    assert not page.tags & {"script", "b"}
    assert AWKWARD[0] in page.texts
    assert AWKWARD[1].replace("\x1b", "\\x1b") in page.texts
    assert pd.read_csv(folder / "stores.csv")["store"][1] == "'" + AWKWARD[1].replace(
        "\x1b", "\\x1b"
    )
    assert not any(b"\x1b" in table.read_bytes() for table in folder.glob("*.csv"))


def test_the_pages_command_gives_its_figures_again(saved, tideover, tmp_path, monkeypatch):
    comparison, _, page = saved
    comparison.scenario.save(tmp_path / "scenario.toml")
    monkeypatch.chdir(tmp_path)
    shown = tideover(*shlex.split(page.texts[page.texts.index("Command") + 1])[1:]).out
    for total in [*comparison.table["unserved_gwh"], comparison.foresight.upper_gwh]:
        assert f"{total:,.2f}" in shown
    assert AWKWARD[1].replace("\x1b", "\\x1b") in shown


def test_the_foresight_schedule_is_saved_with_the_trajectories(saved):
    comparison, folder, _ = saved
    schedule = pd.read_csv(folder / "foresight_schedule.csv")
    assert schedule["unserved_gwh"].sum() == pytest.approx(comparison.foresight.upper_gwh)


def test_a_report_checks_what_the_trace_cannot_tell(tideover, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tideover("init")
    arguments = ["evaluate", "scenario.toml", "--policy", "exponential", "--policy", "ggddf"]
    headline, *rest, command = tideover(*arguments).out.splitlines()
    assert "cannot tell whether it meets the standard of 24" in headline
    assert command.endswith("tideover evaluate scenario.toml --policy exponential --ensemble 10000")
    assert "greatest discharge duration first" in "".join(rest)

    shown = tideover(*arguments, "--out", "out").out
    page = Page(Path("out/report.html").read_text(encoding="utf-8"))
    (headline,) = [text for text in page.texts if text.startswith("On 10,000 resampled years")]
    assert "which misses the standard of 24 GWh, though" in headline
    assert headline in shown.splitlines()[1:]
    row = json.loads(Path("out/result.json").read_text())["policies"]["exponential"]
    assert (row["meets_standard"], row["verdict"]) == (True, "cannot tell")


def test_every_table_is_ranked(tideover):
    arguments = ["--policy", "random", "--policy", "grtef", "--split", "2003", "--details"]
    lines = tideover("evaluate", *arguments).out.splitlines()
    names = [line.split()[0] for line in lines if line.startswith(("random ", "grtef "))]
    ranked = ["grtef", "random"]
    assert names == [*ranked * 2, "random", *ranked * 2, *["grtef"] * 2, *["random"] * 2]


def test_steps_simulated_again_are_those_recorded(saved, tmp_path):
    comparison, folder, _ = saved
    again = evaluate(comparison.scenario, ["grtef", "exponential"], split=[2002, 2004])
    again.save(tmp_path, trajectories=True)
    for name in ("trajectories.csv", "worst-event.png", "levels.png"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_a_policy_that_does_not_repeat_itself_is_named(saved, tmp_path):
    class Tiring(Policy):
        action, runs = "rates", 0

        def reset(self):
            self.runs += 1

        def act(self, state):
            return [-1, 1] if self.runs > 1 else [1, -1]

    with pytest.warns(UserWarning, match="Tiring decided differently"):
        evaluate(saved[0].scenario, Tiring, split=[2002]).save(tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_report_takes_under_twice_the_memory_of_the_plain_run(tideover, tmp_path):
    tideover("init", tmp_path / "long.toml")
    text = (tmp_path / "long.toml").read_text().replace("years = 37", "years = 370")
    (tmp_path / "long.toml").write_text(text)
    script = (
        "import atexit, tideover.cli as c;"
        "atexit.register(lambda: print(open('/proc/self/status').read())); c.main()"
    )

    def peak(*options):
        words = ["evaluate", "long.toml", "--policy", "grtef", "--policy", "ggddf", *options]
        status = subprocess.check_output([sys.executable, "-c", script, *words], cwd=tmp_path)
        return int(re.search(rb"VmHWM:\s*(\d+)", status)[1])

    assert peak("--out", "out") < 2 * peak()


TWO_FROM_ONE_FILE = """
[trace.demand]
file = "all.csv"
column = "load_gw"
[[trace.generation]]
file = "all.csv"
column = "wind_gw"
fill = "interpolate"
[[trace.generation]]
file = "all.csv"
column = "sun_gw"
name = "roofs"
fill = "interpolate"
[[stores]]
name = "a"
capacity_gwh = 3
output_gw = 1
input_gw = 1
efficiency = 0.5
[[stores]]
name = "b"
capacity_gwh = 2
output_gw = 1
input_gw = 1
efficiency = 0.9
"""


def test_the_page_carries_the_warnings_about_each_series(tmp_path):
    rows = [f"2020-01-01 {hour:02}:00,2,{hour % 4},1" for hour in range(24)]
    rows[5] = "2020-01-01 05:00,2,,"
    (tmp_path / "all.csv").write_text("\n".join(["time,load_gw,wind_gw,sun_gw", *rows]))
    (tmp_path / "mine.toml").write_text(TWO_FROM_ONE_FILE)
    with pytest.warns(DataWarning) as given:
        comparison = evaluate(tmp_path / "mine.toml", "grtef", jobs=1)
    comparison.save(tmp_path / "out")
    texts = Page((tmp_path / "out" / "report.html").read_text(encoding="utf-8")).texts
    shown = [text for text in texts if "interpolated" in text]
    assert shown == [str(warning.message) for warning in given]
    named = [text.partition(":")[0] for text in shown]
    assert named == ["Generation 1 (wind_gw)", "Generation 2 (roofs)"]


def test_a_tie_but_for_rounding_is_a_tie(saved):
    comparison = saved[0]
    first = comparison.rollouts["grtef"]
    yearly = first.yearly_unserved_gwh * (1 + 1e-14)
    twin = replace(first, yearly_unserved_gwh=yearly, unserved_gwh=yearly.sum())
    tied = replace(comparison, rollouts={"grtef": first, "exponential": twin})
    assert "It ties with exponential." in Summary(tied).answer()
