"""How Tideover tells users about their input: errors, warnings and suggestions."""

import difflib
import math
import numbers
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

from .ceilings import MAX_EFFORT

_KEY = re.compile("[a-z][a-z0-9_]*")
_QUANTITIES = {
    **{f"{prefix}w": "power" for prefix in "kmgt"},
    **{f"{prefix}wh": "energy" for prefix in "kmgt"},
    **{span + s: "time" for span in ("minute", "hour", "day", "month", "year") for s in ("", "s")},
}
_SUBJECT: ContextVar[str] = ContextVar("subject", default="")
_KEPT: ContextVar[tuple[list[str], ...]] = ContextVar("kept", default=())


class InputError(ValueError):
    """A user's mistake. The message names the cause, the place and the mend."""


class DataWarning(UserWarning):
    """Input was mended, or was accepted though it looks implausible."""


def suggestion(given: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` names, and lists them."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    typed = str(given).casefold()
    close = difflib.get_close_matches(typed, folded, n=len(names) or 1)
    shortened = [name for name in folded if name.startswith(f"{typed}_")]
    if len(shortened) == 1:
        close += shortened
    nearest = [n for n in close if not _KEY.fullmatch(folded[n]) or _means_the_same(typed, n)]
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    guess = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    if nearest and _units(typed) and _units(typed) != _units(nearest[0]):
        guess += "Convert the value to that unit. "
    return f"{guess}Choose from: {listed}."


def _words(name: str) -> list[str]:
    return re.findall("[a-z]+|[0-9]+", name)


def _units(name: str) -> list[str]:
    return [word.rstrip("s") for word in _words(name)[1:] if word in _QUANTITIES]


def _means_the_same(typed: str, key: str) -> bool:
    """Whether `typed` is `key` mistyped, cut short or in another unit, and not just like it."""
    given, known = _words(typed), _words(key)
    if "".join(given) == "".join(known):
        return True
    if _units(typed) and len(given) != len(known):
        return False
    return 0 < len(given) <= len(known) and all(map(_same_word, given, known))


def _same_word(given: str, known: str) -> bool:
    if given in _QUANTITIES and known in _QUANTITIES:
        return _QUANTITIES[given] == _QUANTITIES[known]
    alike = difflib.SequenceMatcher(None, given, known).ratio() >= (0.75 if len(known) > 3 else 0.6)
    return alike and abs(len(given) - len(known)) <= 2


def check_choice(what: str, given: object, known: Iterable[str]) -> None:
    """Raise unless `given` is one of the `known` names."""
    names = list(known)
    if not isinstance(given, str) or given not in names:
        raise InputError(f"Unknown {what} {given!r}. {suggestion(given, names)}")


def check_count(what: str, given: object, least: int = 1, most: float = math.inf) -> int:
    """`given` as an int, if it is a whole number in range."""
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        count = int(given)
        if least <= count <= most:
            return count
    span = f"from {least:,} to {most:,}" if math.isfinite(most) else f"of at least {least:,}"
    raise InputError(f"{what} must be a whole number {span}; got {given!r}.")


def check_positive(what: str, given: object) -> float:
    if not isinstance(given, numbers.Real) or not 0 < float(given) < math.inf:
        raise InputError(f"{what} must be a positive number; got {given!r}.")
    return float(given)


def check_effort(effort: object) -> None:
    if not (isinstance(effort, numbers.Real) and 0 < float(effort) <= MAX_EFFORT):
        raise InputError(f"effort must be above 0 and at most {MAX_EFFORT}; got {effort!r}.")


def warn(message: str) -> None:
    """Warn about data, saying which series it is `about`. The reports repeat it."""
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


def needs_extra(module: str, purpose: str, extra: str = "train") -> Any:
    """Import a module that needs an extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the {extra} extra ({error}). In a checkout of Tideover, run: "
            f'pip install ".[{extra}]"'
        ) from error


class Unstated(str):
    """A default that may give way, told apart from the same word when a user gives it."""
