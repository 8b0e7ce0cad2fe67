"""A checkpoint that release 0.1.0 wrote while it tuned a user's own function."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tideover.envs import Scenario, Store
from tideover.policies import compiled_policy
from tideover.traces import InputError, Trace
from tideover.training import train

SAMPLE = Path(__file__).parents[1] / "samples" / "checkpoint-v2-parameters.safetensors"


@compiled_policy(bounds={"slope": (0, 4)})
def falling(state, log_values, slope=1.0):
    for i in range(len(log_values)):
        log_values[i] = -slope * state.efficiency[i] * state.levels[i] / state.deliverable_gwh[i]


def test_it_resumes_and_serves_no_other_run(tmp_path, caplog):
    days = np.arange(2300)
    values = np.round(1.2 - 1.2 * np.cos(days / 58) + 2 * np.sin(days / 1.3), 2)
    stores = [Store("a", 900, 3, 3, 0.5), Store("b", 60, 2, 2, 0.9)]
    scenario = Scenario(stores, Trace(values, step_hours=24))
    settings = {"policy": falling, "effort": 0.2, "checkpoint": shutil.copy(SAMPLE, tmp_path)}
    with pytest.raises(InputError, match="another scenario, seed"):
        train(scenario, seed=1, jobs=1, **settings)
    with caplog.at_level("INFO", "tideover"):
        train(scenario, jobs=1, **settings)
    assert "after 1 rounds" in caplog.text


def test_a_function_that_calls_a_library_has_one_fingerprint_in_every_process():
    script = (
        "import math, numpy\n"
        "from tideover.policies.adapters.user_code import fingerprint\n"
        "print(fingerprint(lambda state, v: math.exp(numpy.argmax(numpy.log(v)))))"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second
