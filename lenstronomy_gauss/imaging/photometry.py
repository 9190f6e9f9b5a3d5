"""The flux, size and magnification of a reconstructed source.

A constant in the source is a constant in the image, so no fit can tell a pedestal from the sky. The outskirts
of a source are also lost in the noise. A Sersic profile and a constant, fitted to the reconstruction, supply
both; the reconstruction's own residuals about them are then added back, as by Szomoru et al. (2010).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import gammainc, gammaln

from ..mixture import Array
from .source import Source

_INDEX = math.log(1.5), 0.35  # the mean and the width of the prior of ln(Sersic index)
_LOWER, _UPPER = np.array([[-9, -3, -3, -4, -0.7, -0.7, -1.2, -9], [9, 3, 3, 2.5, 0.7, 0.7, 1.4, 9]])
_APERTURE = 3.0  # half-light radii, or rms radii of the bright part if that is more
_STEPS = np.linspace(-1, 1, 61)
_CLUMP, _CORRELATED = 1.0, 6.0  # in sigma: where residuals lose weight; and the factor for their correlation
_MOST_RAYS = 1500


class Photometry(NamedTuple):
    """A source's ``flux``, its circularised ``half_light_radius`` in arcsec, and the flux of its images.

    Fluxes are summed over pixels, and the ``pedestal`` is the flux of one. ``sersic`` is the fitted profile.
    """

    flux: float
    half_light_radius: float
    lensed_flux: float
    pedestal: float
    sersic: Array


def photometry(
    source: Source, rays: np.ndarray, weights: Array, all_rays: np.ndarray, pixel: float, start: Array | None
) -> Photometry:
    """Measure a source, which the pixels with these ``rays`` and inverse noise ``weights`` have shown.

    ``all_rays`` are those of every pixel, fitted or not, and ``pixel`` is the pixel scale. ``start`` is the
    ``sersic`` of a similar source.
    """
    center, size = source.grid.center, source.grid.size
    rays, weights = _thinned(rays, weights, center, size)
    observed = source.at(rays)
    peak = float(observed.max())

    def profile(parameters: Array, points: np.ndarray) -> Array:
        n = math.exp(parameters[6])
        radii = np.abs(_circularised(parameters, (points - center) / size)) + 1e-3
        return peak * np.exp(parameters[0] - _b(n) * (radii ** (1 / n) - 1))

    def residuals(parameters: Array) -> Array:
        misfit = (profile(parameters, rays) + peak * parameters[7] - observed) * weights
        softened = misfit / (1 + (misfit / _CLUMP) ** 2) ** 0.25  # a real source has clumps
        return np.append(softened, (parameters[6] - _INDEX[0]) / _INDEX[1] * _CORRELATED)

    start = np.array([-1.5, 0, 0, 0, 0, 0, 0, 0]) if start is None else start
    sersic = least_squares(residuals, start, bounds=(_LOWER, _UPPER), ftol=1e-5, max_nfev=50).x
    n, radius, pedestal = math.exp(sersic[6]), size * math.exp(sersic[3]), peak * sersic[7]
    total = peak * math.exp(sersic[0] + _b(n) + gammaln(2 * n + 1) - 2 * n * math.log(_b(n)))
    total *= math.pi * (radius / pixel) ** 2
    reach = _APERTURE * max(radius, size)

    def rest(points: np.ndarray) -> Array:
        inside = np.abs(points - center) < reach
        return (source.at(points) - pedestal - profile(sersic, points)) * inside

    step = reach * (_STEPS[1] - _STEPS[0])
    grid = center + reach * (_STEPS + 1j * _STEPS[:, None]).ravel()
    grid = grid[_covered(grid, rays, center)]
    extra, radii = rest(grid) * (step / pixel) ** 2, np.abs(_circularised(sersic, (grid - center) / size))
    flux, scales = total + extra.sum(), np.geomspace(0.1, 10, 100)
    growth = total * gammainc(2 * n, _b(n) * scales ** (1 / n)) + (radii < scales[:, None]) @ extra
    half = radius * np.interp(flux / 2, np.maximum.accumulate(growth), scales)
    seen = all_rays[_covered(all_rays, rays, center)]
    return Photometry(flux, float(half), profile(sersic, all_rays).sum() + rest(seen).sum(), pedestal, sersic)


def _b(n: float) -> float:
    return 2 * n - 1 / 3 + 0.00988 / n


def _circularised(sersic: Array, points: np.ndarray) -> np.ndarray:
    """The points about a profile's centre, on its own ellipse, in units of its half-light radius."""
    offsets, ellipticity = points - complex(*sersic[1:3]), complex(*sersic[4:6])
    ellipticity /= max(abs(ellipticity) / 0.8, 1)
    return (offsets - ellipticity * offsets.conj()) / (
        math.sqrt(1 - abs(ellipticity) ** 2) * math.exp(sersic[3])
    )


def _thinned(rays: np.ndarray, weights: Array, center: complex, size: float) -> tuple[np.ndarray, Array]:
    """A sample of the rays that keeps more of those near the source, with weights that make up for it."""
    density = 1 / (1 + np.abs(rays - center) ** 2 / (2 * size) ** 2)
    density = np.minimum(density * _MOST_RAYS / density.sum(), 1)
    kept = np.diff(np.floor(np.cumsum(density)), prepend=0) > 0
    return rays[kept], weights[kept] / np.sqrt(density[kept])


def _covered(points: np.ndarray, rays: np.ndarray, center: complex) -> np.ndarray:
    """Whether each point lies inside the convex region of the source plane that these rays cover."""
    directions = np.exp(2j * np.pi * np.arange(12) / 12)[:, None]
    limits = ((rays - center) * directions).real.max(axis=1, keepdims=True)
    return (((points - center) * directions).real <= limits).all(axis=0)
