import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from tideover.envs import load_scenario
from tideover.traces import Ensemble, Forecast, InputError, Record, Trace
from tideover.traces.forecast import Forecaster, as_forecast, fit_normals

TRACE = load_scenario().trace
REALISTIC = Forecaster.for_trace(Forecast("realistic"), TRACE)


def departures(forecaster, weather, stream=0):
    """Of each stage's forecasts, and of the truth, from the seasonal mean."""
    weather, normals = forecaster.given_to(weather), fit_normals(Record(TRACE, "train"))
    forecasts, truths = [], []
    for leg in weather.legs_ahead(range(stream, stream + 1)):
        usual = normals.mean_gw[normals.places(leg.clock_hours + np.arange(leg.steps))]
        forecasts.append(weather.forecaster.table(weather, leg)[0, :, : leg.steps] - usual)
        truths.append(weather.values_in([leg]) - usual)
    return np.hstack(forecasts), np.concatenate(truths)


@pytest.fixture(scope="module")
def sample():
    return departures(REALISTIC, Record(TRACE))


def test_skill_falls_with_lead_time_as_stated(sample):
    forecasts, truth = sample
    found = [np.corrcoef(stage, truth)[0, 1] for stage in forecasts]
    assert_allclose(found, np.exp(-(((np.arange(17) * 12 + 6.5) / 170) ** 2)), atol=0.03)
    assert_allclose((forecasts - truth).std(axis=1), REALISTIC.errors_gw[1::12], rtol=0.06)


def test_ones_own_skill_is_followed():
    own = Forecaster.for_trace(as_forecast({18.5: 0.9, 90.5: 0.4, 96: 0.4}), TRACE)
    forecasts, truth = departures(own, Record(TRACE))
    assert_allclose(np.corrcoef(forecasts[[1, 7]], truth)[2, :2], [0.9, 0.4], atol=0.03)


def test_it_is_calibrated_and_tends_to_the_seasonal_mean(sample):
    forecasts, truth = sample
    assert_allclose([np.polyfit(stage, truth, 1)[0] for stage in forecasts], 1, atol=0.1)
    assert forecasts[-1].std() < 0.3 * truth.std()


def test_errors_persist_so_that_averaging_gains_nothing(sample):
    forecasts, truth = sample
    errors = forecasts - truth
    assert np.corrcoef(errors[6, 1:], errors[6, :-1])[0, 1] > 0.95
    assert np.corrcoef(errors[6], errors[7])[0, 1] > 0.85
    # The best mixture of this issue, every older one, and their neighbouring hours.
    known = np.vstack([np.roll(forecasts[6:], shift, axis=1) for shift in (-12, -3, 0, 3, 12)]).T
    best = known @ np.linalg.solve(known.T @ known, known.T @ truth)
    assert (best - truth).std() > 0.98 * errors[6].std()


def test_errors_depend_on_the_seed_and_the_stream_alone():
    weather = REALISTIC.given_to(Ensemble(TRACE, 3, streams=3, warm_up_years=0))

    def table(weather, streams):
        return weather.forecaster.table(weather, next(weather.legs_ahead(streams)))

    assert_equal(table(weather, range(3))[2], table(weather, range(2, 3))[0])
    assert not np.allclose(
        table(weather, range(1)), table(REALISTIC.given_to(weather, 1), range(1))
    )


def test_the_seasonal_mean_comes_from_training_years_alone():
    values, train = TRACE.values.copy(), Record(TRACE, "train")
    values[~np.isin(values, train.pool)] += 50
    other = Forecaster.for_trace(Forecast("realistic"), Trace(values, TRACE.start))
    assert_equal(departures(other, train)[0], departures(REALISTIC, train)[0])


@pytest.mark.parametrize(
    "text", ["perfect:48", "realistic", "realistic:96", "skill:24=0.9,96=0.5", "skill:96=0.5:48"]
)
def test_a_forecasts_text_makes_it_again(text):
    assert str(as_forecast(text)) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("perfect", "like perfect:48"),
        ("perfekt:48", "Did you mean 'perfect'"),
        ("perfect:0", "more than 0"),
        ("perfect:1e9", "at most 2,016"),
        ("skill:24=0.5,48=0.9", "never rise"),
        ("skill:24=1.5", "from 1 down to 0"),
        ("skill:24", "like perfect:48"),
    ],
)
def test_mistaken_forecasts_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        as_forecast(text)


def test_a_short_trace_has_no_seasonal_mean():
    with pytest.raises(InputError, match="needs a seasonal mean"):
        Forecaster.for_trace(Forecast("realistic"), Trace(np.ones(100)))
