"""No module leads back to itself, even by an import inside a function or one for types alone."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.level:
            place = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                ways = (place / f"{alias.name}.py", place / alias.name / "__init__.py")
                ways += (place / "__init__.py", place.with_suffix(".py"))
                yield next(way for way in ways if way.exists())


def check_no_cycle(root):
    folders = [marker.parent for marker in root.glob("*/__init__.py")]
    graph = {file: set(imports_of(file)) for folder in folders for file in folder.rglob("*.py")}
    graphlib.TopologicalSorter(graph).prepare()
    return graph


def test_there_are_no_import_cycles():
    assert len(check_no_cycle(ROOT)) > 100


def test_a_hidden_cycle_would_be_found(tmp_path):
    (tmp_path / "part").mkdir()
    files = {"__init__": "", "a": "def f():\n from . import b", "b": "if 0:\n from .a import f"}
    for name, source in files.items():
        (tmp_path / "part" / f"{name}.py").write_text(source)
    with pytest.raises(graphlib.CycleError):
        check_no_cycle(tmp_path)


def test_only_the_registries_import_the_priorities():
    importers = {
        file.relative_to(ROOT).as_posix()
        for file, imported in check_no_cycle(ROOT).items()
        if "priorities" not in file.relative_to(ROOT).parts
        and any("priorities" in each.relative_to(ROOT).parts for each in imported)
    }
    packages = {"policies/__init__.py", "training/__init__.py"}
    assert importers == packages | {"policies/registry.py", "training/trainer.py"}
