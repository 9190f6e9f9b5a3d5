import signal
import subprocess
import sys

import pytest

from lenstronomy_gauss.paper.checkpoint import Checkpoint


def test_sigterm_waits_until_the_file_is_closed(tmp_path):
    events = []
    previous = signal.signal(signal.SIGTERM, lambda *_: events.append("open" if file else "closed"))
    try:
        with Checkpoint(tmp_path / "chain.h5").open("a") as file:
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert events == ["closed"]


def test_a_reader_delays_a_write_and_does_not_end_the_run(tmp_path):
    checkpoint = Checkpoint(tmp_path / "chain.h5")
    checkpoint.reset(4, 2)
    script = "import h5py, sys, time; f = h5py.File(sys.argv[1]); print(flush=True); time.sleep(1)"
    with subprocess.Popen(
        [sys.executable, "-c", script, checkpoint.filename], stdout=subprocess.PIPE
    ) as reader:
        reader.stdout.readline()
        with pytest.warns(UserWarning, match="waiting for another program"):
            checkpoint.reset(6, 3)
    assert checkpoint.shape == (6, 3)
