"""The paper's Table 1, with the true values, the published fits and ours."""

import copy
import csv
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lenstronomy_gauss import FittingSequence, FitWarning
from lenstronomy_gauss.diagnostics import printed
from lenstronomy_gauss.mixture import Array
from lenstronomy_gauss.paper import mock
from lenstronomy_gauss.paper.fits import Fit

WALKERS = 50  # over twice the 24 parameters of the paper's fits

# Lengths are in arcsec and angles in degrees. The Sersic values are those that the paper equates with its
# Chameleon. The mock's halo is elliptical in its potential, so its mass has no single axis ratio.
TRUE = {
    "R_sersic": 1.55,
    "n_sersic": 3.09,
    "w_c": 0.038,
    "w_t": 1.7,
    "q_stars": 0.6,
    "phi_stars": 45.0,
    "Rs": 5.0,
    "alpha_Rs": 1.0,
    "q_halo_potential": 0.9,
    "phi_halo": 45.0,
    "gamma_shear": 0.051,
    "phi_shear": 5.7,
}

# Value and error. The paper gives no error where it is below the last digit, and swaps w_c with w_t.
PAPER: dict[str, dict[str, tuple[float, float | None]]] = {
    "fiducial": {
        "w_c": (0.038, None),
        "w_t": (1.7, None),
        "q_stars": (0.60, None),
        "phi_stars": (45.0, 0.2),
        "Rs": (5.0, None),
        "alpha_Rs": (1.00, 0.01),
        "q_halo_potential": (0.90, 0.01),
        "phi_halo": (45, 2),
        "gamma_shear": (0.051, 0.001),
        "phi_shear": (6, 2),
    },
    "gaussian": {
        "R_sersic": (1.51, 0.02),
        "n_sersic": (3.04, 0.03),
        "q_stars": (0.61, None),
        "phi_stars": (45.1, 0.3),
        "Rs": (5.0, None),
        "alpha_Rs": (0.99, 0.03),
        "q_halo_potential": (0.87, 0.02),
        "phi_halo": (44, 2),
        "gamma_shear": (0.056, 0.002),
        "phi_shear": (9, 3),
    },
}


class Row(NamedTuple):
    """A row of ``table1.csv``, with None for an empty cell."""

    fit: str
    parameter: str
    true: float | None
    paper_value: float | None
    paper_error: float | None
    value: float
    error: float | None


class Result:
    """A fit's posterior: the Laplace approximation at the best fit or, after `sample`, an MCMC chain.

    Attributes
    ----------
    kwargs, image
        The best fit's parameters, with their amplitudes, and its image in electrons/s.
    reduced_chi2
        That image's chi**2 per degree of freedom.
    """

    def __init__(self, fit: Fit, sequence: FittingSequence) -> None:
        self.fit, self.sequence, self.chain = fit, sequence, sequence.chain
        likelihood, self.kwargs = sequence.likelihood_class, copy.deepcopy(sequence.best_fit())
        self._names = likelihood.param.num_param()[1]
        self.vector = likelihood.param.kwargs2args(**self.kwargs)
        self.covariance = np.array(sequence.covariance)
        del self.kwargs["kwargs_tracer_source"]
        simulator = likelihood.image_likelihood.imSim
        self.image, self.lens = simulator.image_linear_solve(**self.kwargs)[0], simulator.LensModel
        chi2 = np.sum(((fit.data.image - self.image) / fit.data.noise) ** 2)
        self.reduced_chi2 = float(chi2 / likelihood.effective_num_data_points(**self.kwargs))

    def sample(self, **options: Any) -> None:
        """Run or resume the chain, with the options of the ``sample`` step."""
        defaults = {"n_walkers": WALKERS, "seed": self.fit.seed, "progress": f"{self.fit.name} chain"}
        show = warnings.showwarning

        def show_unless_tabulated(message: Any, *where: Any) -> None:
            if not (isinstance(message, FitWarning) and message.diagnostic.code == "not_converged"):
                show(message, *where)

        with warnings.catch_warnings():
            warnings.showwarning = show_unless_tabulated  # type: ignore[assignment]
            self.sequence.fit_sequence([["sample", defaults | options]])
        self.chain = self.sequence.chain

    @property
    def truth(self) -> dict[str, float]:
        """The true parameter values. STARS_GAUSS_DEC defines alpha_1 differently from the Chameleon."""
        true = self.fit.brightness.kwargs_lens[0]
        alpha_1 = _mean_convergence(**true) if self.fit.name == "traced" else true["alpha_1"]
        return TRUE | {"alpha_1": alpha_1}

    @property
    def method(self) -> str:
        """A description of how the values and their errors were estimated."""
        if self.chain is None:
            return "best fit, with errors from the curvature (no MCMC)"
        warning = "" if self.chain.converged else " (NOT CONVERGED)"
        return f"MCMC median, with half the central 68% interval{warning}"

    def samples(self) -> dict[str, Array]:
        """Posterior samples of each free parameter of Table 1."""
        if self.chain is not None:
            return self._parameters(self.chain.samples.reshape(-1, self.vector.size))
        rng = np.random.default_rng(self.fit.seed)
        draws = rng.multivariate_normal(self.vector, self.covariance, 20_000, method="cholesky")
        return self._parameters(draws)

    def rows(self) -> list[Row]:
        """This fit's rows of Table 1."""
        name, at_best = self.fit.name, self._parameters(self.vector)
        estimates: dict[str, tuple[float, float | None]] = {}
        for parameter, samples in self.samples().items():
            if parameter == "alpha_Rs":
                estimates["Rs"] = (mock.HALO["Rs"], None)
            low, median, high = np.percentile(samples, [15.87, 50, 84.13])
            value = at_best[parameter] if self.chain is None else median
            estimates[parameter] = (float(value), float(high - low) / 2)
        estimates["reduced_chi2"] = (self.reduced_chi2, None)
        rows, truth = [], self.truth
        for parameter, (value, error) in estimates.items():
            paper_value, paper_error = PAPER.get(name, {}).get(parameter, (None, None))
            rows.append(Row(name, parameter, truth.get(parameter), paper_value, paper_error, value, error))
        return rows

    def _parameters(self, vectors: Array) -> dict[str, Array]:
        fit, column = self.fit, dict(zip(self._names, vectors.T, strict=True))
        amplitude = "k_eff" if "k_eff_lens0" in column else "alpha_1"
        shape = [name for name in ("w_c", "w_t", "R_sersic", "n_sersic") if f"{name}_lens_light0" in column]
        stars, phi_stars = _polar(column["e1_lens_light0"], column["e2_lens_light0"])
        halo, phi_halo = _polar(column["e1_lens1"], column["e2_lens1"])
        gamma, phi_shear = _polar(column["gamma1_lens2"], column["gamma2_lens2"])
        return {
            amplitude: column[f"{amplitude}_lens0"],
            **{name: column[f"{name}_lens_light0"] for name in shape},
            "q_stars": (1 - stars) / (1 + stars),
            "phi_stars": phi_stars,
            "alpha_Rs": column["alpha_Rs_lens1"],
            "q_halo_mass" if fit.name == "all_gaussian" else "q_halo_potential": (1 - halo) / (1 + halo),
            "phi_halo": phi_halo,
            "gamma_shear": gamma,
            "phi_shear": phi_shear,
        }


def write_csv(results: list[Result], path: Path) -> None:
    """Write Table 1 as a CSV file with a header row."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Row._fields)
        for result in results:
            for row in result.rows():
                writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row)


def format_table(results: list[Result]) -> str:
    """Table 1 as text, with each chain's diagnostics."""
    lines = ["Table 1 of Shajib (2019). Lengths are in arcsec and angles in degrees; Rs is fixed."]
    for result in results:
        fit = result.fit
        grid = " on the paper's 15 Gaussians" if fit.kwargs_model["lens_profile_kwargs_list"][0] else ""
        lines += ["", f"{fit.name}{grid}: {result.method}"]
        cells = [("parameter", "true", "the paper", "ours")] + [
            (row.parameter, _quoted(row.true), _quoted(row.paper_value, row.paper_error), _rounded(row))
            for row in result.rows()
        ]
        lines += ["  {:<18}{:<8}{:<18}{}".format(*cell) for cell in cells]
        if result.chain is None:
            lines += [f"  {line}" for line in printed(result.sequence.diagnostics)]
        else:
            lines += [f"  {line}" for line in str(result.chain).splitlines()]
            if not result.chain.converged:
                lines += ["  Do not quote it; repeat the command with more --steps to extend it."]
    return "\n".join(lines)


def _mean_convergence(alpha_1: float, w_c: float, w_t: float, e1: float, e2: float, **_: float) -> float:
    """A Chameleon's mean convergence within an elliptical radius of 1". Its cores are ``2 w / (1 + q)``."""

    def round_deflection(widening: float) -> float:
        core, edge = widening * w_c, widening * w_t
        return math.hypot(1, core) - core - math.hypot(1, edge) + edge

    return alpha_1 * round_deflection(1 + math.hypot(e1, e2)) / round_deflection(1)


def _polar(first: Array, second: Array) -> tuple[Array, Array]:
    """The modulus of an ellipticity or a shear, and its angle in degrees."""
    return np.hypot(first, second), np.degrees(np.arctan2(second, first)) / 2


def _quoted(value: float | None, error: float | None = None) -> str:
    if value is None:
        return ""
    return f"{value:g}" if error is None else f"{value:g} +- {error:g}"


def _rounded(row: Row) -> str:
    """A row's value and error, rounded to two significant digits of the error."""
    if not row.error:
        return f"{row.value:.4g}"
    digits = max(0, 1 - int(np.floor(np.log10(row.error))))
    return f"{row.value:.{digits}f} +- {row.error:.{digits}f}"
