import json
import signal
import subprocess
import sys
import time

import pytest
from cases import small_system

from tideover.policies import TrainedPolicy


@pytest.fixture
def scenario(tmp_path):
    small_system().save(tmp_path / "small.toml")
    return tmp_path / "small.toml"


def test_a_trained_file_evaluates_and_is_labelled(tideover, scenario, tmp_path):
    out = tmp_path / "policy.safetensors"
    trained = tideover(
        "train", scenario, "--out", out, "--effort", 0.01, "--plots", tmp_path, "--json"
    )
    command = "tideover train small.toml --method evolve --seed 0 --split train --effort 0.01"
    assert json.loads(trained.out)["command"].startswith(command)
    assert {"learning.png", "values.png"} <= {file.name for file in tmp_path.iterdir()}
    assert "trained on 4 of these years" in tideover("evaluate", scenario, "--policy", out).out
    assert (
        "trained on" not in tideover("evaluate", scenario, "--policy", out, "--split", "test").out
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_process_resumes_to_the_same_file(tideover, scenario, tmp_path, how):
    arguments = ["train", scenario, "--effort", "0.04", "--jobs", "1", "--out"]
    out, checkpoint = tmp_path / "a.safetensors", tmp_path / "a.safetensors.checkpoint"
    # A test runner may have been started with Ctrl-C ignored, which children inherit.
    start = "import signal as s, tideover.cli as c; s.signal(2, s.default_int_handler); c.main()"
    with subprocess.Popen(
        [sys.executable, "-c", start, *arguments, out], stderr=subprocess.PIPE
    ) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        assert b"Traceback" not in process.stderr.read()
    assert not out.exists()

    assert "Resuming from" in tideover(*arguments, out).err
    tideover(*arguments, tmp_path / "b.safetensors")
    assert out.read_bytes() == (tmp_path / "b.safetensors").read_bytes()
    assert TrainedPolicy.load(out).provenance["effort"] == 0.04
    assert not checkpoint.exists()


def test_a_bad_destination_is_found_before_training(tideover, tmp_path):
    outcome = tideover("train", "--out", tmp_path)
    assert (outcome.code, "it is a folder" in outcome.err) == (2, True)
