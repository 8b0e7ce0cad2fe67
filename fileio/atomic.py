"""Atomic writes: a reader sees the old file or the new one, never a part.

A symbolic link is written through, a file keeps its mode, and a pipe or device is written to.
"""

import errno
import os
import shutil
import signal
import stat
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from .errors import InputError
from .inputs import PathLike, note_output

__all__ = ["PathLike", "check_writable", "is_stream", "replacing", "together", "write_text"]

_LONGEST_SUFFIX = 16
_WAITING: ContextVar[ExitStack | None] = ContextVar("waiting", default=None)


@contextmanager
def together() -> Iterator[None]:
    """The files written inside take their places only once all are whole, or else none does."""
    if _WAITING.get() is not None:
        yield
        return
    with unwinding_on_sigterm(), ExitStack() as waiting:
        token = _WAITING.set(waiting)
        try:
            yield
        finally:
            _WAITING.reset(token)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that takes the place of `path` on success."""
    target = _checked_name(path, planned=False)
    with _faults_named(target), unwinding_on_sigterm():
        if is_stream(target):
            with tempfile.TemporaryDirectory() as folder:
                draft = Path(folder) / _draft_name(target)
                yield draft
                _pour(draft, target)
        else:
            with ExitStack() as moving:
                draft = moving.enter_context(_moved_into_place(target))
                yield draft
                with draft.open("rb+") as written:
                    os.fsync(written.fileno())
                if waiting := _WAITING.get():
                    waiting.push(moving.pop_all())


@contextmanager
def _moved_into_place(target: Path) -> Iterator[Path]:
    with _draft_of(target) as (draft, real):
        yield draft
        with _faults_named(target):
            draft.replace(real)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def check_writable(path: PathLike) -> None:
    """Fail now, rather than after a long run, if `path` cannot be written. Leave no trace."""
    target = _checked_name(path, planned=True)
    with _faults_named(target):
        # Opening a pipe would wait for its reader, and closing it would end the reader's input.
        if is_stream(target):
            _check_permission(target)
            return
        new_folders = [up for up in _real(target).parents if not os.path.lexists(up)]
        try:
            with _draft_of(target):
                pass
        finally:
            for folder in new_folders:
                with suppress(OSError):
                    folder.rmdir()


def is_stream(path: PathLike) -> bool:
    """Whether `path` is a pipe, a device or this process's own output, and not to be replaced."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return False
    kinds = (stat.S_IFIFO, stat.S_IFCHR, stat.S_IFBLK)
    return stat.S_IFMT(status.st_mode) in kinds or _own_descriptor(status) is not None


def _own_descriptor(status: os.stat_result) -> int | None:
    for descriptor in (1, 2):
        with suppress(OSError):
            if status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _pour(draft: Path, target: Path) -> None:
    # Opened afresh, a redirected output would lose what `>>` was to keep.
    own = _own_descriptor(target.stat())
    with draft.open("rb") as source, open(own or target, "wb", closefd=not own) as sink:
        shutil.copyfileobj(source, sink)


def _checked_name(path: PathLike, planned: bool) -> Path:
    if "\0" in os.fspath(path):
        raise InputError(f"Cannot write {os.fspath(path)!r}: a name cannot hold a null character.")
    note_output(path, planned)
    return Path(path)


@contextmanager
def _faults_named(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        if isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file stands where its folder should be"
        raise InputError(f"Cannot write {target}: {reason}. Choose another place.") from error


def _real(target: Path) -> Path:
    return Path(os.path.realpath(target))


def _draft_name(target: Path) -> str:
    return f".{uuid.uuid4().hex}{target.suffix[:_LONGEST_SUFFIX]}"


def _check_permission(path: Path) -> None:
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")


@contextmanager
def _draft_of(target: Path) -> Iterator[tuple[Path, Path]]:
    """An empty file with the mode and owner of the one that `target` leads to, and that one."""
    real = _real(target)
    real.parent.mkdir(parents=True, exist_ok=True)
    old = None
    with suppress(FileNotFoundError):  # but not a name that is too long, or a loop of links
        old = real.stat()
    if old and not stat.S_ISREG(old.st_mode):
        kind = "a folder" if stat.S_ISDIR(old.st_mode) else "not a file"
        raise InputError(f"Cannot write {target}: it is {kind}. Give a file name.")
    draft = real.with_name(_draft_name(target))
    try:
        draft.touch()
        if old:
            _check_permission(real)
            with suppress(OSError, AttributeError):  # only some users and systems can
                os.chown(draft, old.st_uid, old.st_gid)
            with suppress(OSError):
                draft.chmod(stat.S_IMODE(old.st_mode))
        yield draft, real
    finally:
        with suppress(OSError):
            draft.unlink()


def _leave(number: int, _: object) -> None:
    raise SystemExit(128 + number)


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM run `finally` blocks, unless the program handles that signal itself."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
