"""Records whose droughts last for years: their blocks, their check, and their own luck."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from tideover.envs import (
    Fleet,
    Generator,
    Scenario,
    StorageDispatchEnv,
    Store,
    load_scenario,
    make_task,
)
from tideover.evaluation import credit, evaluate, outlook
from tideover.evaluation.benchmark.protocol import scoring_weather
from tideover.traces import DataWarning, Ensemble, InputError, Record, Trace
from tideover.training.stage import new_config

LAKE = [Store("lake", 30_000, 20, 100, 1)]


def monthly(values):
    return Trace(values, "2001-07-01", 730.5, generated=True)


def river(years, seed, slow=0.3):
    """The surplus of a river over a steady demand. A `slow` share of its variance lasts."""
    fast, noise = np.random.default_rng(seed).normal(size=(2, 12 * years + 200))
    wetness = slow**0.5 * lfilter([0.2431], [1, -0.97], noise) + (1 - slow) ** 0.5 * fast
    return 10 * np.exp(0.4 * wetness[200:] - 0.08) - 9.2


DRY_SPELLS = Scenario(LAKE, monthly(river(60, 0, 0.5)), reliability_gwh_per_year=3000)


def spreads(values):
    departures = (values.reshape(-1, 12) - values.reshape(-1, 12).mean(axis=0)).ravel()
    return np.array([pd.Series(departures).rolling(12 * n).mean().std() for n in (1, 2, 3, 5)])


def test_chosen_blocks_keep_the_spread_of_an_inflow_that_usual_ones_lose():
    trace = monthly(np.full(720, -9.0)).with_series({"rain": DRY_SPELLS.trace.values + 10})
    own = spreads(trace.series["rain"])
    chosen, usual = (Ensemble(trace, 2000, streams=1, block_days=days) for days in (None, 91))
    kept, lost = (spreads(each.to_trace().series["rain"]) / own for each in (chosen, usual))
    assert kept == pytest.approx(1, abs=0.15)
    assert "unlike_record" not in chosen.describe()
    check = usual.describe()["unlike_record"]
    assert (check["verdict"], check["of"], check["span_years"]) == (
        "milder",
        "the series 'rain'",
        5,
    )
    assert check["share_of_spread"] == pytest.approx(lost[-1], abs=0.04)


def test_brazil_keeps_its_droughts_and_britain_its_blocks(shared):
    files = [
        pd.read_csv(shared / f"data/brazil/hist_{r}.csv", sep=";", index_col=0) for r in range(4)
    ]
    inflows = pd.concat(files, axis=1).dropna().to_numpy().reshape(-1, 4, 12).swapaxes(0, 1)
    trace = Trace(np.zeros(inflows[0].size), "1931-01-01", 730.5)
    trace = trace.with_series({str(r): each.ravel() / 1e3 for r, each in enumerate(inflows)})
    drawn = sum(Ensemble(trace, 3000, streams=1).to_trace().series.values())
    assert spreads(drawn) / spreads(sum(trace.series.values())) == pytest.approx(1, abs=0.15)
    for name in ("gb2050", shared / "scenarios/gb2050-real.toml"):
        britain = load_scenario(name).trace
        for weather in (Ensemble(britain, 1, split=split) for split in ("all", "train", "test")):
            assert weather.block_days == 91
            assert "unlike_record" not in weather.describe()


def test_records_with_no_memory_seldom_leave_the_usual_blocks():
    drawn = [Ensemble(monthly(river(3 + seed // 4, seed, 0)), 1) for seed in range(300)]
    assert sum(w.block_days != 91 or "unlike_record" in w.describe() for w in drawn) <= 6


def test_blocks_are_chosen_from_the_split_alone():
    trace = monthly(np.append(river(60, 0, 0), DRY_SPELLS.trace.values))
    assert Ensemble(trace, 1, split="train-stretch").block_days == 91
    assert Ensemble(trace, 1, split="test-stretch").block_days > 365


def test_a_record_whose_dry_years_follow_wet_ones_makes_a_harsher_ensemble():
    values = np.diff(np.random.default_rng(0).normal(size=721))
    assert Ensemble(monthly(values), 1).describe()["unlike_record"]["verdict"] == "harsher"


@pytest.mark.parametrize("step", [24, 730.5])
def test_long_blocks_follow_the_years_of_the_split_and_have_the_stated_mean(step):
    dates = Trace(np.zeros(int(12.1 * 8766 / step)), "2000-07-01", step).to_series().index
    trace = Trace(100 * (dates.year - (dates.month < 7)) + dates.month, "2000-07-01", step)
    weather = Ensemble(trace, 1500, split="train", block_days=1461, streams=3)
    series = weather.to_trace(1).to_series()
    series = series[series.index.day == (1 if step > 24 else 15)]
    assert_array_equal(series % 100, series.index.month)
    places = (series // 100 - 2000) / 2
    assert set(places) == set(range(6))
    jumps = np.count_nonzero((places.diff() - (series.index.month == 7))[1:] % 6)
    assert jumps == pytest.approx(500 / 4 * 5 / 6, rel=0.2)
    assert_array_equal(
        weather.leg(7, np.arange(3)).starts[:, 1:2], weather.leg(7, np.array([1])).starts
    )
    with pytest.raises(InputError, match="block_days must be a whole number from 1 to 36,525"):
        Ensemble(trace, 1, block_days=10**6)


def test_envs_and_tasks_keep_their_blocks():
    usual, stated = (
        StorageDispatchEnv(DRY_SPELLS, ensemble=5, **days) for days in ({}, {"block_days": 91})
    )
    for env in (usual, stated):
        env.reset(seed=0)
    for _ in range(30):
        assert_array_equal(*(env.step(env.action_space.low)[0] for env in (usual, stated)))
    task = make_task(DRY_SPELLS.with_fleet([*LAKE, Store("pond", 900, 5, 5, 0.8)]))
    assert task._system.training_years.block_days == scoring_weather(task).block_days == 91
    config = new_config(task.scenario, "all", None, 0, 1, "weather", 1, source=task)
    assert config.fresh_weather(1, 1, config.rng("")).block_days == 91


def test_training_keeps_to_stated_blocks_of_the_given_years():
    config = new_config(DRY_SPELLS, "train", None, 0, 0.01, "weather", 1, 30)
    weather, given = config.fresh_weather(200, 2, config.rng("")), Record(DRY_SPELLS.trace, "train")
    assert weather.block_days == 30
    assert_array_equal(weather.pool, given.pool)
    assert "milder" in " ".join(config.cautions())
    assert "--split train-stretch" in " ".join(config.cautions())


def test_training_blends_new_years_that_keep_long_droughts():
    config = new_config(DRY_SPELLS, "all", None, 0, 0.01, "weather", 1)
    weather = config.fresh_weather(4000, 1, config.rng(""))
    given, drawn = config.record.pool, weather.to_trace().values
    given, drawn = (each.reshape(-1, 12).mean(axis=1) for each in (given, drawn))
    assert (weather.block_days, len(np.unique(drawn)) > 2 * len(given)) == (3652, True)
    own, blended = (np.convolve(each, np.ones(3), "valid").std() for each in (given, drawn))
    assert blended == pytest.approx(own, rel=0.15)


def test_every_command_says_when_its_weather_is_milder(tideover, tmp_path):
    DRY_SPELLS.save(path := tmp_path / "dry.toml")
    command = "evaluate", path, "--policy", "grtef", "--ensemble", 200
    chosen = " ".join(tideover(*command, "--split", "test").out.split())
    assert "milder" not in chosen
    assert "in blocks averaging" in chosen
    assert "--split test-stretch" in chosen
    assert "milder than the record" in tideover(*command, "--block-days", 91).out
    result = json.loads(tideover(*command, "--block-days", 91, "--json").out)
    assert result["ensemble_check"] == result["weather"]["unlike_record"]
    found = credit(DRY_SPELLS, "lake", "grtef", ensemble=10, block_days=91, jobs=1).to_dict()
    assert "milder than the record" in found["warnings"][0]
    with pytest.warns(DataWarning, match="milder than the record"):
        DRY_SPELLS.sample_trace(10, block_days=91)


def test_an_outlook_keeps_long_droughts():
    options = {"date": "2027-03-09", "until": "2032-03-01", "policy": "grtef", "seasons": 600}
    chosen = outlook(DRY_SPELLS, **options, jobs=1)
    with pytest.warns(DataWarning, match="milder than the record"):
        usual = outlook(DRY_SPELLS, **options, block_days=91, jobs=1)
    assert chosen.unserved_gwh.mean > 1.5 * usual.unserved_gwh.mean
    seasons = chosen._weather.pool[chosen._weather.draw(range(600)).leg.positions()]
    assert seasons.shape == (60, 600)
    assert seasons.mean(axis=0).std() == pytest.approx(
        spreads(DRY_SPELLS.trace.values)[-1], rel=0.15
    )


def metrics(scenario, **options):
    return evaluate(scenario, "grtef", jobs=1, **options).table.iloc[0]


@pytest.mark.parametrize("slow", [0, 0.3])
def test_the_second_interval_holds_the_mean_of_the_climate(slow):
    truth = metrics(Scenario(LAKE, monthly(river(6000, 99, slow)))).unserved_gwh_per_year
    systems = (Scenario(LAKE, monthly(river(40, seed, slow))) for seed in range(30))
    rows = pd.DataFrame([metrics(each, ensemble=1000, streams=32) for each in systems])
    low, high, wide_low, wide_high = (
        rows[f"unserved_gwh_per_year_{end}"] for end in ("low", "high", "record_low", "record_high")
    )
    assert ((wide_low <= truth) & (truth <= wide_high)).mean() >= 0.85
    assert ((low <= truth) & (truth <= high)).mean() < 0.7
    assert wide_high.median() < 8 * truth


def test_the_verdict_says_when_the_second_interval_spans_the_standard():
    row = metrics(DRY_SPELLS, ensemble=2000)
    between = (row.unserved_gwh_per_year_high + row.unserved_gwh_per_year_record_high) / 2
    for standard, spans in [(between, True), (2 * row.unserved_gwh_per_year_record_high, False)]:
        scenario = Scenario(LAKE, DRY_SPELLS.trace, reliability_gwh_per_year=standard)
        found = evaluate(scenario, "grtef", ensemble=2000, jobs=1)
        headline, _, second, *_ = found._printed()
        assert found.verdict("grtef") == "meets"
        assert found.table.record_spans_standard.item() == ("luck spans it" in headline) == spans
        assert "which 60 years happened to be generated" in second
    assert metrics(DRY_SPELLS).record_spans_standard is None


def test_samples_of_outages_allow_for_their_one_record():
    gas = Generator("gas", 0.1, forced_outage_rate=0.1, repair_hours=1000)
    system = Scenario(Fleet([], generators=[gas]), DRY_SPELLS.trace)
    row = evaluate(system, "generators-first", samples=64, jobs=1).table.iloc[0]
    assert row.unserved_gwh_per_year_record_high > 1.1 * row.unserved_gwh_per_year_high
