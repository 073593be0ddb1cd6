"""Compilation of numerical kernels."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import TypeVar, cast

import numba
import platformdirs
from filelock import FileLock
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE_S = 60.0
_stamps: dict[str, set[tuple[str, float]]] = {}
"""For each module with kernels: the age of its file, and of every file that its kernels may call into."""


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in numpy."""
    # Numba looks at the kernel's own file only, and would keep stale copies of what it calls.
    # So each state of those files has a folder of its own. A read-only install falls back on the user's cache.
    stamp = hashlib.sha256(repr(sorted(_stamp(function.__module__))).encode()).hexdigest()[:8]
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.path.join(usual or Path(__file__).parent / "__pycache__", stamp)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def _stamp(name: str) -> set[tuple[str, float]]:
    if name not in _stamps:
        module = sys.modules[name]
        used = (
            v.__name__ if isinstance(v, ModuleType) else getattr(v, "__module__", "") for v in vars(module).values()
        )
        own = {(name, os.path.getmtime(file))} if (file := getattr(module, "__file__", None)) else set()
        _stamps[name] = own.union(*(_stamps.get(other, ()) for other in used))
    return _stamps[name]


class _InTurn(event.Listener, threading.local):  # type: ignore[misc]
    """Processes that start together would each compile the same kernel, and could mix up its files in the cache."""

    depth = 0

    def on_start(self, _: object) -> None:
        self.depth += 1
        if self.depth == 1:
            self.held = ExitStack()
            with suppress(OSError):
                folder = platformdirs.user_cache_path("labstation", appauthor=False, ensure_exists=True)
                self.held.enter_context(FileLock(folder / "compiling.lock", timeout=_PATIENCE_S))

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if not self.depth:
            self.held.close()


event.register("numba:compiler_lock", _InTurn())
