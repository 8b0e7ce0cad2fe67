"""Compiled kernels on disk, in place of Numba's own index.

That index watches only the file of each entry point, raises an error when it is damaged, and can
mix up two kernels that two processes save at once. Here each kernel has a file of its own, named
by a digest of all the source that it depends on. A file that fails its checksum is compiled again.
"""

import hashlib
import os
import pickle
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[1]
_COMPILES = re.compile(rb"^from [\w.]*\.(jit|simd) import", re.MULTILINE)
_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

_CHECKSUM_BYTES = 32


def _imported(file: Path, source: bytes) -> Iterator[Path]:
    for dots, module, names in _IMPORT.findall(source):
        place = file.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        yield from (place.parent / f"{place.name}.py", place / "__init__.py")
        yield from (place / f"{name}.py" for name in re.findall(r"\w+", names.decode()))


def kernel_sources(root: Path = _PACKAGE) -> list[Path]:
    """Every file that holds compiled code, and all they import: kernels freeze constants too."""
    folders = [marker.parent for marker in root.glob("*/__init__.py")]
    sources = {file: file.read_bytes() for folder in folders for file in folder.rglob("*.py")}
    found = [file for file, source in sources.items() if _COMPILES.search(source)]
    for file in found:  # grows as it goes
        found += (sources.keys() & _imported(file, sources[file])) - set(found)
    return sorted(found)


@cache
def source_digest(root: Path = _PACKAGE) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, kernel_sources(root)))).hexdigest()[:12]


class KernelFiles:
    """The saved forms of one kernel. Numba calls `load`, `save` and `flush`."""

    written = 0  # by this process, of all kernels

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def _path(self, key: Any) -> Path:
        facts = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}.{source_digest()}.{facts}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        path, data = self._path(key), dumps(compiled)
        draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}.draft")
        # A full disk only means compiling again next time.
        with suppress(OSError):
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(path)
            KernelFiles.written += 1
            self.flush(keep=source_digest())

    def flush(self, keep: str | None = None) -> None:
        for path in self._folder.glob(f"{self._name}.*"):
            if keep is None or keep not in path.name:
                path.unlink(missing_ok=True)
