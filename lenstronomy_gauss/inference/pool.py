"""Process pools that use one thread per worker, stop on Ctrl-C, and report a worker's death."""

import multiprocessing
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .. import by_value
from ..mixture import Array
from . import signals
from .posterior import Posterior

_cached: dict[str, Posterior] = {}  # in a worker: the posterior that it last received


class WorkerDied(RuntimeError):
    """A worker process has exited without returning a result."""


def local_pool(processes: int) -> Iterator[Any]:
    """Yield a pool of spawned worker processes, and kill them afterwards."""
    pool: Any = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _start_worker)
    pool.size = processes
    try:
        with signals.blocked():  # or Ctrl-C would print the traceback of each worker that is still importing
            for _ in range(processes):
                pool.submit(int)
        yield pool
    except BrokenProcessPool as error:
        raise WorkerDied(
            "a worker process has died: memory may have run out, or the script may lack its "
            "`if __name__ == '__main__':` guard. A checkpoint has every finished step"
        ) from error
    finally:
        for worker in list(pool._processes.values()):  # or Ctrl-C would wait for their tasks
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Make a worker exit with its parent, and leave signals to the parent, which saves the chain."""

    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signals.ignore()
    threading.Thread(target=follow_parent, daemon=True).start()


def spread(posterior: Posterior, pool: Any) -> Callable[[Array], Array]:
    """Parallelise ``posterior.log_probability`` over a pool. A worker is sent the posterior only once."""
    if pool is None:
        return posterior.log_probability
    key, pickled = uuid.uuid4().hex, by_value.dumps(posterior)

    def log_probability(vectors: Array) -> Array:
        chunks = np.array_split(vectors, pool.size)
        values = list(pool.map(_evaluate, [(key, None, chunk) for chunk in chunks]))
        if missed := [i for i, value in enumerate(values) if value is None]:
            again = pool.map(_evaluate, [(key, pickled, chunks[i]) for i in missed])
            for i, value in zip(missed, again, strict=True):
                values[i] = value
        return np.concatenate(values)

    return log_probability


def _evaluate(task: tuple[str, bytes | None, Array]) -> Array | None:
    key, pickled, vectors = task
    if key not in _cached:
        if pickled is None:
            return None
        _cached.clear()
        _cached[key] = pickle.loads(pickled)
        threadpool_limits(1)  # now that the posterior has loaded its libraries
    return _cached[key].log_probability(vectors)
