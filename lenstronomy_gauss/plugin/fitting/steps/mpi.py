"""The choice between local workers and MPI ranks, whose pool we share with lenstronomy's steps."""

import atexit
import functools
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lenstronomy.Sampling.Pool.parallelization_util import set_sampler_likelihood_module
from lenstronomy.Sampling.Pool.pool import choose_pool
from threadpoolctl import threadpool_limits

from .... import by_value
from ....files import Refusal
from ....inference import signals
from ....inference.pool import local_pool
from ..likelihood.likelihood import Likelihood


@contextmanager
def workers(processes: int, mpi: bool) -> Iterator[Any]:
    """Yield a pool of local workers (None for one process), or of MPI ranks, where only rank 0 enters."""
    with threadpool_limits(1):  # the matrices are tiny, and threads would compete with the other workers
        if mpi:
            yield from _mpi_pool()
        elif processes == 1:
            yield None
        else:
            yield from local_pool(processes)


def _mpi_pool() -> Iterator[Any]:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second means that mpi4py found no MPI library
        raise Refusal(
            f"MPI needs mpi4py and an MPI library: install lenstronomy-gauss[mpi] ({error})"
        ) from error
    world = MPI.COMM_WORLD
    if world.size < 2:
        raise Refusal("MPI needs two or more ranks: start it with mpiexec -n N")
    if world.rank > 0:  # the first rank notices a signal only when a worker answers it
        signals.ignore()
    try:
        yield _ranks()
    except (KeyboardInterrupt, signals.Terminated) as stop:
        atexit.register(
            world.Abort, getattr(stop, "code", 130)
        )  # a worker would wait for ever with its result
        raise


@functools.cache
def _ranks() -> Any:
    """The process's only MPI pool: a second would dismiss the same workers again at exit."""
    return choose_pool(mpi=True)


@contextmanager
def briefed_mpi_workers(likelihood: Likelihood) -> Iterator[None]:
    """Send the likelihood to the MPI workers before a lenstronomy step, or they would keep their first."""
    with workers(1, mpi=True) as pool:
        pickles, updated = [by_value.dumps(likelihood)] * pool.size, set[int]()
        while len(updated) < pool.size:  # a quick worker may take two tasks
            updated.update(pool.map(_brief, pickles))
        yield
        atexit.register(pool.workers.clear)  # that pool dismisses them, and twice can kill a rank


def _brief(parcel: bytes) -> int:
    from mpi4py import MPI

    set_sampler_likelihood_module(pickle.loads(parcel))
    return MPI.COMM_WORLD.rank
