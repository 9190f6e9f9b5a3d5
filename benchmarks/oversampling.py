"""Undersampled mocks, fitted with their oversampled PSF and with that PSF binned to the image's pixels."""

import time

import numpy as np

from lenstronomy_gauss import fit_lens
from tests.pipeline.population import mock

from .timing import table

MOCKS = 24


def fitted(arguments, true):
    """The seconds of a quick fit of the image alone, whether it is good, and its two pulls."""
    start = time.process_time()
    report = fit_lens(**arguments | {"kinematics": None, "seeing": None}, quick=True, progress=False).report
    kappa = true._fits[0][-1]["kappa"]
    truth = {
        "slope": 3 - (3 - true.slope - 2 * kappa) / (1 - kappa),
        "half_light_radius": true.half_light_radius,
    }
    pulls = [(report[name]["value"] - value) / report[name]["error"] for name, value in truth.items()]
    return time.process_time() - start, report["status"] == "good", *pulls


def main():
    fits = {"oversampled": [], "binned": []}
    for seed in range(MOCKS):
        arguments, true = mock(seed, "undersampled")
        binned = arguments["psf"].reshape(21, 5, 21, 5).sum(axis=(1, 3))
        fits["oversampled"].append(fitted(arguments, true))
        fits["binned"].append(fitted(arguments | {"psf": binned, "psf_oversampling": None}, true))
    rows, reference = [], np.array(fits["binned"])[:, 0]
    for name, found in fits.items():
        seconds, good, *pulls = np.transpose(found)
        rows.append([name, int(good.sum()), *(f"{each.mean():+.2f} ± {each.std():.2f}" for each in pulls)])
        rows[-1].append(f"{seconds.sum() / reference.sum():.2f}")
    table(f"{MOCKS} mocks", ["PSF", "`good`", "pulls of the slope", "of the half-light radius", "time"], rows)
