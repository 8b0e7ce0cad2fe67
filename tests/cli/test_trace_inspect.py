import inspect
import json

import pytest

from tideover.cli import trace_commands
from tideover.traces.recipes.series import SeriesSource


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "load.csv"
    rows = [f"13.07.2024 0{h}:00;A;{x}" for h, x in enumerate(["1000,5", "-", "2999,5"])]
    path.write_text("\n".join(["Zeit;Area;Last", *rows, "13.07.2024 00:00;B;7"]))
    return path


OPTIONS = ("--where", "Area=A", "--timezone", "Europe/Berlin", "--fill", "interpolate")


def test_json_is_alone_on_stdout_and_in_gw(tideover, file):
    outcome = tideover("trace", "inspect", file, "--unit", "MW", "--json", *OPTIONS)
    result = json.loads(outcome.out)
    assert (result["steps"], result["step_hours"], result["unit"]) == (3, 1, "GW")
    assert (result["start"], result["mean"]) == ("2024-07-12T22:00:00+00:00", pytest.approx(2))
    assert "interpolated 1 missing" in outcome.err


def test_a_unit_that_nothing_states_is_null(tideover, file):
    result = json.loads(tideover("trace", "inspect", file, "--json", *OPTIONS).out)
    assert (result["unit"], result["mean"]) == (None, 2000)


def test_the_summary_shows_each_decision(tideover, file):
    text = tideover("trace", "inspect", file, *OPTIONS).out
    for decision in ("semicolons", "decimal commas", "dmy", "Europe/Berlin", "not stated"):
        assert decision in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (OPTIONS[:4], "load.csv, line 3"),
        (("--where", "Area"), "COLUMN=VALUE"),
        (("--fill", "interpolat"), "Did you mean 'interpolate'"),
    ],
)
def test_a_mistake_exits_2_with_one_message(tideover, file, options, message):
    outcome = tideover("trace", "inspect", file, *options)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_the_options_are_the_keys_of_a_series():
    options = set(inspect.signature(trace_commands.inspect).parameters) - {"as_json"}
    assert options == set(SeriesSource.model_fields)


def test_an_exported_trace_reads_back_with_no_options(tideover, file, tmp_path):
    from tideover.traces.trace import Trace, write_trace

    write_trace(Trace([1.5, -2.5, 4], "2300-01-01 00:30", 0.5), file)
    result = json.loads(tideover("trace", "inspect", file, "--json").out)
    assert (result["start"], result["step_hours"]) == ("2300-01-01T00:30:00+00:00", 0.5)
    assert (result["unit"], result["mean"]) == ("GW", 1)
