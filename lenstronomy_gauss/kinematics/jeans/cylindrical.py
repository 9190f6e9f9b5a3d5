"""The axisymmetric Jeans equations in closed form: cylindrical alignment, with constant anisotropy.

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

from ...compiled import OUT_2D, REAL, REALS, REALS_2D, kernel
from ...mixture import Array
from ..galaxy import Spheroids
from ..observing.image import SkyGrid, fill_gaussian
from .potential import Potential

_NEGLIGIBLE = 1e-9  # a pair of Gaussians with a smaller share of the observed energy is skipped


def cylindrical_image(
    light: Spheroids, potential: Potential, beta: float | Array, inclination: float, sky_grid: SkyGrid
) -> Array:
    """Surface brightness times second moment, with x along the line of nodes.

    ``beta = 1 - <v_z**2> / <v_R**2>`` is one number, or one for each light Gaussian.
    """
    b, nodes = np.ones_like(light.masses) / (1 - beta), sky_grid.axis.nodes
    shares, image = np.empty((b.size, potential.widths.size)), np.zeros((nodes.size, nodes.size))
    _energy_shares(*light[:2], *potential[:2], sky_grid.blur, sky_grid.r_max, shares)
    # The shares are those of round Gaussians in all the light. A pair may contribute far more than that in a
    # prolate galaxy, in the vertical motion of a thin one, or at the light's faint edge.
    long, thin = light.flattening.max(initial=1.0), 0.5 / light.flattening.min(initial=0.5)
    shares *= long**2 * thin**4 * (100 if sky_grid.steep else 1)
    _add_moment(*light, b, *potential, shares, math.sin(inclination) ** 2, sky_grid.blur, nodes, image)
    return image


@kernel(REALS, REALS, REALS_2D, REALS, REAL, REAL, OUT_2D, reorder_sums=True)
def _energy_shares(
    fluxes: Array,
    widths: Array,
    depths: Array,
    potential_widths: Array,
    seeing: float,
    r_max: float,
    out: Array,
) -> None:
    """Bound each pair's share of the kinetic energy seen in the central seeing disc, or within ``r_max``."""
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
            far[k, m] = energy / (own * kept + seeing**2 + r_max**2)
            near_total += near[k, m] * net[m]
            far_total += far[k, m] * net[m]
    for k in range(fluxes.size):
        for m in range(net.size):
            out[k, m] = bound[m] * max(abs(near[k, m] / near_total), abs(far[k, m] / far_total))


@kernel(REALS, REALS, REALS, REALS, REALS_2D, REALS, REALS, REALS_2D, REAL, REAL, REALS, OUT_2D)
def _add_moment(
    fluxes: Array,
    widths: Array,
    flattening: Array,
    b: Array,
    depths: Array,
    potential_widths: Array,
    inv_q2s: Array,
    shares: Array,
    sin2: float,
    seeing: float,
    nodes: Array,
    out: Array,
) -> None:
    """Add surface brightness times second moment under Gaussian ``seeing``, on ``nodes`` by ``nodes``."""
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
            for n in range(inv_q2s.size):  # the axis ratio changes nothing along x
                sharp_z = 1 / (c + t * inv_q2s[n])
                variance_y = sin2 * sharp_z + (1 - sin2) * sharp_x + blur
                p = t * inv_q2s[n] * sharp_z
                peak = fluxes[k] * depths[m, n] * a * sharp_x / (2 * math.pi)
                peak *= math.sqrt(c * sharp_z / (variance_x * variance_y))
                rotation = peak * sin2 * (t - b[k] * p * (a + t))
                level = peak * p * (1 - sin2 + b[k] * sin2) + rotation * kept * blur
                fill_gaussian(nodes, variance_y, gaussian)
                for j in range(size):
                    constant[j] += level * gaussian[j]
                    quadratic[j] += rotation * gaussian[j]
            fill_gaussian(nodes, variance_x, gaussian)
            for i in range(size):
                first = gaussian[i]
                if first == 0:
                    break
                second = first * (kept * nodes[i]) ** 2
                for j in range(size):
                    out[i, j] += first * constant[j] + second * quadratic[j]
