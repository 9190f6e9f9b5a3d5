"""The best fit to the mock lens, and the errors that the likelihood's curvature implies there."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from lenstronomy_gauss.mixture import Array
from lenstronomy_gauss.paper.fits import Fit


@dataclass(frozen=True, eq=False)
class BestFit:
    """The maximum of a likelihood.

    Attributes
    ----------
    vector, covariance
        The sampled parameters, in lenstronomy's order, and their covariance from the curvature.
    reduced_chi2
        chi**2 of the image per degree of freedom.
    """

    fit: Fit
    vector: Array
    covariance: Array
    reduced_chi2: float

    def draw(self, count: int) -> Array:
        """``count`` vectors from the Gaussian that approximates the posterior, the same on every call."""
        normal = np.random.default_rng(self.fit.seed).standard_normal((count, self.vector.size))
        return self.vector + normal @ np.linalg.cholesky(self.covariance).T


def best_fit(fit: Fit) -> BestFit:
    """Maximise the likelihood by least squares, from the fit's first guess."""
    likelihood = fit.likelihood
    lower, upper = likelihood.param_limits
    result = least_squares(fit.residuals, fit.start, bounds=(lower, upper), x_scale="jac", max_nfev=200)
    if not result.success or result.active_mask.any():
        reason = "it ended on a limit of the prior" if result.success else result.message
        raise RuntimeError(f"the {fit.name} fit of seed {fit.seed} found no maximum: {reason}")
    freedom = likelihood.effective_num_data_points(**likelihood.param.args2kwargs(result.x))
    pixels = result.fun[: likelihood.num_data]
    return BestFit(fit, result.x, np.linalg.inv(result.jac.T @ result.jac), float(pixels @ pixels / freedom))
