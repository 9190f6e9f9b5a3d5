"""Pools of workers, set up to share cores well, to stop on Ctrl-C, and to tell when one of them dies."""

import atexit
import functools
import multiprocessing
import os
import pickle
import signal
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

import numpy as np
from lenstronomy.Sampling.Pool.parallelization_util import set_sampler_likelihood_module
from lenstronomy.Sampling.Pool.pool import choose_pool
from threadpoolctl import threadpool_limits

from ... import by_value
from ...mixture import Array
from . import signals
from .likelihood import Likelihood

_held: dict[str, Likelihood] = {}  # in a worker: the likelihood it was last sent


class WorkerDied(RuntimeError):
    """A worker process has ended without an answer."""


@contextmanager
def workers(processes: int, mpi: bool) -> Iterator[Any]:
    """A pool of ``processes`` local workers, None for one; or of MPI ranks, the first of which enters."""
    with threadpool_limits(1):  # the matrices are tiny, and threads would compete with the other workers
        if mpi:
            yield from _mpi_pool()
        elif processes == 1:
            yield None
        else:
            yield from _local_pool(processes)


def _local_pool(processes: int) -> Iterator[Any]:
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

    _ignore_signals()
    threading.Thread(target=follow_parent, daemon=True).start()


def _ignore_signals() -> None:
    for number in (signal.SIGINT, *signals.ENDINGS):
        signal.signal(number, signal.SIG_IGN)


def _mpi_pool() -> Iterator[Any]:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second means that mpi4py found no MPI library
        raise ValueError(
            f"MPI needs mpi4py and an MPI library: install lenstronomy-gauss[mpi] ({error})"
        ) from error
    world = MPI.COMM_WORLD
    if world.size < 2:
        raise ValueError("MPI needs two or more ranks: start it with mpiexec -n N")
    if world.rank > 0:  # the first rank notices a signal only when a worker answers it
        _ignore_signals()
    try:
        yield _ranks()
    except (KeyboardInterrupt, signals.Terminated) as stop:
        atexit.register(
            world.Abort, getattr(stop, "code", 130)
        )  # a worker would wait for ever with its result
        raise


@functools.cache
def _ranks() -> Any:
    """One pool for the whole process, since each dismisses the same workers when the process exits."""
    return choose_pool(mpi=True)


def spread(likelihood: Likelihood, pool: Any) -> Callable[[Array], Array]:
    """`Likelihood.of_rows`, shared out over a pool. The likelihood travels only to workers that lack it."""
    if pool is None:
        return likelihood.of_rows
    key, parcel = uuid.uuid4().hex, by_value.dumps(likelihood)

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
        threadpool_limits(1)  # now that the likelihood has loaded its libraries
    return _held[key].of_rows(vectors)


@contextmanager
def briefed_mpi_workers(likelihood: Likelihood) -> Iterator[None]:
    """For a step with lenstronomy's own pool, whose MPI workers would keep their first likelihood."""
    with workers(1, mpi=True) as pool:
        parcels, briefed = [by_value.dumps(likelihood)] * pool.size, set[int]()
        while len(briefed) < pool.size:  # a quick worker may take two parcels
            briefed.update(pool.map(_brief, parcels))
        yield
        atexit.register(pool.workers.clear)  # that pool dismisses them, and twice can kill a rank


def _brief(parcel: bytes) -> int:
    from mpi4py import MPI

    set_sampler_likelihood_module(pickle.loads(parcel))
    return MPI.COMM_WORLD.rank
