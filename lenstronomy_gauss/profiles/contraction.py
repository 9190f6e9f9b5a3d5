"""An NFW halo that has contracted, or expanded, in response to the stars.

The shell that began at r_i would fall to the r_b at which ``r_b (M_stars(r_b) + d M_i(r_i)) = r_i M_i(r_i)``,
where d is the dark matter fraction. It ends at ``r_i (r_b / r_i)**nu``. For each final radius, Newton's
method finds ``u = ln(r_b / r_i)``, in which that equation is nearly linear.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc

from ..compiled import REAL, REALS, kernel, subroutine
from ..decomposition.lattice import FIT_LATTICE, SAMPLE_RANGE
from ..decomposition.method import best_decomposition
from ..decomposition.remainder import Decomposition
from ..lensing.resampling import PER_OCTAVE, on_lattice
from ..lensing.tables import WIDTH_OCTAVES
from ..mixture import Array, GaussianMixture, ImpossibleModel

SCALE = 4.0  # arcsec: the Gaussians are checked from 0.0005 to 2000 arcsec
_RADII = SCALE * FIT_LATTICE.radii
_FIRST, _LAST = (PER_OCTAVE * end for end in SAMPLE_RANGE)  # the stars' table, in steps of the widths
_STEP = math.log(2) / PER_OCTAVE
_POINTS = 10  # of the polynomial that interpolates it
_BARYCENTRIC = np.array([(-1) ** k * math.comb(_POINTS - 1, k) for k in range(_POINTS)], float)
_RESOLVED = 2e-4  # arcsec: further in, a decomposition of the stars holds only their total


def contracted(
    stars: Sequence[GaussianMixture], mass: float, r200: float, Rs: float, nu: float, tolerance: float
) -> Decomposition:
    """The Gaussians, on the lattice of `SCALE`, of an initial NFW with ``mass`` (arcsec**2) in ``r200``."""
    enclosed, growth = np.maximum(sum(map(_tabulated, stars)), 0)
    dark = 1 - _interpolate(enclosed, growth, math.log(r200 / SCALE))[0] * r200**2 / mass
    if not dark > 0:
        raise ImpossibleModel("the stars inside r200 outweigh M200, which includes them")
    density = _density(_RADII, enclosed, growth, mass / _nfw_mass(r200 / Rs), Rs, dark, nu)
    if not (np.isfinite(density).all() and (density[_RADII > _RESOLVED] > 0).all()):
        raise ImpossibleModel(f"with nu={nu:g}, the halo's shells cross")
    return best_decomposition(np.zeros_like, SCALE, 3, tolerance, lambda: None, density)


def _tabulated(stars: GaussianMixture) -> Array:
    """``M / r**2`` and ``(dM / dln r) / r**2`` of the spherical deprojection, in two rows."""
    lattice, reach = on_lattice(stars, SCALE), PER_OCTAVE * WIDTH_OCTAVES
    first, last = lattice.indices[[0, -1]] if len(lattice) else (0, 0)
    amplitudes = np.zeros(last - first + 1)
    amplitudes[lattice.indices - first] = lattice.amplitudes
    window = slice(reach - last, reach - first + _LAST - _FIRST)
    return np.array([np.convolve(row[window], amplitudes, "valid") for row in _one_gaussian()])


@functools.cache
def _one_gaussian() -> Array:
    """The rows of `_tabulated` for one Gaussian of unit amplitude, at every ratio of radius to width."""
    reach = PER_OCTAVE * WIDTH_OCTAVES
    s = 0.5 * np.exp(2 * _STEP * np.arange(_FIRST - reach, _LAST + reach))
    return np.array([np.pi * gammainc(1.5, s) / s, np.where(s < 100, 4 * np.sqrt(np.pi * s) * np.exp(-s), 0)])


def _nfw_mass(x: float) -> float:
    return math.log1p(x) - x / (1 + x)


@subroutine
def _initial_mass(x: float) -> float:
    """The dimensionless mass of an NFW halo inside ``x = r / Rs``, divided by ``x**2``."""
    if x < 2e-3:
        return 1 / 2 - x * (2 / 3 - x * (3 / 4 - x * (4 / 5 - x * 5 / 6)))
    return (math.log1p(x) - x / (1 + x)) / (x * x)


@subroutine
def _interpolated(enclosed: Array, growth: Array, log_radius: float) -> tuple[float, float]:
    """Both tables at ``SCALE exp(log_radius)``. Beyond their ends, they keep their last values."""
    position = min(max(log_radius / _STEP - _FIRST, _POINTS / 2), enclosed.size - 1 - _POINTS / 2)
    first, total, one, other = int(position) + 1 - _POINTS // 2, 0.0, 0.0, 0.0
    for k in range(_POINTS):
        weight = _BARYCENTRIC[k] / (position - (first + k) + 1e-100)
        total += weight
        one += weight * enclosed[first + k]
        other += weight * growth[first + k]
    return max(one / total, 0.0), max(other / total, 0.0)


@kernel(REALS, REALS, REAL)
def _interpolate(enclosed: Array, growth: Array, log_radius: float) -> tuple[float, float]:
    return _interpolated(enclosed, growth, log_radius)


@kernel(REALS, REALS, REALS, REAL, REAL, REAL, REAL)
def _density(
    radii: Array, enclosed: Array, growth: Array, amplitude: float, Rs: float, dark: float, nu: float
) -> Array:
    """The contracted density, solved from the outside in; each shell's first guess is extrapolated."""
    density, u, trend = np.empty(radii.size), -math.log(dark), 0.0
    step, log_radius = math.log(radii[1] / radii[0]), math.log(radii[-1] / SCALE)
    for i in range(radii.size - 1, -1, -1):
        for _ in range(50):
            x = radii[i] / Rs * math.exp(-nu * u)
            shape = _initial_mass(x)
            slope = 1 / (shape * (1 + x) ** 2)  # dln M_i / dln r_i
            stars, rise = _interpolated(enclosed, growth, log_radius + (1 - nu) * u)
            unit = Rs**2 * math.exp(2 * u) / (amplitude * shape)  # r_b**2 / M_i
            total = dark + stars * unit
            derivative = 1 + ((1 - nu) * rise + nu * slope * stars) * unit / total
            change = -(u + math.log(total)) / derivative
            u += min(max(change, -1.0), 1.0)
            if abs(change) < 1e-9:
                break
        before, trend = trend, (slope * stars - rise) * unit / total / derivative  # du / dln r
        density[i] = (
            dark * amplitude * shape * x * x * slope * (1 - nu * trend) / (4 * math.pi * radii[i] ** 3)
        )
        u, log_radius = u - step * (1.5 * trend - 0.5 * before), log_radius - step
    return density
