"""Fewer Gaussians, for a solver whose cost grows with their number."""

import math
import warnings

import numpy as np
from scipy.optimize import nnls

from ..mixture import AccuracyWarning, GaussianMixture, LatticeMixture
from .galaxy import Component

_TOLERANCE = 1e-2  # root mean square, in the profile; a dispersion averages most of it out
_FLOOR = 1e-5  # of the profile's peak per logarithmic radius: fainter parts are fitted in absolute terms


def reduced(component: Component, smallest: float, largest: float) -> GaussianMixture:
    """A few Gaussians of one sign with a decomposition's profile from ``smallest`` to ``largest`` arcsec.

    A mixture that was not made by a decomposition is returned as it is. Dropping Gaussians would not do,
    since their amplitudes may cancel; so the summed profile is fitted, on the coarsest widths that follow it.
    """
    name, mixture = component
    if not isinstance(mixture, LatticeMixture):
        return mixture
    radii = smallest * np.exp2(np.arange(8 * math.log2(largest / smallest)) / 8)
    profile = mixture.profile(radii)
    core = mixture.mass_2d(smallest)  # what lies inside the first radius is kept as well
    target = np.append(profile, core / (np.pi * smallest**2))
    if not target.any():
        return GaussianMixture(np.zeros(1), np.ones(1))
    areas = np.append(radii, smallest) ** 2
    peak = (np.abs(target) * np.minimum(areas, smallest * largest)).max()
    scales = np.abs(target) + _FLOOR * peak / areas
    sign = math.copysign(1.0, core)
    for per_octave in (1.5, 2, 3, 6, 24):
        widths = smallest * np.exp2(np.arange(-2, math.log2(largest / smallest) + 2, 1 / per_octave))
        s = 0.5 * (smallest / widths) ** 2
        basis = (
            np.vstack([np.exp(-0.5 * (radii[:, None] / widths) ** 2), -np.expm1(-s) / s]) / scales[:, None]
        )
        norms = np.linalg.norm(basis, axis=0)
        amplitudes = sign * nnls(basis / norms, sign * target / scales, maxiter=50 * widths.size)[0] / norms
        error = math.sqrt(np.mean((basis @ amplitudes - target / scales) ** 2))
        if error < _TOLERANCE:
            break
    else:
        message = f"{name} is not a sum of positive Gaussians, which jampy needs: it is off by {error:.0e}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    used = np.abs(basis * amplitudes).max(axis=0) > 1e-2 * _TOLERANCE
    return GaussianMixture(
        amplitudes[used], widths[used], mixture.e1, mixture.e2, mixture.center_x, mixture.center_y
    )
