import sys

import numpy as np
import pytest
from cases import small_system

from tideover.evaluation import rollout
from tideover.policies import Policy, get_policy
from tideover.traces import InputError

FLEET = small_system().fleet
SOURCE = """
from tideover.policies import Policy

class Mine(Policy):
    def act(self, state):
        return [0, -1]

class Unfinished(Policy):
    pass

number = 3
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "own_rules.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("own_rules", None)


@pytest.mark.parametrize("name", ["own_rules:Mine", "own_rules.py:Mine"])
def test_a_policy_is_found_in_the_working_folder(module, name):
    assert get_policy(name, FLEET).act(None) == [0, -1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("exponental", "Did you mean 'exponential'"),
        ("missing.safetensors", "no policy file at missing"),
        ("nowhere:Mine", "Cannot import 'nowhere'"),
        ("own_rules:Mien", "Did you mean 'Mine'"),
        ("own_rules:Unfinished", "has no act"),
        ("own_rules:number", "not a policy"),
    ],
)
def test_a_wrong_name_is_explained(module, name, message):
    with pytest.raises(InputError, match=message):
        get_policy(name, FLEET)


@pytest.mark.parametrize(
    ("decision", "message"),
    [([0, np.nan], "Broken at step 0 is NaN for store 'short'"), ([0], r"Give shape \(2,\)")],
)
def test_a_bad_decision_names_the_policy(decision, message):
    class Broken(Policy):
        def act(self, state):
            return decision

    with pytest.raises(InputError, match=message):
        rollout(small_system(), Broken)
