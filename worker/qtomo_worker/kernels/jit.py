"""How kernels are compiled, and the modes they share."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

RESPOND, APPLY, LOSS, SWEEP = range(4)
"""What a pass over the rows does: write p, apply given ratios, sum the loss, or both the last."""

_CACHE_LINE = 64
_thread = threading.local()


def kernel(function: F) -> F:
    """Compile to serial code that releases the GIL and counts no references, so allocates nothing.

    Without a writable cache the function is compiled anew in each process.
    """
    options = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def scratch(length: int, dtype: np.dtype[Any]) -> Array:
    """Return this thread's aligned work space. Fresh pages would cost as much as a small sweep."""
    size = length * dtype.itemsize
    memory: Array | None = getattr(_thread, "memory", None)
    # Give back a large job's memory once small ones follow it.
    if memory is None or not size <= len(memory) <= max(16 * size, 1 << 24):
        _thread.memory = memory = None
        raw = np.empty(size + _CACHE_LINE, np.uint8)
        _thread.memory = memory = raw[-raw.ctypes.data % _CACHE_LINE :][:size]
    return memory[:size].view(dtype)
