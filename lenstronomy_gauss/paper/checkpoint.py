"""emcee's HDF5 backend, made safe against being interrupted in the middle of a write."""

import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from emcee.backends import HDFBackend


class Checkpoint(HDFBackend):
    """A chain on disk. Ctrl-C, or a scheduler's SIGTERM, waits until the file is closed."""

    @contextmanager
    def open(self, mode: str = "r") -> Iterator[Any]:
        while True:
            with _signals_deferred():
                try:
                    file = super().open(mode)
                except BlockingIOError:  # HDF5's lock: someone is looking at the chain while it runs
                    warnings.warn(f"waiting for another program to close {self.filename}", stacklevel=1)
                else:
                    with file:
                        yield file
                    return
            time.sleep(0.2)

    @property
    def steps(self) -> int:
        """The number of steps that are stored."""
        return int(self.iteration) if self.initialized else 0


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # no other thread may set handlers
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
