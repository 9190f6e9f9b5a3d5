"""Optional multithreading of lensing calculations on large grids."""

import numbers
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_MIN_POINTS_PER_THREAD = 50_000  # starting a thread costs as much as 20,000 points
_MAX_THREADS = 1024
_threads = 1


def set_threads(count: int) -> int:
    """Let lensing calls with 100,000 points or more use up to ``count`` threads; return the previous count.

    The default is 1, because samplers run a process per core. The setting holds for this process only,
    and does not change any result.
    """
    global _threads
    if not (isinstance(count, numbers.Integral) and 1 <= count <= _MAX_THREADS):
        raise ValueError(f"the thread count must be an integer from 1 to {_MAX_THREADS}, got {count!r}")
    previous, _threads = _threads, int(count)
    return previous


def over_threads(kernel: Callable[..., int], points: int, arguments: tuple[Any, ...]) -> int:
    """Call ``kernel(start, stop, *arguments)`` on ranges that cover the points; return its largest result."""
    parts = min(_threads, points // _MIN_POINTS_PER_THREAD)
    if parts <= 1:
        return kernel(0, points, *arguments)
    # A pool that outlived the call would not survive a fork.
    with ThreadPoolExecutor(parts - 1) as pool:
        edges = [points * k // parts for k in range(parts + 1)]
        others = [pool.submit(kernel, edges[k], edges[k + 1], *arguments) for k in range(1, parts)]
        return max(kernel(0, edges[1], *arguments), *(other.result() for other in others))
