"""The paper's two claims about speed, as ratios to a peer timed in the same run.

Run it with ``python -m benchmarks.paper_claims``.
"""

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from lenstronomy_gauss.paper.claims import EXAMPLES, Example, sersic
from lenstronomy_gauss.paper.fits import Fit
from lenstronomy_gauss.paper.least_squares import best_fit


def seconds(work: dict[str, tuple[Callable[[], object], int]], rounds: int) -> dict[str, float]:
    """The median time of one call of each job, given with its calls per round.

    The jobs take turns, so that a change in the machine's load reaches all of them.
    """
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(1 + rounds):
        for name, (call, count) in work.items():
            start = time.perf_counter()
            for _ in range(count):
                call()
            times[name].append((time.perf_counter() - start) / count)
    return {name: float(np.median(values[1:])) for name, values in times.items()}  # the first round compiles


def decomposition_rows() -> list[tuple[str, ...]]:
    """Decomposing a Sersic profile whose index, near 1, changes on every call."""
    grid = EXAMPLES["Sersic n = 1"]

    def job(method: Callable[[Example], object]) -> Callable[[], object]:
        indices = itertools.cycle(np.linspace(1, 1.05, 101))
        return lambda: method(Example(partial(sersic, n=next(indices)), grid.smallest, grid.largest))

    took = seconds({"ours": (job(Example.fifteen_gaussians), 200), "mgefit": (job(Example.mgefit), 1)}, 7)
    return [
        (
            "Sersic n = 1 into 15 Gaussians",
            f"{took['ours'] * 1e3:.3f} ms",
            f"`mgefit`: {took['mgefit'] * 1e3:.0f} ms",
            f"{took['mgefit'] / took['ours']:.0f} times faster",
            "about 1000 times faster",
        )
    ]


def likelihood_rows() -> list[tuple[str, ...]]:
    """The mock's whole likelihood, at a new draw from the posterior on every call."""

    def job(fit: Fit, vectors: np.ndarray) -> tuple[Callable[[], object], int]:
        likelihood, walk = fit.likelihood, iter(vectors)
        return lambda: likelihood.logL(next(walk)), 10

    rounds = 60
    fits = {
        "fiducial": Fit("fiducial"),
        "`gaussian` likelihood": Fit("gaussian"),
        "`all_gaussian` likelihood": Fit("all_gaussian"),
        "`gaussian` likelihood, the paper's 15 Gaussians": Fit("gaussian", paper_gaussians=True),
    }
    took = seconds(
        {name: job(fit, best_fit(fit).draw(10 * (rounds + 1))) for name, fit in fits.items()}, rounds
    )
    peer = took.pop("fiducial")
    return [
        (
            name,
            f"{ours * 1e3:.2f} ms",
            f"`fiducial`: {peer * 1e3:.2f} ms",
            f"{ours / peer:.2f} times as long",
            "3 times as long" if fits[name].paper_gaussians else "",
        )
        for name, ours in took.items()
    ]


def main() -> None:
    """Print the table in Markdown."""
    with threadpool_limits(1):
        rows = decomposition_rows() + likelihood_rows()
    header = ("work, per call", "ours", "peer", "ratio", "the paper")
    for row in [header, ("---",) * len(header), *rows]:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
