"""A checkpoint has one writer, and loses nothing to a second job, a signal, a dead worker or a full disk."""

import errno
import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from emcee.backends import HDFBackend

from .test_sample import SHORT, sample, sequence, skewed

pytestmark = SHORT

# It saves after its first step only, so that whatever else is in the file was saved on the way out.
JOB = """
import functools, os, pathlib, sys, time
from lenstronomy_gauss.inference import checkpoint
from tests.fitting.test_sample import sample, sequence, skewed

if __name__ == "__main__":
    checkpoint._PATIENCE, path, calls = 1e9, pathlib.Path(sys.argv[1]), []

    @functools.lru_cache
    def mark(pid):
        path.with_name(f"{pid}.running").touch()

    def likelihood(x):
        calls.append(0)
        if len(calls) > 2000:
            mark(os.getpid())
        return skewed(x)

    sample(sequence(likelihood), n_steps=10**7, checkpoint=path, threadCount=int(sys.argv[2]))
"""


@pytest.fixture
def job(tmp_path):
    """Starts a chain in another process. Returns that, and those that evaluate its likelihood."""
    runs = []

    def start(processes=1):
        command = [sys.executable, "-c", JOB, tmp_path / "chain.h5", str(processes)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        runs.append(subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True))
        deadline = time.monotonic() + 300
        while len(marks := list(tmp_path.glob("*.running"))) < processes:
            assert runs[-1].poll() is None and time.monotonic() < deadline, runs[-1].communicate()
            time.sleep(0.02)
        return runs[-1], [int(mark.stem) for mark in marks]

    yield start
    for run in runs:
        run.kill()
        run.communicate()


def assert_resumes(path, least):
    steps = HDFBackend(path).iteration
    assert steps >= least
    resumed = sample(sequence(), n_steps=steps + 3, checkpoint=path)
    assert np.array_equal(resumed[1], sample(sequence(), n_steps=steps + 3)[1])


def test_a_second_job_is_refused_by_any_name_of_the_file_and_a_killed_one_leaves_no_lock(job, tmp_path):
    run, _ = job()
    (tmp_path / "link.h5").symlink_to("chain.h5")
    for name in ("chain.h5", "link.h5"):
        with pytest.raises(ValueError, match=r"another run is using .*chain\.h5"):
            sample(sequence(lambda x: pytest.fail("it ran")), checkpoint=tmp_path / name)
    run.kill()
    run.wait()
    assert_resumes(tmp_path / "chain.h5", 1)


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGUSR2, marks=pytest.mark.slow)])
def test_a_schedulers_signal_saves_the_chain(job, tmp_path, number):
    run, _ = job()
    run.send_signal(number)
    assert run.wait(60) == 128 + number
    assert_resumes(tmp_path / "chain.h5", 50)


@pytest.mark.slow
def test_a_dead_worker_is_an_error_and_the_chain_is_kept(job, tmp_path):
    run, workers = job(2)
    os.kill(workers[0], signal.SIGKILL)
    assert "a worker process has died" in run.communicate(timeout=60)[1]
    assert_resumes(tmp_path / "chain.h5", 50)


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_job(job):
    run, _ = job(2)
    run.kill()
    run.communicate(timeout=60)  # they hold its stderr open for as long as they live
    assert run.stderr.closed


def test_a_full_disk_costs_neither_the_file_nor_the_run(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "chain.h5"
    sample(sequence(), n_steps=5, checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with (
        pytest.warns(UserWarning, match="No space left.*after its first 5 will be saved"),
        pytest.warns(UserWarning, match="No space left.*after its first 5 are in memory only"),
    ):
        samples = sample(sequence(), n_steps=20, checkpoint=path)[1]
    assert np.array_equal(samples, sample(sequence(), n_steps=20)[1])
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_link_and_all_else_in_the_file_stay(tmp_path):
    link, path = tmp_path / "link.h5", tmp_path / "scratch" / "chain.h5"
    path.parent.mkdir()
    link.symlink_to(path)
    HDFBackend(path, name="other").reset(8, 2)
    path.chmod(0o640)
    sample(sequence(), n_steps=3, checkpoint=link)
    with h5py.File(path, "a") as file:
        file["notes"], file["mcmc/weights"], file.attrs["lens"] = [1.0, 2.0], [3.0], "J1627"
    sample(sequence(), n_steps=6, checkpoint=link)
    assert link.is_symlink() and HDFBackend(path).iteration == 6 and path.stat().st_mode & 0o777 == 0o640
    with h5py.File(path) as file:
        assert (list(file["notes"]), list(file["mcmc/weights"]), file.attrs["lens"]) == ([1, 2], [3], "J1627")
        assert file["other"].attrs["nwalkers"] == 8


def test_a_signal_waits_for_the_end_of_a_save(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit):
        sample(sequence(skewed), n_steps=5, checkpoint=tmp_path / "chain.h5")
    assert HDFBackend(tmp_path / "chain.h5").iteration == 1
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_chain_is_read_although_hdf5_cannot_lock_it(tmp_path):
    fcntl, path = pytest.importorskip("fcntl"), tmp_path / "chain.h5"
    sample(sequence(), n_steps=5, checkpoint=path)
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        samples = sample(sequence(), n_steps=20, checkpoint=path)[1]
    assert np.array_equal(samples, sample(sequence(), n_steps=20)[1])
