"""Checks of the paper's claims about its decomposition and Faddeeva function. Radii are in R_eff."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import wofz

from lenstronomy_gauss.decomposition.transform import inverse_transform, on_explicit_grid
from lenstronomy_gauss.lensing.faddeeva import approximate_wofz
from lenstronomy_gauss.mixture import Array, GaussianMixture
from lenstronomy_gauss.profiles import haloes, stellar

RADII = np.geomspace(0.1, 10, 400)
NFW_SCALE = 5.0


def sersic(R: Any, n: float) -> Any:
    """The Sersic profile, normalised to 1 at R_eff, with lenstronomy's b_n."""
    return stellar.sersic(R, k_eff=1.0, R_sersic=1.0, n_sersic=n)


def nfw(R: Any) -> Any:
    """The projected NFW profile with r_s = 5 R_eff, in units of 2 rho_s r_s."""
    return haloes.nfw(R, Rs=NFW_SCALE, alpha_Rs=2 * (1 - np.log(2)) * NFW_SCALE)


@dataclass(frozen=True)
class Example:
    """A radial profile, with the smallest and largest of the 15 Gaussian widths that the paper uses."""

    profile: Callable[[Any], Any]
    smallest: float
    largest: float

    def fifteen_gaussians(self) -> GaussianMixture:
        """The profile decomposed into 15 Gaussians by the paper's integral transform."""
        return on_explicit_grid(self.profile, self.smallest, self.largest, 15)

    def mgefit(self) -> GaussianMixture:
        """mgefit's non-linear fit of at most 15 Gaussians to 100 radii from 0.1 to 10 R_eff."""
        from mgefit.mge_fit_1d import mge_fit_1d  # it imports pyplot, which nothing else here needs

        radii = np.geomspace(RADII[0], RADII[-1], 100)
        areas, widths = mge_fit_1d(radii, self.profile(radii), ngauss=15, plot=False, quiet=True).sol
        return GaussianMixture(areas / (np.sqrt(2 * np.pi) * widths), widths)

    def residuals(self, mixture: GaussianMixture) -> Array:
        """Residuals of the mixture at ``RADII``, in units of a Poisson noise of 1% at R_eff."""
        true = self.profile(RADII)
        return (mixture.profile(RADII) - true) / (0.01 * np.sqrt(true * self.profile(1.0)))


EXAMPLES = {
    "Sersic n = 1": Example(partial(sersic, n=1), 0.02, 15),
    "Sersic n = 4": Example(partial(sersic, n=4), 0.02, 15),
    "NFW": Example(nfw, 0.005 * NFW_SCALE, 50 * NFW_SCALE),
}


def transform_error(precision: int) -> float:
    """The largest error in the inverse transform of exp(-R), relative to the exact transform's peak."""
    sigma = np.geomspace(0.01, 10, 200)
    exact = 2 * sigma * np.exp(-(sigma**2) / 2)
    numerical = inverse_transform(lambda R: np.exp(-R), sigma, precision)
    return float(np.abs(numerical - exact).max() / exact.max())


def faddeeva_error() -> float:
    """The largest relative error of Appendix B's Faddeeva function, on 10**6 points with Im z >= 0."""
    x = np.concatenate([np.linspace(0, 17, 851), np.geomspace(17, 1e4, 149)])
    y = np.concatenate(
        [[0], np.geomspace(1e-9, 0.02, 149), np.linspace(0.02, 17, 750), np.geomspace(17, 1e4, 100)]
    )
    z = (x + 1j * y[:, None]).ravel()
    return float(np.abs(approximate_wofz(z) / wofz(z) - 1).max())
