"""Own scales, validation weather, true action values and regret."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tideover import __version__
from tideover.envs import Scenario, Store, TaskVectorEnv, load_task, make_task
from tideover.evaluation import policy_for, regret, run_benchmark, score
from tideover.traces import InputError, MarkovChain, Trace

DAYS = "StorageDays-v0"
STORES = [Store("tank", 300, 4, 4, 0.4), Store("battery", 40, 6, 6, 0.9)]
CHAIN = MarkovChain([-7, -2, 8], [[0.5, 0.3, 0.2], [0.2, 0.6, 0.2], [0.1, 0.1, 0.8]], 6.0)
MINE = Scenario(STORES, Trace.from_chain(CHAIN, 2), "mine")


def test_an_own_task_is_solved_once_says_so_and_takes_its_scale_along(tmp_path, monkeypatch):
    task = make_task(MINE)
    found = score(task, "optimum")
    assert found.score == pytest.approx(1, abs=1e-4)
    assert (found.task, found.task_version, found.best) == ("mine", "own", "optimum")
    assert (found.task_fingerprint, found.tideover_version) == (task.fingerprint, __version__)
    assert "own task" in str(found)
    assert (
        task.scale.bound["lower"] * 0.95
        < found.best_gwh_per_year
        < task.scale.bound["upper"] * 1.05
    )

    monkeypatch.delattr("tideover.training.references.best_policy")
    again = score(make_task(MINE, price=0.5), task.scale.rule)
    assert again.score == pytest.approx(0, abs=1e-4)
    assert again.task_fingerprint != found.task_fingerprint
    task.save(tmp_path / "mine.json")
    monkeypatch.setenv("TIDEOVER_CACHE_DIR", str(tmp_path / "elsewhere"))
    assert make_task(MINE).scale is None
    result = run_benchmark(tmp_path / "mine.json", ["hybrid"], validation=True, effort=0.25)
    result.save(tmp_path / "out")
    assert "validation" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_where_nothing_is_solved_the_scale_rests_on_marginal(monkeypatch):
    from tideover.training import references, train

    monkeypatch.setattr(references, "train", lambda *a, **k: train(*a, **k, effort=0.05))
    values = Trace.from_chain(CHAIN, 12).values
    task = make_task(Scenario(STORES, Trace(values, step_hours=6), "record"))
    found = score(task, "grtef")
    assert found.best == "marginal"
    assert found.best_gwh_per_year < found.rule_gwh_per_year
    assert score(task, found.best, effort=0.1).score == pytest.approx(1, abs=1e-4)
    with pytest.raises(InputError, match="No optimum is known for record"):
        regret(task, "optimum")
    lost = regret(task, "grtef", effort=0.25)
    assert lost.approximate
    assert lost.to_dict()["approximate"] is True
    assert "approximate" in lost.plot().get_suptitle()
    assert regret(task, "marginal", effort=0.25).gwh_per_year < 1e-6 * lost.gwh_per_year


def test_a_task_on_which_no_policy_fails_has_no_score():
    chain = MarkovChain([-1, 5], [[0, 1], [1, 0]], 6.0)
    with pytest.raises(InputError, match="Make the stores smaller"):
        score(make_task(Scenario(STORES, Trace.from_chain(chain, 1))), "grtef")


def test_validation_is_other_weather_on_the_same_scale():
    whole, quick = score(DAYS, "hybrid"), score(DAYS, "hybrid", validation=True, effort=0.1)
    assert quick.low < whole.score < quick.high
    assert quick.high - quick.low > 2 * (whole.high - whole.low)
    assert quick.rule_gwh_per_year != score(DAYS, "hybrid", effort=0.1).rule_gwh_per_year
    assert (whole.task_version, whole.weather, quick.weather) == ("v0", "scoring", "validation")
    assert "validation score" in str(quick)
    with pytest.raises(InputError, match="at most 1"):
        score(DAYS, "hybrid", effort=2)


@pytest.mark.parametrize("name", ["Days", "Weeks", "Seasons", "Horizon1", "Horizon256"])
@pytest.mark.parametrize("validation", [False, True])
def test_the_shipped_scales_hold_on_a_part_of_either_weather(name, validation):
    task = load_task(f"Storage{name}-v0")
    found = score(task, task.scale.rule, validation=validation, effort=0.01)
    assert found.score == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("stretch", [1, 4, 16, 64, 256])
def test_the_dials_scales_are_shipped_and_wide(stretch):
    scale = load_task("StorageHorizon-v0", stretch).scale
    assert np.mean(scale.rule_by_group) > 1.5 * np.mean(scale.best_by_group)


def test_true_action_values_obey_the_bellman_equation_in_the_env():
    task = load_task("StorageHorizon-v0", 1)
    optimum, envs = policy_for(task, "optimum"), TaskVectorEnv(400, task, reward="plain")
    envs.reset(seed=0)
    errors = []
    for actions in np.random.default_rng(0).integers(4, size=(40, 400)):
        before = optimum.action_values(envs.state)
        reward = envs.step(actions)[1]
        errors.append(
            reward + optimum.action_values(envs.state).value - before.q[range(400), actions]
        )
    assert before.q.shape == (400, 4)
    assert before.advantage.max() == 0 > before.advantage.min()
    # Values are relative, so each step's target differs by the optimum's mean reward.
    margin = 3 * np.std(errors) / np.sqrt(np.size(errors))
    assert np.mean(errors) == pytest.approx(-optimum.upper_gwh_per_year / 8766, abs=margin)
    assert margin < optimum.upper_gwh_per_year / 8766

    state = envs.state
    own = optimum.action_values(state, task.orders.table[before.q.argmax(axis=1), None])
    listed = optimum.action_values(state).q[range(400), before.q.argmax(axis=1)]
    assert_allclose(own.q[:, 0], listed)
    assert_allclose(optimum.action_values(envs.states[7]).q, optimum.action_values(state).q[7])
    together = optimum.value(state.levels, state.weather_state, state.clock_hours)
    assert together[7] == optimum.value(state.levels[7], int(state.weather_state[7]))
    other = TaskVectorEnv(3, "StorageHorizon4-v0")
    other.reset(seed=0)
    with pytest.raises(InputError, match="another fleet"):
        optimum.action_values(other.state)
    with pytest.raises(InputError, match="not of the chain"):
        optimum.action_values(replace(state, residual_gw=state.residual_gw + 0.1))


def test_regret_is_the_gap_in_unserved_energy_and_its_parts_add_up(tmp_path):
    found, scored = regret(DAYS, "grtef"), score(DAYS, "grtef")
    gap = scored.unserved_gwh_per_year - scored.best_gwh_per_year
    assert found.gwh_per_year == pytest.approx(gap, rel=0.04)
    for part in (*found.by_level, found.by_month, found.by_hour):
        assert part.sum() == pytest.approx(found.gwh_per_year)
    assert regret(DAYS, "optimum", effort=0.1).gwh_per_year < 1e-6
    as_function = regret(DAYS, lambda seen: np.ones(len(seen), int), effort=0.1)
    assert as_function.gwh_per_year == pytest.approx(regret(DAYS, "grtef", effort=0.1).gwh_per_year)
    found.plot(tmp_path / "regret.png")
    assert json.loads(json.dumps(found.to_dict()))["stores"] == ["hydrogen", "battery"]
