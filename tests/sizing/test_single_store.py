import json

import numpy as np
import pytest

from tideover.envs import Scenario, Store, load_scenario
from tideover.evaluation import rollout
from tideover.sizing import least_single_store
from tideover.traces import InputError, Trace


@pytest.mark.parametrize("seed", range(4))
def test_the_least_store_serves_everything_and_a_smaller_one_does_not(seed):
    values = np.random.default_rng(seed).normal(0.5, 1, 300)
    trace = Trace([-0.5, *values], step_hours=0.5)
    capacity, initial = least_single_store(trace, 0.6)

    def unserved(capacity, initial):
        store = Store("a", capacity, 99, 99, 0.6, initial_fraction=min(initial / capacity, 1))
        return rollout(Scenario([store], trace), "grtef").unserved_gwh

    assert unserved(capacity, initial) < 1e-9
    assert unserved(0.99 * capacity, capacity) > 1e-4
    assert unserved(capacity, 0.99 * initial) > 1e-4


def test_an_efficiency_above_one_is_refused():
    with pytest.raises(InputError, match="at most 1"):
        least_single_store(Trace([1.0]), 40)


@pytest.mark.parametrize("overcapacity", [0.25, 0.3, 0.4])
def test_the_real_trace_matches_the_independent_sizes(shared, overcapacity):
    sizes = json.loads((shared / "expected.json").read_text())["least_single_store_stored_gwh"]
    scenario = load_scenario(shared / "scenarios" / "paper-1-real.toml")
    trace = scenario.recipe.model_copy(update={"overcapacity": overcapacity}).build(scenario.folder)
    for efficiency, expected in sizes[f"overcapacity {overcapacity}"].items():
        found = least_single_store(trace, float(efficiency))
        assert found.capacity_gwh == pytest.approx(expected, abs=0.05)
