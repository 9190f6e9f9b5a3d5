import os
import shutil
import signal
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lenstronomy_gauss.plugin.fitting.steps.mpi import workers

from ..paper.test_cli import SCRIPTS

BUSY = """
import signal, time
from lenstronomy_gauss.plugin.fitting.steps.mpi import workers

signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
with workers(1, mpi=True) as pool:
    pool.map(time.sleep, [0])
    print("working", flush=True)
    pool.map(time.sleep, [0.5] * 1000)
"""
STEPS = """
import numpy as np
from tests.fitting.lens import without_image

sequence = without_image(lambda x: -np.sum((x - 3) ** 2))
sequence._mpi = True
emcee = ["emcee", {"n_burn": 0, "n_run": 2, "n_walkers": 8, "progress": False}]
prior = ["update_settings", {"kwargs_likelihood": {"prior_lens": [[0, "theta_E", 1.0, 0.1]]}}]
for steps in ([["sample", {"n_steps": 3, "progress": False}]], [prior, emcee]):
    _, samples, _, values = sequence.fit_sequence(steps)[-1]
    print("agree:", np.allclose(values, sequence.likelihood_class.of_rows(samples)))
"""


def test_blas_keeps_to_one_thread():
    with threadpool_limits(2), workers(1, mpi=False):
        assert {library["num_threads"] for library in threadpool_info()} == {1}


@pytest.mark.slow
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


def test_mpi_workers_have_the_present_likelihood_in_every_step():
    pytest.importorskip("mpi4py")
    command = [shutil.which("mpiexec", path=SCRIPTS), "-n", "3", sys.executable, "-c", STEPS]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    run = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert (run.returncode, run.stdout.count("agree: True")) == (0, 2), run.stderr
