"""lenstronomy's pools of workers, set up to share cores well and to stop on Ctrl-C."""

import atexit
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lenstronomy.Sampling.Pool.pool import choose_pool
from threadpoolctl import threadpool_limits

from lenstronomy_gauss.paper.folder import Refusal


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
        raise Refusal(f"--mpi needs mpi4py and MPI: install lenstronomy-gauss[mpi] ({error})") from error
    world = MPI.COMM_WORLD
    if world.size < 2:
        raise Refusal("--mpi needs two or more ranks: start it with mpiexec -n N")
    if world.rank > 0:  # the first rank notices Ctrl-C only when a worker answers it
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield choose_pool(mpi=True)  # it dismisses its workers when this process exits
    except KeyboardInterrupt:
        atexit.register(world.Abort, 130)  # a worker would wait for ever to hand in its result
        raise


def _one_blas_thread() -> Any:
    """The matrices are tiny, and threads would compete with the other workers."""
    return threadpool_limits(1)
