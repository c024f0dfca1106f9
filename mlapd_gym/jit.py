"""How kernels are compiled.

A kernel calls only helpers of its own file, because Numba's cache does not notice an edit to another.
None uses `fastmath`, so each gives the same bits on every processor. Each NumPy function that a kernel calls
is compiled too, and takes a tenth of a second or more: so arrays are best made outside. Kernels read records'
fields as attributes, which plain NumPy cannot, so they do not run with `NUMBA_DISABLE_JIT`.
"""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
NOTICE = "mlapd-gym: compiling its fast code, which takes some seconds once after installing."


class _Cache(caching.FunctionCache):
    """The cache only saves time, so neither a damaged file nor a full disk may stop a run."""

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def kernel(function: F, **options: Any) -> F:
    """Compile on first use, and keep the result on disk where a cache folder can be written."""
    compiled = numba.njit(function, nogil=True, **OPTIONS, **options)
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def helper(function: F, **options: Any) -> F:
    """For kernels to call. It needs no entry from Python, which would take half of its time to compile."""
    return register_jitable(**OPTIONS, **options)(function)


def lean_helper(function: F) -> F:
    return helper(function, _nrt=False, forceinline=True)


def fixed_types(function: F) -> F:
    """For a kernel whose arguments never change their types: finding those out takes longer than a step."""
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(F, call)


class _Notice(event.Listener):
    """Says once, on a terminal, why nothing is happening."""

    told = False

    def on_start(self, compiling: Any) -> None:
        if not self.told and str(compiling.data["dispatcher"].py_func.__module__).startswith("mlapd_"):
            self.told = True
            if sys.stderr and sys.stderr.isatty() and not multiprocessing.parent_process():
                print(NOTICE, file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


notice = _Notice()
event.register("numba:compile", notice)
