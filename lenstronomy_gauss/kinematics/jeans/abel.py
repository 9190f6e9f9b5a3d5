"""The projection of a spherical galaxy: the line-of-sight integral and the seeing as fixed matrices."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import i0e

from ...compiled import OUT_2D, REAL, REALS, REALS_2D, kernel
from ...mixture import Array
from ..numerics.interpolation import (
    BEFORE,
    MONOMIALS,
    POINTS,
    Axis,
    gauss_legendre,
    positions_on_axis,
    stencil,
    sum_rows,
)
from ..observing.observation import Sampling
from ..observing.seeing import Seeing
from .extent import OCTAVES_BELOW_SEEING, OCTAVES_BEYOND_APERTURE
from .shells import PER_OCTAVE, STEP

_AXIS_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Projection:
    """Matrices from functions of ``radii`` to their blurred projections at the nodes of ``axis``.

    ``tangential`` includes the factor ``R**2 / r**2``.
    """

    radii: Array
    axis: Axis
    plain: Array
    tangential: Array

    def observe(self, sums: Array, sampling: Sampling, center: tuple[float, float]) -> Array:
        """Flux and flux times second moment per segment, from rows of light, pressure and beta times that."""
        profile, values = np.empty((2, self.axis.size)), np.empty((sampling.x.size, 2))
        _project(self.plain, self.tangential, sums[0], sums[1], sums[2], profile)
        _interpolate(profile, self.axis.core, self.axis.step, sampling.x, sampling.y, *center, values)
        return sampling.integrate(values, self.axis.nodes, profile[0])


@kernel(REALS_2D, REALS_2D, REALS, REALS, REALS, OUT_2D, reorder_sums=True)
def _project(
    plain: Array, tangential: Array, light: Array, pressure: Array, beta_P: Array, out: Array
) -> None:
    for a in range(plain.shape[0]):
        brightness = moment = 0.0
        for i in range(light.size):
            brightness += plain[a, i] * light[i]
            moment += plain[a, i] * pressure[i] - tangential[a, i] * beta_P[i]
        out[0, a], out[1, a] = brightness, moment


@kernel(REALS_2D, REAL, REAL, REALS, REALS, REAL, REAL, OUT_2D)
def _interpolate(
    profile: Array, core: float, step: float, x: Array, y: Array, center_x: float, center_y: float, out: Array
) -> None:
    """Interpolate both rows at the points, from a polynomial for each interval of the axis."""
    polynomials = np.zeros((profile.shape[1] - POINTS // 2 + 1, POINTS, 2))
    for interval in range(len(polynomials)):
        for m in range(POINTS):
            node = interval - 1 - BEFORE + m
            node = max(node, -1 - node)
            for power in range(POINTS):
                polynomials[interval, power, 0] += MONOMIALS[m, power] * profile[0, node]
                polynomials[interval, power, 1] += MONOMIALS[m, power] * profile[1, node]
    positions = positions_on_axis(np.sqrt((x - center_x) ** 2 + (y - center_y) ** 2), core, step)
    for n in range(x.size):
        interval = int(positions[n])
        fraction, brightness, moment = positions[n] - interval, 0.0, 0.0
        for power in range(POINTS - 1, -1, -1):
            brightness = brightness * fraction + polynomials[interval, power, 0]
            moment = moment * fraction + polynomials[interval, power, 1]
        out[n, 0], out[n, 1] = brightness, moment


@functools.lru_cache(maxsize=64)
def projection(seeing: Seeing, r_max: float) -> Projection:
    """The matrices for points within ``r_max`` arcsec of the centre."""
    axis = Axis.covering(r_max, 2 * seeing.resolution, _AXIS_STEP)
    first = math.floor(math.log2(seeing.resolution)) - OCTAVES_BELOW_SEEING
    last = math.ceil(math.log2(r_max)) + OCTAVES_BEYOND_APERTURE
    radii = np.exp2(np.arange(first * PER_OCTAVE, last * PER_OCTAVE + 1) / PER_OCTAVE)
    blur = sum(
        fraction * _blur(axis.nodes, width, radii)
        for width, fraction in zip(seeing.widths, seeing.fractions, strict=True)
    )
    plain, tangential = (np.einsum("ai,ij->aj", blur * radii, _abel(radii.size, power)) for power in (0, 2))
    return Projection(radii, axis, plain, tangential)


def _abel(size: int, power: int) -> Array:
    """The matrix from g on the grid to the line-of-sight integral of ``g (R / r)**power``, over R.

    With ``r = R cosh(t)`` the integrand has no singularity. Each grid interval gets its own nodes.
    """
    edges = np.arccosh(np.exp(STEP * np.arange(size + 1)))
    unit, weights = gauss_legendre(6)
    lengths = np.diff(edges)[:, None]
    cosh = np.cosh(edges[:-1, None] + lengths * unit)
    nodes, shares = stencil(np.log(cosh) / STEP)
    terms = shares * (2 * lengths * weights * cosh ** (1 - power))[..., None]
    row = sum_rows(nodes[None] + BEFORE, terms[None], size + BEFORE)[0]
    column = np.zeros(size)
    column[: BEFORE + 1] = row[BEFORE::-1]
    matrix = toeplitz(column, row[BEFORE:])
    for i in range(BEFORE):  # the function is taken to be flat inside the grid's first radius
        matrix[i, 0] += row[: BEFORE - i].sum()
    return matrix


def _blur(targets: Array, width: float, radii: Array) -> Array:
    """The matrix from a round image at ``radii`` to its convolution with a Gaussian, at ``targets``.

    The trapezoid rule runs in t with ``R = 2 width ln(1 + exp(t))``, which follows both a cusp at the centre
    and the Gaussian about a distant target.
    """
    unit = 2 * width
    low, high = np.maximum(targets - 9 * width, radii[BEFORE]) / unit, (targets + 9 * width) / unit
    low, high = (end + np.log(-np.expm1(-end)) for end in (low, high))
    t, steps = np.linspace(low, high, 320, axis=1, retstep=True)
    R, target = unit * np.logaddexp(0, t), targets[:, None]
    ring = R / width**2 * np.exp(-0.5 * ((R - target) / width) ** 2) * i0e(R * target / width**2)
    nodes, shares = stencil(np.log(R / radii[0]) / STEP)
    return sum_rows(
        nodes, shares * (ring * -unit * np.expm1(-R / unit) * steps[:, None])[..., None], radii.size
    )
