import json

import numpy as np
import pytest
from scipy import signal

from tideover.envs import Scenario, Store, load_scenario
from tideover.fileio.errors import DataWarning
from tideover.traces import InputError, MarkovChain, Record, Trace, fit_chain, generate_trace
from tideover.traces.markov.fitting import likeness


def persistent(rng, count, hours):
    keep = np.exp(-1 / hours)
    return signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=count))


def assert_alike(chain, trace, split=None):
    for name, (source, drawn) in likeness(chain, trace, split).items():
        if name.startswith("Autocorrelation"):
            assert drawn == pytest.approx(source, abs=0.05), name
        elif name.startswith("First percentile"):
            assert drawn == pytest.approx(source, abs=0.1 * trace.values.std()), name
        elif name.startswith("Spread"):
            assert drawn == pytest.approx(source, rel=0.25), name
        else:
            assert drawn == pytest.approx(source, rel=0.05), name


def test_a_fit_keeps_the_spread_the_tails_and_the_persistence_of_generated_weather():
    trace = generate_trace(years=100, seed=1)
    assert_alike(fit_chain(trace), trace)


def test_a_fit_to_real_training_years_is_like_them(shared):
    trace = load_scenario(shared / "scenarios" / "gb2050-real.toml").trace
    assert_alike(fit_chain(trace, "train"), trace, "train")


def test_a_slow_regime_is_kept_where_one_part_would_lose_it():
    rng, count = np.random.default_rng(0), 40 * 2922
    values = 5 + 4 * persistent(rng, count, 4) + 2 * persistent(rng, count, 700)
    trace = Trace(values, step_hours=3)
    name = "Spread of yearly means, GW"
    kept = likeness(fit_chain(trace), trace)[name][1]
    lost = likeness(fit_chain(trace, levels=[13]), trace)["Autocorrelation at 720 h"]
    assert kept == pytest.approx(1.22, rel=0.15)  # that of the process
    assert lost[1] < 0.3 * lost[0]


def test_a_fit_sees_nothing_outside_its_split():
    trace = generate_trace(years=5, seed=1)
    held_out = np.ones(len(trace), bool)
    held_out[Record(Trace(np.arange(len(trace)), trace.start), "train").pool.astype(int)] = False
    changed = Trace(np.where(held_out, -50.0, trace.values), trace.start)
    assert fit_chain(changed, "train").fingerprint == fit_chain(trace, "train").fingerprint


@pytest.mark.parametrize("values", [np.full(2000, 2.0), np.tile([1.0, -2.0], 1000)])
def test_weather_with_no_noise_is_repeated(values):
    drawn = Trace.from_chain(fit_chain(Trace(values)), years=1).values
    np.testing.assert_allclose(drawn[:2000], values)


@pytest.mark.parametrize(
    ("trace", "settings", "words"),
    [
        (Trace(np.arange(100.0)), {}, "Give a longer trace"),
        (Trace(np.arange(3000.0)), {"seasons": 12}, "or fewer seasons"),
        (Trace(np.arange(3000.0), step_hours=5), {}, "must divide 24 hours"),
        (Trace(np.arange(3000.0)), {"levels": [100, 100]}, "at most 4,096"),
        (Trace(np.arange(3000.0)), {"levels": [1]}, "Each of levels"),
    ],
)
def test_what_cannot_be_fitted_is_refused(trace, settings, words):
    with pytest.raises(InputError, match=words):
        fit_chain(trace, **settings)


def test_the_command_writes_a_chain_and_compares_it(tideover, tmp_path):
    values = 1 + 3 * persistent(np.random.default_rng(0), 2000, 5)
    Scenario([Store("a", 9, 5, 5, 1)], Trace(values, step_hours=24)).save(tmp_path / "s.toml")
    out = tmp_path / "chain.safetensors"
    command = "trace", "fit-chain", tmp_path / "s.toml", "--levels", 7, "--out", out
    assert "[trace.markov]" in tideover(*command).out
    found = json.loads(tideover(*command, "--json").out)
    assert found["states"] == MarkovChain.load(out).state_count == 7
    assert found["statistics"]["Mean, GW"]["source"] == pytest.approx(values.mean())


@pytest.mark.parametrize("a_year", [12, 52])
def test_each_month_or_week_keeps_its_own_season(a_year):
    seasons = np.tile(np.arange(a_year), 30)
    noise = np.random.default_rng(0).normal(0, 0.01, len(seasons))
    chain = fit_chain(Trace(seasons + noise, "1981-01-01", 8766 / a_year), seasons=a_year)
    drawn = Trace.from_chain(chain, years=600).values
    assert drawn.round().tolist() == np.tile(np.arange(a_year), 600).tolist()


def test_a_fit_says_that_it_leaves_out_inflow():
    values = np.random.default_rng(0).normal(size=300)
    with pytest.warns(DataWarning, match="nothing of river"):
        fit_chain(Trace(values, step_hours=730.5).with_series({"river": values**2}))
