"""Telling the user why nothing seems to happen while the kernels compile."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

NOTICE = "mlapd-gym: compiling its fast code, which takes some seconds once after installing."


class CompileListener(event.Listener):
    """Prints the notice when the first of our kernels starts to compile."""

    has_announced = False
    instead: Callable[[], None] | None = None
    """If set, this is called for each kernel, in place of the notice."""

    def on_start(self, compile_event: Any) -> None:
        if not _is_one_of_ours(compile_event):
            return
        if self.instead is not None:
            self.instead()
            return

        if self.has_announced:
            return
        self.has_announced = True

        # Keep it out of logs, and let only the main process speak.
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        is_worker = multiprocessing.parent_process() is not None
        if is_terminal and not is_worker:
            print(NOTICE, file=sys.stderr)

    def on_end(self, compile_event: Any) -> None:
        pass


def _is_one_of_ours(compile_event: Any) -> bool:
    with suppress(AttributeError, KeyError, TypeError):
        function = compile_event.data["dispatcher"].py_func
        return str(function.__module__).startswith("mlapd_")
    return False


listener = CompileListener()


def announce_compiling() -> None:
    """Have Numba call the listener whenever it compiles a function."""
    event.register("numba:compile", listener)


@contextmanager
def instead_of_the_notice(on_compiling: Callable[[], None]) -> Iterator[None]:
    """Call a function whenever one of our kernels starts to compile in this process, and print nothing."""
    listener.instead = on_compiling
    try:
        yield
    finally:
        listener.instead = None
