"""The one place that says how numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: _Function) -> _Function:
    """Compile `function` as a serial kernel that releases the GIL.

    Threads belong to dask. Of `fastmath` only fused multiply-add is allowed; the rest would break the checks
    for NaN and infinity. Numba's cache notices changes to the kernel's own file only, so a kernel must not use
    helpers or constants from another file.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable.
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, so that their loops can still vectorise."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))
