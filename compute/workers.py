"""Independent tasks on local cores or a Dask cluster. Where they run changes no result."""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ..fileio.atomic import unwinding_on_sigterm
from ..fileio.errors import InputError, check_count, needs_extra

Result = TypeVar("Result")

_CONNECT_SECONDS = 5
_WAIT_FOR_WORKERS_SECONDS = 600
_MOST_JOBS = 4096
_MOST_WINDOWS_PROCESSES = 61  # it can wait on no more

_GLANCE_SECONDS = 0.2
_STOPS: set[Callable[[], object]] = set()  # one for each call of `run_stoppably` in progress


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class OutOfTimeError(Exception):
    """A deadline has passed."""


@dataclass(frozen=True)
class Workers:
    """Where tasks run: on `jobs` local cores (all by default), or at a Dask scheduler.

    After the `deadline`, as `time.time` tells it, `completed` and `map` raise `OutOfTimeError`.
    """

    jobs: int | None = None
    cluster: str | None = None
    deadline: float = math.inf

    def __post_init__(self) -> None:
        if self.jobs is not None:
            check_count("jobs", self.jobs, most=_MOST_JOBS)
            if self.cluster is not None:
                raise InputError("Give jobs or cluster, not both: a cluster has its own workers.")

    @property
    def local_jobs(self) -> int:
        return self.jobs or usable_cores()

    def check_time(self, *_: object) -> None:
        """Raise after the deadline. It ignores its arguments, to serve as a progress callback."""
        if time.time() >= self.deadline:
            raise OutOfTimeError

    def completed(
        self, tasks: Sequence[Callable[[], Result]], processes: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """Each task's index and result, as they finish.

        Threads suit compiled rollouts, which release the interpreter lock; ask for `processes`
        when tasks spend their time in Python. Tasks must then pickle, as on a cluster.
        """
        self.check_time()
        with closing(self._completed(tasks, processes)) as results:
            for result in results:
                yield result
                self.check_time()

    def _completed(
        self, tasks: Sequence[Callable[[], Result]], processes: bool
    ) -> Generator[tuple[int, Result], None, None]:
        if self.cluster is not None and tasks:
            with _client(self.cluster) as client:
                import distributed

                # Tasks carry their own data, so the scheduler can rerun those of a lost worker.
                sent = {client.submit(task, pure=False): index for index, task in enumerate(tasks)}
                for future in distributed.as_completed(sent, loop=client.loop):
                    yield sent.pop(future), future.result()
            return
        jobs = min(self.local_jobs, len(tasks))
        if jobs <= 1:
            yield from ((index, task()) for index, task in enumerate(tasks))
            return
        with _processes(jobs) if processes else _threads(jobs) as pool:
            futures = {pool.submit(task): index for index, task in enumerate(tasks)}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()

    def completed_apart(
        self,
        tasks: Sequence[Callable[[], Result]],
        portable: Sequence[bool],
        processes: bool = False,
    ) -> Iterator[tuple[int, Result]]:
        """As `completed`, but tasks that are not portable run last, in turn, in this thread."""
        sent = [index for index, may_go in enumerate(portable) if may_go]
        for place, result in self.completed([tasks[index] for index in sent], processes):
            yield sent[place], result
        yield from ((index, task()) for index, task in enumerate(tasks) if not portable[index])

    def map(self, tasks: Sequence[Callable[[], Result]], processes: bool = False) -> list[Result]:
        """The results, in the order of the tasks."""
        results = dict(self.completed(tasks, processes))
        return [results[index] for index in range(len(tasks))]

    @contextmanager
    def threads(self) -> Iterator[Callable[[Callable[[], Any]], Callable[[], Any]]]:
        """Local threads that stay up, for tasks of unlike length. They begin in the order given.

        It yields a function that takes a task, and returns a call that waits for the result. With
        one job, that call does the task, so make it once.
        """
        if self.local_jobs == 1:
            yield lambda task: task
        else:
            with _threads(self.local_jobs) as pool:
                yield lambda task: pool.submit(task).result

    @contextmanager
    def kept(self) -> Iterator[Callable[[Sequence[Callable[[], Any]]], list[Any]]]:
        """A `map` on processes that stay up from one call to the next."""
        if self.cluster is not None:
            with _client(self.cluster) as client:
                yield lambda tasks: client.gather([client.submit(t, pure=False) for t in tasks])
        elif self.local_jobs == 1:
            yield self.map
        else:
            with _processes(self.local_jobs) as pool:
                yield lambda tasks: [sent.result() for sent in list(map(pool.submit, tasks))]


SERIAL = Workers(jobs=1)


@contextmanager
def _threads(jobs: int) -> Iterator[Executor]:
    pool = ThreadPoolExecutor(jobs)
    try:
        yield pool
    except (KeyboardInterrupt, SystemExit):
        for stop in list(_STOPS):  # only the main thread hears Ctrl-C
            stop()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    jobs = min(jobs, _MOST_WINDOWS_PROCESSES) if sys.platform == "win32" else jobs
    with unwinding_on_sigterm():
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent)
        try:
            yield pool
        except BaseException as error:
            # After a signal or an error, do not sit out the tasks that have started.
            for process in list(pool._processes.values()):
                process.terminate()
            if isinstance(error, BrokenExecutor):
                raise InputError(
                    "A worker process ended suddenly. If memory ran out, use fewer jobs. In a "
                    'script, make this call under `if __name__ == "__main__":`.'
                ) from error
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it, even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _client(address: str) -> Iterator[Any]:
    distributed = needs_extra("distributed", "A cluster", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address it prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(f"Waiting for a worker to join {address}.", stacklevel=2)
            try:
                client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
            except TimeoutError as error:
                raise InputError(f"No worker joined. Run `dask worker {address}`.") from error
        try:
            yield client
        except distributed.KilledWorker as error:
            raise InputError(
                f"Every worker at {address} that took up one of the tasks died, most likely for "
                "want of memory. Give each more (dask worker --memory-limit), or see their logs."
            ) from error
        except (CancelledError, distributed.comm.core.CommClosedError) as error:
            raise InputError(
                f"The Dask scheduler at {address} was lost, or cancelled the tasks. Start it "
                "again, and repeat the command."
            ) from error


def run_stoppably(work: Callable[[], object], stop: Callable[[], object]) -> None:
    """Do `work` on another thread, so that this one hears Ctrl-C. `stop` must end it soon."""
    _STOPS.add(stop)
    try:
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(work)
            try:
                while not running.done():
                    wait([running], _GLANCE_SECONDS)
            finally:
                if not running.done():
                    stop()
            running.result()
    finally:
        _STOPS.discard(stop)
