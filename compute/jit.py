"""How kernels are compiled."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from .kernel_cache import KernelFiles
from .pipeline import FOR_KERNELS, FOR_PIECES

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they skip reference counting and division checks.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_PIECE: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
_PIECE |= FOR_PIECES
_KERNELS: list[Any] = []
_config: Any = numba.config
_log = logging.getLogger("tideover")
# Set by NUMBA_DISABLE_JIT, to debug one's own code. Vector kernels have no form that Python runs.
JIT_DISABLED = bool(_config.DISABLE_JIT)


def allow_allocation() -> None:
    """Let all later kernels allocate: the fallback in `simd/plain.py` keeps banks in arrays."""
    _OPTIONS["_nrt"] = True


@contextmanager
def _jit_enabled() -> Iterator[None]:
    before, _config.DISABLE_JIT = _config.DISABLE_JIT, 0
    try:
        yield
    finally:
        _config.DISABLE_JIT = before


def _compiled(function: Function, **options: Any) -> Function:
    with _jit_enabled():
        return cast(Function, numba.njit(**(_OPTIONS | options))(function))


def inlined(function: Function, **options: Any) -> Function:
    """A piece of a kernel, which cannot be called from Python."""
    return _compiled(function, **(_PIECE | options))


def expanded(function: Function) -> Function:
    """A piece that Numba copies into its caller, so that it may return stack banks."""
    return _compiled(function, inline="always")


def specialise(function: Any, choose: Any) -> None:
    """Inside kernels, `function` runs whatever `choose` returns for its argument types."""
    options: Any = _OPTIONS | _PIECE
    overload(function, jit_options=options)(choose)


def kernel(function: Function, cached: bool = True, **options: Any) -> Function:
    """An entry point, cached on disk wherever there is a place to write."""
    options |= FOR_KERNELS
    compiled: Any = _compiled(function, nogil=True, no_cfunc_wrapper=True, **options)
    if cached:
        _cache_on_disk(compiled)
    if JIT_DISABLED:
        compiled.compile = _jit_enabled()(compiled.compile)
    _KERNELS.append(compiled)
    return cast(Function, compiled)


def _cache_on_disk(compiled: Any) -> None:
    try:
        compiled.enable_caching()
    except RuntimeError:
        return
    function = compiled.py_func
    name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
    if _OPTIONS["_nrt"]:
        name += "-plain"
    compiled._cache._cache_file = KernelFiles(compiled._cache.cache_path, name)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _KERNELS and not self.announced:
            self.announced = True
            _log.info("Compiling for this number of stores; later runs reuse the result.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
