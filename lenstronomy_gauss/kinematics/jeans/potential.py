"""The potential of spheroidal Gaussians, itself as a table of Gaussians.

A Gaussian of mass M, equatorial width s and intrinsic axis ratio q (above 1 if prolate) has, with
``e = 1 - q**2``::

    Phi = -sqrt(2 / pi) (M / s) integral from 0 to 1 of sqrt(w) exp(-u**2 (R**2 + w z**2) / (2 s**2)) du

where ``w = 1 / (1 - e u**2)``. The integrand is a Gaussian of width ``s / u`` and axis ratio ``w**-0.5``.
Interpolating it in both puts every mass component, and every u, on one small table, so the cost of the Jeans
solution does not depend on how many Gaussians the mass has.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import OUT_2D, REAL, REALS, kernel, subroutine
from ...mixture import Array, GaussianMixture, LatticeMixture
from ..galaxy import Galaxy, deproject
from ..numerics.interpolation import BEFORE, POINTS, fill_stencil, gauss_legendre

_NODES, _WEIGHTS = gauss_legendre(4)


class Potential(NamedTuple):
    """``Phi = -sum(depths[m, n] * exp(-(R**2 + inv_q2s[n] * z**2) / (2 * widths[m]**2)))``, in arcsec."""

    depths: Array
    widths: Array
    inv_q2s: Array


def potential(
    galaxy: Galaxy, inclination: float, prolate: bool, smallest: float, largest: float
) -> Potential:
    """The galaxy's potential, for forces at radii well between ``smallest`` and ``largest`` arcsec."""
    masses, widths, flattening = deproject((mixture for _, mixture in galaxy.mass), inclination, prolate)
    step = math.log(2) / max((_per_octave(mixture) for _, mixture in galaxy.mass), default=4)
    table_widths = smallest * np.exp(step * np.arange(int(math.log(largest / smallest) / step)))

    span = -2 * math.log(flattening.max(initial=1.0) if prolate else flattening.min(initial=1.0))
    count = 1 if abs(span) < 1e-9 else 3 + int(4.5 * math.sqrt(abs(span)) + 0.6 * abs(span))
    log_inv_q2s = span * np.sin(np.linspace(0, np.pi / 2, count)) ** 2  # Chebyshev's, from exactly 0

    positions = np.log(widths / smallest) / step
    point = positions < BEFORE
    depths = np.zeros((count, table_widths.size))
    depths[0] = (galaxy.point_mass + masses[point].sum()) * step / table_widths
    _add_spheroids(
        (masses / widths)[~point], positions[~point], flattening[~point], step, log_inv_q2s, depths
    )
    return Potential(
        np.ascontiguousarray(math.sqrt(2 / math.pi) * depths.T), table_widths, np.exp(log_inv_q2s)
    )


def _per_octave(mixture: GaussianMixture) -> int:
    """The number of widths per octave that a mixture needs in the table.

    On a table as fine as its own lattice, all of a mixture's Gaussians get the same interpolation weights,
    so amplitudes that cancel in the profile still cancel in the table.
    """
    if isinstance(mixture, LatticeMixture):
        return 4 if mixture.per_octave <= 4 else 8
    return 8 if (mixture.amplitudes < 0).any() else 4


@kernel(REALS, REALS, REALS, REAL, REALS, OUT_2D)
def _add_spheroids(
    strengths: Array, positions: Array, flattening: Array, step: float, log_inv_q2s: Array, depths: Array
) -> None:
    """Put each run of Gaussians of one shape on the table's widths, then convolve with its response."""
    size = depths.shape[1]
    line, weights = np.zeros(size + POINTS), np.empty(POINTS)
    for j in range(strengths.size):
        node = int(positions[j])
        if node < size:
            fill_stencil(positions[j] - node, weights)
            for m in range(POINTS):
                line[node - BEFORE + m] += strengths[j] * weights[m]
        if j + 1 < strengths.size and flattening[j + 1] == flattening[j]:
            continue
        response = _response(flattening[j], step, log_inv_q2s, size)
        for m in range(size):
            if line[m] != 0:
                start = max(m - BEFORE, 0)
                for n in range(log_inv_q2s.size):
                    target, source = depths[n, start:], response[n, start - m + BEFORE :]
                    for i in range(target.size):
                        target[i] += line[m] * source[i]
        line[:] = 0


@subroutine
def _response(q: float, step: float, log_inv_q2s: Array, size: int) -> Array:
    """The table of one Gaussian with ``M / s = 1`` that sits on node ``BEFORE``.

    The integral runs over ln y, with ``y = u sqrt(w)``, in which it is smooth however flat the Gaussian is.
    For a prolate one, ln u is as good.
    """
    count, e = log_inv_q2s.size, 1 - q * q
    response, weights = np.zeros((count, size + 2 * POINTS)), np.empty(POINTS)
    panel, top = 2 * step, max(-math.log(q), 0.0)
    for index in range(int((top + size * step) / panel) + 1):
        for k in range(_NODES.size):
            log_t = top - panel * (index + _NODES[k])
            t = math.exp(log_t)
            if e >= 0:
                log_w, weight = math.log1p(e * t * t), t / (1 + e * t * t)
                position = max(0.5 * log_w - log_t, 0.0) / step
            else:
                log_w, weight = -math.log1p(-e * t * t), t / math.sqrt(1 - e * t * t)
                position = -log_t / step
            node, flattened = int(position), count > 1 and abs(log_w) > 1e-9
            fill_stencil(position - node, weights)
            for n in range(count if flattened else 1):
                share = panel * _WEIGHTS[k] * weight
                if flattened:
                    for other in range(count):
                        if other != n:
                            share *= (log_w - log_inv_q2s[other]) / (log_inv_q2s[n] - log_inv_q2s[other])
                for m in range(POINTS):
                    response[n, node + m] += share * weights[m]
    return response
