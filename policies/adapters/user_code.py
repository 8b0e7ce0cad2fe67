"""What a user's code refers to: found, copied and fingerprinted.

The fingerprint tells when a function must be compiled again, and whether a checkpoint or a sweep's
row was made by this code.
"""

import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

INSTALLED_FOLDERS = {"site-packages", "dist-packages"}
_SCOPE = "tideover_policy"
_DEEPEST = 8  # objects within objects
_KEPT_ALIVE: dict[int, Any] = {}  # so that no later object has the id of one in a key


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes_in(constant)


def _globals_read(function: FunctionType) -> dict[str, Any]:
    names = sorted({name for code in _codes_in(function.__code__) for name in code.co_names})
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
    library = (value.__module__ or "").partition(".")[0] in ("numpy", "numba", "scipy", "torch")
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
        constants = [c for code in _codes_in(value.__code__) for c in code.co_consts]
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
                names.update(name for code in _codes_in(each.__code__) for name in code.co_names)
            elif isinstance(each, str) and each.isidentifier():  # as `getattr` may take
                names.add(each)
            for part in _parts(each, names):
                part = _own_function(part) or part
                if id(part) not in ids:
                    found.append(part)
                    ids.add(id(part))
        if len(names) == before:
            return found, names


def reached_by(function: Any) -> list[Any]:
    """Every value that the function and its helpers can read."""
    return _reached(function)[0]


def files_used(function: Any) -> set[str]:
    """The source files of the function and of its helpers."""
    return {each.__code__.co_filename for each in reached_by(function) if _own_function(each)}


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
    """Changes with the function's code, its helpers' code, and any constant that they read."""
    return _function_digest(function, [])


def compiling_key(function: Any) -> str:
    """The fingerprint, and the identities of objects that it may not wholly describe.

    That part lies between two `#`, and holds only in this process.
    """
    objects: list[Any] = []
    digest = _function_digest(function, objects)
    _KEPT_ALIVE.update({id(each): each for each in objects})
    return f"{digest}#{hash(tuple(map(id, objects)))}#"


def _function_digest(function: Any, objects: list[Any]) -> str:
    """Any objects that it meets, other than plain data, are added to `objects`."""
    (found, names), digest = _reached(function), hashlib.sha256()
    linked = [each for each in found if _own_function(each) or isinstance(each, ModuleType)]

    def refer(value: Any) -> Any:
        value = _own_function(value) or value
        if isinstance(value, ModuleType | FunctionType) and value in linked:
            return "link", linked.index(value)
        is_new = not any(value is each for each in objects)
        objects.append(value)
        wrapped = _own_function(getattr(value, "__wrapped__", None))  # as by `numba.vectorize`
        return _function_digest(wrapped, objects) if wrapped and is_new else _contents(value)

    facts: list[Any]
    for each in linked:
        if isinstance(each, ModuleType):
            facts = [*_attributes_read(each, names), "" if _is_own_module(each) else each.__name__]
        else:
            facts = [(code.co_code, code.co_names) for code in _codes_in(each.__code__)]
            facts += _globals_read(each)
        parts = [_described(part, refer) for part in _parts(each, names)]
        digest.update(repr([facts, *parts]).encode())
    return digest.hexdigest()


def data_digest(value: Any) -> str:
    """Of the numbers and text in `value`, such as weights from a file. The same in any process."""
    return hashlib.sha256(repr(_described(value, _contents)).encode()).hexdigest()


def _described(value: Any, other: Callable[[Any], Any]) -> Any:
    """Something whose `repr` tells plain data apart. Any other object is described by `other`."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, int | float | complex | str | bytes | None):
        return value
    if isinstance(value, tuple | frozenset):
        items = value if isinstance(value, tuple) else sorted(value, key=repr)
        return getattr(value, "_fields", ()), [_described(item, other) for item in items]
    return other(value)


def _contents(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Describes an object by what it holds. `within` has the ids of those that hold it."""
    if len(within) == _DEEPEST or id(value) in within or isinstance(value, ModuleType):
        return None
    return _described(tuple(_held_by(value)), partial(_contents, within=(*within, id(value))))


def _held_by(value: Any) -> Iterable[Any]:
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, type):
        own = {} if value.__module__.startswith("tideover.") else vars(value)
        return value.__name__, {k: v for k, v in own.items() if not k.startswith("__")}
    if hasattr(type(value), "state_dict"):  # a torch module
        layers: Any = getattr(value, "modules", list)()
        plain = [{k: v for k, v in vars(part).items() if k[0] != "_"} for part in layers]
        return value.state_dict(), *(each | {"training": None} for each in plain)
    if hasattr(type(value), "__array__"):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        return [array.tolist() if array.dtype.hasobject else array]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, list | set):
        return value if isinstance(value, list) else sorted(map(str, value))
    if isinstance(value, FunctionType):
        return value.__name__, value.__defaults__, value.__kwdefaults__, value.__closure__
    if isinstance(value, CellType):
        with suppress(ValueError):  # if it was never set
            return [value.cell_contents]
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__self__, value.__func__
    if isinstance(value, BuiltinFunctionType | np.ufunc):
        return [value.__name__]
    if library == "numba":  # a helper, and so the data that it holds
        return [getattr(value, "__wrapped__", None)]
    return [] if library == "logging" else [getattr(value, "__dict__", None)]
