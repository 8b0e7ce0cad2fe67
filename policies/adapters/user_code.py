"""A user's function with everything that it refers to: copied, compiled and fingerprinted."""

import hashlib
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher

from ...compute.jit import inlined
from ...fileio.errors import InputError, suggestion

INSTALLED_FOLDERS = {"site-packages", "dist-packages"}
_SCOPE = "tideover_policy"
_DATA = int | float | complex | str | bytes | np.generic | np.ndarray | None
_KEPT_ALIVE: dict[int, Any] = {}  # so that no later object has the id of one in a fingerprint


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def _globals_read(function: FunctionType) -> dict[str, Any]:
    names = sorted({name for code in codes_in(function.__code__) for name in code.co_names})
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _attributes_read(module: ModuleType, names: set[str]) -> dict[str, Any]:
    if _is_own_module(module):  # which may make attributes as they are asked for
        return {name: getattr(module, name) for name in sorted(names) if hasattr(module, name)}
    return {name: vars(module)[name] for name in sorted(names & vars(module).keys())}


def _own_function(value: Any) -> FunctionType | None:
    """A helper that the user wrote, whether or not they gave it to Numba already."""
    value = value.py_func if isinstance(value, Dispatcher) else value
    if not isinstance(value, FunctionType):
        return None
    library = (value.__module__ or "").partition(".")[0] in ("numpy", "numba", "scipy")
    return None if library else value


def _is_own_module(module: ModuleType) -> bool:
    installed = INSTALLED_FOLDERS & set(Path(vars(module).get("__file__") or "").parts)
    top = module.__name__.partition(".")[0]
    return not installed and top not in (*sys.stdlib_module_names, "numpy", "numba", "scipy")


def _parts(value: Any, names: set[str]) -> list[Any]:
    """What compiled code can reach through this value, given the names that it uses."""
    if isinstance(value, ModuleType):
        return list(_attributes_read(value, names).values())
    if isinstance(value, FunctionType) and _own_function(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        constants = [c for code in codes_in(value.__code__) for c in code.co_consts]
        plain = [constant for constant in constants if not isinstance(constant, CodeType)]
        return [*_globals_read(value).values(), *cells, *plain, value.__defaults__]
    return list(value) if isinstance(value, tuple) else []


def _reached(function: FunctionType) -> tuple[list[Any], set[str]]:
    """All that it can read, itself first; and every name in its code or its text."""
    names: set[str] = set()
    while True:
        found, ids, before = [function], {id(function)}, len(names)
        for each in found:  # grows as it goes
            if isinstance(each, FunctionType) and _own_function(each):
                names.update(name for code in codes_in(each.__code__) for name in code.co_names)
            elif isinstance(each, str) and each.isidentifier():  # as `getattr` may take
                names.add(each)
            for part in _parts(each, names):
                part = _own_function(part) or part
                found += [] if id(part) in ids else [part]
                ids.add(id(part))
        if len(names) == before:
            return found, names


def _with_helpers(function: Any) -> list[FunctionType]:
    return [each for each in _reached(function)[0] if _own_function(each)]


def names_used(function: Any) -> set[str]:
    """Every global and attribute that the function and its helpers may name."""
    return _reached(function)[1]


def copied(function: Any, finish: Callable[[Any], Any]) -> Any:
    """`finish` of a copy that holds today's values, and such copies of its helpers."""
    names = names_used(function)
    done: dict[int, Any] = {}

    def held(value: Any) -> Any:
        value = _own_function(value) or value
        if id(value) in done:
            return done[id(value)]
        if _own_function(value):
            scope = {"__builtins__": value.__globals__["__builtins__"], "__name__": _SCOPE}
            cells = tuple(CellType() for _ in value.__closure__ or ())
            copy = FunctionType(value.__code__, scope, value.__name__, value.__defaults__, cells)
            done[id(value)] = finish(copy)
            scope |= {name: held(each) for name, each in _globals_read(value).items()}
            for cell, original in zip(cells, value.__closure__ or (), strict=True):
                cell.cell_contents = held(original.cell_contents)
        elif isinstance(value, ModuleType) and _is_own_module(value):
            done[id(value)] = module = ModuleType(f"{_SCOPE}.{value.__name__}")
            vars(module).update({k: held(v) for k, v in _attributes_read(value, names).items()})
        elif isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(held, value))
        elif isinstance(value, np.ndarray):  # Numba would go on reading a large one in place
            done[id(value)] = value.copy()
        return done.get(id(value), value)

    return held(function)


def fingerprint(function: Any) -> str:
    """Changes with the function's code, its helpers' code, and any constant that they read.

    What cannot be looked into, such as a `numba.vectorize` helper, is known by its identity. That
    part follows a `#`, and holds only in this process.
    """
    (found, names), digest, identities = _reached(function), hashlib.sha256(), []
    linked = [each for each in found if _own_function(each) or isinstance(each, ModuleType)]

    def described(value: Any) -> Any:
        value = _own_function(value) or value
        if isinstance(value, np.ndarray | np.generic):
            return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, _DATA):
            return value
        if isinstance(value, tuple | frozenset):
            items = value if isinstance(value, tuple) else sorted(value, key=repr)
            return getattr(value, "_fields", ()), [*map(described, items)]
        if isinstance(value, ModuleType | FunctionType) and value in linked:
            return "link", linked.index(value)
        identities.append(id(_KEPT_ALIVE.setdefault(id(value), value)))
        return re.sub(" at 0x[0-9a-fA-F]+", "", repr(value))

    facts: list[Any]
    for each in linked:
        if isinstance(each, ModuleType):
            facts = [*_attributes_read(each, names), "" if _is_own_module(each) else each.__name__]
        else:
            facts = [(code.co_code, code.co_names) for code in codes_in(each.__code__)]
            facts += _globals_read(each)
        digest.update(repr([facts, *map(described, _parts(each, names))]).encode())
    return f"{digest.hexdigest()}#{hash(tuple(identities))}#"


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
