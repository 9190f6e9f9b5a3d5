"""Point-spread functions as sums of round Gaussians, so that convolution is analytic."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...mixture import Array

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class Seeing:
    """Round Gaussians: their standard deviations in arcsec, ascending, and their flux fractions."""

    widths: tuple[float, ...]
    fractions: tuple[float, ...]

    @classmethod
    def gaussian(cls, fwhm: float) -> "Seeing":
        """One Gaussian of full width at half maximum ``fwhm``, in arcsec. Zero means no seeing."""
        if not 0 <= fwhm < math.inf:
            raise ValueError(f"the seeing's fwhm must be finite and not negative, got {fwhm}")
        return cls((float(fwhm) / FWHM_PER_SIGMA,), (1.0,))

    @classmethod
    def multi_gaussian(cls, amplitudes: ArrayLike, sigmas: ArrayLike) -> "Seeing":
        """Gaussians with fluxes ``amplitudes``, in any unit, and standard deviations ``sigmas`` in arcsec."""
        fluxes, widths = np.ravel(amplitudes).astype(float), np.ravel(sigmas).astype(float)
        if fluxes.size != widths.size:
            raise ValueError(f"the seeing has {fluxes.size} amplitudes for {widths.size} sigmas")
        if not (np.isfinite(widths) & (widths >= 0)).all():
            raise ValueError(f"the seeing's sigmas must be finite and not negative, got {widths}")
        if not 0 < fluxes.sum() < math.inf:
            raise ValueError(f"the seeing's amplitudes must have a positive sum, got {fluxes}")
        order = np.argsort(widths)
        return cls(tuple(widths[order].tolist()), tuple((fluxes[order] / fluxes.sum()).tolist()))

    @classmethod
    def moffat(cls, fwhm: float, moffat_beta: float) -> "Seeing":
        """``(1 + r**2 / a**2)**-beta``, of full width at half maximum ``fwhm`` in arcsec.

        That is exactly the integral over t of ``t**(beta - 1) exp(-t) exp(-t r**2 / a**2) / Gamma(beta)``,
        which the trapezoid rule in ln t turns into Gaussians.
        """
        beta = moffat_beta
        if not 1 < beta < math.inf:
            raise ValueError(f"moffat_beta must be above 1 for the flux to be finite, got {beta}")
        a = cls.gaussian(fwhm).widths[0] * FWHM_PER_SIGMA / (2 * math.sqrt(math.expm1(math.log(2) / beta)))
        log_t = np.arange(-60, 20) / math.sqrt(2 + beta)  # t in units of beta, where the integrand peaks
        log_peak = beta * (log_t - np.expm1(log_t))
        keep = (log_peak > -16) | (log_peak - log_t > -12) & (log_t > -14)
        return cls.multi_gaussian(np.exp(log_peak - log_t)[keep], a / np.sqrt(2 * beta * np.exp(log_t[keep])))

    def at_least(self, width: float) -> "Seeing":
        """This seeing, with no Gaussian narrower than ``width``."""
        return Seeing(tuple(max(width, own) for own in self.widths), self.fractions)

    @functools.cached_property
    def resolution(self) -> float:
        """The width, in arcsec, of the Gaussian with the same 8th derivative, which sets the quadrature."""
        widths, weights = np.array(self.widths), np.abs(self.fractions)
        return float(np.sum(weights / widths**2) / np.sum(weights / widths**10)) ** 0.125


@dataclass(frozen=True, eq=False)
class PixelSeeing:
    """A point-spread function sampled every ``spacing`` arcsec along the axes of the aperture."""

    kernel: Array
    spacing: float

    def __post_init__(self) -> None:
        shape = self.kernel.shape
        if len(shape) != 2 or shape[0] % 2 == 0 or shape[1] % 2 == 0:
            raise ValueError(
                f"the seeing's kernel needs an odd number of rows and columns, got shape {shape}"
            )
        if not 0 < self.kernel.sum() < math.inf:
            raise ValueError(f"the seeing's kernel must have a finite, positive sum, got {self.kernel.sum()}")
        if not 0 < self.spacing < math.inf:
            raise ValueError(f"the seeing's delta_pix must be positive, got {self.spacing}")

    def sharpened(self) -> Array:
        """Weights of Gaussians one pixel wide, a pixel apart, that add up to the point-spread function.

        The filter undoes such a Gaussian, ``exp(k**2 / 2)``, through order ``k**8``: it is that function's
        series in the second difference ``4 sin(k / 2)**2``.
        """
        taps = np.zeros(1)
        for coefficient in (83 / 6720, 17 / 360, 1 / 6, 1 / 2, 1.0):
            taps = np.convolve(taps, [-1.0, 2.0, -1.0])
            taps[taps.size // 2] += coefficient
        weights = self.kernel / self.kernel.sum()
        for axis in (0, 1):
            weights = np.apply_along_axis(np.convolve, axis, weights, taps[1:-1])
        return weights
