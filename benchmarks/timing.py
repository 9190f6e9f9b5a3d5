"""Timing that is fair on a shared machine: contenders take turns, and every call gets new parameters."""

import os
import platform
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

from lenstronomy_gauss.compiled import vector_width

_rng = np.random.default_rng(0)
_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def use_cores(count):
    """Pin this thread, and the threads it starts, where the system allows it."""
    if _CORES:
        os.sched_setaffinity(0, _CORES[:count])


def seconds(*contenders, rounds=15, budget=0.03):
    """The median time per call of each ``contender(jitter)``, where jitter is a new number near 1."""
    counts = []
    for contender in contenders:
        for jitter in (0.99, 1.0, 1.01):  # compiles, and fills what is computed once
            contender(jitter)
        counts.append(max(1, int(budget / _mean_time(contender, 1))))
    times = [[_mean_time(*pair) for pair in zip(contenders, counts, strict=True)] for _ in range(rounds)]
    return np.median(times, axis=0)


def _mean_time(contender, count):
    jitters = _rng.uniform(0.99, 1.01, count).tolist()
    start = time.perf_counter()
    for jitter in jitters:
        contender(jitter)
    return (time.perf_counter() - start) / count


def duration(value):
    unit, size = next((pair for pair in (("s", 1), ("ms", 1e-3)) if value >= pair[1]), ("µs", 1e-6))
    return f"{float(f'{value / size:.3g}'):g} {unit}"


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    packages = ", ".join(f"{each} {version(each)}" for each in ("lenstronomy", "numpy", "numba"))
    cores = f"{os.cpu_count()} cores with {64 * vector_width()}-bit vectors"
    return f"{name}, {cores}, Python {platform.python_version()}, {packages}"
