"""The axisymmetric Jeans equations with a velocity ellipsoid aligned with the cylindrical coordinates.

This is the solution of Cappellari (2008) as given in section 3.1 of Shajib (2019), with the integral over u
and the sum over mass Gaussians done first (see `potential`). A light Gaussian
``l0 exp(-(a R**2 + c z**2) / 2)`` with ``b = 1 / (1 - beta)``, in one term
``-W exp(-t (R**2 + w z**2) / 2)`` of the potential, has::

    l <v_los**2> = l0 W [p (cos(i)**2 + b sin(i)**2) + (t - b p (a + t)) x**2 sin(i)**2] E

with ``p = t w / (c + t w)`` and E the product of the two exponentials. Its projection is a Gaussian on the
sky times a quadratic in x, which Gaussian seeing convolves analytically. All terms are summed on one
quadrant of the sky before anything is interpolated there, so amplitudes that cancel do no harm.
"""

import math

import numpy as np

from ..compiled import OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ..mixture import Array, ImpossibleModel
from . import image
from .galaxy import Galaxy, deproject
from .observation import Observation
from .potential import potential
from .seeing import Seeing
from .spherical import OCTAVES_BELOW_SEEING, OCTAVES_BEYOND_APERTURE

_NEGLIGIBLE = 1e-9  # a pair of Gaussians with a smaller share of the observed energy is skipped


def axisymmetric_moments(
    galaxy: Galaxy, beta: float | Array, inclination: float, observation: Observation
) -> Array:
    """Flux, and flux times second moment in arcsec, in each segment: two rows.

    ``beta = 1 - <v_z**2> / <v_R**2>`` is one number, or one for each light Gaussian. ``inclination`` is in
    radians, pi/2 being edge-on.
    """
    galaxy.check_inclination(inclination)
    if np.max(beta) >= 1:
        raise ImpossibleModel(
            f"anisotropy: beta must be below 1 in an axisymmetric model, got {np.max(beta)}"
        )
    sampling, seeing = observation.sampling(*galaxy.center), observation.seeing
    narrowest, target = seeing.widths[0], image.observed_axis(galaxy, seeing, sampling.reach)
    one_gaussian = len(seeing.widths) == 1
    axis = target if one_gaussian else image.source_axis(target, seeing, 2 * narrowest)

    smallest, largest = narrowest / 2**OCTAVES_BELOW_SEEING, sampling.reach * 2**OCTAVES_BEYOND_APERTURE
    depths, potential_widths, squashes = potential(galaxy, inclination, smallest, largest)
    fluxes, widths, flattening = deproject(galaxy.light, inclination)
    b = np.ones_like(fluxes) / (1 - beta)
    shares = np.empty((fluxes.size, potential_widths.size))
    _energy_shares(fluxes, widths, depths, potential_widths, narrowest, sampling.reach, shares)

    images, sin2, nodes = np.zeros((2, axis.size, axis.size)), math.sin(inclination) ** 2, axis.nodes
    add_light(fluxes, widths, flattening, sin2, narrowest, nodes, images[0])
    _add_moment(
        *(fluxes, widths, flattening, b, depths, potential_widths, squashes, shares),
        *(sin2, narrowest, nodes, images[1]),
    )
    if not one_gaussian:
        rest = Seeing(tuple(math.sqrt(width**2 - narrowest**2) for width in seeing.widths), seeing.fractions)
        images = image.blurred(images, axis, target, rest)
    return image.integrate(images, target, galaxy, sampling)


@kernel(REALS, REALS, REALS_2D, REALS, REAL, REAL, OUT_2D, reorder_sums=True)
def _energy_shares(
    fluxes: Array,
    widths: Array,
    depths: Array,
    potential_widths: Array,
    seeing: float,
    reach: float,
    out: Array,
) -> None:
    """Bound each pair's share of the kinetic energy seen in the central seeing disc, or within reach."""
    net, bound = depths.sum(axis=1), np.abs(depths).sum(axis=1)
    near, far = np.empty_like(out), out
    near_total = far_total = 1e-300
    for k in range(fluxes.size):
        own = widths[k] ** 2
        for m in range(net.size):
            other = potential_widths[m] ** 2
            kept = other / (own + other)  # the product's variance, over the light's
            energy = fluxes[k] * own / (own + other) * kept * math.sqrt(kept)
            near[k, m] = energy / (own * kept + 2 * seeing**2)
            far[k, m] = energy / (own * kept + seeing**2 + reach**2)
            near_total += near[k, m] * net[m]
            far_total += far[k, m] * net[m]
    for k in range(fluxes.size):
        for m in range(net.size):
            out[k, m] = bound[m] * max(abs(near[k, m] / near_total), abs(far[k, m] / far_total))


@subroutine
def _fill_gaussian(x: Array, variance: float, out: Array) -> None:
    """``exp(-x**2 / (2 variance))`` as a Taylor polynomial squared seven times, which vectorises."""
    rate = 0.5 / 128 / variance
    for i in range(x.size):
        s = rate * x[i] * x[i]
        t = -min(s, 0.4)
        tail = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))))
        e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * tail)))))
        e *= e
        e *= e
        e *= e
        e *= e
        e *= e
        e *= e
        out[i] = e * e if s < 0.4 else 0.0


@kernel(REALS, REALS, REALS, REAL, REAL, REALS, OUT_2D)
def add_light(
    fluxes: Array, widths: Array, flattening: Array, sin2: float, seeing: float, nodes: Array, out: Array
) -> None:
    """Add the brightness of oblate Gaussians behind Gaussian ``seeing``, on ``nodes`` by ``nodes``."""
    along_x, along_y = np.empty(nodes.size), np.empty(nodes.size)
    for k in range(fluxes.size):
        variance_x = widths[k] ** 2 + seeing**2
        variance_y = widths[k] ** 2 * (1 - sin2 + sin2 * flattening[k] ** 2) + seeing**2
        _fill_gaussian(nodes, variance_x, along_x)
        _fill_gaussian(nodes, variance_y, along_y)
        peak = fluxes[k] / (2 * math.pi * math.sqrt(variance_x * variance_y))
        for i in range(nodes.size):
            for j in range(nodes.size):
                out[i, j] += peak * along_x[i] * along_y[j]


@kernel(REALS, REALS, REALS, REALS, REALS_2D, REALS, REALS, REALS_2D, REAL, REAL, REALS, OUT_2D)
def _add_moment(
    fluxes: Array,
    widths: Array,
    flattening: Array,
    b: Array,
    depths: Array,
    potential_widths: Array,
    squashes: Array,
    shares: Array,
    sin2: float,
    seeing: float,
    nodes: Array,
    out: Array,
) -> None:
    """Add surface brightness times second moment behind Gaussian ``seeing``, on ``nodes`` by ``nodes``."""
    size, blur = nodes.size, seeing * seeing
    gaussian, constant, quadratic = np.empty(size), np.empty(size), np.empty(size)
    for k in range(fluxes.size):
        a = 1 / widths[k] ** 2
        c = a / flattening[k] ** 2
        for m in range(potential_widths.size):
            if shares[k, m] < _NEGLIGIBLE:
                continue
            t = 1 / potential_widths[m] ** 2
            sharp_x = 1 / (a + t)
            variance_x = sharp_x + blur
            kept = sharp_x / variance_x
            for j in range(size):
                constant[j] = quadratic[j] = 0.0
            for n in range(squashes.size):  # the squash changes nothing along x
                sharp_z = 1 / (c + t * squashes[n])
                variance_y = sin2 * sharp_z + (1 - sin2) * sharp_x + blur
                p = t * squashes[n] * sharp_z
                peak = fluxes[k] * depths[m, n] * a * sharp_x / (2 * math.pi)
                peak *= math.sqrt(c * sharp_z / (variance_x * variance_y))
                rotation = peak * sin2 * (t - b[k] * p * (a + t))
                level = peak * p * (1 - sin2 + b[k] * sin2) + rotation * kept * blur
                _fill_gaussian(nodes, variance_y, gaussian)
                for j in range(size):
                    constant[j] += level * gaussian[j]
                    quadratic[j] += rotation * gaussian[j]
            _fill_gaussian(nodes, variance_x, gaussian)
            for i in range(size):
                first = gaussian[i]
                if first == 0:
                    break
                second = first * (kept * nodes[i]) ** 2
                for j in range(size):
                    out[i, j] += first * constant[j] + second * quadratic[j]
