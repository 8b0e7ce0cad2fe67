import itertools
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tideover.traces.generator import fitting
from tideover.traces.generator.generate import GeneratedYears
from tideover.traces.generator.model import WeatherModel
from tideover.traces.recipes.recipe import TraceRecipe

REGION = """
[trace]
overcapacity = 0.5
demand = { file = "region.csv", column = "demand", unit = "GW", annual_twh = 40 }
generation = [
    { file = "region.csv", column = "wind", share = 0.6 },
    { file = "region.csv", column = "solar", share = 0.4 },
]
"""


@pytest.fixture(autouse=True)
def _few_seeds_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "_CANDIDATES", 3)
    monkeypatch.chdir(tmp_path)


def write_region(years):
    drawn = itertools.islice(GeneratedYears(WeatherModel.load(), 0), years)
    table = pd.concat(map(pd.DataFrame, drawn))
    table.index = pd.date_range("2001-01-01", periods=len(table), freq="h", name="time")
    table.round(4).to_csv("region.csv")
    Path("region.toml").write_text(REGION)


def test_printed_tables_generate_weather_with_the_regions_mix(tideover):
    write_region(2)
    outcome = tideover("trace", "fit", "region.toml", "--out", "models/region.json")
    assert outcome.code == 0
    assert "2 years say little" in outcome.err
    table = tomllib.loads(outcome.out[outcome.out.index("[trace]") :])["trace"]
    trace = TraceRecipe.model_validate(table).build(Path())
    assert trace.generated
    assert np.mean(trace.values) == pytest.approx(0.5 * 40e3 / 8766, rel=0.1)


def test_json_describes_the_model_that_was_written(tideover):
    write_region(2)
    outcome = tideover("trace", "fit", "region.toml", "--out", "m.json", "--json", "--credit", "Us")
    model = WeatherModel.load("m.json")
    assert model.credit == "Us"
    assert json.loads(outcome.out) == {
        "out": "m.json",
        "series": ["wind", "solar", "demand"],
        "default_seed": model.default_seed,
        "years": 2,
        "wind_share": 0.6,
        "overcapacity": 0.5,
        "annual_twh": pytest.approx(40, rel=1e-3),
    }


def test_one_year_is_too_short_and_writes_nothing(tideover):
    write_region(1)
    outcome = tideover("trace", "fit", "region.toml", "--out", "m.json")
    assert outcome.code == 2
    assert "region.toml" in outcome.err
    assert "at least 2 years" in outcome.err
    assert not Path("m.json").exists()


@pytest.mark.parametrize(
    ("scenario", "text", "out", "message"),
    [
        ("s.toml", "[trace.generated]", "m.json", "[trace.demand]"),
        ("s.toml", 'name = "empty"', "m.json", "names no data"),
        ("s.toml", REGION, "s.toml", "must end in .json"),
        ("gb2050", "", "m.json", "Built-in scenarios"),
    ],
    ids=["generated", "no trace", "not json", "built-in"],
)
def test_mistake_is_told_its_mend(tideover, scenario, text, out, message):
    Path("s.toml").write_text(text)
    outcome = tideover("trace", "fit", scenario, "--out", out)
    assert outcome.code == 2
    assert message in outcome.err
