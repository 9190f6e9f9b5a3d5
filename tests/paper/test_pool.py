import shutil
import signal
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lenstronomy_gauss.paper.pool import workers

from .test_cli import SCRIPTS

BUSY = """
import signal, time
from lenstronomy_gauss.paper.pool import workers

signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
with workers(1, mpi=True) as pool:
    pool.map(time.sleep, [0])
    print("working", flush=True)
    pool.map(time.sleep, [0.5] * 1000)
"""


def test_blas_keeps_to_one_thread():
    with threadpool_limits(2), workers(1, mpi=False):
        assert {library["num_threads"] for library in threadpool_info()} == {1}


def test_ctrl_c_ends_every_mpi_rank():
    pytest.importorskip("mpi4py")
    command = [shutil.which("mpiexec", path=SCRIPTS), "-n", "2", sys.executable, "-c", BUSY]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "working\n"
            run.send_signal(signal.SIGINT)
            assert run.wait(120) != 0
        finally:
            run.terminate()
