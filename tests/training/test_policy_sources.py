import importlib
import sys

import pytest

from tideover.policies import get_policy
from tideover.training.policy_sources import with_digest

MINE = """
import numba
import reached
from tideover.policies import Policy

CALLS = []

def scaled(by):
    return numba.vectorize(lambda x: by * x)

helper = scaled(1.0)

class Mine(Policy):
    def act(self, state):
        CALLS.append(state)
        return [helper(reached.settings.W), 0]
"""


@pytest.fixture
def digest(tmp_path, monkeypatch):
    (tmp_path / "reached").mkdir()
    files = {"reached/__init__.py": "", "reached/settings.py": "W = 1.0", "reached_by.py": MINE}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("reached.settings")
    yield lambda: with_digest("reached_by:Mine", lambda: get_policy("reached_by:Mine", None))[1]
    for name in [name for name in sys.modules if name.startswith("reached")]:
        del sys.modules[name]


def test_what_a_policy_reads_counts_and_what_it_keeps_for_itself_does_not(digest, tmp_path):
    seen, mine = [digest()], sys.modules["reached_by"]
    mine.Mine().act(1)
    assert digest() == seen[0]
    sys.modules["reached.settings"].W = 2.0
    seen.append(digest())
    mine.helper = mine.scaled(-1.0)
    seen.append(digest())
    (tmp_path / "reached/settings.py").write_text("W = 30.0")
    seen.append(digest())
    assert len(set(seen)) == 4
    assert sys.modules["reached.settings"].W == 30
