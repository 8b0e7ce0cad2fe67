import itertools
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tideover.fileio.errors import DataWarning, InputError
from tideover.fileio.toml_tables import parse, read_toml
from tideover.traces.generator import fitting
from tideover.traces.generator.fitting import fit_parts
from tideover.traces.generator.generate import GeneratedYears, generate_trace
from tideover.traces.generator.model import WeatherModel
from tideover.traces.recipes.assembly import Assembly
from tideover.traces.recipes.recipe import TraceRecipe

START = datetime(2001, 1, 1, tzinfo=UTC)

pytestmark = pytest.mark.filterwarnings("ignore:.*say little about rare calm years")


def series_of(model, years, seed=0):
    drawn = list(itertools.islice(GeneratedYears(model, seed), years))
    return {name: np.concatenate([year[name] for year in drawn]) for name in model.series}


def parts_of(series, start=START, step_hours=1.0, repeated=False):
    supply = [(name, values) for name, values in series.items() if name != "demand"]
    return Assembly(series["demand"], supply, start, step_hours, repeated)


def autocorrelation(values, lag):
    return np.corrcoef(values[lag:], values[:-lag])[0, 1]


def daily(values):
    return values.reshape(-1, 24).mean(axis=1)


@pytest.fixture(scope="module")
def record():
    return series_of(WeatherModel.load(), 3)


def test_fit_recovers_the_process_behind_a_long_record():
    truth = WeatherModel.load()
    coherence = truth.coherence.copy()
    coherence[:, 0, 2] = coherence[:, 2, 0] = -0.5  # demand is high when it is calm
    source = series_of(replace(truth, coherence=coherence), 16)

    model = fit_parts(parts_of(source))

    assert model.coherence[3:9, 0, 2] == pytest.approx(-0.5, abs=0.12)
    for name, found in series_of(model, 40, seed=1).items():
        wanted = source[name] / source[name].mean()
        assert found.mean() == pytest.approx(1, abs=0.03)
        assert found.std() == pytest.approx(wanted.std(), rel=0.03)
        for lag in (1, 12, 24, 168):
            expected = autocorrelation(wanted, lag)
            assert autocorrelation(found, lag) == pytest.approx(expected, abs=0.04), (name, lag)


def test_southern_seasons_and_a_far_time_zone_are_kept(record):
    start = START + timedelta(days=182, hours=12, minutes=30)
    solar = series_of(fit_parts(parts_of(record, start)), 1)["solar"].reshape(365, 24)
    assert solar[:31].mean() > 3 * solar[181:212].mean()
    assert solar.mean(axis=0).argmax() in (23, 0, 1)
    assert solar[:, 12].max() == 0


def test_half_hours_give_the_model_of_their_hourly_means(record):
    halves = {name: np.outer(values, [0.9, 1.1]).ravel() for name, values in record.items()}
    found, wanted = fit_parts(parts_of(halves, step_hours=0.5)), fit_parts(parts_of(record))
    assert found.record == wanted.record
    found, wanted = (generate_trace(1, model=model).values for model in (found, wanted))
    assert found == pytest.approx(wanted, abs=0.5)


def test_daily_data_fits_with_a_warning_and_solar_is_known_by_name(record):
    days = {name: daily(values) for name, values in record.items()}
    with pytest.warns(DataWarning, match="steps of 24 hours"):
        model = fit_parts(parts_of(days, step_hours=24))
    for name, found in series_of(model, 20).items():
        assert daily(found).std() == pytest.approx(days[name].std() / days[name].mean(), rel=0.12)
    assert list(model.series) == ["wind", "solar", "demand"]


def test_generation_is_sorted_by_its_nights_and_summed(record):
    supply = [("a", 2 * record["solar"]), ("b", record["wind"]), ("c", 5 * record["wind"])]
    model = fit_parts(Assembly(4 * record["demand"], supply, START, 1.0, False))
    wind, solar, demand = (values.mean() for values in record.values())
    assert model.record.wind_share == pytest.approx(6 * wind / (6 * wind + 2 * solar), abs=1e-3)
    assert model.record.overcapacity == pytest.approx((3 * wind + solar) / 2 / demand - 1, abs=1e-3)
    assert model.record.annual_twh == pytest.approx(4 * demand * 8.766, rel=1e-3)


def test_repeated_demand_keeps_its_week_and_is_independent_of_the_weather(record):
    year = np.roll(record["demand"][:8760], 3 * 24)
    model = fit_parts(parts_of(record | {"demand": np.tile(year, 3)}, repeated=True))
    by_weekday = model.series["demand"].week.mean(axis=1)
    assert by_weekday[5:].max() < 0.95 < by_weekday[:5].min()
    assert not model.coherence[:, 2, :2].any()


def test_wind_alone_and_flat_demand_survive_the_file(record, tmp_path):
    series = {"wind": record["wind"], "demand": np.ones_like(record["wind"])}
    fit_parts(parts_of(series)).save(tmp_path / "wind.json")
    model = WeatherModel.load(tmp_path / "wind.json")
    assert series_of(model, 1)["demand"] == pytest.approx(1, abs=0.01)
    assert generate_trace(1, wind_share=1, model=model).values.min() > -69
    with pytest.raises(InputError, match=r"without solar.*Set wind_share = 1"):
        generate_trace(1, model=model)


def test_polar_night_stays_dark(record):
    dark = (np.arange(len(record["solar"])) + 1000) % 8760 < 2000
    model = fit_parts(parts_of(record | {"solar": np.where(dark, 0, record["solar"])}))
    solar = series_of(model, 1)["solar"]
    assert solar[:500].max() < 0.05
    assert solar[4000:5000].mean() > 1


def test_few_years_bring_a_warning(record):
    with pytest.warns(DataWarning, match="3 years say little"):
        fit_parts(parts_of(record))


def test_short_record_is_told_how_much_is_needed(record):
    with pytest.raises(InputError, match=r"only 365 whole days.*at least 2 years"):
        fit_parts(parts_of({name: values[:8760] for name, values in record.items()}))


def test_weekly_steps_are_refused(record):
    with pytest.raises(InputError, match="steps of a day or less"):
        fit_parts(parts_of(record, step_hours=168))


@pytest.mark.parametrize(("dead", "cause"), [("wind", "Generation"), ("demand", "Demand")])
def test_series_that_is_never_positive_is_refused(record, dead, cause):
    series = {"wind": record["wind"], "demand": record["demand"], dead: 0 * record[dead]}
    with pytest.raises(InputError, match=f"{cause} is never above zero"):
        fit_parts(parts_of(series))


def test_typical_seed_is_the_middling_one(monkeypatch):
    base = generate_trace(2)
    scales = np.array([0.7, 1.4, 0.9, 1.0, 1.2])

    def scaled(seed, **_):
        return replace(base, values=base.values * scales[seed])

    monkeypatch.setattr(fitting, "_CANDIDATES", len(scales))
    monkeypatch.setattr(fitting, "generate_trace", scaled)
    assert fitting.typical_seed(WeatherModel.load()) == 3


@pytest.mark.slow
def test_shipped_seed_follows_the_rule():
    model = WeatherModel.load()
    assert fitting.typical_seed(model) == model.default_seed


@pytest.mark.slow
def test_shipped_model_is_the_fit_to_the_real_record(shared):
    path = shared / "scenarios" / "gb2050-real.toml"
    model = fit_parts(parse(TraceRecipe, read_toml(path)["trace"], "").parts(path.parent))
    fitted = generate_trace(2, seed=0, model=model)
    assert fitted.values == pytest.approx(generate_trace(2, seed=0).values, abs=0.5)


def test_constant_generation_is_not_taken_for_wind(record):
    steady = {"constant": np.full(len(record["demand"]), 5.0)}
    with pytest.warns(DataWarning, match="'constant' never varies"):
        model = fit_parts(parts_of(record | steady))
    assert model.record.wind_share == fit_parts(parts_of(record)).record.wind_share
