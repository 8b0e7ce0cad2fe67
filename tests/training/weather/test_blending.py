import numpy as np
import pytest
from cases import small_system
from numpy.testing import assert_equal

from tideover.traces import Record, Trace
from tideover.training.weather import blending, with_blends


def persistence(years, lag):
    departures = (years - years.mean(axis=0)).reshape(len(years), -1)
    return (departures[:, lag:] * departures[:, :-lag]).mean() / departures.var()


def test_blends_are_new_years_of_the_same_values_and_persistence():
    given = np.exp(small_system(12).trace.values[: 10 * 365 * 4].reshape(10, 365, 4) / 10)
    blended = blending(given, np.random.default_rng(0))()
    january = [np.sort(years[:, :31].reshape(-1, 4), axis=0) for years in (given, blended)]
    assert_equal(*january)
    assert_equal(np.sort(blended, axis=None), np.sort(given, axis=None))
    for lag in (1, 4):
        assert persistence(blended, lag) == pytest.approx(persistence(given, lag), abs=0.05)
    likeness = np.corrcoef(given.reshape(10, -1), blended.reshape(10, -1))[:10, 10:]
    assert likeness.max() < 0.85


@pytest.mark.parametrize(("start", "step"), [("1999-03-01", 6), ("2003-07-01 01:00", 3)])
def test_a_pool_of_blends_keeps_the_calendar_and_the_given_years(start, step):
    times = Trace(np.zeros(5 * 8784 // step), start, step).to_series().index
    noise = np.random.default_rng(0).random(len(times))
    values = 100 * (times.month == 12) + 1000 * times.hour + noise
    record = Record(Trace(np.asarray(values), start, step), "all")
    pool = with_blends(record, 40, np.random.default_rng(1))
    assert pool.generated
    assert Record(pool, "all").years == pytest.approx(40, abs=0.01)
    assert_equal(pool.values[:1000], record.pool[:1000])
    series = pool.to_series()
    assert_equal((series // 1000).to_numpy(), series.index.hour)
    assert_equal((series % 1000 >= 100).to_numpy(), series.index.month == 12)


def test_enough_given_years_need_no_blends():
    record = Record(small_system().trace, "all")
    assert np.isin(with_blends(record, 7, np.random.default_rng(0)).values, record.pool).all()
    assert len(Record(with_blends(record, 7, np.random.default_rng(0))).labels) == 7


@pytest.mark.parametrize(("step", "count"), [(24, 365), (730.5, 12)])
def test_series_are_blended_with_the_residual(step, count):
    common, own = np.random.default_rng(0).normal(size=(2, 21 * count))
    rain = np.exp(0.4 * common + 0.3 * own)
    record = Record(Trace(common, "2001-01-01", step).with_series({"rain": rain}), "all")
    pool = with_blends(record, 100, np.random.default_rng(0))
    assert pool.years == pytest.approx(100, abs=0.01)
    assert np.isin(pool.series["rain"], rain).all()
    assert len(set(zip(pool.values, pool.series["rain"], strict=True))) > 3 * len(record.pool)
    assert np.corrcoef(pool.values, np.log(pool.series["rain"]))[0, 1] == pytest.approx(
        0.8, abs=0.05
    )
