"""How the paper's fits vary with the brightness of the mock, and with its noise."""

import numpy as np

from lenstronomy_gauss.paper.fits import Fit
from lenstronomy_gauss.paper.mock import MOCKS, Brightness
from lenstronomy_gauss.paper.table import PAPER, Result

from .timing import table

CANDIDATES = [
    MOCKS["bright"],
    Brightness(18.5, 21.5, 26.0, 0.8),
    Brightness(19.4, 21.5, 26.0, 0.8),
    Brightness(20.3, 21.5, 26.0, 0.8),
    MOCKS["faint"],
]
ERRORS = {name: error for name, (_, error) in PAPER["fiducial"].items() if error}


def rows(name, brightness, seed=0):
    fit = Fit(name, seed, brightness=brightness)
    return {row.parameter: row for row in Result(fit, fit.best()).rows()}


def quoted(row, digits):
    return f"{row.value:.{digits}f} ± {row.error:.{digits}f}"


def by_brightness():
    for brightness in CANDIDATES:
        fiducial, gaussian, traced = (rows(name, brightness) for name in ("fiducial", "gaussian", "traced"))
        misfit = np.exp(
            np.std([s * np.log(fiducial[n].error / e) for n, e in ERRORS.items() for s in (1, -1)])
        )
        yield [
            " / ".join(f"{each:g}" for each in brightness),
            f"{misfit:.2f}",
            *(quoted(gaussian[name], 2) for name in ("n_sersic", "alpha_Rs")),
            quoted(gaussian["phi_shear"], 1),
            quoted(traced["alpha_Rs"], 2),
        ]


def by_noise(mock, name, parameter, seeds):
    """Misses of the truth or, for the gaussian fit, of the paper's value in combined errors."""
    found = [rows(name, MOCKS[mock], seed)[parameter] for seed in range(seeds)]
    pulls = np.array(
        [
            (row.value - row.paper_value) / np.hypot(row.error, row.paper_error)
            if name == "gaussian"
            else (row.value - row.true) / row.error
            for row in found
        ]
    )
    mean = f"{pulls.mean():+.2f} ± {pulls.std(ddof=1) / seeds**0.5:.2f}"
    beyond = ", ".join(f"{seed} ({pulls[seed]:+.1f})" for seed in np.flatnonzero(abs(pulls) > 3)) or "none"
    return [mock, f"`{name}`", f"`{parameter}`", seeds, mean, f"{pulls.std(ddof=1):.2f}", beyond]


def main():
    fits = ["`gaussian`: n", "`alpha_Rs`", "`phi_shear`", "`traced`: `alpha_Rs`"]
    table("By brightness", ["galaxy / host / sky / `alpha_1`", "error ratio", *fits], list(by_brightness()))
    cases = [("faint", "fiducial", "alpha_Rs", 40), ("faint", "gaussian", "alpha_Rs", 40)]
    cases += [("faint", "gaussian", "phi_shear", 40)]
    header = ["mock", "fit", "parameter", "seeds", "mean pull", "spread", "seeds beyond 3"]
    table("By noise", header, [by_noise(*case) for case in [*cases, ("bright", "traced", "alpha_Rs", 10)]])
