import math
import os
import pickle
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest
from cases import small_system
from numpy.testing import assert_allclose

from tideover.envs import load_scenario
from tideover.evaluation import evaluate, rollout, unserved_per_year
from tideover.policies import Exponential, Policy, compiled_policy, get_policy
from tideover.policies.adapters.user_code import fingerprint
from tideover.policies.interface import program_of
from tideover.traces import Ensemble, InputError, Record
from tideover.training import TuningSettings, train

SYSTEM = small_system()
STREAMS = Ensemble(SYSTEM.trace, 3, streams=3, warm_up_years=0)
SAMPLES = Path(__file__).parents[1] / "samples"
FALL = 1.0


@compiled_policy(bounds={"falls": (0.01, 100)}, per_store=["falls"])
def falling(state, log_values, falls=1.0, tilt=0.0):
    for i in range(len(log_values)):
        log_values[i] = -falls[i] * fraction(state, i)
    log_values[0] += tilt * state.year_cos


def fraction(state, i):
    return FALL * state.levels[i] / state.deliverable_gwh[i]


def in_python(inner):
    class Asked(Policy):
        action = inner.action

        def act(self, state):
            return inner.act(state)

    return Asked()


def agree(first, second):
    first, second = asdict(first), asdict(second)
    for key in first.keys() - {"trajectory", "_earnings"}:
        assert_allclose(first[key], second[key], rtol=1e-7, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("weather", [None, STREAMS])
def test_a_function_can_repeat_a_built_in_policy(weather):
    lambdas = np.array([0.3, 2]) * SYSTEM.fleet.output_gw / SYSTEM.fleet.deliverable_gwh
    own = falling.with_parameters(falls=[0.3, 2])
    agree(rollout(SYSTEM, own, weather), rollout(SYSTEM, Exponential(lambdas), weather))


def test_every_part_of_the_state_is_the_same_compiled_and_in_python():
    @compiled_policy(action="rates")
    def busy(state, rates):
        rates[:] = state.features[:2] * state.output_gw - state.efficiency * state.input_gw
        rates[np.argmax(state.levels / state.deliverable_gwh)] += state.means_gw.sum()
        rates[0] += state.mean_240h + state.residual * state.step_hours + state.calendar[1]
        rates[1] += math.sin(state.step) + math.cos(state.clock_hours) + state.weather_state
        rates[1] += state.residual_gw * state.year_sin

    agree(rollout(SYSTEM, busy, STREAMS), rollout(SYSTEM, in_python(busy), STREAMS))


def test_candidates_differ_in_their_parameters_alone():
    candidates = [falling.with_parameters(tilt=tilt) for tilt in (0, 0.2, 0.5, 1)]
    alone = [rollout(SYSTEM, policy).unserved_gwh_per_year for policy in candidates]
    assert_allclose(unserved_per_year(SYSTEM.fleet, candidates, Record(SYSTEM.trace)), alone)
    assert len(set(alone)) == 4


def test_a_changed_constant_of_a_helper_is_noticed(monkeypatch):
    before = program_of(falling, SYSTEM.fleet).fingerprint()
    doubled = rollout(SYSTEM, falling.with_parameters(falls=2)).unserved_gwh
    monkeypatch.setitem(globals(), "FALL", 2.0)
    assert program_of(falling, SYSTEM.fleet).fingerprint() != before
    assert rollout(SYSTEM, falling).unserved_gwh == pytest.approx(doubled)


def test_whatever_a_function_reaches_is_told_apart_and_sent_with_it():
    package, settings = ModuleType("package"), ModuleType("package.settings")
    package.settings, settings.W, settings.ROW = settings, 1.0, (np.ones(2),)
    helper = numba.vectorize(lambda x: x)

    def weight(module):
        return module.W

    @compiled_policy
    def reaching(state, log_values):
        log_values[0] = helper(weight(package.settings)) * package.settings.ROW[0][0]

    keys = [fingerprint(reaching.function)]
    settings.W = 2.0
    keys.append(fingerprint(reaching.function))
    settings.ROW[0][0] = 3.0
    keys.append(fingerprint(reaching.function))
    helper = numba.vectorize(lambda x: -x)
    keys.append(fingerprint(reaching.function))
    settings.UNREAD = 1
    assert len(set(keys)) == 4
    assert fingerprint(reaching.function) == keys[-1]
    sent = pickle.loads(pickle.dumps(reaching))
    agree(rollout(SYSTEM, sent), rollout(SYSTEM, in_python(reaching)))


def test_a_helper_in_another_module_is_compiled_with_todays_constants(monkeypatch):
    package = ModuleType("package")
    package.fraction = numba.njit(fraction)

    @compiled_policy
    def through(state, log_values):
        for i in range(len(log_values)):
            log_values[i] = -package.fraction(state, i)

    rollout(SYSTEM, through)
    monkeypatch.setitem(globals(), "FALL", -1.0)
    agree(rollout(SYSTEM, through), rollout(SYSTEM, in_python(falling)))


def test_parts_of_the_state_that_are_named_in_text_are_kept_up():
    ahead = "forecast_gw"

    @compiled_policy
    def by_text(state, log_values):
        log_values[0] = getattr(state, "means_gw")[0] + getattr(state, ahead)[0]  # noqa: B009

    agree(*(rollout(SYSTEM, p, forecast="perfect:6") for p in (by_text, in_python(by_text))))


def test_it_pickles_with_its_code():
    sent = pickle.loads(pickle.dumps(falling.with_parameters(tilt=0.5)))
    assert sent.function is not falling.function
    assert sent.parameters == {"falls": 1.0, "tilt": 0.5}
    assert program_of(sent, SYSTEM.fleet).decision is program_of(falling, SYSTEM.fleet).decision


def test_an_index_out_of_range_names_the_line():
    @compiled_policy
    def beyond(state, log_values):
        if state.step > 5:
            log_values[len(log_values) + state.step] = 1.0

    with pytest.raises(InputError, match=r"step 6.*line \d+: `log_values\[len.*IndexError"):
        rollout(SYSTEM, beyond)


def test_a_decision_that_is_not_finite_is_an_error():
    @compiled_policy
    def over_zero(state, log_values):
        log_values[1] = 1 / (state.step_hours * (state.step - 3))

    with pytest.raises(InputError, match="over_zero at step 3 is infinite for store 'short'"):
        rollout(SYSTEM, over_zero, STREAMS)


def opens(state, log_values):
    log_values[0] = len(Path("levels").read_text())


def misspells(state, log_values):
    log_values[0] = state.level[0]


def changes(state, log_values):
    state.levels[0] = 0.0


def returns(state, log_values):
    return state.residual_gw


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (opens, r"test_compiled.py, line \d+: `log_values\[0\] = len"),
        (misspells, r"`log_values\[0\] = state.level\[0\]`.*Did you mean 'levels'"),
        (changes, r"`state.levels\[0\] = 0.0`. The state cannot be changed"),
        (returns, "Fill its second argument"),
    ],
)
def test_code_that_cannot_be_compiled_is_explained(function, message):
    with pytest.raises(InputError, match=message):
        rollout(SYSTEM, compiled_policy(function))


def test_mistaken_declarations_are_refused():
    with pytest.raises(InputError, match=r"must take \(state, log_values\)"):
        compiled_policy(lambda state: None)
    with pytest.raises(InputError, match=r"falls must lie from 0\.01 to 100"):
        falling.with_parameters(falls=0)
    with pytest.raises(InputError, match="falls has 3 numbers"):
        rollout(SYSTEM, falling.with_parameters(falls=[1, 2, 3]))
    with pytest.raises(InputError, match="Decorate"):
        rollout(SYSTEM, returns)


def test_parameters_are_tuned_resumed_and_saved(tmp_path):
    settings = {"effort": 0.05, "policy": falling, "settings": TuningSettings(rounds=2)}
    tuned = train(SYSTEM, **settings)
    train(SYSTEM, **settings, checkpoint=tmp_path / "run", callback=lambda done: False)
    resumed = train(SYSTEM, **settings, checkpoint=tmp_path / "run")
    assert resumed.rule.parameters == tuned.rule.parameters

    tuned.save(tmp_path / "tuned.safetensors")
    policies = {"before": falling, "after": falling.load(tmp_path / "tuned.safetensors")}
    result = evaluate(SYSTEM, policies, ensemble=1000, split="train")
    assert result.rollouts["after"].unserved_gwh < 0.8 * result.rollouts["before"].unserved_gwh
    with pytest.raises(InputError, match=r"no code.*falling@FILE"):
        rollout(SYSTEM, tmp_path / "tuned.safetensors")


def test_a_version_1_file_of_parameters_opens():
    policy = falling.load(SAMPLES / "policy-v1-parameters.safetensors")
    assert policy.rule.parameters == {"falls": [0.5, 3.0], "tilt": 0.25}


MINE = """
from tideover.policies import compiled_policy

@compiled_policy(bounds={"fall": (0.1, 5)})
def mine(state, log_values, fall=0.2):
    log_values[1] = 0.5 - fall * state.features[1]
"""


def test_the_command_line_tunes_and_scores_a_function(tideover, tmp_path):
    (tmp_path / "my_function.py").write_text(MINE)
    name, out = f"{tmp_path / 'my_function.py'}:mine", tmp_path / "tuned.safetensors"
    done = tideover("train", "--policy", name, "--effort", 0.01, "--out", out)
    assert done.code == 0, done.err
    assert get_policy(f"{name}@{out}", load_scenario().fleet).rule.parameters["fall"] != 0.2
    assert tideover("evaluate", "--policy", f"{name}@{out}").code == 0


@pytest.mark.slow
def test_with_numba_disabled_a_function_runs_in_python(tmp_path):
    script = (
        MINE
        + """
from tideover.envs import Scenario, Store
from tideover.evaluation import rollout
scenario = Scenario([Store("a", 5, 4, 4, 1), Store("b", 1, 4, 4, 1)], [-4, -4])
print(rollout(scenario, mine).unserved_gwh, mine.compiled_form(scenario.fleet))
"""
    )
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    assert done.stdout.split() == [b"2.0", b"None"], done.stderr.decode()


def test_a_function_may_use_closures_comprehensions_and_whole_arrays():
    def at_once(state, log_values):
        def fall(level):
            return -level

        log_values[:] = np.array([fall(level) for level in state.levels]) / state.deliverable_gwh

    found, wanted = (rollout(SYSTEM, policy) for policy in (compiled_policy(at_once), falling))
    assert_allclose(found.final_gwh, wanted.final_gwh)
    assert found.unserved_gwh == pytest.approx(wanted.unserved_gwh)
