"""Whether the galaxy's core is sharper than the PSF allows, as it is if the PSF is too wide for the image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..diagnostics import Diagnostic
from ..pixels import rebinned
from .frame import Frame
from .galaxy import MISFIT, Lights, sharp_images
from .linear import positive_amplitudes

_WIDTHS = np.geomspace(0.1, 14, 14)  # of the Gaussians, in units of the PSF's width
_UNRESOLVED, _REACH = 0.35, 6  # in the same unit: the widest point-like Gaussian, and the fitted radius
_NARROWING = 1.4


class CoreTest(NamedTuple):
    """The outcome of fitting the core with the PSF, and with a narrower one.

    Attributes
    ----------
    gain
        The fall in chi**2 with the narrower PSF.
    unresolved
        The share of the central light that is point-like, with the given PSF.
    width
        The PSF's standard deviation, in arcsec.
    """

    gain: float
    unresolved: float
    width: float

    @property
    def diagnostic(self) -> Diagnostic | None:
        """A diagnostic if the gain is above that of any of 74 HST images with their own PSFs.

        A space telescope resolves a galaxy's core, so there a smaller gain counts if the core is point-like,
        and a larger one is needed if none of it is.
        """
        from_space = 12 if self.unresolved > 0.3 else 60 if self.unresolved > 0.01 else 100
        if self.gain < (from_space if self.width < 0.15 else 60):
            return None
        return Diagnostic("wide_psf", "the galaxy's core is sharper than the PSF, which no object can be")


def core_test(frame: Frame, lights: Lights, noise_scale: float) -> CoreTest:
    """The test of a frame whose galaxy has about these ``lights``, and whose arcs are subtracted."""
    width = frame.resolution * frame.pixel
    radii = np.abs(frame.points - lights.center) / width
    if not (frame.unmasked & (radii < 1)).any():
        return CoreTest(0, 0, width)
    frame, box = replace(frame, unmasked=frame.unmasked & (radii < _REACH)).cropped(
        round(4 * frame.resolution)
    )
    galaxy = frame.blur(sharp_images(frame, *lights.own).sum(axis=0))
    weights = (frame.unmasked / np.hypot(noise_scale * frame.noise, MISFIT * galaxy)).ravel()
    sharp = sharp_images(
        frame, replace(lights.main, amplitudes=np.ones(_WIDTHS.size), widths=_WIDTHS * width)
    )
    rows, columns = np.gradient(galaxy)
    stretches = np.gradient(rows, axis=0) - np.gradient(columns, axis=1), np.gradient(rows, axis=1)
    free = np.reshape([np.ones(galaxy.shape), rows, columns, *stretches], (5, -1)) * weights
    data, fits = frame.image.ravel() * weights, []
    for blur in (frame.blur, replace(frame, psf=rebinned(frame.psf, _NARROWING)).blur):
        images = np.reshape([*map(blur, sharp)], (len(sharp), -1))
        amplitudes, others = positive_amplitudes(free, images * weights, data)
        residuals = data - amplitudes @ images * weights - others @ free
        fits.append((residuals @ residuals, amplitudes * images[:, radii[box].argmin()]))
    (chi2, central), (narrower, _) = fits
    return CoreTest(
        float(chi2 - narrower), float(central[_WIDTHS < _UNRESOLVED].sum() / max(central.sum(), 1e-30)), width
    )
