"""All that a policy written in Python depends on, so that a sweep knows when its rows are stale."""

import ast
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ..fileio.inputs import note_input
from ..policies.adapters.user_code import INSTALLED_FOLDERS, data_digest
from ..policies.registry import POLICY_NAMES

# Methods by which a function changes a container.
_CHANGERS = {
    "append",
    "appendleft",
    "extend",
    "insert",
    "add",
    "update",
    "setdefault",
    "pop",
    "clear",
}


class _Seen(NamedTuple):
    """A module when a sweep first met it: its source, and the data that it had loaded."""

    source: bytes
    data: dict[str, str]


_SEEN: dict[ModuleType, _Seen] = {}


def beside(folder: Path, policy: str) -> str:
    """Policy files are relative to the sweep file."""
    if parts := re.fullmatch(r"(.+?:\w+)@(.+)", policy):
        return f"{beside(folder, parts[1])}@{folder / parts[2]}"
    names_a_file = (folder / policy.rsplit(":", 1)[0]).is_file()
    return str(folder / policy) if names_a_file and policy not in POLICY_NAMES else policy


def with_digest(name: str, load: Callable[[], Any]) -> tuple[Any, str | None]:
    """What `load` makes of `name` and, for `module:Name`, a digest of its code and data.

    Modules that were edited after this process imported them are imported again.
    """
    policy, parts = load(), re.fullmatch(r"(.+?):\w+(@.+)?", name)
    root = parts and (Path(parts[1]).stem if parts[1].endswith(".py") else parts[1])
    if not root or not getattr(sys.modules.get(root), "__file__", None):
        return policy, None
    own, libraries = _reached_from(root, lazily=True)
    loaded = own.keys() & sys.modules.keys()
    if any(_is_stale(sys.modules[module], own[module]) for module in loaded):
        for module in loaded:
            del sys.modules[module]
            with suppress(OSError):  # Python trusts it if the edit kept the size and the second
                Path(importlib.util.cache_from_source(str(own[module]))).unlink()
        policy = load()
        for module in sorted(loaded):  # the policy may count on others' having imported these
            if module.rpartition(".")[0] in sys.modules and own[module].exists():
                importlib.import_module(module)
        own, libraries = _reached_from(root, lazily=True)
    note_input(*own.values())
    for module in own.keys() & sys.modules.keys():
        if (found := sys.modules[module]) not in _SEEN:
            _SEEN[found] = _Seen(own[module].read_bytes(), _data(found))
    # Whether a function's own imports have happened yet must not change the digest.
    eager = _reached_from(root, lazily=False)[0].keys() & sys.modules.keys()
    # Counts and caches that the code keeps for itself are taken as they were first met.
    kept = {name for file in own.values() for name in _written_by_functions(file)}
    data = {module: _data(sys.modules[module], kept) for module in eager}
    facts = [
        {module: file.read_bytes() for module, file in own.items()},
        data,
        {module: (file.stat().st_size, file.stat().st_mtime) for module, file in libraries.items()},
    ]
    return policy, data_digest([*facts, policy])


def _data(module: ModuleType, as_first_met: Set[str] = frozenset()) -> dict[str, str]:
    first = _SEEN[module].data if module in _SEEN else {}
    now = {
        name: data_digest(value)
        for name, value in vars(module).items()
        if not name.startswith("__") and name not in as_first_met
        if not isinstance(value, ModuleType)
    }
    return now | {name: first[name] for name in as_first_met & first.keys()}


def _parsed(file: Path) -> ast.Module:
    try:
        return ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # such as a compiled extension
        return ast.Module([], [])


def _written_by_functions(file: Path) -> Iterator[str]:
    """The names of what the file's functions assign to, or add to."""
    functions = [node for node in ast.walk(_parsed(file)) if isinstance(node, ast.FunctionDef)]
    for node in (node for function in functions for node in ast.walk(function)):
        if isinstance(node, ast.Global):
            yield from node.names
        elif isinstance(node, ast.Attribute | ast.Subscript):
            changes = isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in _CHANGERS
            path = ast.unparse(node).partition("[")[0].split(".")
            yield from path if changes and path[0] != "self" else ()


def _is_stale(module: ModuleType, file: Path) -> bool:
    if module in _SEEN:
        return _SEEN[module].source != file.read_bytes()
    try:
        header = Path(importlib.util.cache_from_source(str(file))).read_bytes()[8:12]
    except OSError:
        return False
    return int.from_bytes(header, "little") != int(file.stat().st_mtime)


def _reached_from(root: str, lazily: bool) -> tuple[dict[str, Path], dict[str, Path]]:
    """The files of the user's own modules that `root` imports, in turn, and of their libraries."""
    start = Path(sys.modules[root].__file__ or "")
    depth = root.count(".") + (start.stem == "__init__")
    search = [str(start.parents[depth]), *sys.path]
    own: dict[str, Path] = {}
    libraries: dict[str, Path] = {}
    waiting = [root]
    for name in waiting:  # grows as it goes
        top = name.partition(".")[0]
        if top == "tideover" or top in sys.stdlib_module_names or not (file := _file(name, search)):
            continue
        if INSTALLED_FOLDERS & set(file.parts) and top != root.partition(".")[0]:
            libraries[name] = file
            continue
        own[name] = file
        found = {name.rpartition(".")[0], *_imports(name, file, lazily)}
        waiting += sorted(found - {"", *waiting})
    return own, libraries


def _file(name: str, search: list[str]) -> Path | None:
    """Found without importing it."""
    origin = getattr(sys.modules.get(name), "__file__", None)
    if origin is None:
        for part in name.split("."):
            spec = PathFinder.find_spec(part, search)
            if spec is None:
                return None
            origin, search = spec.origin, list(spec.submodule_search_locations or [])
    return Path(origin) if origin and Path(origin).is_file() else None


def _imports(name: str, file: Path, lazily: bool) -> Iterator[str]:
    """What the source may import (if `lazily`, inside functions too), and what the module holds."""
    held = vars(sys.modules[name]).values() if name in sys.modules else ()
    yield from (v.__name__ for v in held if isinstance(v, ModuleType) and _is_apart(v, name))
    tree, scope = _parsed(file), vars(sys.modules[name]) if name in sys.modules else {}
    for node in ast.walk(tree):  # as in `package.settings.WEIGHT`, whoever imported `settings`
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            root = scope.get(first)
            if isinstance(root, ModuleType) and f"{root.__name__}.{rest}" in sys.modules:
                yield f"{root.__name__}.{rest}"
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(tree) if lazily else tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _is_apart(module: ModuleType, holder: str) -> bool:
    """A package comes to hold any submodule that anyone imports, whether it uses it or not."""
    return not module.__name__.startswith(f"{holder}.")
