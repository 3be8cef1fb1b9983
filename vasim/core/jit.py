"""The one place that says how numba compiles."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import event
from numba.extending import intrinsic, register_jitable

from vasim.core.progress import say_that_it_compiles

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_LEAN: dict[str, Any] = {"_nrt": False}
_ONLY_FOR_KERNELS: dict[str, Any] = {"no_cpython_wrapper": True}


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile `function` as a serial kernel that releases the GIL.

    Threads belong to dask. Of `fastmath` only fused multiply-add is allowed; the rest would break the checks
    for NaN and infinity.
    """
    # Numba's cache notices changes to the kernel's own file only, so the name that it is kept under says the rest.
    function.__qualname__ += f"_{_fingerprint()}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # No cache folder is writable.
        compiled = numba.njit(**_OPTIONS, **options)(function)
    return cast(_Function, compiled)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes no array and returns none, and so need not count the references to those it is given.

    On a few hundred paths that counting would take as long as the arithmetic.
    """
    return kernel(function, **_LEAN)


def lean_helper(function: _Function) -> _Function:
    """Likewise, for kernels alone to call. Making it callable from Python would take most of the compiling."""
    return cast(_Function, numba.njit(**_LEAN, **_ONLY_FOR_KERNELS, **_OPTIONS)(function))


def helper(function: _Function) -> _Function:
    """Likewise, but it may make arrays."""
    return cast(_Function, numba.njit(**_ONLY_FOR_KERNELS, **_OPTIONS)(function))


def lean_inlined(function: _Function) -> _Function:
    """A lean helper that is compiled into the kernels that call it."""
    return cast(_Function, numba.njit(forceinline=True, **_LEAN, **_ONLY_FOR_KERNELS, **_OPTIONS)(function))


def pasted(function: _Function) -> _Function:
    """A helper that mostly calls others. It is not compiled by itself, which would compile their loops once more."""
    return cast(_Function, numba.njit(inline="always")(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, so that their loops can still vectorise."""
    return cast(_Function, numba.njit(forceinline=True, **_ONLY_FOR_KERNELS, **_OPTIONS)(function))


def formula(function: _Function) -> _Function:
    """Let kernels call `function` on numbers, while Python calls the very same lines on arrays."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def _prefetch(_: Any, address: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        to_read, into_every_cache, as_data = number(0), number(3), number(1)
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), to_read, into_every_cache, as_data])

    return numba.void(numba.intp), generate


prefetch = cast(Callable[[Any], None], intrinsic(_prefetch))
"""In a kernel: ask the processor to bring the memory at an address into its cache, and go on without waiting.

It changes no result, and is harmless at any address.
"""


@cache
def _fingerprint() -> str:
    """A digest of every source file that takes part in compiling."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"vasim.core.jit" in text)).hexdigest()[:10]


class _Announcer(event.Listener):
    """Numba tells it of whatever is compiled, but not of what is read from the cache."""

    def on_start(self, found: Any) -> None:
        if str(found.data["dispatcher"].py_func.__module__).startswith("vasim."):
            say_that_it_compiles()

    def on_end(self, found: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
