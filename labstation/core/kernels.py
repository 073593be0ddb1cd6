"""Compilation of numerical kernels."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from types import ModuleType
from typing import TypeVar, cast

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE_S = 60.0
_stamps: dict[str, set[tuple[str, float]]] = {}
"""For each module with kernels: the age of its file, and of every file that its kernels may call into."""


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in numpy."""
    stamp = _stamp(function.__module__)
    try:
        # Beside the source, or in the user's cache folder where the install is read-only.
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # Numba looks at the kernel's own file only, and would keep stale copies of what it calls.
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = sorted(stamp)
        lock_file = os.path.join(compiled._cache.cache_path, f"{function.__module__}.{function.__name__}.lock")
        compiled.compile = partial(_compile_in_turn, compiled.compile, lock_file)
    return cast(Function, compiled)


def _compile_in_turn(compile_one: Callable[[object], object], lock_file: str, signature: object) -> object:
    """Processes that start together would each compile the same kernel, and could mix up its files in the cache."""
    with ExitStack() as held:
        with suppress(OSError):
            held.enter_context(FileLock(lock_file, timeout=_PATIENCE_S))
        return compile_one(signature)


def _stamp(name: str) -> set[tuple[str, float]]:
    if name not in _stamps:
        module = sys.modules[name]
        used = (
            v.__name__ if isinstance(v, ModuleType) else getattr(v, "__module__", "") for v in vars(module).values()
        )
        own = {(name, os.path.getmtime(file))} if (file := getattr(module, "__file__", None)) else set()
        _stamps[name] = own.union(*(_stamps.get(other, ()) for other in used))
    return _stamps[name]
