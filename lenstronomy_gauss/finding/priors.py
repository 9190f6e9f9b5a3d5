"""The search's priors on a lens."""

from typing import NamedTuple

import numpy as np

from ..mixture import Array, GaussianMixture
from .power_law import PowerLaw

_SLOPE_NARROWING = 0.6  # of the prior's width, since the search must not wander in slope
_NARROWEST_SLOPE = 0.05  # for a slope that the fit holds fixed


class SearchPriors(NamedTuple):
    """Gaussian priors on a power law. The defaults are those of real lenses, and of ``fit``.

    Attributes
    ----------
    slope
        The mean and the width of the power law's slope.
    ellipticity, offset
        The widths of the mass's ``e1`` and ``e2``, and of its centre in arcsec, about the light's.
    shear
        The width of ``gamma1`` and ``gamma2``.
    """

    slope: tuple[float, float] = (2, 0.25)
    ellipticity: float = 0.06
    offset: float = 0.03
    shear: float = 0.05

    def means(self, light: GaussianMixture) -> Array:
        """The mean of each parameter of a `PowerLaw`. Mass is a little rounder than its light."""
        e1, e2 = 0.8 * float(light.e1), 0.8 * float(light.e2)
        return np.array(PowerLaw(1.0, self.slope[0], e1, e2, light.center_x, light.center_y))

    def widths(self) -> Array:
        """The width of each parameter of a `PowerLaw`. The Einstein radius is effectively free."""
        slope = max(_SLOPE_NARROWING * self.slope[1], _NARROWEST_SLOPE)
        return np.array([1e3, slope, *np.repeat([self.ellipticity, self.offset, self.shear], 2)])
