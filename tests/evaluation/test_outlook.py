from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tideover.envs import Fleet, Generator, Scenario, Store, load_scenario
from tideover.evaluation import outlook, rollout
from tideover.evaluation.intervals import source_variance
from tideover.policies import Exponential, Policy
from tideover.traces import DataWarning, InputError, MarkovChain, Trace

RESIDUALS = [-3, -1, -1, 2]  # the two in the middle differ only in what follows
MOVES = np.array([[6, 4, 0, 0], [5, 3, 0, 2], [0, 0, 3, 7], [0, 1, 2, 7]]) / 10
GAS = Generator("gas", 1, 100, forced_outage_rate=0.2, repair_hours=4)
SMALL = Scenario(
    Fleet([Store("a", 10, 3, 2, 1)], generators=[GAS], lost_load_per_mwh=1000),
    Trace.from_chain(MarkovChain(RESIDUALS, MOVES), years=1),
)
DAY = {"date": "2026-12-24", "until": "2026-12-25", "jobs": 1}
TWO = [Store("a", 400, 1, 1, 0.5), Store("b", 40, 1, 1, 0.9)]


def by_recursion(shares, level, steps=24):
    """The chances of each last level and total unserved, and the mean generation, gas first."""
    chances, generated = defaultdict(float), 0.0
    for state, share in enumerate(shares):
        for up in (0, 1):
            chances[state, up, level, 0] = share * (0.8 if up else 0.2)
    for _ in range(steps):
        following = defaultdict(float)
        for (state, up, level, unserved), chance in chances.items():
            rate = max(min(RESIDUALS[state] + up, 2, 10 - level), -3, -level)
            short = max(rate - RESIDUALS[state] - up, 0)
            generated += chance * min(max(rate - RESIDUALS[state], 0), up)
            working = 1 - 1 / 16 if up else 1 / 4
            for to in np.flatnonzero(MOVES[state]):
                for then, odds in enumerate([1 - working, working]):
                    following[to, then, level + rate, unserved + short] += (
                        chance * MOVES[state, to] * odds
                    )
        chances = following
    *_, levels, unserved = np.transpose(list(chances))
    weights = list(chances.values())
    return np.bincount(levels, weights), np.bincount(unserved, weights), generated


LONG_RUN = np.linalg.matrix_power(MOVES, 500)[0]
EITHER = LONG_RUN * [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("told", "shares"),
    [
        ({}, LONG_RUN),
        ({"residual_gw": -3}, [1, 0, 0, 0]),
        ({"residual_gw": -1}, EITHER / EITHER.sum()),
        ({"recent": [-3, -1]}, [0, 1, 0, 0]),
        ({"recent": [2], "residual_gw": -1}, [0, 1 / 3, 2 / 3, 0]),
    ],
)
def test_it_matches_an_exact_recursion_on_a_chain(told, shares):
    levels, unserved, generated = by_recursion(shares, 4)
    found = outlook(SMALL, levels={"a": 0.4}, policy="hybrid", seasons=40_000, **DAY, **told)
    result, amounts = found.to_dict(), np.arange(len(unserved))
    chance, low, high, _ = found.chance_of_shortfall
    assert high - low < 0.011
    assert chance == pytest.approx(1 - unserved[0], abs=0.75 * (high - low))
    assert result["expected_unserved_gwh"] == pytest.approx(amounts @ unserved, rel=0.025)
    cost = 1e5 * generated + 1e6 * amounts @ unserved
    assert result["expected_cost"] == pytest.approx(cost, rel=0.025)
    in_tail = np.diff(np.cumsum(unserved).clip(0.95), prepend=0.95) / 0.05
    assert result["worst_5_percent_unserved_gwh"] == pytest.approx(amounts @ in_tail, rel=0.025)
    for percent, fraction in found.fan["a"].iloc[-1].items():
        below = np.append(0, np.cumsum(levels))[round(10 * fraction) :][:2]
        assert below[0] - 0.01 < percent / 100 < below[1] + 0.01
    assert result["real_years"] == 0


def test_the_risk_by_level_is_that_of_each_start():
    found = outlook(SMALL, levels={"a": 0.45}, policy="hybrid", **DAY)
    risk = found.risk_by_level.loc["a"]
    assert risk["chance_of_shortfall"][0.45] == found.chance_of_shortfall.chance
    for level in (0, 10):
        exact = 1 - by_recursion(LONG_RUN, level)[1][0]
        assert risk["chance_of_shortfall"][level / 10] == pytest.approx(exact, abs=0.025)


def numbered(years, step_hours=6):
    """Weather whose value is the number of its step, so that a season shows where it is from."""
    steps = int((years * 365.25 * 24) // step_hours)
    trace = Trace(np.arange(steps) / 1e5, "1990-01-01", step_hours)
    return Scenario(TWO, trace), trace.to_series().index


def sources(found, times, count=200):
    leg = found._weather.draw(range(count)).leg
    steps = np.rint(found._weather.pool[leg.positions()] * 1e5).astype(int)
    return steps, times[steps.ravel()]


@pytest.mark.parametrize("date", ["2026-12-24T18:00", "1995-06-20", "1700-02-27"])
def test_seasons_keep_the_date_and_hour_in_any_year(date):
    scenario, times = numbered(44)
    found = outlook(scenario, date=date, policy="grtef", split="test", seasons=32, jobs=1)
    steps, came = sources(found, times)
    first = pd.Timestamp(date).replace(year=2003)
    wanted = pd.date_range(first, periods=len(steps), freq="6h").repeat(200)
    assert (came.hour == wanted.hour).all()
    assert np.abs((came.day_of_year - wanted.day_of_year + 2) % 365 - 2).max() <= 2  # leap days
    assert set(came.year - (came.month < 7)) == set(range(1991, 2033, 2))
    assert (np.diff(steps, axis=0) != 1).sum(axis=0).max() <= 2  # a cut, and perhaps 1 July
    assert found.real_years == 21


def test_one_calendar_year_serves_a_winter_and_says_that_it_is_one():
    scenario, times = numbered(1)
    found = outlook(scenario, date="2026-12-24", policy="grtef", seasons=32, jobs=1)
    assert found.real_years == 1
    assert set(sources(found, times)[1].month) == {12, 1, 2, 3, 4}
    with pytest.raises(InputError, match="no weather near 12 May"):
        outlook(replace(scenario, trace=scenario.trace.sliced(0, 484)), date="2026-04-01")


def test_a_season_is_what_a_rollout_of_its_weather_gives_and_the_interval_allows_for_few_years():
    rng = np.random.default_rng(0)
    values = rng.normal(-0.3, 1, 30 * 365)
    trace = Trace(values, "1990-01-01", 24)
    found = outlook(Scenario(TWO, trace), levels={"a": 0.02}, policy="grtef", block_days=365, **DAY)
    fleet = [replace(TWO[0], initial_fraction=0.02), TWO[1]]
    days = trace.to_series()[lambda s: (s.index.month == 12) & (s.index.day == 24)]
    by_hand = [rollout(Scenario(fleet, Trace([gw], step_hours=24)), "grtef") for gw in days]
    losses = np.array([each.unserved_gwh for each in by_hand])
    assert set(found._runs.unserved_gwh.round(9)) == set(losses.round(9))
    _, low, high, _ = found.chance_of_shortfall
    share = (losses > 0).mean()
    assert high - low == pytest.approx(2 * 2.05 * np.sqrt(share * (1 - share) / 29), rel=0.3)


def test_the_jackknife_is_the_variance_of_a_mean_of_years():
    rng = np.random.default_rng(0)
    years, picks = rng.normal(size=400), rng.integers(400, size=(2, 20_000))
    uses = np.eye(400)[picks].sum(axis=0)
    found = source_variance(years[picks].mean(axis=0), uses, 400)
    assert found == pytest.approx(years.var() / 400, rel=0.1)


@pytest.fixture(scope="module")
def spells():
    """Weather with long spells, and a river that follows it."""
    from scipy.signal import lfilter

    values = lfilter([0.1], [1, -0.995], np.random.default_rng(1).normal(size=12 * 2922))
    trace = Trace(values, "1990-01-01", 3).with_series({"river": np.exp(values) / 10})
    lake = Store("a", 60, 1, 0, 1, inflow="river")
    return replace(SMALL, fleet=SMALL.fleet.with_stores([lake]), trace=trace)


def test_seasons_go_on_from_weather_like_the_present(spells):
    def first_days(**told):
        found = outlook(spells, date="2026-12-24", policy="hybrid", seasons=16, jobs=1, **told)
        weather = found._weather
        places = weather.draw(range(300)).leg.positions(16)
        assert np.allclose(
            weather.record.series["river"][places[1:]], np.exp(weather.pool[places[1:]]) / 10
        )
        return weather.pool[places]

    usual, calm = first_days(), first_days(residual_gw=-1.5)
    assert (calm[0] == -1.5).all()
    assert abs(usual.mean()) < 0.5 < 1.2 < -calm.mean()
    assert calm.std() < 0.5 * usual.std()
    after_wind, after_calm = (first_days(recent=[gw] * 80, residual_gw=0) for gw in (1.5, -1.5))
    assert after_wind.mean() > after_calm.mean()


def test_recent_residuals_are_read_up_to_the_date_and_no_further(spells, tmp_path):
    times = pd.date_range("2026-12-20", "2026-12-26", freq="h", name="time")
    deficits = pd.Series(np.linspace(0, 900, len(times)), times, name="net_mw")
    deficits.to_csv(tmp_path / "recent.csv")
    file = {"file": tmp_path / "recent.csv", "positive": "deficit"}
    common = DAY | {"policy": "hybrid", "seasons": 64}
    found = outlook(spells, recent=file, **common).to_dict()
    by_hand = -deficits[:"2026-12-24 02:00"].to_numpy().reshape(-1, 3).mean(axis=1) / 1000
    assert found["now"]["residual_gw"] == pytest.approx(by_hand[-1])
    same = outlook(spells, recent=by_hand, **common).to_dict()
    assert found["stores"]["a"]["fan"]["p5"] == pytest.approx(same["stores"]["a"]["fan"]["p5"])
    with pytest.warns(DataWarning, match="stands for the present"):
        assert outlook(spells, recent=-deficits[:"2026-12-23"] / 1000, **common).warnings
    with pytest.raises(InputError, match="cover 2026-12-20 00:00 to 2026-12-23 00:00"):
        outlook(spells, recent=-deficits[:"2026-12-22"] / 1000, **common)
    with pytest.warns(DataWarning, match="-900 GW, is outside the range"):
        outlook(spells, residual_gw=-900, **common)


@pytest.mark.parametrize("residual", [-2.6, -0.7, 0.4, 1.9])
@pytest.mark.parametrize("policy", ["hybrid", Exponential([0.0], [0.05])])
def test_the_present_step_is_the_simulators(policy, residual):
    store = Store("a", 10, 1.5, 1, 0.8, initial_fraction=0.5, inflow_gw=0.2)
    fleet = replace(SMALL.fleet, stores=(store,), generators=(Generator("gas", 1, 100),))
    now = outlook(replace(SMALL, fleet=fleet), policy=policy, residual_gw=residual, **DAY).now
    step = rollout(Scenario(fleet, [residual]), policy, record=True).trajectory.iloc[0]
    flows = now["stores"]["a"]
    assert 0.8 * flows["charge_gw"] - flows["discharge_gw"] == pytest.approx(step["rate_gw:a"])
    assert now["generators"]["gas"]["output_gw"] == pytest.approx(step["generation_gw:gas"])
    assert now["unserved_gw"] == pytest.approx(step["unserved_gwh"])
    assert now["spilled_gw"] == pytest.approx(step["spilled_gwh"])
    assert flows["marginal_value"] is flows["worth_per_mwh"] is None


def test_the_default_policy_knows_that_scarce_energy_is_dear():
    built_in = load_scenario("gb2050")
    priced = built_in.with_generators([], lost_load_per_mwh=5000)
    low, high = (
        outlook(priced, levels={"hydrogen": level}, residual_gw=-30, seasons=16, **DAY)
        for level in (0.1, 0.9)
    )
    assert low.policy_name == "marginal"
    scarce, ample = (found.now["stores"]["hydrogen"] for found in (low, high))
    assert 1 >= scarce["marginal_value"] > 10 * ample["marginal_value"] > 0
    assert scarce["worth_per_mwh"] == 5000 * scarce["marginal_value"]


class Peeking(Policy):
    """Keeps what it was shown."""

    forecast_hours = 48

    def reset(self):
        self.seen = []

    def act(self, state):
        self.seen.append(np.append(state.residual_gw, state.forecast_gw))
        return np.zeros(2)


def test_a_forecast_sees_across_each_pause_and_past_the_end():
    scenario, policy = numbered(3)[0], Peeking()
    found = outlook(scenario, date="2026-01-05", policy=policy, forecast="perfect:48", seasons=1)
    seen = np.array(policy.seen)
    assert len(seen) == 91 * 4 == len(found.fan) - 1
    assert (seen[1:, :-1] == seen[:-1, 1:]).all()
    assert seen[-1].all()


def test_seasons_do_not_depend_on_how_many_are_run(spells):
    few, many = (outlook(spells, policy="hybrid", seasons=n, **DAY)._runs for n in (20, 1500))
    assert few.delivered_gwh[0].any()
    assert (few.delivered_gwh == many.delivered_gwh[:, :20]).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"levels": {"aa": 0.5}}, "Unknown store 'aa'"),
        ({"levels": {"a": 60}}, "from 0 to 1"),
        ({"date": "24/12/2026"}, "such as 2026-12-24"),
        ({"until": "2026-12-01"}, "must come after"),
        ({"until": "2126-12-01"}, "10 years at most"),
        ({"residual_gw": float("nan")}, "number of GW"),
        ({"split": [2000]}, "split|year"),
        ({"block_days": 7}, "Drop split and block_days"),
        ({"seasons": 0}, "seasons must be"),
        ({"policy": "general"}, "stores alone"),
    ],
)
def test_mistakes_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        outlook(SMALL, **DAY | {"policy": "hybrid"} | given)
