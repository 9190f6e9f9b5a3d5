"""The posterior of ``fit`` on the example: its time against an earlier release's, and its sampling noise."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lenstronomy_gauss.pipeline.example import write_example

from .agreement import show_agreement
from .timing import table

CHECKOUT = Path(__file__).parent.parent
EARLIER = "de82ac4"  # the last release whose quick fit had no chain
COMMAND = "import sys; from lenstronomy_gauss.cli import main; sys.exit(main())"
SEEDS = range(3)


def fitted(source, arguments, out, *flags):
    """The summary, the seconds and the peak megabytes of the command of the package in ``source``."""
    command = [sys.executable, "-c", COMMAND, *arguments, f"--out={out}", "--processes=1", *flags]
    start = time.perf_counter()
    job = subprocess.Popen(command, cwd=source, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    megabytes = os.wait4(job.pid, 0)[2].ru_maxrss / 1e3
    return json.loads((out / "summary.json").read_text()), time.perf_counter() - start, megabytes


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        arguments = shlex.split(write_example(folder / "demo"))[1:]
        arguments = arguments[: arguments.index("--out")]
        (earlier := folder / "earlier").mkdir()
        archive = subprocess.check_output(["git", "archive", EARLIER, "lenstronomy_gauss"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        for source in (earlier, CHECKOUT):
            fitted(source, arguments, folder / f"compile-{source.name}", "--quick")
        rows, found = [], {}
        for kind, flags in (("quick", ["--quick"]), ("full", [])):
            _, seconds, megabytes = fitted(earlier, arguments, folder / kind, *flags)
            runs = [fitted(CHECKOUT, arguments, folder / f"{kind}{s}", f"--seed={s}", *flags) for s in SEEDS]
            found[kind], times, memories = zip(*runs, strict=True)
            ours, ratio = ", ".join(f"{each:.0f}" for each in times), sum(times) / len(times) / seconds
            rows.append([kind, f"{ours} s", f"{seconds:.0f} s", f"{ratio:.2f}"])
            rows[-1] += [f"{max(memories):.0f} MB", f"{megabytes:.0f} MB"]
    header = ["fit", "time, for each seed", f"commit {EARLIER}", "mean ratio", "memory", f"commit {EARLIER}"]
    table("The example, start-up included", header, rows)
    show_agreement("Quick against full", {f"seed {s}": (found["quick"][s], found["full"][s]) for s in SEEDS})
    for kind, summaries in found.items():
        pairs = {f"seed {s}": (summaries[s], summaries[s - 1]) for s in SEEDS}
        show_agreement(f"A {kind} fit against that of the seed before", pairs)
