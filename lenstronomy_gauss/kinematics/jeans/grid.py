"""A grid in the meridional plane, and the light and the forces on it.

Its nodes lie on rays from the centre, evenly spaced in ``ln m``, with ``m**2 = R**2 + z**2 / flattening**2``.
A table has a row per ray. Along a ray, a function of any spheroidal radius is a shifted copy of one line of
values, so the cost of a table does not depend on the number of Gaussians behind it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled import INTEGER, OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ...mixture import Array
from ..numerics.chebyshev import Rule
from ..numerics.interpolation import BEFORE, POINTS, add_taps, fill_stencil
from ..observing.image import fill_gaussian
from .potential import Potential


class Grid(NamedTuple):
    """The meridional grid. ``radii`` are its m, in arcsec: the tracer's radii from index ``first`` on.

    The ratios of the rule ``rays`` are ``z**2 / R**2``. ``R2`` and ``z2`` are those squares where m = 1.
    """

    flattening: float
    step: float
    first: int
    radii: Array
    rays: Rule
    R2: Array
    z2: Array

    @classmethod
    def of(
        cls, flattening: float, origin: float, per_octave: int, first: int, last: int, rays: Rule
    ) -> "Grid":
        radii = origin * np.exp2(np.arange(first, last) / per_octave)
        R2 = 1 / (1 + rays.ratios / flattening**2)
        return cls(flattening, math.log(2) / per_octave, first, radii, rays, R2, rays.ratios * R2)

    @property
    def geometry(self) -> tuple[Any, ...]:
        """The leading arguments of the kernels that integrate across the rays."""
        return *self.rays, self.R2, self.z2, self.flattening, self.step

    def density(self, profiles: Array, flattening: Array) -> Array:
        """The sum of spheroids with these rows of `Profiles` and these intrinsic axis ratios."""
        table = np.zeros((self.R2.size, self.radii.size))
        _add_density(profiles, flattening, self.R2, self.z2, self.first, self.step, table)
        return table

    def forces(self, potential: Potential) -> tuple[Array, Array]:
        """``r**2 / z dPhi/dz`` and ``r dPhi/dr``. The potential's widths must start at the tracer's radii."""
        vertical, radial = np.zeros((2, self.R2.size, self.radii.size))
        _fill_forces(*potential, self.R2, self.z2, self.radii, self.first, self.step, vertical, radial)
        return vertical, radial


@subroutine
def _shifts(R2: Array, z2: Array, inv_q2: float, step: float) -> tuple[Array, int, int]:
    """Where on a line of values each ray's first node falls, that line's first node and its extra length."""
    shifts = 0.5 / step * np.log(R2 + inv_q2 * z2)
    start = math.floor(shifts.min()) - BEFORE
    return shifts - start, start, math.floor(shifts.max()) - start + POINTS


@subroutine
def _add_shifted(line: Array, position: float, factor: float, weights: Array, out: Array) -> None:
    node = max(int(position), BEFORE)
    fill_stencil(position - node, weights)
    for k in range(POINTS):
        weights[k] *= factor
    add_taps(weights, line[node - BEFORE :], out)


@kernel(REALS_2D, REALS, REALS, REALS, INTEGER, REAL, OUT_2D)
def _add_density(
    profiles: Array, flattening: Array, R2: Array, z2: Array, first: int, step: float, out: Array
) -> None:
    weights = np.empty(POINTS)
    for n in range(flattening.size):
        positions, start, extra = _shifts(R2, z2, 1 / flattening[n] ** 2, step)
        line = np.zeros(out.shape[1] + extra)
        for i in range(min(line.size, profiles.shape[1] - first - start)):
            line[i] = profiles[n, max(first + start + i, 0)]
        for j in range(R2.size):
            _add_shifted(line, positions[j], 1 / flattening[n], weights, out[j])


@kernel(REALS_2D, REALS, REALS, REALS, REALS, REALS, INTEGER, REAL, OUT_2D, OUT_2D)
def _fill_forces(
    depths: Array,
    widths: Array,
    inv_q2s: Array,
    R2: Array,
    z2: Array,
    radii: Array,
    first: int,
    step: float,
    vertical: Array,
    radial: Array,
) -> None:
    """The potential's terms of one axis ratio are a function of ``R**2 + z**2 / q**2``: a convolution."""
    stride = round(math.log(widths[1] / widths[0]) / step)
    inside, outside = int(18.5 / step), int(2.3 / step)  # nodes until a Gaussian is 1, and until it is 0
    gaussian, weights = np.empty(inside + outside), np.empty(POINTS)
    fill_gaussian(np.exp(step * np.arange(-inside, outside)), 1.0, gaussian)
    for n in range(inv_q2s.size):
        positions, start, extra = _shifts(R2, z2, inv_q2s[n], step)
        line, plateaus = np.zeros(radii.size + extra), np.zeros(radii.size + extra)
        for m in range(widths.size):
            force, begin = depths[m, n] / widths[m] ** 2, m * stride - first - start - inside
            if begin > 0:
                plateaus[min(begin, line.size) - 1] += force
            target = line[max(begin, 0) : max(begin + gaussian.size, 0)]
            source = gaussian[max(-begin, 0) :]
            for i in range(target.size):
                target[i] += force * source[i]
        plateau = 0.0
        for i in range(line.size - 1, -1, -1):
            plateau += plateaus[i]
            line[i] += plateau
        for j in range(R2.size):
            _add_shifted(line, positions[j], inv_q2s[n] * (R2[j] + z2[j]), weights, vertical[j])
            _add_shifted(line, positions[j], R2[j] + inv_q2s[n] * z2[j], weights, radial[j])
    for j in range(R2.size):
        for i in range(radii.size):
            vertical[j, i] *= radii[i] ** 2
            radial[j, i] *= radii[i] ** 2
