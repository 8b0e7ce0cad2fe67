"""The files that a run reads, so that it never writes over one of them.

Readers call `note_input`, and writers `note_output`. Inside `one_run`, whichever comes second for
the same file raises. A result that outlives its run carries its files along: see `with_sources`.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, TypeVar

from .errors import InputError

PathLike = str | os.PathLike[str]
Thing = TypeVar("Thing")
_Identity = tuple[int, int]


class _Run(NamedTuple):
    inputs: dict[Path, _Identity]
    outputs: set[Path]


_RUNS: ContextVar[tuple[_Run, ...]] = ContextVar("runs", default=())


@contextmanager
def one_run(*given: object) -> Iterator[Iterable[Path]]:
    """Keep inputs and outputs apart, and yield the inputs, which grow as files are read.

    The sources of what is `given` count as read. Runs may be nested, and every command is one.
    """
    run = _Run({}, set())
    token = _RUNS.set((*_RUNS.get(), run))
    try:
        note_input(*sources_of(*given))
        yield run.inputs.keys()
    finally:
        _RUNS.reset(token)


def note_input(*paths: PathLike) -> None:
    for path in paths:
        if (identity := _identity(path)) is None:
            continue
        for run in _RUNS.get():
            run.inputs[Path(path).absolute()] = identity
            for output in run.outputs:
                if _identity(output) == identity:
                    raise _clash(output, Path(path))


def note_output(path: PathLike, planned: bool) -> None:
    """`planned` is for a file still to be written. Once it has been, the run may read it."""
    identity = _identity(path)
    for run in _RUNS.get():
        for source, known in run.inputs.items():
            if known == identity:
                raise _clash(Path(path), source)
        (run.outputs.add if planned else run.outputs.discard)(Path(path))


def with_sources(thing: Thing, files: Iterable[Path]) -> Thing:
    """`thing`, which may be frozen, marked as made from these files."""
    vars(thing)["_sources"] = tuple(dict.fromkeys(files))
    return thing


def sources_of(*things: object) -> list[Path]:
    return [file for thing in things for file in getattr(thing, "_sources", ())]


def _identity(path: PathLike) -> _Identity | None:
    """What identifies a file under any link or spelling. None if no file is there to be lost."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    # Some network drives number every file 0.
    return status.st_dev, status.st_ino or hash(os.path.normcase(os.path.realpath(path)))


def _clash(output: Path, source: Path) -> InputError:
    alias = "" if output.name == source.name else f" (as {source})"
    return InputError(
        f"Cannot write {output}: this run reads that file{alias}, and would destroy it. "
        "Choose another name or folder for the output."
    )
