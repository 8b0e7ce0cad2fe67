"""Warnings about data: each says which series it is about, and is kept for the reports."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import DataWarning

_SUBJECT: ContextVar[str] = ContextVar("subject", default="")
_KEPT: ContextVar[tuple[list[str], ...]] = ContextVar("kept", default=())


def warn(message: str) -> None:
    message = f"{subject}: {message}" if (subject := _SUBJECT.get()) else message
    for kept in _KEPT.get():
        if message not in kept:
            kept.append(message)
    warnings.warn(message, DataWarning, stacklevel=3)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin each warning with this, since a file and a line may be those of several series."""
    token = _SUBJECT.set(", ".join(filter(None, [_SUBJECT.get(), subject])))
    try:
        yield
    finally:
        _SUBJECT.reset(token)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """The warnings given inside, whether or not Python's filters show them."""
    kept: list[str] = []
    token = _KEPT.set((*_KEPT.get(), kept))
    try:
        yield kept
    finally:
        _KEPT.reset(token)
