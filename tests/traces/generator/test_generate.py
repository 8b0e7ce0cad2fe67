import itertools
import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tideover.fileio.errors import InputError
from tideover.traces.generator.generate import Anomalies, GeneratedYears, generate_trace
from tideover.traces.generator.model import WeatherModel


@pytest.fixture(scope="module")
def millennium():
    return generate_trace(1000).values


@pytest.fixture(scope="module")
def years():
    return list(itertools.islice(GeneratedYears(WeatherModel.load(), 0), 200))


@pytest.fixture
def real(shared):
    return json.loads((shared / "expected.json").read_text())["trace"]


def test_default_trace_is_37_hourly_calendar_years_marked_as_generated():
    trace = generate_trace()
    assert trace.generated
    assert (trace.start, trace.step_hours) == (datetime(2001, 1, 1, tzinfo=UTC), 1)
    assert len(trace) == 24 * (datetime(2038, 1, 1) - datetime(2001, 1, 1)).days


def test_centuries_follow_the_gregorian_calendar(millennium):
    assert len(millennium) == 24 * (datetime(3001, 1, 1) - datetime(2001, 1, 1)).days


def test_seed_decides_the_weather():
    first = generate_trace(1, seed=1).values
    assert np.array_equal(first, generate_trace(1, seed=1).values)
    assert np.std(first - generate_trace(1, seed=2).values) > 30


def test_no_seed_means_the_models_default():
    model = replace(WeatherModel.load(), default_seed=7)
    assert np.array_equal(generate_trace(1, model=model).values, generate_trace(1, seed=7).values)


def test_longer_trace_begins_with_the_shorter(millennium):
    short = generate_trace(5).values
    assert np.array_equal(short, millennium[: len(short)])


def test_mix_rescales_the_same_weather(years):
    trace = generate_trace(1, seed=0, wind_share=0.25, overcapacity=1, annual_twh=87.66)
    wind, solar, demand = years[0].values()
    assert trace.values == pytest.approx(5 * wind + 15 * solar - 10 * demand, abs=1e-4)


def test_long_run_surplus_is_the_overcapacity(millennium):
    assert millennium.mean() == pytest.approx(0.3 * 600e3 / 8766, abs=0.4)  # 3 standard errors


def test_anomalies_are_standard_in_every_season_and_smooth_across_new_year():
    anomalies = Anomalies(WeatherModel.load(), 0)
    drawn = np.array([anomalies.next_year(365) for _ in range(100)])
    for season in np.array_split(drawn, 4, axis=2):
        assert season.std(axis=(0, 2, 3)) == pytest.approx([1, 1, 1], abs=0.05)
    wind = drawn[:, 0]
    at_new_year = wind[1:, 0, 0] - wind[:-1, -1, -1]
    assert at_new_year.std() == pytest.approx(np.diff(wind).std(), rel=0.25)


def test_series_stay_within_physical_limits(years):
    wind, solar, demand = (np.concatenate([year[name] for year in years]) for name in years[0])
    assert 0 <= wind.min() < wind.max() < 2.8
    assert solar.min() == solar[::24].max() == 0
    assert 0.4 < demand.min() < demand.max() < 2.2


def test_winter_is_windier_darker_and_hungrier(years):
    def january_over_july(name):
        return np.mean([year[name][:744].mean() / year[name][4344:5088].mean() for year in years])

    assert january_over_july("wind") > 1.5
    assert january_over_july("solar") < 0.3
    assert january_over_july("demand") > 1.2


def test_demand_is_lowest_at_weekends_in_every_year(years):
    for number, year in enumerate(years[:12]):
        daily = year["demand"].reshape(-1, 24).mean(axis=1)
        weekday = (datetime(2001 + number, 1, 1).weekday() + np.arange(len(daily))) % 7
        means = np.bincount(weekday, daily) / np.bincount(weekday)
        assert set(np.argsort(means)[:2]) == {5, 6}


def test_spread_and_deficits_match_the_real_record(millennium, real):
    assert millennium.std() == pytest.approx(real["std_gw"], rel=0.03)
    deficit_gw = -np.minimum(millennium, 0).mean()
    assert deficit_gw == pytest.approx(real["deficit_gwh"] / real["steps"], rel=0.03)
    levels = ["0.0001", "0.001", "0.01", "0.1"]
    wanted = [real["quantiles_gw"][level] for level in levels]
    assert np.quantile(millennium, np.array(levels, float)) == pytest.approx(wanted, rel=0.05)


def test_persistence_matches_the_real_record(millennium, real):
    centred = millennium - millennium.mean()
    for lag, wanted in real["autocorrelation"].items():
        found = centred[int(lag) :] @ centred[: -int(lag)] / (centred @ centred)
        assert found == pytest.approx(wanted, abs=0.05), lag


def test_droughts_match_the_real_record(millennium, real):
    total = np.cumsum(millennium)
    for window, wanted in real["first_percentile_of_running_mean_gw"].items():
        hours = int(window)
        means = (total[hours::5] - total[:-hours:5]) / hours
        assert np.quantile(means, 0.01) == pytest.approx(wanted, abs=3), window


def test_year_to_year_wind_matches_the_real_record(years, real):
    spread = np.std([year["wind"].mean() for year in years])
    assert spread == pytest.approx(real["annual_wind_std_over_mean"], rel=0.2)


def test_generating_needs_no_heavy_import():
    code = (
        "import sys; from tideover.traces import generate_trace; generate_trace(1); "
        "print(sorted({'pandas', 'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("years", 0),
        ("years", 2.5),
        ("years", 10**6),
        ("seed", -1),
        ("seed", "one"),
        ("wind_share", 80),
        ("wind_share", "0.8"),
        ("overcapacity", float("nan")),
        ("overcapacity", -2),
        ("annual_twh", 0),
    ],
)
def test_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=f"{name} must be"):
        generate_trace(**{name: value})
