"""Second moments on the meridional grid, integrated along the line of sight.

The sky has rays too, with the grid's steps in the logarithm of an elliptical radius. The lines of sight
through one ray are then copies of each other, and the integral is a convolution along the grid's rays.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import INTEGER, OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ...mixture import Array
from ..numerics.chebyshev import Rule, fill_basis
from ..numerics.interpolation import BEFORE, POINTS, add_taps, fill_stencil, gauss_legendre
from .grid import Grid

_NODES, _WEIGHTS = gauss_legendre(6)


class Sky(NamedTuple):
    """An image at ``(x, y) = radius (scale_x cos(phi), scale_y sin(phi))``, with a row for each phi.

    The larger scale is 1, and the ratios of ``rays`` are ``tan(phi)**2``. ``radii`` are in arcsec.
    """

    values: Array
    radii: Array
    rays: Rule
    scale_x: float
    scale_y: float


def projected_ratio(flattening: float, inclination: float) -> float:
    """A spheroid's extent along its projected axis, over that along the line of nodes."""
    return math.hypot(math.cos(inclination), flattening * math.sin(inclination))


def project(
    grid: Grid, tables: Array, flattening: float, inclination: float, rays: Rule, r_max: float
) -> Sky:
    """Integrate three tables, stacked vertically, for light of about this intrinsic ``flattening``.

    The first is taken as it is, the second times ``(n . e_r)**2`` and the third times ``(n . e_phi)**2``,
    where n is the line of sight. The image covers x and y to ``r_max`` arcsec, or as far as the grid does.
    """
    seen = projected_ratio(flattening, inclination)
    scale_x, scale_y = min(1.0, 1 / seen), min(1.0, seen)
    x = scale_x / np.sqrt(1 + rays.ratios)
    y = scale_y * np.sqrt(rays.ratios / (1 + rays.ratios))
    nearest = min(scale_x, scale_y / projected_ratio(grid.flattening, inclination))  # the least m at radius 1
    lead = BEFORE + 1 - math.floor(math.log(nearest) / grid.step)
    corner = math.log(r_max * math.hypot(1 / scale_x, 1 / scale_y) / grid.radii[0]) / grid.step
    values = np.zeros((x.size, min(int(corner) + POINTS, grid.radii.size + lead)))
    _project(*grid.geometry, tables, flattening, inclination, x, y, lead, values)
    radii = grid.radii[0] * np.exp(grid.step * np.arange(values.shape[1]))
    return Sky(values * radii, radii, rays, scale_x, scale_y)


@subroutine
def _closest(x: float, y: float, c2: float, sin: float, cos: float) -> tuple[float, float]:
    """The middle and width of ``R**2 + z**2 / c2``, as ``(depth - middle)**2 + width**2`` on a sightline."""
    seen = cos * cos + c2 * sin * sin
    return y * sin * cos * (c2 - 1) / seen, math.sqrt((x * x + y * y / seen) * c2 / seen)


@subroutine
def _depths(
    x: float, y: float, c2: float, low: float, high: float, sin: float, cos: float, end: float
) -> Array:
    """Two rows: depths from the densest point of light with squared axis ratio ``c2``, and their weights.

    Gauss's rule runs in t, with ``depth = width sinh(t)``, to ``end`` on either side. Its panels shrink near
    the singularities of the flattest and of the longest spheroid.
    """
    middle, width = _closest(x, y, c2, sin, cos)
    poles = np.empty(2, np.complex128)
    for k, shape in enumerate((low, high)):
        other, spread = _closest(x, y, shape, sin, cos)
        poles[k] = np.arcsinh(complex(other - middle, spread) / width)
    panels, last = [], math.asinh(end / width)
    for sign in (-1.0, 1.0):
        t = 0.0
        while t < last:
            distance = min(abs(sign * t - poles[0]), abs(sign * t - poles[1]))
            length = min(0.5 + t, 1.1, max(0.7 * distance, 1e-5))
            panels.append((sign * t, sign * length))
            t += length
    out = np.empty((2, len(panels) * _NODES.size))
    for n, (start, length) in enumerate(panels):
        for k in range(_NODES.size):
            grown = math.exp(start + length * _NODES[k])
            out[0, n * _NODES.size + k] = 0.5 * width * (grown - 1 / grown)
            out[1, n * _NODES.size + k] = 0.5 * width * (grown + 1 / grown) * abs(length) * _WEIGHTS[k]
    return out


@subroutine
def _fill_weights(
    low: float,
    high: float,
    table: Array,
    inv_q2: float,
    step: float,
    flattening: float,
    inclination: float,
    x: float,
    y: float,
    lead: int,
    weights: Array,
) -> None:
    """The weights of the shells (rows, from ``-lead``) and the tables' rays (columns) in a line of sight."""
    sin, cos, c2, rays = math.sin(inclination), math.cos(inclination), flattening**2, table.shape[1]
    seen = cos * cos + c2 * sin * sin
    across, height = y * cos / seen, y * sin * c2 / seen  # of the densest point
    middle = height * cos - across * sin
    depths = _depths(x, y, c2, low, high, sin, cos, math.exp(step * (len(weights) - lead)))
    basis, taps, terms = np.empty(rays), np.empty(POINTS), np.empty(3 * rays)
    for n in range(depths.shape[1]):
        depth = depths[0, n]
        R2, z2 = x * x + (across - depth * sin) ** 2, (height + depth * cos) ** 2
        m2, r2 = R2 + inv_q2 * z2, R2 + z2
        position = 0.5 * math.log(m2) / step + lead
        if position < len(weights) - POINTS:
            fill_basis(z2, R2, low, high, table, basis)
            fill_stencil(position - int(position), taps)
            plain = depths[1, n] * math.sqrt(m2 / r2)
            radial, azimuthal = plain * (middle + depth) ** 2 / r2, plain * (x * sin) ** 2 / R2
            for j in range(rays):
                terms[j], terms[rays + j] = plain * basis[j], radial * basis[j]
                terms[2 * rays + j] = azimuthal * basis[j]
            for m in range(POINTS):
                row, tap = weights[int(position) - BEFORE + m], taps[m]
                for j in range(terms.size):
                    row[j] += tap * terms[j]


@kernel(REAL, REAL, REALS_2D, REALS, REALS, REAL, REAL, REALS_2D, REAL, REAL, REALS, REALS, INTEGER, OUT_2D)
def _project(
    low: float,
    high: float,
    table: Array,
    R2: Array,
    z2: Array,
    grid_flattening: float,
    step: float,
    tables: Array,
    flattening: float,
    inclination: float,
    x: Array,
    y: Array,
    lead: int,
    out: Array,
) -> None:
    """Project the tables. As in `characteristics`, a table times r / m is interpolated between rays."""
    size, inv_q2 = tables.shape[1] + lead, 1 / grid_flattening**2
    padded = np.zeros((len(tables), size + POINTS))
    for row in range(len(tables)):
        padded[row, lead:size] = tables[row] * math.sqrt(R2[row % R2.size] + z2[row % R2.size])
    weights = np.empty((size + 2 * POINTS, len(tables)))
    for n in range(x.size):
        weights[:] = 0
        _fill_weights(low, high, table, inv_q2, step, flattening, inclination, x[n], y[n], lead, weights)
        for row in range(len(tables)):
            for start in range(0, size, POINTS):
                add_taps(weights[start:, row], padded[row, start:], out[n, : size - start])
