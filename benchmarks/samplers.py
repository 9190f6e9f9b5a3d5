"""NUTS against the ensemble sampler, on one core: ``python -m benchmarks.samplers``.

It runs the code of docs/gradients.md, and needs the jaxtronomy and herculens extras.
"""

import contextlib
import io
import re
import time
from pathlib import Path

import numpy as np

from . import timing

PAGE = Path(__file__).parent.parent / "docs" / "gradients.md"


def run(text):
    """The variables that a page's code leaves, and the seconds that each sampler's block took."""
    variables, seconds = {}, {}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            exec(compile(block, PAGE.name, "exec"), variables)
        for sampler, mark in (("NUTS", "nuts.run("), ("ensemble", '["sample"')):
            if mark in block:
                seconds[sampler] = time.perf_counter() - start
    return variables, seconds


def compare(variables):
    """By sampler, each parameter's mean, standard deviation and effective sample size."""
    from numpyro.diagnostics import effective_sample_size

    draws, walked = variables["draws"], variables["walked"]
    return {
        "NUTS": (draws.mean(axis=0), draws.std(axis=0), effective_sample_size(draws[None])),
        "ensemble": (walked.mean(axis=0), walked.std(axis=0), variables["fit"].chain.effective_sizes),
    }


def gaps(posteriors):
    """The differences between the samplers' means, over their Monte Carlo errors."""
    (one, spread, size), (other, other_spread, other_size) = posteriors.values()
    return (one - other) / np.sqrt(spread**2 / size + other_spread**2 / other_size)


def main():
    timing.use_cores(1)
    variables, seconds = run(PAGE.read_text())
    posteriors, chain = compare(variables), variables["fit"].chain
    rows = [
        [
            name,
            *(f"{mean[i]:.5f} ± {spread[i]:.5f}" for mean, spread, _ in posteriors.values()),
            f"{gap:+.1f}",
        ]
        for i, (name, gap) in enumerate(zip(chain.names, gaps(posteriors), strict=True))
    ]
    timing.table(
        "One posterior by two samplers", ["parameter", *posteriors, "gap, in Monte Carlo errors"], rows
    )
    verdicts = (
        f"{variables['nuts'].get_extra_fields()['diverging'].sum()} divergences",
        chain.fault or "converged",
    )
    rows = [
        [
            name,
            timing.duration(seconds[name]),
            f"{sizes.min():.0f}",
            f"{sizes.min() / seconds[name]:.1f}",
            verdict,
        ]
        for (name, (*_, sizes)), verdict in zip(posteriors.items(), verdicts, strict=True)
    ]
    header = ["sampler", "time", "effective samples", "a second", "diagnosis"]
    timing.table("The slowest parameter, with compilation and warm-up included", header, rows)


if __name__ == "__main__":
    main()
