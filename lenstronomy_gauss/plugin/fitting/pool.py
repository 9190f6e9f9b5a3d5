"""lenstronomy's pools of workers, set up to share cores well and to stop on Ctrl-C."""

import atexit
import functools
import signal
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np
from lenstronomy.Sampling.Pool.parallelization_util import set_sampler_likelihood_module
from lenstronomy.Sampling.Pool.pool import choose_pool
from threadpoolctl import threadpool_limits

from ...mixture import Array
from .likelihood import Likelihood

_held: dict[str, Likelihood] = {}  # in a worker: the likelihood it was last sent


@contextmanager
def workers(processes: int, mpi: bool) -> Iterator[Any]:
    """A pool of ``processes`` local workers, or of MPI ranks, of which only the first enters the block."""
    with _one_blas_thread():
        if mpi:
            yield from _mpi_pool()
        elif processes == 1:
            yield choose_pool()
        else:
            with choose_pool(processes=processes, initializer=_one_blas_thread) as pool:
                yield pool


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
    if world.rank > 0:  # the first rank notices Ctrl-C only when a worker answers it
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield _ranks()
    except KeyboardInterrupt:
        atexit.register(world.Abort, 130)  # a worker would wait for ever to hand in its result
        raise


@functools.cache
def _ranks() -> Any:
    """One pool for the whole process, since each dismisses the same workers when the process exits."""
    return choose_pool(mpi=True)


def _one_blas_thread() -> Any:
    """The matrices are tiny, and threads would compete with the other workers."""
    return threadpool_limits(1)


def spread(likelihood: Likelihood, pool: Any) -> Callable[[Array], Array]:
    """`Likelihood.of_rows`, shared out over a pool. The likelihood travels only to workers that lack it."""
    if pool.size == 0:
        return likelihood.of_rows
    key, parcel = uuid.uuid4().hex, cloudpickle.dumps(likelihood)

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
        _held[key] = cloudpickle.loads(parcel)
    return _held[key].of_rows(vectors)


@contextmanager
def briefed_mpi_workers(likelihood: Likelihood) -> Iterator[None]:
    """For a step with lenstronomy's own pool, whose MPI workers would keep their first likelihood."""
    with workers(1, mpi=True) as pool:
        parcels, briefed = [cloudpickle.dumps(likelihood)] * pool.size, set[int]()
        while len(briefed) < pool.size:  # a quick worker may take two parcels
            briefed.update(pool.map(_brief, parcels))
        yield
        atexit.register(pool.workers.clear)  # that pool dismisses them, and twice can kill a rank


def _brief(parcel: bytes) -> int:
    from mpi4py import MPI

    set_sampler_likelihood_module(cloudpickle.loads(parcel))
    return MPI.COMM_WORLD.rank
