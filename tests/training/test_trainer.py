import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import small_system
from numpy.testing import assert_equal

from tideover.envs import Fleet, Scenario, Store, load_scenario
from tideover.evaluation import evaluate, rollout
from tideover.fileio.checkpoints import read_checkpoint
from tideover.policies import Exponential, Learned, TrainedPolicy
from tideover.traces import Ensemble, InputError, Record, Trace
from tideover.traces.signatures import rounded_fingerprint
from tideover.training import (
    EvolutionSettings,
    PPOSettings,
    SACSettings,
    TuningSettings,
    ValueSettings,
    plot_learning,
    plot_values,
    train,
)
from tideover.training.rounds import FORMAT, Checkpoint
from tideover.training.trainer import _stages, new_config
from tideover.training.weather import StressedYears

SYSTEM = small_system()
SAMPLES = Path(__file__).parents[1] / "samples"
BRIEF = {"effort": 0.01, "jobs": 1}


def same(first, second):
    assert_equal(*(policy.rule._contents(policy.fleet).arrays for policy in (first, second)))
    assert first.provenance == second.provenance


def on_fresh_weather(policy):
    return rollout(SYSTEM, policy, Ensemble(SYSTEM.trace, 2000, split="train")).unserved_gwh


@pytest.fixture(scope="module")
def tuned():
    return train(SYSTEM, "exponential", effort=0.2)


def test_tuning_beats_a_grid_of_lambdas(tuned):
    weather = Ensemble(SYSTEM.trace, 2000, split="train", seed=9)
    scale = SYSTEM.fleet.output_gw / SYSTEM.fleet.deliverable_gwh
    grid = [Exponential(scale * (a, b)) for a in (0.1, 0.5, 2) for b in (0.1, 0.5, 2, 8)]
    best = min(rollout(SYSTEM, policy, weather).unserved_gwh for policy in grid)
    assert isinstance(tuned.rule, Exponential)
    assert rollout(SYSTEM, tuned, weather).unserved_gwh < best


@pytest.mark.slow
@pytest.mark.parametrize(("method", "effort"), [("evolve", 0.1), ("value", 0.25), ("ppo", 0.25)])
def test_learning_beats_the_tuned_exponential_on_fresh_weather(tuned, method, effort):
    learned = train(SYSTEM, method, effort=effort, start=tuned)
    assert isinstance(learned.rule, Learned)
    assert on_fresh_weather(learned) < 0.95 * on_fresh_weather(tuned)


@pytest.mark.parametrize("method", ["exponential", "evolve", "value", "ppo", "sac"])
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, monkeypatch, tuned, method):
    short = {"value": ValueSettings(4), "ppo": PPOSettings(3), "sac": SACSettings(3)}
    settings = {"effort": 0.002, "start": tuned, "seed": 4, "settings": short.get(method)}
    unbroken = train(SYSTEM, method, jobs=2, **settings)
    finish, rounds = Checkpoint.finish_round, []

    def interrupted(*arguments):
        rounds.append(arguments[1])
        if len(rounds) == 3:
            raise KeyboardInterrupt
        finish(*arguments)

    monkeypatch.setattr(Checkpoint, "finish_round", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train(SYSTEM, method, checkpoint=tmp_path / "run", jobs=1, **settings)
    same(train(SYSTEM, method, checkpoint=tmp_path / "run", jobs=1, **settings), unbroken)
    # Only the interrupted round was run twice.
    assert len(rounds) == len(unbroken.provenance["history"])
    assert len({entry["validation_gwh_per_year"] for entry in unbroken.provenance["history"]}) > 2


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes_and_serves_no_other_run(tmp_path, monkeypatch, version):
    file = Path(shutil.copy(SAMPLES / f"checkpoint-v{version}.safetensors", tmp_path))
    saved = read_checkpoint(file, FORMAT)
    run, header = Checkpoint._of(None, saved, SYSTEM.fleet, None), saved.header
    assert (header["format_version"], run.stage, run.round, len(run.history)) == (version, 1, 2, 6)
    with pytest.raises(InputError, match=r"another scenario.*delete the file"):
        train(SYSTEM, seed=99, checkpoint=file, **BRIEF)

    # The identity digests the trace, whose last bits depend on the processor.
    monkeypatch.setattr("tideover.training.trainer._identity", lambda *_: header["identity"])
    policy = train(SYSTEM, effort=0.1, checkpoint=file)
    history, config = (
        policy.provenance["history"],
        new_config(SYSTEM, None, None, 0, 0.1, "weather", 1),
    )
    assert (history[:6], len(history)) == (run.history, 14)
    assert policy.provenance["validation_gwh_per_year"] == pytest.approx(config.score(policy))
    assert config.score(policy) < config.score(run.best)
    assert read_checkpoint(file, FORMAT).header["format_version"] == 2


def test_a_checkpoint_known_only_to_a_megawatt_resumes_on_its_own_weather_alone(tmp_path):
    home = Scenario([Store(name, 1e-5, 2e-6, 2e-6, 0.5) for name in "ab"], SYSTEM.trace)
    own, other = (home.with_trace(SYSTEM.trace.to_series() * size) for size in (3e-6, 5e-6))
    settings = {"checkpoint": tmp_path / "run", "effort": 0.01, "method": "exponential", "jobs": 1}
    with pytest.MonkeyPatch.context() as released:
        released.setattr(Trace, "fingerprint", property(rounded_fingerprint))
        first = train(own, **settings)
    with pytest.raises(InputError, match="another scenario"):
        train(other, **settings)
    assert train(own, **settings).provenance["history"] == first.provenance["history"]


def test_test_years_play_no_part_and_seen_years_are_labelled():
    series = SYSTEM.trace.to_series()
    series["2001-07-01":"2002-06-30"] -= 50
    policy, other = (train(each, **BRIEF) for each in (SYSTEM, SYSTEM.with_trace(series)))
    assert policy.provenance["history"] == other.provenance["history"]
    assert policy.provenance["history"] != train(SYSTEM, seed=1, **BRIEF).provenance["history"]
    assert policy.provenance["weather"]["years_from_july"] == [2000, 2002, 2004, 2006]
    seen = [
        evaluate(SYSTEM, [policy], split=split).table["years_seen_in_training"].item()
        for split in ("train", "test", None)
    ]
    assert seen == [4, 0, 4]


@pytest.mark.parametrize("method", ["evolve", "value"])
@pytest.mark.parametrize(("inputs", "unused"), [("levels", slice(2, 9)), ("calendar", slice(2, 5))])
def test_an_ablated_network_ignores_the_other_inputs(method, inputs, unused):
    config = new_config(SYSTEM, None, None, 0, 0.005, inputs, 1)
    network = _stages(method, tune=False)[0][0](config, Exponential()).run_round(0, lambda _: None)
    features = np.random.default_rng(0).random((20, 9))
    before = network.log_values(features)
    features[:, unused] += 1
    assert_equal(network.log_values(features), before)
    assert network.linear.any()


def test_weighted_windows_estimate_the_mean_over_all_years():
    from tideover.evaluation.simulation.batch import Batch

    weather, policy = Ensemble(SYSTEM.trace, 3200, streams=16), Exponential()
    windows = StressedYears(SYSTEM.fleet, policy, weather).draw(800, np.random.default_rng(0))
    lanes = Batch([SYSTEM.fleet], [policy], 1, 6.0)
    estimate = np.mean([window.unserved_per_year(lanes) for window in windows])
    assert estimate == pytest.approx(
        rollout(SYSTEM, policy, weather).unserved_gwh_per_year, rel=0.15
    )


def test_years_that_only_exceed_the_fleets_power_are_drawn_no_more_often():
    ample = Fleet([replace(store, capacity_gwh=1e6) for store in SYSTEM.fleet])
    weather = Ensemble(SYSTEM.trace, 320, streams=16)
    assert rollout(SYSTEM.with_fleet(ample), Exponential(), weather).unserved_gwh > 100
    windows = StressedYears(ample, Exponential(), weather).draw(50, np.random.default_rng(0))
    assert {(window.weight, len(window.years)) for window in windows} == {(1.0, 1)}


@pytest.mark.slow
def test_evolution_leaves_the_plateau_of_a_small_battery():
    scenario = load_scenario("paper-3")
    flat = TrainedPolicy(Exponential([1e-7, 0.1]), scenario.fleet, {})
    learned = train(scenario, effort=0.08, start=flat)
    weather = Ensemble(scenario.trace, 640, split="test")
    ours, theirs = (rollout(scenario, each, weather).unserved_gwh for each in (learned, flat))
    assert ours < 0.9 * theirs


def test_generated_training_years_are_not_the_scenarios_own():
    policy = train("gb2050", "exponential", generate=4, effort=0.001)
    assert "--generate 4" in policy.provenance["command"]
    assert policy.years_seen(Record(load_scenario().trace)) == 0


def test_a_lone_store_has_nothing_to_learn():
    policy = train(SYSTEM.with_fleet(Fleet(SYSTEM.fleet.stores[:1])), **BRIEF)
    assert len(policy.provenance["history"]) == 1


def test_logs_and_plots_show_the_run(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    policy = train(SYSTEM, log_dir=tmp_path, **BRIEF)
    scores = [entry["validation_gwh_per_year"] for entry in policy.provenance["history"]]
    logged = EventAccumulator(str(tmp_path)).Reload().Scalars("validation/unserved_gwh_per_year")
    assert [event.value for event in logged] == pytest.approx(scores[1:])
    assert plot_learning(policy).axes[0].lines[0].get_ydata().tolist() == scores

    # Equal values where 0.5 x the long store's level is 2 x the short one's.
    falls = SYSTEM.fleet.output_gw / SYSTEM.fleet.deliverable_gwh * (0.5, 2)
    reserves = plot_values(Exponential(falls), SYSTEM.fleet).axes[3].lines
    assert [line.get_ydata()[0] for line in reserves] == pytest.approx([22.5, 12.5, 5], abs=0.6)


def test_a_flat_curve_has_labels_along_its_whole_axis():
    falls = SYSTEM.fleet.output_gw / SYSTEM.fleet.deliverable_gwh * (0.5, 2)
    axes = plot_values(Exponential(falls), SYSTEM.fleet).axes[0]
    low, high = axes.get_ylim()
    shown = [tick for tick in axes.get_yticks() if low <= tick <= high]
    assert np.diff(np.log([low, *shown, high])).max() < 0.4 * np.log(high / low)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "evolv"}, "Did you mean 'evolve'"),
        ({"effort": 0}, "effort must be above 0"),
        ({"generate": 5}, r"needs a scenario with \[trace\.generated\]"),
        ({"split": "2000"}, "at least 2 complete"),
    ],
)
def test_mistakes_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        train(SYSTEM, **settings)


def test_without_torch_evaluating_works_and_training_says_what_to_install(tmp_path):
    script = """
import sys
class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError("No module named 'torch'")
sys.meta_path.insert(0, NoTorch())
from tideover.evaluation import rollout
from tideover.cli import main
print(rollout("gb2050", "learned").years > 36)
main(["train", "--method", "value", "--out", "policy.safetensors"])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "True\n")
    assert 'pip install ".[train]"' in done.stderr


def test_settings_shape_the_run_and_a_callback_can_end_it(tmp_path):
    settings = [TuningSettings(rounds=1), EvolutionSettings(rounds=5, stressed_years=4)]
    seen = []

    def until_the_third(done):
        seen.append(done)
        return len(seen) < 3

    file = tmp_path / "run"
    policy = train(SYSTEM, settings=settings, callback=until_the_third, checkpoint=file, **BRIEF)
    told = [(done.stage, done.number, done.rounds) for done in seen]
    assert told == [("exponential", 1, 1), ("evolve", 1, 5), ("evolve", 2, 5)]
    assert policy.provenance["validation_gwh_per_year"] == seen[-1].best_gwh_per_year
    assert policy.provenance["settings"]["EvolutionSettings"]["stressed_years"] == 4
    with pytest.raises(InputError, match="another scenario, seed or settings"):
        train(SYSTEM, checkpoint=file, **BRIEF)


def test_settings_that_are_wrong_or_would_be_ignored_are_refused():
    with pytest.raises(InputError, match="step must be a positive number"):
        EvolutionSettings(step=0)
    with pytest.raises(InputError, match="one each of TuningSettings and EvolutionSettings"):
        train(SYSTEM, settings=ValueSettings())
