import gymnasium
import numpy as np
import pytest
from cases import small_system
from numpy.testing import assert_allclose, assert_equal

from tideover.envs import load_scenario
from tideover.evaluation import evaluate, rollout
from tideover.policies import Policy
from tideover.traces import Ensemble, Forecast, InputError, Trace

SYSTEM = small_system()
ID = "tideover:StorageDispatch-v0"


class Watcher(Policy):
    batched = True

    def reset(self):
        self.paths, self.residuals, self.observations = [], [], []

    def act(self, state):
        self.paths.append(state.forecast_gw)
        self.residuals.append(state.residual_gw)
        self.observations.append(state.observation())
        return 0 * state.levels


def watched(scenario, forecast, weather=None):
    rollout(scenario, watcher := Watcher(), weather, forecast=forecast)
    return watcher


def test_a_perfect_forecast_is_what_comes_across_every_join():
    weather = Ensemble(SYSTEM.trace, 6, streams=3, warm_up_years=0, block_days=20)
    seen = watched(SYSTEM, "perfect:48", weather)
    coming = np.lib.stride_tricks.sliding_window_view(seen.residuals[1:], 8, axis=0)
    assert_equal(seen.paths[:-8], coming)


@pytest.mark.parametrize("forecast", ["perfect:48", "realistic:96"])
def test_nothing_past_the_horizon_can_be_seen(forecast):
    forecast = Forecast(*forecast.split(":"), climate_split="2003-2005")
    values, cut = SYSTEM.trace.values.copy(), 730  # just after the first 1 July
    values[cut:1000] += 5
    changed = SYSTEM.with_trace(Trace(values, SYSTEM.trace.start, 6.0))
    for key in ("paths", "observations"):
        first, second = (getattr(watched(s, forecast), key)[:cut] for s in (SYSTEM, changed))
        differs = np.any(np.not_equal(first, second), axis=1)
        assert differs.argmax() == cut - forecast.steps(6.0)


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("forecast", ["perfect:100", "realistic"])
def test_the_env_shows_what_a_rollout_does(forecast, backend):
    seen, steps = watched(SYSTEM, forecast), len(SYSTEM.trace)
    env = gymnasium.make_vec(ID, 3, scenario=SYSTEM, forecast=forecast, backend=backend)
    starts = np.array([0, 901, steps - 41])
    observations, _ = env.reset(options={"start": starts})
    for step in range(40):
        assert observations in env.observation_space
        assert_allclose(env.state.forecast_gw, np.take(seen.paths, starts + step, 0), atol=1e-4)
        assert_allclose(observations[:, 9:], env.state.observation()[:, 9:], atol=1e-6)
        observations = env.step(np.zeros((3, 2)))[0]


def test_the_observation_gains_named_features():
    env = gymnasium.make(ID, forecast="perfect:48", observation="bare").unwrapped
    names = ["residual", "forecast_0_6h", "forecast_6_24h", "forecast_24_48h"]
    assert env.observation_names[2:] == names
    expected = env.scenario.trace.values[7:25].mean() / env.scenario.fleet.output_gw.sum()
    assert env.reset()[0][4] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("forecast", ["realistic", "perfect:48", "skill:24=0.9,96=0.5"])
def test_a_scenario_file_keeps_its_forecast(tmp_path, forecast):
    SYSTEM.with_forecast(forecast).save(tmp_path / "mine.toml")
    assert str(load_scenario(tmp_path / "mine.toml").forecast) == forecast
    assert evaluate(tmp_path / "mine.toml", "grtef", forecast="none").to_dict()["forecast"] is None


def test_more_forecasts_than_memory_could_hold_are_refused_at_once():
    with pytest.raises(InputError, match="perfect:2016, num_envs must be at most 24,654"):
        gymnasium.make_vec("tideover:StorageDispatch-v0", 100_000, forecast="perfect:2016")


def test_a_spec_does_not_drop_what_a_forecasts_text_leaves_out():
    forecast = Forecast("realistic", 24, climate_split="all")
    env = gymnasium.make("tideover:StorageDispatch-v0", forecast=forecast)
    assert gymnasium.make(env.spec).unwrapped.scenario.forecast == forecast
