"""Series of months or weeks beside others, and traces whose steps are months or weeks."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

from tideover.envs import Scenario, load_scenario
from tideover.fileio.errors import DataWarning, InputError
from tideover.traces import Trace

LAKE = {"name": "lake", "capacity_gwh": 9e3, "output_gw": 20, "input_gw": 0, "efficiency": 1}
PLANT = {"name": "plant", "capacity_gw": 60}
DAYS = pd.date_range("2019-01-01", "2021-12-31")
MONTHS = pd.date_range("2019-01-01", periods=36, freq="MS")
PERIODS = {
    "month": lambda times: np.asarray(times.month),
    "week": lambda times: np.minimum((np.asarray(times.day_of_year) + 6) // 7, 52),
}
steps = pytest.mark.parametrize("step", PERIODS)


@pytest.fixture
def column(tmp_path):
    """Write values on these times, or else one year of numbered periods, and give the keys."""

    def write(name, values, times=None):
        keys = {"file": f"{name}.csv", "unit": "GW"}
        if times is None:
            keys |= {"step": values, "start": "2001-01-01"}
            values = range(1, 13 if values == "month" else 53)
        pd.Series(values, times, name=name).to_csv(tmp_path / keys["file"], index=times is not None)
        return keys

    return write


@pytest.fixture
def load(tmp_path):
    def run(trace, inflow=None, availability=None):
        stores = [LAKE | ({"inflow": inflow} if inflow else {})]
        generators = [PLANT | ({"availability": availability} if availability else {})]
        tables = {"lost_load_per_mwh": 1e3, "stores": stores, "generators": generators}
        (tmp_path / "s.toml").write_text(tomli_w.dumps(tables | {"trace": trace}))
        return load_scenario(tmp_path / "s.toml")

    return run


@steps
def test_one_year_repeats_unchanged_over_the_span_of_the_inflow(column, load, step):
    demand, river = column("demand", step), column("river", np.arange(36) / 7, MONTHS)
    trace = load({"step": step, "demand": demand}, river, demand | {"scale": "peak"}).trace
    year = np.unique(PERIODS[step](DAYS))
    assert (trace.start.year, trace.years) == (2019, pytest.approx(3))
    assert trace.values.tolist() == np.tile(-year, 3).tolist()
    assert trace.series["availability:plant"].tolist() == np.tile(year / year[-1], 3).tolist()
    assert trace.series["inflow_gw:lake"][[0, -1]].tolist() == [0, 5]


@steps
def test_they_land_on_their_dates_beside_finer_weather(column, load, step):
    hours = pd.date_range("2019-01-01", "2021-12-31 18:00", freq="6h")
    year = column("year", step)
    sources = [column("wind", np.full(len(hours), 30), hours), year]
    trace = load({"demand": year, "generation": sources}, year).trace
    assert trace.step_hours == 6
    for values in (trace.parts["demand"], trace.parts["year"], trace.series["inflow_gw:lake"]):
        assert values == pytest.approx(PERIODS[step](hours))


def test_with_no_step_stated_the_finest_series_beside_months_gives_it(column, load):
    demand = {"demand": column("demand", "month")}
    assert load(demand, column("river", np.ones(36), MONTHS)).trace.step_hours == 730.5
    trace = load(demand, column("river", np.ones(len(DAYS)), DAYS)).trace
    assert trace.values == pytest.approx(-DAYS.month.to_numpy())


def test_52_weeks_from_a_monday_are_a_year_that_repeats(column, load):
    mondays = pd.date_range("2013-01-07", periods=52, freq="7D")
    residual = column("residual", np.ones(len(DAYS)), DAYS)
    trace = load({"residual": residual}, column("river", np.arange(52), mondays)).trace
    inflow = pd.Series(trace.series["inflow_gw:lake"], DAYS)
    assert inflow[["2019-01-06", "2020-01-07", "2021-07-01"]].tolist() == [51, 0, 25]


@steps
@pytest.mark.parametrize("zone", ["UTC", "Etc/GMT-1", "Etc/GMT+3"])
def test_finer_series_are_averaged_over_the_real_dates(column, load, step, zone):
    days = DAYS.tz_localize(zone)
    values = pd.Series(np.random.default_rng(0).normal(9, size=len(days)), days)
    trace = load({"step": step, "residual": column("residual", values.to_numpy(), days)}).trace
    means = values.groupby([days.year, PERIODS[step](days)]).mean()
    assert trace.values == pytest.approx(means.to_numpy())


def test_part_months_are_cut_with_a_warning(column, load):
    hours = pd.date_range("2019-02-20", "2019-06-30 22:00", freq="h")
    residual = column("residual", hours.month, hours)
    with pytest.warns(DataWarning, match="cut to 2019-03-01 00:00 to 2019-07-01 00:00"):
        trace = load({"step": "month", "residual": residual}).trace
    assert trace.values.tolist() == [3, 4, 5, 6]
    assert trace.to_series().index.strftime("%m-%d").tolist()[:2] == ["03-01", "04-01"]


def test_monthly_numbers_are_averaged_over_a_week_s_days(column, load):
    table = {"step": "week", "residual": column("residual", np.ones(len(DAYS)), DAYS)}
    inflow = load(table, {"monthly_gw": list(range(12))}).trace.series["inflow_gw:lake"]
    assert inflow[[3, 4, 5, 52 + 8]] == pytest.approx([0, 4 / 7, 1, 1 + 3 / 7])


@pytest.mark.parametrize("a_year", [12, 52])
@pytest.mark.parametrize(("first", "stop"), [(0, None), (2, 9), (5, 6)])
def test_a_trace_of_months_or_weeks_is_saved_as_it_is(tmp_path, load, column, a_year, first, stop):
    values = np.random.default_rng(0).uniform(size=5 * a_year)
    trace = Trace(values, "1999-01-01", 8766 / a_year).with_series({"inflow_gw:lake": values})
    trace = trace.sliced(first, stop)
    fleet = load({"demand": column("demand", "month")}, {"monthly_gw": [1] * 12}).fleet
    Scenario(fleet, trace).save(tmp_path / "saved.toml")
    assert load_scenario(tmp_path / "saved.toml").trace.fingerprint == trace.fingerprint
    if stop is None:
        assert Trace.from_series(trace.to_series()).step_hours == trace.step_hours


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"generated": {}}, "hourly. Remove step;"),
        ({"step_hours": 24, "generated": {}}, "step and step_hours both"),
    ],
)
def test_a_step_that_cannot_be_honoured_is_refused(load, table, message):
    with pytest.raises(InputError, match=message):
        load({"step": "month"} | table)


def test_brazil_s_files_pass_through_unchanged(load, shared):
    folder, keys = shared / "data/brazil", {"unit": "MW", "step": "month"}
    demand = keys | {"file": str(folder / "demand.csv"), "start": "2001-01-01", "column": [0, 1]}
    inflow = keys | {"file": str(folder / "hist_0.csv")}
    trace = load({"step": "month", "demand": demand}, inflow).trace
    table = pd.read_csv(folder / "hist_0.csv", sep=";", index_col=0)
    assert trace.series["inflow_gw:lake"] == pytest.approx(table.to_numpy().ravel() / 1000)
    months = pd.read_csv(folder / "demand.csv")[["0", "1"]].sum(axis=1)
    assert trace.values == pytest.approx(np.tile(months, 83) / -1000)
