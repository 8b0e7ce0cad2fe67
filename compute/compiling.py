"""Compiling several kernels at once. Numba holds a lock while it compiles, so threads cannot."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

from .kernel_cache import KernelFiles

Trials = Sequence[Callable[[], object]]
_MOST_TRIALS, _PATIENCE = 255, 3


def compile_on_cores(trials: Trials, jobs: int) -> None:
    """Fill the cache on disk. Each trial is a short call that needs a different kernel.

    The first runs here. If it did compile, forks of this process share the rest, with the pieces
    that it compiled already in hand. Whatever is left undone is compiled when it is first called.
    """
    forks = min(jobs, len(trials) - 1) - 1
    # A fork has no copy of other threads, and only Linux's own libraries allow for that.
    if forks < 1 or sys.platform != "linux" or threading.active_count() > 1:
        return
    before, began = KernelFiles.written, time.monotonic()
    trials[0]()
    if KernelFiles.written == before:
        return
    queue, inlet = os.pipe()
    os.write(inlet, bytes(reversed(range(1, min(len(trials), _MOST_TRIALS)))))  # slowest first
    os.close(inlet)
    helpers: list[int] = []
    try:
        with suppress(OSError):
            helpers.extend(_fork(trials, queue) for _ in range(forks))
        _work_through(trials, queue)
        deadline = time.monotonic() + _PATIENCE * (time.monotonic() - began)
        while helpers and time.monotonic() < deadline:
            time.sleep(0.01)
            helpers = list(filter(_is_running, helpers))
    finally:
        os.close(queue)
        for helper in filter(_is_running, helpers):
            os.kill(helper, signal.SIGKILL)
            with suppress(ChildProcessError):
                os.waitpid(helper, 0)


def _work_through(trials: Trials, queue: int) -> None:
    while taken := os.read(queue, 1):
        trials[taken[0]]()


def _fork(trials: Trials, queue: int) -> int:
    with warnings.catch_warnings():
        # Libraries warn that a fork may hang. This one is not waited for long.
        warnings.simplefilter("ignore")
        if helper := os.fork():
            return helper
        try:
            _work_through(trials, queue)
        finally:
            os._exit(0)  # any error will be met again, where it can be reported


def _is_running(helper: int) -> bool:
    try:
        return os.waitpid(helper, os.WNOHANG)[0] == 0
    except ChildProcessError:  # the program ignores its children, so they leave no trace
        return False
