import doctest
import importlib
import json
import os
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import tomli_w

from tideover import __version__
from tideover.training import sweep

ROOT = Path(__file__).parents[1]
# From the bottom up: each imports only from those before it.
PUBLIC = ["traces", "envs", "policies", "evaluation", "training", "sizing", "cli"]
FOLDERS = ["fileio", "compute", *PUBLIC]


def python(*arguments, cwd, **variables):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_below_it(folder):
    source = "\n".join(file.read_text() for file in (ROOT / folder).rglob("*.py"))
    used = set(re.findall(rf"from \.\.+ ?(?:import )?({'|'.join(FOLDERS)})\b", source))
    assert used <= set(FOLDERS[: FOLDERS.index(folder) + 1])


def test_only_training_and_the_tracer_import_torch():
    importing = {
        file.relative_to(ROOT).as_posix()
        for folder in set(FOLDERS) - {"training"}
        for file in (ROOT / folder).rglob("*.py")
        if re.search(r"^ *(from|import) (torch|stable_base)", file.read_text(), re.MULTILINE)
    }
    assert importing == {"policies/graphs/tracing.py"}


@pytest.mark.parametrize("folder", FOLDERS)
def test_public_names_exist_and_docstring_examples_hold(folder):
    package = importlib.import_module(f"tideover.{folder}")
    assert folder not in PUBLIC or all(getattr(package, name) for name in package.__all__)
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        assert doctest.testmod(importlib.import_module(found.name)).failed == 0


def test_help_loads_nothing_heavy(tmp_path):
    script = "import sys, tideover.cli; print(*sys.modules)"
    loaded = set(python("-c", script, cwd=tmp_path).stdout.split())
    assert not loaded & {"numba", "pandas", "scipy", "matplotlib", "torch", "pydantic"}


@pytest.mark.slow
def test_the_wheel_is_whole_and_runs_read_only_and_compiles_once(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "results")
    shutil.copytree(ROOT, source, ignore=litter)
    files = [file for folder in FOLDERS for file in (source / folder).rglob("*") if file.is_file()]
    python("-m", "build", "--wheel", "--no-isolation", cwd=source)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        assert {f"tideover/{f.relative_to(source).as_posix()}" for f in files} <= set(
            wheel.namelist()
        )
        wheel.extractall(site)
    # Unlike permissions, a file in the cache folder's place also stops the superuser.
    for folder in [path for path in site.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()

    script = "import tideover.cli as c; assert 'site' in c.__file__; c.main(['evaluate', '--json'])"
    home = {
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
    }
    first, second = (python("-c", script, cwd=tmp_path, **home) for _ in range(2))
    assert "learned" in json.loads(first.stdout)["policies"]
    assert first.stdout == second.stdout
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)


def test_the_citation_gives_the_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


# Each example's smallest arguments, and what it must print.
EXAMPLES = {
    "own_policy.py": ("", r"winter_reserve +\d+\.\d+"),
    "jax_values.py": ("--rollouts 50", r"5% +0\.[3-7]\d+ +0\.[1-5]"),
    "jax_gradients.py": ("--updates 20 --episodes 4", r"StorageDays-v0: score 0\.[3-9]"),
    "ppo.py": ("--steps 9000", r"StorageDays-v0: score -?\d"),
    "plot_the_problem.py": ("", "Wrote problem.png"),
    "own_fleet.py": ("", r"stepped: +([1-9][\d,.]+) GWh unserved\ncompiled: \1 GWh"),
    "own_network.py": ("--effort 0.02 --years 3", r"mine +\d+\.\d+"),
    "own_values.py": ("--sweeps 3 --points 4 --no-score", r"battery: values are out by \d"),
    "stable_baselines.py": ("--steps 9000 --split 2002", r"ppo +\d+\.\d+"),
}
# These have tests of their own, under tests/envs.
TESTED_ELSEWHERE = {"offline_dataset.py", "jax_ppo.py"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted({file.name for file in (ROOT / "examples").glob("*.py")} - TESTED_ELSEWHERE)
)
def test_examples_run(script, tmp_path, monkeypatch, capsys):
    arguments, expected = EXAMPLES[script]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.slow
def test_the_example_sweep_runs(tmp_path):
    """With one seed, and far less weather."""
    settings = tomllib.loads((ROOT / "examples" / "sweep.toml").read_text())
    settings |= {"seeds": [0], "ensemble": 2, "train": settings["train"] | {"effort": 0.001}}
    (tmp_path / "sweep.toml").write_text(tomli_w.dumps(settings))
    table = sweep(tmp_path / "sweep.toml", tmp_path / "out", jobs=1)
    compared = settings["policies"] + settings["methods"]
    assert len(table) == len(settings["scenarios"]) * len(compared)
    assert (table["unserved_gwh"] >= 0).all()
