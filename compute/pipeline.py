"""Numba's compiler, less the work that kernels do not need.

Numba optimises each function and makes machine code of it, and does so again in every caller. A
piece only ever runs inside a kernel, so here it is tidied and no more. This leans on Numba's
internals, so any Numba newer than the tests have met compiles in its own way.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

NEWEST_TESTED = (0, 68)
TESTED = tuple(map(int, numba.__version__.split(".")[:2])) <= NEWEST_TESTED
# Any other Numba may lack these, and then they are not used.
_Library: Any = codegen.JITCodeLibrary if TESTED else object
_Usual: Any = compiler.Compiler if TESTED else object


class _KernelLibrary(_Library):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The whole is optimised once its pieces are linked in."""
        module.data_layout = self._codegen._data_layout


class _PieceLibrary(_Library):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Asked only to store the function's Python environment, which a piece never reads."""
        return SimpleNamespace(set_env=lambda name, env: None)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """To look for garbage in all that the compiler makes is slow, and frees little."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # or the program would lose what it has frozen itself
            gc.freeze()
            gc.unfreeze()  # all now counts as old, and waits for the next full collection
        gc.enable()


class _Compiler(_Usual):  # type: ignore[misc]
    library: Any

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _without_collecting():
            return super().compile_extra(function)


class _KernelCompiler(_Compiler):
    library = _KernelLibrary


class _PieceCompiler(_Compiler):
    library = _PieceLibrary


FOR_KERNELS: dict[str, Any] = {"pipeline_class": _KernelCompiler} if TESTED else {}
FOR_PIECES: dict[str, Any] = {"pipeline_class": _PieceCompiler} if TESTED else {}
