"""Pools of workers, set up to share cores well, to stop on Ctrl-C, and to tell when one of them dies."""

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

_held: dict[str, Posterior] = {}  # in a worker: the posterior it was last sent


class WorkerDied(RuntimeError):
    """A worker process has ended without an answer."""


def local_pool(processes: int) -> Iterator[Any]:
    """Yields a pool of spawned processes, and kills them afterwards."""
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
    """A worker leaves signals to its parent, which saves the chain, and does not outlive it."""

    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signals.ignore()
    threading.Thread(target=follow_parent, daemon=True).start()


def spread(posterior: Posterior, pool: Any) -> Callable[[Array], Array]:
    """Its ``log_probability``, shared out over a pool. The posterior travels only to workers that lack it."""
    if pool is None:
        return posterior.log_probability
    key, parcel = uuid.uuid4().hex, by_value.dumps(posterior)

    def of_rows(vectors: Array) -> Array:
        shares = np.array_split(vectors, pool.size)
        values = list(pool.map(_evaluate, [(key, None, share) for share in shares]))
        if missed := [i for i, value in enumerate(values) if value is None]:
            again = pool.map(_evaluate, [(key, parcel, shares[i]) for i in missed])
            for i, value in zip(missed, again, strict=True):
                values[i] = value
        return np.concatenate(values)

    return of_rows


def _evaluate(task: tuple[str, bytes | None, Array]) -> Array | None:
    key, parcel, vectors = task
    if key not in _held:
        if parcel is None:
            return None
        _held.clear()
        _held[key] = pickle.loads(parcel)
        threadpool_limits(1)  # now that the posterior has loaded its libraries
    return _held[key].log_probability(vectors)
