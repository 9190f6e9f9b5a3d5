"""The radial range that an observation needs, and warnings when the solvers' grids do not cover it."""

import math
import warnings

import numpy as np

from ...compiled import INTEGER, OUT, REAL, REALS, REALS_2D, kernel
from ...mixture import AccuracyWarning, Array
from ..observing.image import fill_gaussian
from .anisotropy import Anisotropy
from .potential import Potential
from .tracer import Profiles

OCTAVES_BELOW_SEEING, OCTAVES_BEYOND_APERTURE = 26, 17
_NEGLIGIBLE = 1e-8  # of the observed energy: leaving it out makes no step that a finite difference would see


def warn_if_cut_off(radii: Array, light: Array, pressure: Array, stride: int, r_max: float) -> None:
    """Warn if the ends of a logarithmic grid, read at every ``stride``-th radius, matter within ``r_max``."""
    _warn_of(_share_at_ends(radii, light, pressure, stride, r_max))


def _warn_of(share: float) -> None:
    if share > 1e-4:
        warnings.warn(
            "the galaxy is too concentrated or too large for this aperture and seeing to be integrated well",
            AccuracyWarning,
            stacklevel=4,
        )


def needed_radii(
    light: Profiles, potential: Potential, curve: Anisotropy, cylindrical: bool, near: float, far: float
) -> tuple[float, float]:
    """The equatorial radii between which stars add to the energy seen within ``near`` or ``far`` arcsec.

    This is an estimate from a round galaxy, at two radii to the octave. It warns if the tables are too short.
    """
    chosen = slice(light.per_octave, None, light.per_octave // 2)  # the potential is soft in its first octave
    radii, density = light.radii[chosen].copy(), light.densities[:, chosen].sum(axis=0)
    tangential, ones = curve.tangential(radii), np.ones(radii.size)
    # Radial orbits carry pressure inwards; in cylindrical alignment they multiply it where it is.
    growth, boost = (ones, 1 / tangential) if cylindrical else (np.exp2(np.maximum(1 - tangential, 0)), ones)
    pressure = np.empty(radii.size)
    first, last, beyond = _needed_range(radii, density, *potential[:2], growth, boost, near, far, pressure)
    _warn_of(max(beyond, _share_at_ends(radii, density, pressure, 1, far)))
    return radii[first], radii[last]


@kernel(REALS, REALS, REALS_2D, REALS, REALS, REALS, REAL, REAL, OUT, reorder_sums=True)
def _needed_range(
    radii: Array,
    light: Array,
    depths: Array,
    widths: Array,
    growth: Array,
    boost: Array,
    near: float,
    far: float,
    pressure: Array,
) -> tuple[int, int, float]:
    """Fill in the pressure. Return the first and last radius that matter, and the last two octaves' share."""
    size = radii.size
    weight, gaussian = np.zeros(size), np.empty(size)
    for m in range(widths.size):
        fill_gaussian(radii, widths[m] ** 2, gaussian)
        force = depths[m].sum() / widths[m] ** 2
        for i in range(size):
            weight[i] += force * gaussian[i]
    weight, outside = np.abs(weight * light) * radii * radii, 0.0
    for i in range(size - 1, -1, -1):
        outside = growth[i] * outside + weight[i]
        pressure[i] = boost[i] * outside

    energy = pressure * radii**3 / (near * near + radii * radii)
    first, excluded, limit = 0, energy[0], _NEGLIGIBLE * energy.sum()
    while first < size - 1 and excluded + energy[first + 1] < limit:
        first += 1
        excluded += energy[first]

    seen = 0.0  # how much of a unit weight at this radius reaches the observer, from all radii inside it
    for i in range(size):
        seen = seen * growth[max(i - 1, 0)] + boost[i] * radii[i] ** 3 / (far * far + radii[i] ** 2)
        energy[i] = weight[i] * seen
    last, excluded, limit = size - 1, energy[-1], _NEGLIGIBLE * energy.sum()
    while last > first and excluded + energy[last - 1] < limit:
        last -= 1
        excluded += energy[last]
    return first, last, energy[-4:].sum() / (energy.sum() + 1e-300)


@kernel(REALS, REALS, REALS, INTEGER, REAL, reorder_sums=True)
def _share_at_ends(radii: Array, light: Array, pressure: Array, stride: int, r_max: float) -> float:
    """The largest share that the grid's first or last e-fold has in the flux or energy within ``r_max``."""
    flux = energy = end_flux = end_energy = 0.0
    for i in range(0, radii.size, stride):
        seen = radii[i] ** 3 / (r_max * r_max + radii[i] * radii[i])
        flux += seen * light[i]
        energy += seen * pressure[i]
        if i == 0 or i + stride >= radii.size:
            end_flux += seen * abs(light[i])
            end_energy += seen * abs(pressure[i])
    share = max(end_flux / (abs(flux) + 1e-300), end_energy / (abs(energy) + 1e-300))
    return share / math.log(radii[stride] / radii[0])
