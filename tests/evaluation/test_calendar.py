"""What the calendar fixes stays on its dates, wherever the weather is moved."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tideover.compute.workers import SERIAL
from tideover.envs import StorageDispatchEnv, load_scenario
from tideover.envs.tasks.systems import OwnSystem
from tideover.evaluation import credit, outlook, rollout
from tideover.evaluation.seasons.results import OutlookSummary
from tideover.policies import Policy
from tideover.sizing.by_search import _SideBySide
from tideover.traces import Ensemble, Record, Trace
from tideover.training.stage import TrainingConfig
from tideover.training.transfer import looped
from tideover.training.values.weather import weather_table

SCENARIO = """
lost_load_per_mwh = 10000
[trace]
step_hours = {step}
residual = {{ file = "residual.csv" }}
[[stores]]
name = "lake"
capacity_gwh = 1
output_gw = 0.001
input_gw = 0
efficiency = 1
inflow = {{ file = "river.csv" }}
[[generators]]
name = "plant"
capacity_gw = 1.2
marginal_cost_per_mwh = 20
availability = {{ monthly = {monthly} }}
"""
# Out for maintenance in March and October.
MONTHLY = np.array([1, 1, 0.5, 1, 1, 1, 1, 1, 1, 0.5, 1, 1])


def river(times):
    """Each date has its own value, and 29 February too."""
    return (100 * times.month + times.day).to_numpy() / 1e4


def system(folder, years=6, step=24):
    days = pd.date_range("2021-01-01", f"{2020 + years}-12-31", name="time")
    residual = np.random.default_rng(0).uniform(-1.1, -0.9, len(days))
    pd.Series(residual, days, name="residual_gw").to_csv(folder / "residual.csv")
    days = pd.date_range("2012-01-01", "2012-12-31", name="time")
    pd.Series(river(days), days, name="inflow_gw").to_csv(folder / "river.csv")
    (folder / "s.toml").write_text(SCENARIO.format(step=step, monthly=MONTHLY.tolist()))
    return load_scenario(folder / "s.toml")


def assert_on_dates(times, available_gw, inflow_gw):
    assert_allclose(available_gw, 1.2 * MONTHLY[times.month - 1])
    assert_allclose(inflow_gw, river(times))


class Watching(Policy):
    batched = True

    def reset(self):
        self.seen = []

    def act(self, state):
        self.seen.append(np.hstack([state.available_gw, state.inflow_gw]))
        return np.zeros_like(state.levels)


@pytest.mark.parametrize(("years", "step"), [(1, 24), (1, 0.5), (6, 24)])
@pytest.mark.parametrize("told", [{}, {"residual_gw": -1}])
def test_maintenance_stays_in_its_month_of_an_outlook(tmp_path, years, step, told):
    scenario = system(tmp_path, years, step)
    for date, until, days_short in [
        ("2027-11-01", "2027-12-01", 0),
        ("2027-09-20", "2027-11-10", 31),
        ("2028-02-20", "2028-03-01", 0),
        ("2028-02-29", "2028-03-03", 2),
    ]:
        found = outlook(scenario, date=date, until=until, policy="hybrid", seasons=32, **told)
        assert (found._runs.hours_short == 24 * days_short).all()
        if told:
            now = found.now["generators"]["plant"]["available_gw"], found.now["stores"]["lake"]
            assert_on_dates(pd.DatetimeIndex([date]), now[0], now[1]["inflow_gw"])


def test_a_python_policy_is_shown_and_given_the_series_of_the_date(tmp_path):
    policy, dates = Watching(), {"date": "2028-02-25", "until": "2028-03-05"}
    found = outlook(system(tmp_path, 1), policy=policy, seasons=16, **dates)
    for season in np.transpose(policy.seen, (1, 2, 0)):
        assert_on_dates(pd.date_range("2028-02-25", "2028-03-04"), *season)
    assert (found._runs.hours_short == 4 * 24).all()


def test_an_outlook_says_which_series_go_with_the_weather(tmp_path):
    def notes(scenario):
        found = outlook(scenario, date="2027-11-01", policy="hybrid", seasons=16)
        return " ".join(OutlookSummary(found).notes())

    scenario = system(tmp_path, 1)
    assert "taken as weather" not in notes(scenario)
    own = scenario.trace.with_series({"availability:plant": np.ones(365)})
    said = notes(scenario.with_trace(own))
    assert "of plant is taken as weather, which may come from up to 10 days" in said


@pytest.mark.parametrize("split", ["train", "test"])  # with a leap year, and with none
def test_ensembles_keep_the_dates_and_draw_the_same_weather(tmp_path, split):
    scenario = system(tmp_path)
    weather = Ensemble(scenario.trace, 8, split=split)
    drawn, bare = weather.to_trace(), Trace(scenario.trace.values, "2021-01-01", 24)
    assert_array_equal(drawn.values, Ensemble(bare, 8, split=split).to_trace().values)
    times, series = drawn.to_series().index, drawn.series
    assert_on_dates(times, 1.2 * series["availability:plant"], series["inflow_gw:lake"])
    steps = rollout(scenario, "hybrid", weather, record=True).trajectory
    assert_on_dates(times, steps["available_gw:plant"], steps["inflow_gw:lake"])


def test_other_weather_that_is_saved_or_pickled_keeps_its_calendar(tmp_path):
    scenario = system(tmp_path)
    sliced = scenario.with_trace(scenario.trace.sliced(0, 400))
    (tmp_path / "elsewhere").mkdir()
    sliced.save(tmp_path / "elsewhere/saved.toml")
    for again in (
        load_scenario(tmp_path / "elsewhere/saved.toml"),
        pickle.loads(pickle.dumps(sliced)),
    ):
        assert again.trace.fingerprint == sliced.trace.fingerprint
        assert set(again.trace.series.yearly) == set(again.trace.series)


def test_training_weather_shows_each_series_on_its_date(tmp_path):
    config = TrainingConfig(system(tmp_path), "all", 0, 1.0, "weather", SERIAL)
    table = weather_table(config, 16 * 9 * 365, np.random.default_rng(0))
    times = pd.date_range("1996-07-01", periods=table.supply.shape[1])  # with the warm-up
    for stream, features in zip(table.supply / 24, table.features, strict=True):
        assert_on_dates(times, *stream.T)
        assert_array_equal(features[:, 3:7], table.features[0, :, 3:7])  # the calendar, as shown


def test_sizing_and_credit_keep_the_dates(tmp_path):
    scenario = system(tmp_path, 1)
    longer = looped(scenario.trace)
    assert_allclose(longer.series["inflow_gw:lake"], river(longer.to_series().index))
    record = Record(scenario.trace)
    record.parts = type(record.parts)({}, {"wind": np.ones(365)})
    assert _SideBySide(record, np.ones((2, 1))).record.series.yearly == record.series.yearly
    found = credit(system(tmp_path), "lake", "hybrid", metric="lole", ensemble=8, jobs=1)
    assert found.to_dict()["policies"]["hybrid"]["lole_hours_per_year_with"] == pytest.approx(
        62 * 24
    )


def test_released_episodes_and_tasks_still_read_series_with_their_weather(tmp_path):
    scenario = system(tmp_path)
    assert not OwnSystem.of(scenario).scenario.trace.series.yearly
    values = Trace(scenario.trace.values, "2021-01-01", 24).with_series(scenario.trace.series)
    episodes = []
    for each in (scenario, replace(scenario, trace=values)):
        env = StorageDispatchEnv(each, ensemble=3, backend="numpy")
        env.reset(seed=0)
        env.action_space.seed(0)
        episodes.append([env.step(env.action_space.sample())[1] for _ in range(3 * 365)])
    assert episodes[0] == episodes[1]
