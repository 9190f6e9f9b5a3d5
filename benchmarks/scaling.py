"""How lensing scales with points and threads, its memory, and its start-up time."""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np

import lenstronomy_gauss
from lenstronomy_gauss.plugin.lensing.models import lens_profile

from . import contenders as c
from .timing import duration, seconds, table, use_cores

START_UP = """
import json, time
start = time.perf_counter()
from lenstronomy.LensModel.lens_model import LensModel
theirs = time.perf_counter()
import lenstronomy_gauss
LensModel(["SERSIC_ELLIPSE_GAUSS_DEC"]).alpha(1, 1, [{"k_eff": 1, "R_sersic": 1, "n_sersic": 4, "e1": 0.25}])
print(json.dumps([theirs - start, time.perf_counter() - theirs]))
"""


def peak_bytes(call):
    tracemalloc.start()  # sees numpy's and numba's arrays
    call(1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_points():
    rows = []
    for count in (4, 10**2, 10**3, 10**4, 10**5, 10**6, 10**7):
        x, y = c.grid(count)
        calls = [each.bind(x, y) for each in (c.sersic(), c.chameleon())]
        ours, theirs = seconds(*calls, rounds=9)
        memory = ["", ""] if count < 10**5 else [f"{peak_bytes(call) / x.size:.0f}" for call in calls]
        rows.append(
            [f"{count:,}", duration(ours), f"{1e9 * ours / x.size:,.0f}", f"{theirs / ours:.2f}", *memory]
        )
    header = [
        "points",
        "Sersic deflection",
        "ns per point",
        "times faster than `CHAMELEON`",
        "bytes per point",
        "`CHAMELEON`'s",
    ]
    table("Points and memory", header, rows)


def print_threads():
    x, y = c.grid(10**6)
    profile = lens_profile("SERSIC_ELLIPSE_GAUSS_DEC")

    def direct(jitter):
        profile.derivatives(x, y, k_eff=1.0, R_sersic=1.5 * jitter, n_sersic=3.09 * jitter, e1=0.25 * jitter)

    def on(threads, call):
        def threaded(jitter):
            lenstronomy_gauss.set_threads(threads)
            call(jitter)

        return threaded

    use_cores(2)
    rows = []
    for name, call in (("the profile's `derivatives`", direct), ("`LensModel.alpha`", c.sersic().bind(x, y))):
        one, two = seconds(on(1, call), on(2, call), rounds=31, budget=0.1)
        rows.append([name, duration(one), duration(two), f"{one / two:.2f}"])
    lenstronomy_gauss.set_threads(1)
    use_cores(1)
    table("Threads", ["1,000,000 points through", "one thread", "two", "times faster"], rows)


def print_start_up():
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        runs = [
            json.loads(subprocess.check_output([sys.executable, "-c", START_UP], env=environment))
            for _ in range(6)
        ]
    rows = [
        ["the first ever", *map(duration, runs[0])],
        ["a later one", *map(duration, np.median(runs[1:], axis=0))],
    ]
    table("Start-up", ["process", "importing `LensModel`", "our import and first call add"], rows)


def main():
    print_points()
    print_threads()
    print_start_up()
