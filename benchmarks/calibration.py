"""Whether the posterior of ``fit`` contains the truth as often as it says, and whether quick fits agree.

``python -m benchmarks.calibration COUNT`` fits that many mocks. Each takes about a minute.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from lenstronomy_gauss import fit_lens
from tests.pipeline.population import OUTSIDERS, mock

from .agreement import show_agreement
from .timing import table


def fitted(seed, kind=None, quick=False):
    """The fit's summary; and for each quantity, the truth and the share of the draws below it."""
    arguments, true = mock(seed, kind)
    truth = {"halo_fraction": true.halo_fraction(), "half_light_radius": true.half_light_radius}
    truth["log_stellar_mass"] = np.log10(true.stellar_mass)
    if kind is None:
        truth["log_m200"] = np.log10(true.m200)
    with tempfile.TemporaryDirectory() as folder:
        report = fit_lens(**arguments, out=folder, progress=False, quick=quick).report
        draws = np.load(Path(folder) / "draws.npz")
        return report, {name: (value, np.mean(draws[name] < value)) for name, value in truth.items()}


def show_coverage(fits):
    rows = []
    for name in fits[0][1]:
        truths, ranks = np.transpose([truth[name] for _, truth in fits])
        values, errors = (np.array([report[name][key] for report, _ in fits]) for key in ("value", "error"))
        covered, pulls = (
            (np.sum(abs(ranks - 0.5) < share / 2) for share in (0.68, 0.95)),
            (values - truths) / errors,
        )
        rows.append(
            [name, *covered, f"{np.median(errors):.3f}", f"{pulls.mean():+.2f}", f"{pulls.std():.2f}"]
        )
    good = sum(report["status"] == "good" for report, _ in fits)
    header = ["quantity", "in the 68% interval", "in the 95%", "median error", "mean pull", "their spread"]
    table(f"{len(fits)} mocks from the priors, of which {good} are `good`", header, rows)


def show_outsiders(fits):
    rows = []
    for kind, (report, truth) in fits.items():
        found = "{value:.2f} ± {error:.2f}".format(**report["halo_fraction"])
        rows.append([kind, f"{truth['halo_fraction'][0]:.2f}", found, ", ".join(report["codes"])])
    table("From outside the family", ["mock", "true halo fraction", "recovered", "diagnostics"], rows)


def main(count=50):
    full = [fitted(seed) for seed in range(count)]
    show_coverage(full)
    pairs = {f"mock {seed}": (fitted(seed, quick=True)[0], report) for seed, (report, _) in enumerate(full)}
    show_agreement("Quick against full", pairs)
    show_outsiders({"unchanged": full[0]} | {kind: fitted(0, kind) for kind in OUTSIDERS})


if __name__ == "__main__":
    main(int(sys.argv[1]))
