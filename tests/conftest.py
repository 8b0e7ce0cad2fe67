import gc
import os
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest

# The tests already run on every core, so torch's and BLAS's own threads would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# With torch and JAX loaded, each search for garbage is long.
gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heard():
    """A shell starts a background job with Ctrl-C ignored, and tests that press it would hang."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and independent figures, which the repository cannot hold."""
    folder = os.environ.get("TIDEOVER_TEST_DATA")
    if not folder:
        pytest.skip("TIDEOVER_TEST_DATA is unset, so the real data is not available")
    return Path(folder).resolve()


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def tideover(capsys):
    """Run the command line in this process."""
    from tideover.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session", autouse=True)
def _nothing_is_kept_for_the_user(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TIDEOVER_CACHE_DIR", str(tmp_path_factory.mktemp("kept")))
        yield
