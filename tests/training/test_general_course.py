import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import small_system
from numpy.testing import assert_array_equal

from tideover.evaluation import rollout
from tideover.policies import General, TrainedPolicy
from tideover.traces import InputError, Record
from tideover.training import GeneralSettings, sweep, train, train_general
from tideover.training.priorities.general_training import Gradient, after_round, first_fit

BRIEF = GeneralSettings(rounds=2, regions=2, systems=1)
SAMPLE = Path(__file__).parents[1] / "samples" / "general-checkpoint-v1.safetensors"


def weights(policy):
    return np.concatenate([array.ravel() for array in policy._network.arrays().values()])


@pytest.fixture(scope="module")
def serial():
    return weights(train_general(settings=BRIEF, jobs=1))


def test_rounds_follow_gradients_to_where_they_point():
    rng = np.random.default_rng(0)
    fit = first_fit(rng.normal(size=(300, 39)), rng)

    def miss(network, figures):
        return network.numbers(figures) - np.tanh(figures[:, :35])

    for number in range(150):
        systems = rng.normal(size=(32, 3, 39))
        fit = after_round(
            fit, [Gradient(s, miss(fit.network, s)) for s in systems], number, 0.15, False
        )
    assert miss(fit.steady, rng.normal(size=(300, 39))).std() < 0.25  # from 0.63


def test_a_stopped_run_resumes_to_the_same_weights(serial, tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    checkpoint, rounds = tmp_path / "checkpoint", []
    with pytest.raises(KeyboardInterrupt):
        train_general(settings=BRIEF, jobs=1, checkpoint=checkpoint, callback=stop)
    with pytest.raises(InputError, match="another seed"):
        train_general(settings=BRIEF, jobs=1, checkpoint=checkpoint, seed=1)
    resumed = train_general(settings=BRIEF, jobs=1, checkpoint=checkpoint, callback=rounds.append)
    assert rounds == [2]
    assert_array_equal(weights(resumed), serial)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes(tmp_path, version):
    rounds, checkpoint = [], shutil.copy(str(SAMPLE).replace("-v1.", f"-v{version}."), tmp_path)
    policy = train_general(settings=BRIEF, jobs=1, checkpoint=checkpoint, callback=rounds.append)
    assert rounds == [2]
    assert policy._network.output.any()


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_weights(serial, cluster):
    assert_array_equal(weights(train_general(settings=BRIEF, jobs=2)), serial)
    assert_array_equal(weights(train_general(settings=BRIEF, cluster=cluster[0])), serial)


@pytest.mark.filterwarnings("ignore:This fleet lies outside")
def test_the_command_writes_a_file_for_any_fleet(tideover, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "tideover.training.priorities.general_training.GeneralSettings", lambda: BRIEF
    )
    out = tmp_path / "any.safetensors"
    made = tideover("train", "--method", "general", "--jobs", 1, "--out", out, "--json")
    assert json.loads(made.out)["systems"] == 4
    assert list(tmp_path.iterdir()) == [out]
    assert tideover("evaluate", "paper-2", "--policy", out).code == 0
    refused = tideover("train", "--method", "general", "--split", "train", "--out", out)
    assert (refused.code, "Drop --split" in refused.err) == (2, True)
    refused = tideover("train", "--cluster", "tcp://127.0.0.1:1", "--out", out)
    assert (refused.code, "Only --method general" in refused.err) == (2, True)


def test_training_from_general_begins_with_its_values_and_skips_the_tuning(tideover, tmp_path):
    scenario = small_system()
    begun = train(scenario, start="general", effort=0.05, jobs=1)
    assert {each["stage"] for each in begun.provenance["history"]} == {"start", "evolve"}
    assert begun.provenance["started_from"] == "general"
    general = General(Record(scenario.trace, "train")).for_fleet(scenario.fleet)
    assert begun.rule.hidden.shape == general.hidden.shape
    ours, theirs = (rollout(scenario, each).unserved_gwh for each in (begun, general))
    assert ours < 1.1 * theirs
    scenario.save(tmp_path / "own.toml")
    options = ["--start", "general", "--effort", 0.05, "--out", tmp_path / "own.safetensors"]
    assert tideover("train", tmp_path / "own.toml", *options).code == 0
    assert_array_equal(
        TrainedPolicy.load(tmp_path / "own.safetensors").rule.slope, begun.rule.slope
    )


def test_a_sweep_scores_it_as_evaluate_does(tmp_path):
    (tmp_path / "sweep.toml").write_text('scenarios = ["paper-2"]\npolicies = ["general"]\n')
    table = sweep(tmp_path / "sweep.toml", tmp_path / "out", jobs=1)
    assert table["unserved_gwh"].item() == pytest.approx(rollout("paper-2", "general").unserved_gwh)
