import json
import subprocess
import sys

import numba
import pytest

from tideover.compute.pipeline import NEWEST_TESTED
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
def test_changed_internals_give_a_warning_and_the_same_results(tmp_path):
    def run(source):
        (tmp_path / "work.py").write_text(source)
        command = [sys.executable, tmp_path / "work.py"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), "runs slower code" in done.stderr

    (usual, warned), (plain, warns) = run(WORK), run(CHANGED + WORK)
    assert (warned, warns) == (False, True)
    assert plain == pytest.approx(usual, rel=1e-5)
