import re

import pytest

from tideover.envs.model.scenario import load_scenario


@pytest.fixture
def file(tideover, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "scenario.toml" in tideover("init").out
    return tmp_path / "scenario.toml"


def test_the_scenario_loads_as_written(file):
    scenario = load_scenario(file)
    assert [store.name for store in scenario.fleet] == ["hydrogen", "acaes"]
    assert scenario.trace.generated


@pytest.mark.parametrize(("choice", "residual"), [("B", 0.3 * 600_000 / 8766), ("C", 5)])
def test_each_commented_choice_works_once_uncommented(file, choice, residual):
    top, *choices, fleet = re.split(r"(?m)^# (?:[ABC]\.|The fleet).*$", file.read_text())
    if choice == "C":
        top = top.replace("overcapacity =", "# overcapacity =")
    file.write_text(top + re.sub("(?m)^# ?", "", choices["ABC".index(choice)]) + fleet)
    for name in ("demand", "wind", "solar", "residual"):
        rows = "time,demand,national,residual\n2024-01-13,1,1,5\n2024-01-14,1,1,5\n"
        file.with_name(f"{name}.csv").write_text(rows)
    assert load_scenario(file).trace.values == pytest.approx([residual] * 2)


def test_a_file_is_replaced_only_on_request(tideover, file):
    file.write_text("mine")
    outcome = tideover("init", file)
    assert (outcome.code, file.read_text()) == (2, "mine")
    assert "--force" in outcome.err
    tideover("init", file, "--force")
    assert "[[stores]]" in file.read_text()
