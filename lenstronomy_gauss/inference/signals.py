"""Handling of the signals with which a terminal or a batch scheduler terminates a job."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_NAMES = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")  # Windows has only the first
ENDINGS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class Terminated(SystemExit):
    """A signal has ended the run. The exit status is the shell's for that signal."""


def ignore() -> None:
    """Ignore termination signals and Ctrl-C. A worker calls this to leave them to its parent."""
    for number in (signal.SIGINT, *ENDINGS):
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def unwinding() -> Iterator[None]:
    """Inside this block, a signal that would kill the process raises `Terminated`, so clean-up code runs."""

    def terminate(number: int, _: Any) -> None:
        raise Terminated(128 + number)

    with _handled([number for number in ENDINGS if signal.getsignal(number) == signal.SIG_DFL], terminate):
        yield


@contextmanager
def deferred() -> Iterator[None]:
    """Defer termination signals and Ctrl-C until the end of this block."""
    received: list[int] = []
    try:
        with _handled([signal.SIGINT, *ENDINGS], lambda number, _: received.append(number)):
            yield
    finally:
        for number in received[:1]:
            signal.raise_signal(number)


@contextmanager
def blocked() -> Iterator[None]:
    """Mask termination signals and Ctrl-C, on POSIX, in this block and in processes started inside it."""
    mask = getattr(signal, "pthread_sigmask", None)
    before = mask and mask(signal.SIG_BLOCK, [signal.SIGINT, *ENDINGS])
    try:
        yield
    finally:
        if mask:
            mask(signal.SIG_SETMASK, before)


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Install a signal handler for this block, in the main thread only, as no other receives signals."""
    main = threading.current_thread() is threading.main_thread()
    # A handler that was installed outside Python could not be restored, so it is left in place.
    before = {n: signal.signal(n, handler) for n in numbers if main and signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
