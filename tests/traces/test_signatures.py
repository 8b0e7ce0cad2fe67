"""Which years count as seen in training."""

import numpy as np
import pytest

from tideover.traces import Record, Trace
from tideover.traces.signatures import count_shared

DAYS = np.arange(2922)
RANDOM = np.random.default_rng(0).gamma(2, 1, len(DAYS))
SEASON = 2 + np.cos(2 * np.pi * DAYS / 365.25)
STEADY = Trace(np.full(len(DAYS), -3.0), "2001-07-01", 24)


def seen(trained, scored):
    known = Record(trained, "train").signatures
    return [count_shared(Record(scored, side).signatures, known) for side in ("train", "test")]


@pytest.mark.parametrize(
    "rain", [RANDOM, RANDOM[DAYS // 30], SEASON * RANDOM[(DAYS / 365.25).astype(int)]]
)
def test_years_that_differ_only_in_inflow_are_told_apart(rain):
    trace = STEADY.with_series({"rain": rain})
    assert seen(trace, trace) == [4, 0]


def test_an_inflow_is_known_under_another_name_and_scale():
    trained = STEADY.with_series({"rain": RANDOM, "river": RANDOM[::-1]})
    assert seen(trained, STEADY.with_series({"a": 3 * RANDOM, "b": RANDOM[::-1]})) == [4, 0]
    assert seen(trained, STEADY.with_series({"rain": RANDOM, "river": RANDOM[DAYS // 2]})) == [0, 0]


def test_years_that_share_only_their_weekdays_are_told_apart():
    days = np.arange(24 * 365 + 6)
    demand = np.array([9, 10, 11, 10, 9, 6, 5])[days % 7] + np.random.default_rng(0).normal(
        0, 0.6, len(days)
    )
    trace = Trace(-demand, "2001-07-01", 24)
    assert seen(trace, Trace(-2 * demand, "2001-07-01", 24)) == [12, 0]


@pytest.mark.parametrize("count", [12, 52])
def test_years_of_months_or_weeks_are_told_apart(count):
    steps = np.arange(8 * count)
    values = 9 * np.cos(2 * np.pi * steps / count) + RANDOM[steps]
    trace, doubled = (Trace(k * values, "2001-07-01", 8766 / count) for k in (1, 2))
    assert seen(trace, doubled) == [4, 0]
    rain = {"rain": RANDOM[steps + 1000]}
    assert seen(trace.with_series(rain), doubled.with_series(rain)) == [4, 0]
