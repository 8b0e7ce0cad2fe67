import numpy as np
import pytest

from tideover.evaluation import mean_interval
from tideover.evaluation.intervals import chance_of_missing, interquartile_mean, ratio_interval

TRIALS = 600


def droughts(rng, years, rate):
    """Rare events of skewed size, each spread over three years. The mean is 100 x rate."""
    sizes = (rng.random(years + 2) < rate) * rng.lognormal(np.log(100) - 0.5, 1, years + 2)
    return np.convolve(sizes, [0.5, 0.3, 0.2], "valid")


def coverage(samples, truth):
    estimates = [mean_interval(sample) for sample in samples]
    told = [e for e in estimates if e.low is not None]
    return np.mean([e.low <= truth <= e.high for e in told]), np.median(
        [e.high - e.low for e in told]
    )


@pytest.mark.parametrize(("years", "rate"), [(37, 0.5), (500, 0.02), (2000, 0.01), (5000, 0.1)])
def test_means_of_clustered_events_are_covered(years, rate):
    rng = np.random.default_rng(years)
    samples = [droughts(rng, years, rate) for _ in range(TRIALS)]
    covered, width = coverage(samples, 100 * rate)
    assert covered >= 0.93
    assert width < 2 * 3.92 * np.std(np.mean(samples, axis=1))


@pytest.mark.parametrize("own_rate", [0.0, 0.005, 0.02])
def test_paired_differences_are_covered(own_rate):
    rng = np.random.default_rng(1)
    samples = [
        0.3 * droughts(rng, 2000, 0.02) - droughts(rng, 2000, own_rate) for _ in range(TRIALS)
    ]
    assert coverage(samples, 0.6 - 100 * own_rate)[0] >= 0.93


@pytest.mark.parametrize("own_rate", [0.005, 0.05])
def test_ratios_are_covered_and_pairing_narrows_them(own_rate):
    rng, found = np.random.default_rng(2), []
    for _ in range(100):
        shared, own = droughts(rng, 4000, 0.05), droughts(rng, 4000, own_rate)
        found.append(ratio_interval(0.5 * shared, shared + own))
    truth = 0.5 * 0.05 / (0.05 + own_rate)
    assert np.mean([e.low <= truth <= e.high for e in found]) >= 0.93
    assert np.median([e.high - e.low for e in found]) < 2 * 3.92 * np.std([e.mean for e in found])


def test_a_ratio_says_what_the_data_cannot_tell():
    one_event, steady = np.r_[np.zeros(499), 9.0], np.ones(500)
    assert ratio_interval(steady, one_event).too_few_events
    assert ratio_interval(steady, one_event).high > 10 * 500 / 9
    assert ratio_interval(steady, np.zeros(500))[1:] == (None, None, 0)
    assert ratio_interval(steady, 4 * steady)[:3] == pytest.approx([0.25] * 3)


def test_it_says_when_there_are_too_few_events():
    assert mean_interval(np.zeros(500)) == (0, None, None, 0)
    assert mean_interval(np.zeros(500)).too_few_events
    assert mean_interval(np.r_[np.zeros(499), 9.0]).too_few_events
    assert not mean_interval(droughts(np.random.default_rng(0), 5000, 0.1)).too_few_events


def test_the_mean_keeps_the_extremes_and_counts_part_years_as_parts():
    assert mean_interval([0, 0, 900], hours=[4383, 8766, 4383]).mean == 450


def test_the_chance_of_missing_counts_37_year_periods():
    yearly = np.zeros(37 * 10 + 5)
    yearly[[3, 100]] = 37 * 25, 37 * 23
    chance = chance_of_missing(yearly, 24)
    assert chance == pytest.approx((0.1, 0.00253, 0.44502, 10), abs=1e-5)
    assert chance_of_missing(yearly[:73], 24) is None


def test_the_interquartile_mean_drops_a_quarter_at_each_end():
    assert interquartile_mean([100, 2, 3, 0]) == 2.5
    assert interquartile_mean([0, 1, 2, 4, 100]) == pytest.approx((0.75 + 2 + 3) / 2.5)
