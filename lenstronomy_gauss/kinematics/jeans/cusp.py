"""Convolution with the seeing of an image tabulated along rays from its centre, where it may diverge.

A smooth window splits the image. What lies well within the seeing disc enters through its moments, in a
Taylor series of the seeing. The rest has no cusp, so it is sampled on an `Axis` and blurred like any image.
"""

import functools
import math

import numpy as np
from scipy.special import eval_hermitenorm, factorial

from ...compiled import OUT_2D, REAL, REALS, REALS_2D, kernel
from ...mixture import Array
from ..numerics.chebyshev import fill_basis
from ..numerics.interpolation import BEFORE, POINTS, Axis, fill_stencil
from ..observing.image import SkyGrid, add_blurred, blurred, source_axis
from ..observing.seeing import Seeing
from .sightlines import Sky

WINDOW = 1 / 6  # the window's width, in units of the seeing's
_ORDERS = 6  # even powers of x, and of y, in the series
_ONE = np.ones(1)


def sharp_axis(sky_grid: SkyGrid, axis_ratio: float) -> Axis:
    """The axis that resolves the window about light of this apparent axis ratio, before the seeing."""
    octaves = math.ceil(-2 * math.log2(axis_ratio) - 1e-9) / 2  # few values, since each caches its matrices
    core = 0.5 * WINDOW * sky_grid.blur / sky_grid.axis.step / 2**octaves
    return source_axis(sky_grid.axis, Seeing((sky_grid.blur,), (1.0,)), core)


def convolve_with_seeing(sky: Sky, source: Axis, sky_grid: SkyGrid) -> Array:
    """The convolved image on the sky grid, by way of the axis that `sharp_axis` gives."""
    outer, moments = np.empty_like(sky.values), np.zeros((_ORDERS, _ORDERS))
    radii, angles = sky.radii / sky_grid.blur, sky.rays.angle_weights()
    _split(sky.values, radii, sky.rays.ratios, angles, sky.scale_x, sky.scale_y, outer, moments)
    sampled = np.zeros((source.size, source.size))
    _sample(outer, sky.radii, *sky.rays, source.nodes / sky.scale_x, source.nodes / sky.scale_y, sampled)
    image = blurred(sampled, source, sky_grid.axis, Seeing((sky_grid.blur,), (1.0,)))
    add_blurred(_derivatives(sky_grid.axis, sky_grid.blur), _ONE, moments, image)
    return image


@functools.lru_cache(maxsize=64)
def _derivatives(axis: Axis, blur: float) -> Array:
    """The even terms of a unit Gaussian's Taylor series (columns) about each node, in units of ``blur``."""
    x, orders = np.minimum(axis.nodes[:, None] / blur, 30.0), 2 * np.arange(_ORDERS)
    return eval_hermitenorm(orders, x) / factorial(orders) * np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@kernel(REALS_2D, REALS, REALS, REALS, REAL, REAL, OUT_2D, OUT_2D)
def _split(
    values: Array,
    radii: Array,
    ratios: Array,
    angles: Array,
    scale_x: float,
    scale_y: float,
    outer: Array,
    moments: Array,
) -> None:
    """Fill in the image outside the window, and the moments of that inside; lengths are in seeing widths."""
    step, sums = math.log(radii[1] / radii[0]), np.zeros((ratios.size, _ORDERS))
    for i in range(radii.size):
        s = min(0.5 * (radii[i] / WINDOW) ** 2, 60.0)
        window = math.exp(-s) * (1 + s * (1 + s / 2 * (1 + s / 3)))
        # 1 - window goes as the eighth power of the radius, which no cusp outweighs, but rounding could.
        rest = 1 - window if s > 1e-3 else s**4 / 24
        area = step * radii[i] ** 2 * window if s < 60 else 0.0
        if i == 0:  # it stands for all rings within
            area /= -math.expm1(-2 * step)
        for n in range(ratios.size):
            outer[n, i], term = rest * values[n, i], area * values[n, i]
            for k in range(_ORDERS):
                sums[n, k] += term
                term *= radii[i] ** 2
    for n in range(ratios.size):
        x2, y2 = scale_x**2 / (1 + ratios[n]), scale_y**2 * ratios[n] / (1 + ratios[n])
        for a in range(_ORDERS):
            for b in range(_ORDERS - a):
                moments[a, b] += 4 * scale_x * scale_y * angles[n] * x2**a * y2**b * sums[n, a + b]


@kernel(REALS_2D, REALS, REAL, REAL, REALS_2D, REALS, REALS, OUT_2D, reorder_sums=True)
def _sample(
    values: Array, radii: Array, low: float, high: float, table: Array, x: Array, y: Array, out: Array
) -> None:
    """Interpolate on ``x`` by ``y``, which are stretched so that the radius is their hypotenuse."""
    per_log, first = 0.5 / math.log(radii[1] / radii[0]), 1 / radii[0] ** 2
    basis, taps = np.empty(len(values)), np.empty(POINTS)
    for a in range(x.size):
        for b in range(y.size):
            position = per_log * math.log((x[a] ** 2 + y[b] ** 2) * first)
            start = int(position) - BEFORE
            if 0 <= start <= radii.size - POINTS:
                fill_basis(y[b] ** 2, x[a] ** 2, low, high, table, basis)
                fill_stencil(position - int(position), taps)
                total = 0.0
                for n in range(basis.size):
                    row, along = values[n, start:], 0.0
                    for m in range(POINTS):
                        along += taps[m] * row[m]
                    total += basis[n] * along
                out[a, b] = total
