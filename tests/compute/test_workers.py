import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from unittest.mock import MagicMock

import pytest

from tideover.compute import workers
from tideover.fileio.errors import InputError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")

SCRIPT = """
import os, sys, time
from tideover.compute.workers import Workers

def task():
    os.write(1, b"started\\n")
    os._exit(1) if sys.argv[1:] else time.sleep(100)

if __name__ == "__main__":
    Workers(2).map([task] * 4, processes=True)
"""


def start(tmp_path, *arguments):
    (tmp_path / "run.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "run.py", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_no_worker_outlives_its_parent(tmp_path, name):
    with start(tmp_path) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"started\n"] * 2
        parent.send_signal(signal.Signals[name])
        # The workers hold these pipes too, so they close only once all have gone.
        _, errors = parent.communicate(timeout=60)
    assert name == "SIGKILL" or (parent.returncode, errors) == (143, b"")


def test_a_worker_that_dies_is_explained(tmp_path):
    with start(tmp_path, "die") as parent:
        assert b"InputError: A worker process ended suddenly" in parent.communicate(timeout=60)[1]


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    monkeypatch.setattr(workers, "sys", type("sys", (), {"platform": "win32"}))
    with workers._processes(128) as pool:
        assert pool._max_workers == 61


@pytest.mark.parametrize("killed", [True, False])
def test_a_fault_of_the_cluster_is_explained(monkeypatch, killed):
    distributed = pytest.importorskip("distributed")
    client = MagicMock(**{"__exit__.return_value": False})
    client.gather.side_effect = distributed.KilledWorker("t", None, 3) if killed else CancelledError
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: client)
    explained = pytest.raises(InputError, match="want of memory" if killed else "was lost")
    with explained, workers.Workers(cluster="mock").kept() as run:
        run([int])


def test_a_long_task_leaves_the_other_thread_to_the_short_ones():
    released = threading.Event()
    with workers.Workers(2).threads() as begin:
        long = begin(lambda: released.wait(60))
        others = {begin(threading.get_ident)() for _ in range(5)}
        released.set()
        assert long()
    assert len(others - {threading.get_ident()}) == 1
    with workers.SERIAL.threads() as begin:
        assert begin(threading.get_ident)() == threading.get_ident()
