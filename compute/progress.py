"""Progress on stderr: a bar in a terminal, and a line now and then in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

# Takes the amount just done, and optionally a few words on how it is going.
Advance = Callable[..., None]

_SECONDS_BETWEEN_LINES = 5.0


def silent(amount: float = 1, status: str = "") -> None:
    """An `Advance` that shows nothing."""


@contextmanager
def progress_bar(label: str, total: float, show: bool = True) -> Iterator[Advance]:
    console = Console(stderr=True, markup=False, highlight=False)
    if not show:
        yield silent
    elif console.is_terminal:
        columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
        text = TextColumn("{task.description}", markup=False)
        with Progress(
            *columns, text, console=console, transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount=1, status="": bar.update(
                task, advance=amount, description=f"{label} {status}"
            )
    else:
        done, last_line, lock = 0.0, time.monotonic(), threading.Lock()

        def advance(amount: float = 1, status: str = "") -> None:
            nonlocal done, last_line
            with lock:
                done += amount
                if done >= total / 100 and time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                    last_line = time.monotonic()
                    share = min(done / total, 0.99)  # some totals are only estimates
                    console.print(f"{label}: {share:.0%} {status}".rstrip())

        yield advance
