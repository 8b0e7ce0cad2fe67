"""A user's function with everything that it refers to: copied, compiled and fingerprinted."""

import hashlib
import linecache
import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher

from ...compute.jit import inlined
from ...fileio.errors import InputError, suggestion


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def _names(function: FunctionType) -> list[str]:
    return sorted({name for code in codes_in(function.__code__) for name in code.co_names})


def _own_function(value: Any) -> FunctionType | None:
    """A helper that the user wrote, whether or not they gave it to Numba already."""
    value = value.py_func if isinstance(value, Dispatcher) else value
    if not isinstance(value, FunctionType):
        return None
    library = (value.__module__ or "").partition(".")[0] in ("numpy", "numba", "scipy")
    return None if library else value


def copied(function: Any, finish: Callable[[Any], Any], done: dict[int, Any] | None = None) -> Any:
    """`finish` of a copy that refers to today's values, and to such copies of its helpers."""
    done = {} if done is None else done
    if id(function) in done:
        return done[id(function)]
    scope = {"__builtins__": function.__globals__["__builtins__"], "__name__": "tideover_policy"}
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    done[id(function)] = finish(copy)

    def held(value: Any) -> Any:
        helper = _own_function(value)
        return value if helper is None else copied(helper, finish, done)

    known = function.__globals__
    scope |= {name: held(known[name]) for name in _names(function) if name in known}
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = held(original.cell_contents)
    return done[id(function)]


def _values_read(function: FunctionType) -> list[Any]:
    names = _names(function)
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in values if isinstance(value, ModuleType)]
    return values + [vars(module).get(name) for module in modules for name in names]


def _with_helpers(function: Any) -> list[FunctionType]:
    found = [function]
    for each in found:  # grows as it goes
        for helper in map(_own_function, _values_read(each)):
            found += [helper] if helper and helper not in found else []
    return found


def names_used(function: Any) -> set[str]:
    """Every global and attribute name in the function and its helpers."""
    return {name for each in _with_helpers(function) for name in _names(each)}


def fingerprint(function: Any) -> str:
    """Changes with the function's code, its helpers' code, and any constant that they read."""
    digest = hashlib.sha256()
    for each in _with_helpers(function):
        values = [value for value in _values_read(each) if not _own_function(value)]
        values += (each.__defaults__ or ()) if each is not function else ()
        for code in codes_in(each.__code__):
            values += [code.co_code, code.co_names]
            values += [value for value in code.co_consts if not isinstance(value, CodeType)]
        digest.update(_as_bytes(tuple(values)))
    return digest.hexdigest()


def _as_bytes(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        return repr((value.shape, value.dtype)).encode() + value.tobytes()
    if isinstance(value, ModuleType):
        return value.__name__.encode()
    if isinstance(value, tuple):
        return b"(%b)" % b",".join(map(_as_bytes, value))
    return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value)).encode()


def compile_checked(function: Any, signature: tuple[Any, ...], fields: Sequence[str]) -> Any:
    """The function as a piece of a kernel, with every index checked."""
    # Reference counting slows the loop, so it is left out unless the function makes arrays.
    for allocates in (False, True):
        piece = copied(function, partial(inlined, boundscheck=True, _nrt=allocates))
        try:
            piece.compile(signature)
            break
        except Exception as error:  # Numba raises many kinds
            if allocates:
                raise InputError(_explained(function, str(error), fields)) from None
    if piece.nopython_signatures[0].return_type != types.none:
        raise InputError(
            f"{function.__name__} returns something. Fill its second argument instead, as in "
            "log_values[i] = ..., and return nothing."
        )
    return piece


def _place(file: str, line: int) -> str:
    source = linecache.getline(file, line).strip()
    return f"{file}, line {line}" + (f": `{source}`" if source else "")


def place_of(error: Exception, function: Any) -> str:
    """The last line of the user's own that ran before this error."""
    files = {each.__code__.co_filename for each in _with_helpers(function)}
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((frame for frame in frames[::-1] if frame.filename in files), frames[-1])
    return _place(frame.filename, frame.lineno or 0)


def _explained(function: Any, message: str, fields: Sequence[str]) -> str:
    message, code = re.sub(r"\x1b\[[0-9;]*m", "", message), function.__code__
    files = {each.__code__.co_filename for each in _with_helpers(function)}
    marks = (re.search(rf"{re.escape(file)} \((\d+)", message) for file in files)
    places = [
        (mark.start(), file, int(mark[1])) for file, mark in zip(files, marks, strict=True) if mark
    ]
    if not places and (mark := re.search(r"[Ll]ine:? (\d+)", message)):
        places = [(0, code.co_filename, int(mark[1]))]
    _, file, line = min(places, default=(0, code.co_filename, code.co_firstlineno))
    lines = [text.strip() for text in message.splitlines() if text.strip()]
    reason = next((text for text in lines if not text.startswith("Failed in")), message)
    mend = (
        "Compiled code may use numbers, loops, `math`, most of NumPy and your own functions. "
        "For anything else, subclass tideover.policies.Policy."
    )
    if unknown := re.search(r"Unknown attribute '(\w+)' of type StepState", message):
        reason, mend = f"The state has no {unknown[1]}", suggestion(unknown[1], fields)
    elif "setitem(readonly" in message:
        reason, mend = "The state cannot be changed", "Change a copy."
    place = _place(file, line)
    return f"{function.__name__} cannot be compiled: {place}. {reason.rstrip('.:')}. {mend}"
