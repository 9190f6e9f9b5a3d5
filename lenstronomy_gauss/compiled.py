"""How this package compiles its kernels with numba."""

import contextlib
import functools
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba import extending, types
from numba.core.codegen import get_host_cpu_features

JIT_ENABLED = not getattr(numba.config, "DISABLE_JIT", False)

# Read-only types accept writable arrays too, so one signature serves both.
REALS = types.Array(types.float64, 1, "C", readonly=True)
REALS_2D = types.Array(types.float64, 2, "C", readonly=True)
INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
OUT = types.float64[::1]
OUT_2D = types.float64[:, ::1]
REAL = types.float64
INTEGER = types.int64

_compiling = threading.Lock()

intrinsic: Callable[..., Any] = extending.intrinsic  # numba's own annotation counts the typing context


def vector_width() -> int:
    """How many doubles fit a vector register of the processor that numba compiles for."""
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    enabled = (get_host_cpu_features() if features is None else features).split(",")
    return 8 if "+avx512f" in enabled else 4 if "+avx" in enabled else 2


def subroutine(
    function: Callable[..., Any] | None = None, *, inline: bool = False, reorder_sums: bool = False
) -> Callable[..., Any]:
    """Compile a function that only kernels call. It is cached as part of its callers."""
    options: Any = {"forceinline": inline, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiler = numba.njit(**options, **_options(reorder_sums))
    return compiler if function is None else compiler(function)


def kernel(*argument_types: Any, reorder_sums: bool = False) -> Callable[..., Callable[..., Any]]:
    """Compile a function on its first call, for one signature, and cache it on disk.

    One signature per kernel matters: numba numbers a function's cache files without a lock, so
    processes that compile different signatures at once can load each other's code.
    ``reorder_sums`` lets the compiler vectorise reductions.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        machine_code = None if JIT_ENABLED else function

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal machine_code
            if machine_code is None:
                with _compiling:
                    machine_code = machine_code or _compile(function, argument_types, _options(reorder_sums))
            return machine_code(*arguments)

        return call

    return decorate


def _options(reorder_sums: bool) -> Any:
    # The other fast-math flags assume that there is no NaN or infinity.
    fastmath = {"contract", "reassoc"} if reorder_sums else {"contract"}
    return {"nogil": True, "error_model": "numpy", "fastmath": fastmath}


def _compile(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Callable[..., Any]:
    # numba names cache files after the kernel, so the name gets a checksum. It covers the subpackage,
    # since numba misses edits to subroutines, and the processor, so that different nodes share no file.
    subpackage = Path(__file__).with_name(function.__module__.split(".")[1])
    sources = sorted(subpackage.rglob("*.py"))
    processor = f"{binding.get_host_cpu_name()} {vector_width()}".encode()
    digest = zlib.crc32(b"".join([processor, *map(Path.read_bytes, sources)]))
    function.__qualname__ = f"{function.__name__}_{digest:08x}"
    for damaged in (False, True):
        # The cache may be unwritable, full or truncated, and unpickling it can raise anything.
        # An error in the kernel itself is raised again by the uncached compilation below.
        with contextlib.suppress(Exception):
            dispatcher = numba.njit(cache=True, **options)(function)
            if damaged:
                dispatcher.recompile()  # nothing is compiled yet, so this only empties the cache's index
            dispatcher.compile(signature)
            dispatcher.disable_compile()
            return dispatcher
    return numba.njit(signature, **options)(function)
