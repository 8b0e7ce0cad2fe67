"""How a benchmark stores its tables, and how they reach the manual.

A script's result is `benchmarks/results/SCRIPT.json`. A page shows one of its tables between the
lines `<!-- table: SCRIPT/NAME -->` and `<!-- end -->`. Run this file to fill every page again.
"""

import argparse
import hashlib
import json
import math
import platform
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import distributions
from pathlib import Path
from typing import TypeVar

import tideover
from tideover.evaluation import Estimate
from tideover.fileio.atomic import write_text

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "benchmarks" / "results"
FORMAT_VERSION = 1
BLOCK = re.compile(r"^<!-- table: (\w+)/([\w-]+) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)

# Text, or a format and the numbers that fill it.
Cell = str | list
T = TypeVar("T")


def figure(form: str, *numbers: float | None) -> Cell:
    """A cell that keeps its numbers whole, and shows them as `form.format` does.

    It is a question mark if one is not finite, as a ratio to no unserved energy is not.
    """
    if not all(x is None or math.isfinite(x) for x in numbers):
        return "?"
    return [form, *(None if x is None else float(x) for x in numbers)]


def interval(estimate: Estimate, places: int) -> Cell:
    """A mean and its 95% interval, starred if that rests on too few events."""
    parts = ["?" if x is None else f"{{{i}:,.{places}f}}" for i, x in enumerate(estimate[:3])]
    return figure("{} ({} to {})".format(*parts) + "\\*" * estimate.too_few_events, *estimate[:3])


def markdown(table: dict) -> str:
    lines = [
        [cell if isinstance(cell, str) else cell[0].format(*cell[1:]) for cell in row]
        for row in [table["columns"], *table["rows"]]
    ]
    head, *body = ("| " + " | ".join(line) + " |" for line in lines)
    origin = table.get("source") or "`{command}`; Tideover {release}; {processor}".format(**table)
    return "\n".join([head, "|---" * len(lines[0]) + "|", *body, "", f"<sub>{origin}</sub>"])


def read(file: Path) -> dict[str, dict]:
    result = json.loads(file.read_text(encoding="utf-8"))
    if result["format_version"] != FORMAT_VERSION:
        raise ValueError(f"{file} was written by a later release of Tideover.")
    return result["tables"]


def write(tables: dict[str, dict], file: Path) -> None:
    """JSON with a line for each row, so that a change reads well in a diff."""
    result = {"format_version": FORMAT_VERSION, "tables": tables}
    text = json.dumps(result, indent=1, allow_nan=False, ensure_ascii=False)
    write_text(file, re.sub(r"\n {5,}|\n {4}(?=\])", " ", text) + "\n")


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def filled(page: str) -> str:
    """The page's text, with each marked table as it is stored."""

    def block(found: re.Match) -> str:
        script, name = found.groups()
        table = markdown(read(STORED / f"{script}.json")[name])
        return f"<!-- table: {script}/{name} -->\n\n{table}\n\n<!-- end -->"

    return BLOCK.sub(block, page)


def fill_pages() -> None:
    for page in pages():
        text = page.read_text(encoding="utf-8")
        if (new := filled(text)) != text:
            write_text(page, new)


def processor() -> str:
    info = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = " with AVX-512" if "avx512f" in info else " with AVX2" if "avx2" in info else ""
    return (name[1] if name else platform.processor() or platform.machine()) + vectors


def code_files() -> list[Path]:
    """The benchmarks, and the package that is imported, with its weights and scenarios."""
    package = Path(tideover.__file__).parent
    found = [*package.glob("*.py"), *Path(__file__).parent.glob("*.py")]
    for marker in package.glob("*/__init__.py"):
        found += (file for file in marker.parent.rglob("*.*") if "__pycache__" not in file.parts)
    return sorted(found)


class Benchmark:
    """One run of a script. Add its own arguments to `parser`, and then call `start`."""

    def __init__(self, script: str, description: str, parts: Iterable[str] = ()) -> None:
        self.name, self.tables = Path(script).stem, {}
        self._where = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        self._where.add_argument("--out", type=Path, default=ROOT / "results" / self.name)
        use = self._where.add_mutually_exclusive_group()
        use.add_argument("--quick", action="store_true", help="the smallest size, as a trial")
        use.add_argument("--publish", action="store_true", help="write into the manual too")
        self.parser = argparse.ArgumentParser(
            description=description, parents=[self._where], allow_abbrev=False
        )
        if parts := list(parts):
            self.parser.add_argument("--parts", nargs="+", choices=parts, default=parts)

    def start(self) -> argparse.Namespace:
        self.options = self.parser.parse_args()
        own = self._where.parse_known_args()[1] + ["--quick"] * self.options.quick
        self._command = shlex.join(["python", f"benchmarks/{self.name}.py", *own])
        return self.options

    def size(self, full: T, quick: T) -> T:
        return quick if self.options.quick else full

    def runs(self, *settings: object, data: Iterable[Path] = ()) -> Path:
        """A folder for finished work, which only the same code, libraries and data will find.

        Give every setting that changes that work and is not in its files' names.
        """
        libraries = sorted({f"{each.name} {each.version}" for each in distributions()})
        digest = hashlib.sha256(repr((settings, self.options.quick, libraries)).encode())
        for file in [*code_files(), *data]:
            digest.update(hashlib.sha256(file.read_bytes()).digest())
        folder = self.options.out.resolve() / f"runs-{digest.hexdigest()[:16]}"
        if not folder.exists() and any(folder.parent.glob("runs-*")):
            print(f"The runs in {folder.parent} had other code, data or settings. Starting afresh.")
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def picture(self, name: str) -> Path:
        return (ROOT / "docs" / "images" if self.options.publish else self.options.out) / name

    def table(
        self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Cell]], source: str = ""
    ) -> None:
        """Print and store a table. `source` says where its figures are from, if not this run."""
        rows = [list(row) for row in rows]
        if any(len(row) != len(columns) for row in rows):
            raise ValueError(f"Each row of the table {name} needs {len(columns)} cells.")
        run = {"command": self._command, "release": tideover.__version__, "processor": processor()}
        table = {"source": source} if source else run
        self.tables[name] = table | {"precision": "full", "columns": list(columns), "rows": rows}
        print(f"\n{self.name}/{name}\n\n{markdown(self.tables[name])}", flush=True)
        write(self.tables, self.options.out / "result.json")
        if self.options.publish:
            file = STORED / f"{self.name}.json"
            write((read(file) if file.exists() else {}) | self.tables, file)
            fill_pages()


if __name__ == "__main__":
    fill_pages()
