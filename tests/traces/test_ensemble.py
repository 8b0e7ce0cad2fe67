import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tideover.traces import Ensemble, InputError, Record, Trace

# Each value is its own step number, so a resampled value says where it came from.
TRACE = Trace(np.arange(9 * 8766), "1980-01-01")


@pytest.mark.parametrize("block_days", [1, 30, 91, 364, 365])
def test_blocks_keep_season_and_hour_and_stay_inside_the_split(block_days):
    series = Ensemble(TRACE, 12, split="train", block_days=block_days).to_trace().to_series()
    source = TRACE.to_series().index[series.to_numpy(int)]
    assert_array_equal(source.hour, series.index.hour)
    assert (abs((source.day_of_year - series.index.day_of_year + 180) % 365 - 180) <= 2).all()
    assert set(source.year - (source.month < 7)) == {1980, 1982, 1984, 1986}
    jumps = np.flatnonzero(np.diff(series) != 1)
    assert np.median(np.diff(jumps)) / 24 == pytest.approx(block_days, rel=0.55)


def test_every_source_year_is_equally_likely():
    daily = Trace(np.arange(9 * 366), "1980-01-01", 24)
    days = Ensemble(daily, 2000, streams=1).to_trace().values
    shares = np.bincount(((days - 182) // 365.25).clip(0, 7).astype(int)) / len(days)
    assert shares == pytest.approx(np.full(8, 1 / 8), abs=0.015)


def test_weather_depends_on_the_seed_and_not_on_chunks():
    whole = Ensemble(TRACE, 3, seed=1).to_trace().values
    for steps in (999, 8760, 10**6):
        assert_array_equal(np.concatenate(list(Ensemble(TRACE, 3, seed=1).chunks(steps))), whole)
    assert (Ensemble(TRACE, 3, seed=2).to_trace().values != whole).any()


@pytest.mark.parametrize("years", [1, 73, 100, 2000, 12_000])
def test_streams_count_exactly_the_years_asked_for(years):
    ensemble = Ensemble(TRACE, years)
    assert sum(leg.counted.sum() for leg in ensemble.legs(range(ensemble.streams))) == years


def test_a_long_stream_takes_little_memory():
    tracemalloc.start()
    chunks = Ensemble(TRACE, 300, streams=1).chunks(50_000)
    steps = sum(len(chunk) for chunk in chunks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert steps == pytest.approx(300 * 8766, rel=1e-4)
    assert peak < steps * 8 / 5


@pytest.mark.parametrize(
    ("trace", "settings", "message"),
    [
        (Trace(np.zeros(2 * 8766)), {}, r"at least 2 complete July-to-June.*3 calendar years"),
        (Trace(np.zeros(4 * 8766)), {"split": "test"}, "its test years.*5 calendar years"),
        (TRACE, {"split": [1981]}, "this split has 1"),
        (Trace(np.zeros(9000), step_hours=5), {}, "must divide 24 hours"),
        (TRACE, {"years": 10**9}, "from 1 to 1,000,000"),
        (TRACE, {"seed": -1}, "seed must be"),
    ],
)
def test_what_cannot_be_resampled_says_what_is_needed(trace, settings, message):
    with pytest.raises(InputError, match=message):
        Ensemble(trace, **{"years": 10} | settings)


@pytest.mark.parametrize("count", [12, 52])
@pytest.mark.parametrize(("start", "first"), [("1931-01-01", 0), ("1932-07-01", 0.5)])
def test_months_and_weeks_keep_their_place_in_the_year_for_ever(count, start, first):
    trace = Trace(np.arange(9 * count) + first * count, start, 8766 / count)
    weather = Ensemble(trace, 3000, streams=1, block_days=91)
    places = weather.to_trace().values.reshape(3000, count) % count
    assert (places == np.roll(np.arange(count), count // 2)).all()
    for legs in (weather.legs(range(1)), Record(weather.to_trace()).legs(range(1))):
        starts = np.array([leg.clock_hours for leg in legs]).astype("datetime64[h]")
        assert set((starts - starts.astype("datetime64[Y]")).astype(int)) == {4383}


@pytest.mark.parametrize("block_days", [1, 31])
def test_blocks_of_a_month_take_each_month_from_a_year_of_its_own(block_days):
    trace = Trace(np.arange(120) // 12, "1931-07-01", 730.5)
    years = Ensemble(trace, 500, streams=1, block_days=block_days).to_trace().values
    assert np.mean(np.diff(years) == 0) == pytest.approx(0.1, abs=0.015)
