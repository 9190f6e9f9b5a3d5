"""Warnings for points outside the radial range in which a decomposition is valid."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..mixture import WIDEST, AccuracyWarning, GaussianMixture, LatticeMixture

NEAR, FAR = -20, WIDEST - 1  # in octaves of the elliptical radius, from the scale
_CORE = 2.0**-10  # a centre is a core if the convergence is within 5% of its value this far out


def warn_if_out_of_range(mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, convergence: bool) -> None:
    """Warn of points past the widest Gaussians and, if a ``convergence`` is wanted, of those on a cusp."""
    if not (isinstance(mixture, LatticeMixture) and (convergence or mixture.has_envelope)):
        return
    with np.errstate(all="ignore"):
        R2 = np.asarray(mixture.squared_radius(x, y))
    R2 = R2[np.broadcast_to(np.isfinite(x) & np.isfinite(y), R2.shape)] / mixture.scale**2
    if mixture.has_envelope and (R2 >= 4.0**FAR).any():
        warnings.warn(
            f"a point lies over {2**FAR} scale radii from a decomposed lens, beyond its widest Gaussians, "
            "where its error grows past 1e-4; the parameter that sets its scale must be larger",
            AccuracyWarning,
            stacklevel=2,
        )
    if convergence and (R2 < 4.0**NEAR).any():
        centre, nearby = mixture.profile([0, _CORE * mixture.scale])
        if abs(centre - nearby) > 0.05 * abs(nearby):
            warn_of_cusp()


def warn_of_cusp() -> None:
    warnings.warn(
        "a convergence was taken on a lens's central cusp, where it means nothing and can outweigh all "
        "other pixels of a sum; keep points off the centre, for instance with an even number of pixels",
        AccuracyWarning,
        stacklevel=2,
    )
