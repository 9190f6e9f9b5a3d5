"""Axisymmetric Jeans models, oblate or prolate: from a galaxy's Gaussians to second moments in an aperture.

Cylindrical alignment with constant anisotropy has a closed form (`cylindrical`). Everything else is solved on
a grid in the meridional plane (`meridional`).
"""

import math
import warnings

import numpy as np

from ...mixture import AccuracyWarning, Array, ImpossibleModel
from ..galaxy import Galaxy, deproject
from ..observing.image import sky_grid
from ..observing.observation import Observation
from .anisotropy import ISOTROPIC, Anisotropy
from .cylindrical import cylindrical_image
from .extent import OCTAVES_BELOW_SEEING, OCTAVES_BEYOND_APERTURE, needed_radii
from .meridional import meridional_image
from .potential import potential
from .tracer import tracer_profiles

_ALMOST_RADIAL = 0.999  # hierArc's grids of beta end at 1, and rely on lenstronomy to take this instead
_THINNEST = 0.07  # the smallest apparent axis ratio that an aperture's quadrature integrates to 1e-4


def axisymmetric_moments(
    galaxy: Galaxy,
    anisotropy: Anisotropy | Array,
    cylindrical: bool,
    inclination: float,
    prolate: bool,
    observation: Observation,
) -> Array:
    """Flux, and flux times second moment in arcsec, in each segment: two rows.

    ``anisotropy`` is one profile, or a constant beta for each light Gaussian. The velocity ellipsoid is
    aligned with ``cylindrical`` coordinates, or else with spherical ones. ``inclination`` is that of the
    symmetry axis, in radians from 0 to pi/2, which is edge-on.
    """
    galaxy.check_inclination(inclination, prolate)
    varies = isinstance(anisotropy, Anisotropy) and anisotropy.inner != anisotropy.outer
    beta = anisotropy.inner if isinstance(anisotropy, Anisotropy) else anisotropy
    if cylindrical and np.max(beta) == 1:
        cause = "with cylindrical alignment the second moment diverges at beta = 1"
        if varies:
            raise ImpossibleModel(f"anisotropy: {cause}, so beta_0 must be below 1")
        warnings.warn(f"{cause}: like lenstronomy, we take {_ALMOST_RADIAL}", UserWarning, stacklevel=2)
        beta = np.where(beta == 1, _ALMOST_RADIAL, beta)
    sampling = observation.sampling(*galaxy.center)
    q = min(np.min(mixture.axis_ratio, initial=1.0) for mixture in galaxy.tracer)
    if math.hypot(q, observation.resolution / sampling.r_max) < _THINNEST:
        message = f"the light looks too thin (axis ratio {q:.2g}) to be integrated well over this aperture"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    grid = sky_grid(galaxy.tracer, observation.seeing, sampling.r_max)
    smallest, largest = grid.blur / 2**OCTAVES_BELOW_SEEING, grid.r_max * 2**OCTAVES_BEYOND_APERTURE
    gravity = potential(galaxy, inclination, prolate, smallest, largest)
    if cylindrical and not varies:
        coarse = tracer_profiles(galaxy.tracer, (), prolate, smallest, largest, 2)
        needed_radii(coarse, gravity, ISOTROPIC, True, grid.blur, grid.r_max)  # warns if they are not covered
        light = deproject(galaxy.tracer, inclination, prolate)
        moment = cylindrical_image(light, gravity, beta, inclination, grid)
    else:
        moment = meridional_image(galaxy.tracer, gravity, anisotropy, cylindrical, inclination, prolate, grid)
    return grid.observe(np.ascontiguousarray(moment.T) if prolate else moment, galaxy, sampling)
