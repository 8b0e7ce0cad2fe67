import json
import runpy
import subprocess
import sys

import numba
import pytest

from tideover.compute.pipeline import NEWEST_TESTED
from tideover.compute.simd import VECTORS
from tideover.compute.simd.probe import _try_a_kernel

WORK = """
import json, numpy as np
from tideover.envs import Scenario, StorageDispatchVectorEnv, load_scenario
from tideover.evaluation import evaluate
from tideover.policies import compiled_policy

@compiled_policy
def fullest_first(state, log_values):
    for i in range(len(log_values)):
        log_values[i] = -state.levels[i] / state.deliverable_gwh[i]

whole = load_scenario("gb2050")
scenario = whole.with_trace(whole.trace.values[:300] - 30)
policies = ["hybrid", "learned-no-forecast", "lookahead", fullest_first]
found = evaluate(scenario, policies, forecast="perfect:24").rollouts.values()
envs = StorageDispatchVectorEnv(9, scenario, episode_hours=50)
envs.reset(seed=0)
seen = [envs.step(np.linspace(-1, 1, 18).reshape(9, 2))[0].sum() for _ in range(20)]
print(json.dumps([float(sum(seen)), *(x for each in found for x in each.final_gwh)]))
"""
CHANGED = """
import numba, numba.np.arrayobj
numba.__version__ = "9.0.0"
import numba.core.cgutils as internals
usual = internals.get_or_insert_function
def changed(module, kind, name):
    return usual(module, kind, name) if "prefetch" not in name else 1 / 0
internals.get_or_insert_function = changed
"""


def test_the_trial_passes_on_the_newest_tested_numba():
    _try_a_kernel()
    assert tuple(map(int, numba.__version__.split(".")[:2])) == NEWEST_TESTED


@pytest.mark.slow
def test_changed_internals_give_a_warning_and_the_same_results(tmp_path, capsys):
    (tmp_path / "usual.py").write_text(WORK)
    (tmp_path / "plain.py").write_text(CHANGED + WORK)
    runpy.run_path(str(tmp_path / "usual.py"))
    command = [sys.executable, tmp_path / "plain.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert (VECTORS, "runs slower code" in done.stderr) == (True, True)
    assert json.loads(done.stdout) == pytest.approx(json.loads(capsys.readouterr().out), rel=1e-5)
