"""Ctrl-C always ends the command. Python drops an exception that is raised in a callback from C."""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

RETRY_SECONDS = 0.05


@contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    is_ours = threading.current_thread() is threading.main_thread()
    if not (is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    usual_hook = sys.unraisablehook

    def on_signal(number: int, frame: Any) -> None:
        # LLVM calls back into llvmlite, and Numba fails later if such a call is cut short.
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        if not any(name.startswith("llvmlite.binding") for name in modules):
            raise KeyboardInterrupt
        _again_soon()

    def on_dropped(dropped: Any) -> None:
        _again_soon() if dropped.exc_type is KeyboardInterrupt else usual_hook(dropped)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_dropped
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook


def _again_soon() -> None:
    timer = threading.Timer(RETRY_SECONDS, _thread.interrupt_main)
    timer.daemon = True
    timer.start()
