"""Compilation of numerical kernels."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

_stamps: dict[str, set[tuple[str, float]]] = {}
"""For each module with kernels: the age of its file, and of every file that its kernels may call into."""


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in numpy."""
    stamp = _stamp(function.__module__)
    try:
        # Beside the source, or in the user's cache folder where the install is read-only.
        compiled = numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        return cast(Function, numba.njit(error_model="numpy")(function))
    # Numba looks at the kernel's own file only, and would keep stale copies of what it calls.
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = sorted(stamp)
    return cast(Function, compiled)


def _stamp(name: str) -> set[tuple[str, float]]:
    if name not in _stamps:
        module = sys.modules[name]
        used = (
            v.__name__ if isinstance(v, ModuleType) else getattr(v, "__module__", "") for v in vars(module).values()
        )
        own = {(name, os.path.getmtime(file))} if (file := getattr(module, "__file__", None)) else set()
        _stamps[name] = own.union(*(_stamps.get(other, ()) for other in used))
    return _stamps[name]
