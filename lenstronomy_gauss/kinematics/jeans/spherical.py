"""The spherical Jeans equation, on a logarithmic grid of radii.

With light density l, enclosed mass M and ``f = exp(2 integral of beta dln r)``, the radial pressure is::

    P(r) = (1 / f) integral from r to infinity of f l M / r**2 dr

and surface brightness times second moment is the integral of ``(1 - beta R**2 / r**2) P`` along the line of
sight. That integral and the seeing are fixed matrices (see `abel`). The Gaussians are summed before anything
is approximated, so amplitudes that cancel do no harm.
"""

import functools
import math

import numpy as np

from ...compiled import OUT_2D, REAL, REALS, kernel
from ...mixture import Array, GaussianMixture
from ..galaxy import CACHED_TRACERS, Galaxy
from ..numerics.interpolation import BEFORE, POINTS, gauss_legendre, stencil
from ..observing.observation import Observation
from .abel import Projection, projection
from .anisotropy import Anisotropy, warn_if_unresolved
from .extent import warn_if_cut_off
from .outer_light import extrapolated, truncated
from .shells import STEP, add_mixture

_NODES, _WEIGHTS = gauss_legendre(3)
_AT_NODES = stencil(_NODES)[1]


def spherical_moments(
    galaxy: Galaxy, anisotropy: Anisotropy | Array, observation: Observation, power_law_tail: bool = False
) -> Array:
    """Flux, and flux times second moment in arcsec, in each segment: two rows.

    ``anisotropy`` is one profile, or a constant beta for each light Gaussian. Light with a ``power_law_tail``
    is extrapolated beyond the last radius.
    """
    sampling = observation.sampling(*galaxy.center)
    sky = projection(observation.seeing, sampling.r_max)
    mass = np.full(sky.radii.size, galaxy.point_mass, dtype=float)
    for _, mixture in galaxy.mass:
        add_mixture(mixture, sky.radii, True, mass)
    radii, populations = sky.radii, _populations(galaxy.tracer, anisotropy, sky)
    if power_law_tail:
        radii, mass = extrapolated(radii, 1), extrapolated(mass, 2)
        populations = [(extrapolated(density, -1), curve) for density, curve in populations]
    sums = np.zeros((3, radii.size))
    for density, curve in populations:
        warn_if_unresolved(curve)
        _add_pressure(radii, density, mass, *curve, sums)
    warn_if_cut_off(radii, sums[0], sums[1], 4, sampling.r_max)
    return sky.observe(truncated(sums, sky.radii.size) if power_law_tail else sums, sampling, galaxy.center)


def _populations(
    tracer: tuple[GaussianMixture, ...], anisotropy: Anisotropy | Array, sky: Projection
) -> list[tuple[Array, Anisotropy]]:
    """The density of the light that has each anisotropy."""
    if isinstance(anisotropy, Anisotropy):
        return [(_density(tracer, None, sky), anisotropy)]
    return [
        (_density(tracer, (anisotropy == beta).tobytes(), sky), Anisotropy(beta, beta))
        for beta in np.unique(anisotropy)
    ]


@functools.lru_cache(maxsize=4 * CACHED_TRACERS)
def _density(tracer: tuple[GaussianMixture, ...], chosen: bytes | None, sky: Projection) -> Array:
    """The density of the whole tracer, or of the Gaussians that a mask picks."""
    if chosen is not None:
        columns = np.concatenate([[mixture.amplitudes, mixture.widths] for mixture in tracer], axis=1)
        tracer = (GaussianMixture(*columns[:, np.frombuffer(chosen, bool)]),)
    density = np.zeros(sky.radii.size)
    for mixture in tracer:
        add_mixture(mixture, sky.radii, False, density)
    return density


@kernel(REALS, REALS, REALS, REAL, REAL, REAL, REAL, OUT_2D)
def _add_pressure(
    radii: Array,
    light: Array,
    mass: Array,
    inner: float,
    outer: float,
    radius: float,
    sharpness: float,
    sums: Array,
) -> None:
    """Add the light, the radial pressure and beta times that pressure to the rows of ``sums``.

    The integral runs inwards an interval at a time. Only ``l M / r`` is interpolated, since f is known
    exactly, and only ratios of f are formed, since f itself can overflow.
    """
    size, change = radii.size, outer - inner
    weight = np.zeros(size + POINTS)
    for i in range(size):
        weight[i + BEFORE] = light[i] * mass[i] / radii[i]
    weight[:BEFORE] = weight[BEFORE]
    offsets = np.append(_NODES, 1.0) * STEP
    inner_ratios, outer_ratios = np.exp(2 * inner * offsets), np.exp(2 * outer * offsets)
    rises, ratios = np.expm1(sharpness * offsets), inner_ratios.copy()
    pressure = 0.0
    for i in range(size - 1, -1, -1):
        turned = 0.0  # how far beta has gone from its inner to its outer value
        if change != 0:
            x = sharpness * (math.log(radii[0] / radius) + i * STEP)
            turned = 0.0 if x < -18 else 1.0 if x > 18 else 1 / (1 + math.exp(-x))
            for k in range(offsets.size):
                if turned == 0:
                    ratios[k] = inner_ratios[k]
                elif turned == 1:
                    ratios[k] = outer_ratios[k]
                else:
                    ratios[k] = inner_ratios[k] * (1 + turned * rises[k]) ** (2 * change / sharpness)
        pressure *= ratios[-1]
        for k in range(_NODES.size):
            value = 0.0
            for m in range(POINTS):
                value += _AT_NODES[k, m] * weight[i + m]
            pressure += STEP * _WEIGHTS[k] * ratios[k] * value
        sums[0, i] += light[i]
        sums[1, i] += pressure
        sums[2, i] += (inner + change * turned) * pressure
