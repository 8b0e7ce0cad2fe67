"""Two methods side by side: `versus`, regret over seeds, errors of values, and the pictures."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tideover.envs import Generator, Scenario, Store, load_task, make_task
from tideover.envs.tasks.scale import Scale
from tideover.evaluation import Score, plot_choices, policy_for, regret, score
from tideover.evaluation.benchmark import scores, visits
from tideover.policies import Exponential, Policy, ValuePolicy
from tideover.policies.values.interface import log_values_in
from tideover.traces import InputError, MarkovChain, Trace
from tideover.training import plot_true_values, plot_values, solve, value_errors

DAYS = "StorageDays-v0"
CHAIN = MarkovChain([-7, -2, 8], [[0.5, 0.3, 0.2], [0.2, 0.6, 0.2], [0.1, 0.1, 0.8]], 24.0)
LAKE = Store("lake", 1200, 4, 4, 0.4, leakage_per_hour=1e-4, inflow_gw=0.3)
GAS = Generator("gas", 1.5, 900, forced_outage_rate=0.2, repair_hours=48)
SYSTEM = Scenario([LAKE, Store("battery", 160, 6, 6, 0.9)], Trace.from_chain(CHAIN, 8), "lake")
SYSTEM = SYSTEM.with_generators([GAS], 1e4)


@pytest.fixture(scope="module")
def task():
    made = make_task(SYSTEM)
    return replace(made, scoring=made.scoring._replace(points=(24, 12)))


class Scaled(ValuePolicy):
    """The true values, times a factor."""

    def __init__(self, task, factor=1.0):
        self.true, self.factor = policy_for(task, "optimum"), factor

    def log_values(self, state):
        return log_values_in(self.true, state) + np.log(self.factor)


class Watching(ValuePolicy):
    iterations = 1

    def __init__(self, forecast_hours=None):
        self.seen, self.forecast_hours = [], forecast_hours

    def log_values(self, state):
        self.seen.append(state)
        return -1 - 2 * state.levels / state.fleet.deliverable_gwh


def test_versus_is_paired_survives_storage_and_refuses_other_weather():
    first, second = (score(DAYS, Exponential([k, 0.3]), effort=0.25) for k in (0.05, 0.06))
    gap = first.versus(second)
    assert gap.low < gap.mean == first.score - second.score < gap.high
    assert gap.high - gap.low < (first.high - first.low) / 2
    assert first.versus(first).high == 0
    assert first.read_as == first.to_dict()["read_as"] != ""
    assert first.read_as in str(first)
    stored = Score(**json.loads(json.dumps(first.to_dict(by_group=True))))
    assert stored.versus(second) == gap
    with pytest.raises(InputError, match="by_group=True"):
        Score(**first.to_dict()).versus(second)
    for key, value in {"task": "other", "weather": "validation", "effort": 0.5}.items():
        with pytest.raises(InputError, match=f"differ in their {key}"):
            first.versus(replace(second, **{key: value}))
    assert "read as" not in str(Score(DAYS, 0.5, 0.4, 0.6, 2, 4, 1, (0.5,)))


@pytest.mark.parametrize("seeds", [1, 3, 10])
def test_versus_covers_the_true_difference(seeds, monkeypatch):
    monkeypatch.setattr(scores, "_RESAMPLES", 50)
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        luck = rng.gamma(4, 0.25, 32) * rng.gamma(100, 0.01, (2 + 2 * seeds, 32))
        true = np.array([[0.8], [0.7]]) + (seeds > 1) * rng.normal(0, 0.04, (2, seeds))
        left = 4 ** (1 - true)[..., None] * luck[2:].reshape(2, seeds, -1)
        scale = Scale("", "", 4 * luck[0], luck[1], {}, {})
        first, second = (scores.score_of(load_task(DAYS), each, scale) for each in left)
        covered += (gap := first.versus(second)).low < 0.1 < gap.high
    assert 182 <= covered < 200


def test_the_states_of_a_run_are_rebuilt_as_the_policy_saw_them():
    task, policy = make_task(SYSTEM.with_forecast("perfect:96")), Watching(96)
    weather = visits.weather_apart(task, 1)
    met = list(visits.visits(policy, SYSTEM.fleet, weather, range(2, 5), most=9))[1]
    assert met.stream == 3
    for row, step in enumerate(met.state.step):
        seen = policy.seen[step]
        for name in [f.name for f in fields(seen)][3:-2]:  # the last two are of regions
            wanted = getattr(seen, name)
            assert_allclose(getattr(met.state, name)[row], wanted[1] if np.ndim(wanted) else wanted)


def test_the_integral_of_the_true_values_gives_the_exact_regret(task, monkeypatch):
    exact, best = regret(task, "grtef", effort=0.25), Scaled(task)
    best.rule = best
    monkeypatch.setattr(visits, "reference_for", lambda *_: best)
    found = regret(task, "grtef", effort=0.25)
    assert (exact.approximate, found.approximate) == (False, True)
    assert "approximate" not in str(exact)
    assert found.gwh_per_year == pytest.approx(exact.gwh_per_year, rel=0.02)


def test_regret_over_seeds_is_trimmed_adds_up_and_allows_for_their_spread(task):
    seeds = [Exponential([k, 0.01], [0.3, 0.3]) for k in (0.001, 0.002, 0.004, 0.1)]
    found, one = regret(task, seeds, effort=0.25), regret(task, seeds[1], effort=0.25)
    assert found.by_seed[1] == pytest.approx(one.gwh_per_year)
    assert found.gwh_per_year == pytest.approx(np.median(found.by_seed))
    assert found.high - found.gwh_per_year > np.std(found.by_seed) > one.high - one.low
    for part in (*found.by_level, found.by_month, found.by_hour):
        assert part.sum() == pytest.approx(found.gwh_per_year)
    with pytest.raises(InputError, match="one fleet"):
        regret("StorageFleets-v0", "grtef")


def test_errors_are_on_fixed_states_and_that_of_v_is_free_of_its_constant(task):
    seeds = [Scaled(task, factor) for factor in (1, 1.1, 0.7, 5)]
    found, solution = value_errors(task, seeds, samples=1000), policy_for(task, "optimum")
    for errors, share in zip([*found.by_seed, found], [0, 0.1, 0.3, 4, 0.2], strict=True):
        assert_allclose([*errors.relative, errors.value_relative], share, atol=1e-9)
        assert_allclose(errors.of_ratios, 0, atol=1e-9)
    assert json.loads(json.dumps(found.to_dict()))["approximate"] is False
    assert_allclose(value_errors(task, "exponential", samples=1000).true_mean, found.true_mean)
    released = value_errors(solution=solution, policy=seeds[1], samples=1000, seed=3)
    assert_allclose(released.true_mean, found.true_mean, rtol=0.25)
    with pytest.raises(InputError, match="ValueModule"):
        value_errors(task, lambda observations: observations[:, :2])


def test_values_integrate_to_the_solved_v():
    alone = Scenario([replace(LAKE, inflow_gw=0), SYSTEM.fleet.stores[1]], SYSTEM.trace)
    solution = solve(alone, points=[24, 12], effort=0.001, jobs=1)
    weather = visits.weather_apart(make_task(alone), 1)
    first, second = visits.visits(solution, solution.fleet, weather, range(2), most=200)
    state = first.state
    ends = [
        solution.value(x.ended, state.weather_state, state.clock_hours) for x in (first, second)
    ]
    found = visits.worth_between(solution, state, second.ended, first.ended, 6)
    assert np.abs(found - (ends[0] - ends[1])).sum() < 0.005 * np.abs(found).sum()


def test_the_picture_of_choices_adds_up_to_the_regret_and_refuses_a_memory(task):
    def columns(*agents):
        panels = plot_choices(task, *agents, effort=0.25).axes[:3]
        return [np.ma.masked_invalid(axes.collections[0].get_array()) for axes in panels]

    differs, _, cost = columns("grtef", "optimum")
    assert differs.max() > 20
    assert cost.sum() == pytest.approx(regret(task, "grtef", effort=0.25).gwh_per_year, rel=1e-4)
    assert_allclose([np.abs(each).max() for each in columns("optimum", "optimum")], 0, atol=1e-6)

    class Alternating(Policy):
        batched, calls = True, 0

        def act(self, state):
            self.calls += 1
            return 0 * state.levels + np.roll([0, -9], self.calls)

    with pytest.raises(InputError, match="Give it first"):
        columns("grtef", Alternating())


def test_plots_of_values_show_a_policy_its_supply_and_a_forecast_and_say_so(task):
    solution = policy_for(task, "optimum")
    for draw in (lambda p: plot_values(p, task), lambda p: plot_true_values(solution, {"it": p})):
        title = draw(policy := Watching(96)).axes[1].get_legend().get_title().get_text()
        assert "forecast" in title
        assert "No generator is out" in title
        seen = policy.seen[0]
        assert seen.forecast_gw.shape[1] == 4
        assert (*seen.available_gw[0], *seen.inflow_gw[0]) == (1.5, 0.3, 0)
    true, same = plot_true_values(solution, {"half": Scaled(task, 0.5)}).axes[0].lines[1::2]
    assert_allclose(same.get_ydata(), true.get_ydata() / 2)
