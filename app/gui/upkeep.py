"""Garbage collection, thread switching and uncaught errors, made safe for Qt."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from PySide6.QtCore import QTimer

# The interface gives up the interpreter's lock at most calls into Qt. With the default of 5 ms, a
# busy thread would make it wait that long each time.
SWITCH_INTERVAL_S = 0.0002
FULL_COLLECTION_EVERY = 60


@contextmanager
def kept_up(on_error: Callable[[BaseException], object]) -> Iterator[None]:
    """Send uncaught errors to `on_error`, and collect garbage on the interface thread only.

    A collection can start on any thread, and a Qt object that is freed on the wrong one crashes.
    """
    ticks, modules = 0, 0

    def collect() -> None:
        nonlocal ticks, modules
        ticks += 1
        gc.collect(1 if ticks % FULL_COLLECTION_EVERY else 2)
        if len(sys.modules) > modules + 50:
            # What imports made is there to stay. Walking it would make a full collection slow.
            modules = len(sys.modules)
            gc.freeze()

    timer = QTimer(interval=250)
    timer.timeout.connect(collect)
    hook, interval_s = sys.excepthook, sys.getswitchinterval()
    sys.excepthook = lambda kind, error, traceback: on_error(error)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.disable()
    gc.freeze()
    timer.start()
    try:
        yield
    finally:
        timer.stop()
        gc.unfreeze()
        gc.enable()
        sys.setswitchinterval(interval_s)
        sys.excepthook = hook
