"""Isotropic, spherical Jeans models by brute force, from what lenstronomy's own classes compute."""

import functools

import numpy as np
from scipy.interpolate import CubicSpline

from ..kinematics import direct

EDGES = [0.0, 0.25, 0.7, 2.0]
_LOG_R = np.arange(-22, 14, 0.01)
RADII = np.exp(_LOG_R)
_T = np.arange(0.025, 30, 0.05)


def deprojected(projection, inner, outer=1e5, step=0.02):
    """Abel's inverse of a function of radius that can be trusted from ``inner`` to ``outer``."""
    log_R = np.arange(np.log(inner), np.log(outer), step)
    slope = CubicSpline(log_R, projection(np.exp(log_R))).derivative()
    along = log_R[:, None] + np.log(np.cosh(_T))
    terms = slope(np.minimum(along, log_R[-1])) * np.exp(-along) * (along < log_R[-1])
    table = CubicSpline(log_R, -0.05 / np.pi * terms.sum(axis=1))
    return table(np.clip(_LOG_R, *log_R[[0, -1]])) * (log_R[-1] > _LOG_R)


def mass_from_deflection(deflection, inner=1e-6, outer=1e7):
    """The mean convergence is the projection of ``M(r) / (2 pi r**3)``."""
    return 2 * np.pi * RADII**3 * deprojected(lambda R: deflection(R) / R, inner, outer)


def mass_from_density(density):
    return CubicSpline(_LOG_R, 4 * np.pi * RADII**3 * density(RADII)).antiderivative()(_LOG_R)


@functools.cache
def _windows(fwhm):
    """What each annulus gets of a shell's light, and of its light times its force."""
    R, share = RADII[:, None] / np.cosh(_T), np.cosh(_T) ** -2
    seen = np.array([direct.annulus(*EDGES[i : i + 2], fwhm)(R, 0) for i in range(len(EDGES) - 1)])
    return seen @ share * RADII**3, seen @ (share * np.tanh(_T) ** 2) * RADII**2


def dispersions(mass, light, fwhm):
    """In km/s in each annulus, for an enclosed mass and a density of light at RADII."""
    flux, moment = _windows(fwhm)
    return np.sqrt(direct.KM2_PER_ARCSEC * (moment @ (light * mass)) / (flux @ light))
