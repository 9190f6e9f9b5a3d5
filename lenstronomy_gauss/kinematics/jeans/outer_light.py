"""Tracers with a shallow power-law tail, whose stars beyond the solvers' last radius still contribute.

With a light density ``r**-g`` and an enclosed mass ``r**m`` far out, the weight of the stars falls as
``r**-k``, ``k = g + 1 - m``. The stars beyond r then add ``r**(1 - g)`` to the flux, ``r**(1 - k)`` to the
second moment along the line of sight, and ``r**(2 beta - k)`` to the pressure further in.
"""

import math
import warnings

import numpy as np

from ...mixture import AccuracyWarning, Array, GaussianMixture, ImpossibleModel, LatticeMixture
from ..galaxy import Galaxy
from .shells import PER_OCTAVE, STEP

_STEEPEST = 3.2  # steeper light has nothing beyond the last radius
_SLOWEST = 0.06  # a sum that converges more slowly than r**-this needs more than _EXTRA radii
_SLOW = 0.25  # below this, the sum magnifies the small error in the slopes that are continued
_EXTRA = round(200 / STEP)
_UNTRUSTED = 5 * PER_OCTAVE  # the last radii are affected by the end of the lattice of widths
_FAR = np.array([2.0**12, 2.0**13])  # arcsec


def _outer_slope(light: GaussianMixture) -> float:
    """The density slope g of a power law, read from its widest Gaussians; infinite for any other light."""
    if not (isinstance(light, LatticeMixture) and light.has_envelope and light.indices.size > 3):
        return math.inf
    first, second, third = light.amplitudes[-4:-1].tolist()
    if not (third > 0 and second > 0 and math.isclose(first / second, second / third, rel_tol=1e-6)):
        return math.inf
    return 1 + light.per_octave * math.log2(second / third)


def check_outer_light(galaxy: Galaxy, outer_beta: float) -> bool:
    """Whether the light has a power-law tail. Raises `ImpossibleModel` if the second moment diverges."""
    g, name = min((_outer_slope(mixture), name) for name, mixture in galaxy.light)
    if g > _STEEPEST:
        return False
    near, far = sum((mixture.mass_3d(_FAR) for _, mixture in galaxy.mass), np.full(2, galaxy.point_mass))
    k = g + 1 - (math.log2(far / near) if min(near, far) > 0 else 0.0)
    rate = min(g - 1, k - 1, k - 2 * outer_beta)
    if rate < _SLOWEST:
        raise ImpossibleModel(
            f"the second moment of {name} diverges, or nearly so: its density falls only as r**-{g:.3g}, "
            "which is too slowly for this mass and anisotropy"
        )
    if rate < _SLOW:
        message = f"the second moment of {name} nearly diverges, and may be off by 1e-3"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return True


def extrapolated(values: Array, steepest: float) -> Array:
    """Values on the spherical solver's radii, extrapolated outward with a slope of at most ``steepest``."""
    kept = values[:-_UNTRUSTED]
    slope = math.log(kept[-1] / kept[-2]) if kept[-1] * kept[-2] > 0 else -math.inf
    return np.append(kept, kept[-1] * np.exp(min(slope, steepest * STEP) * np.arange(1, _EXTRA)))


def truncated(sums: Array, size: int) -> Array:
    """Rows cut back to ``size`` radii, with the same integrals along a line of sight near the centre."""
    short = sums[:, :size].copy()
    short[:, -1] = sums[:, size - 1 :] @ np.exp(STEP * np.arange(sums.shape[1] - size + 1))
    return short
