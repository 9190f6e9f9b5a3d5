"""The moment series, compiled. Its cost per point does not depend on the number of Gaussians.

The Gaussians are summed into table rows first (see `tables`), for the octaves that the points touch. For
each point, the exponent bits of R**2 then pick the row, and its mantissa is the polynomials' argument.
"""

import functools
import math
import warnings
from typing import Any

import numpy as np

from ..compiled import INTEGER, INTEGERS, OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ..mixture import WIDEST, AccuracyWarning, Array, GaussianMixture, LatticeMixture
from . import tables
from .lanes import LANES, from_bits, load, multiply_add, splat, store, to_bits, transpose
from .series import Field
from .tables import OCTAVES, Indices, fill_row
from .threads import over_threads

MAX_LATTICE_TERMS = 256

_BLOCK = 128  # points at a time, so that the work array stays in the first-level cache
# Its parts: v, 1 / R**2, v / conj(v), 2 Re t, the polynomials' argument, and the three results.
_VX, _VY, _INVERSE, _WX, _WY, _TWICE_T, _U, _FIRST, _B1, _B2, _WORK = range(0, 11 * _BLOCK, _BLOCK)
_LOWEST, _HIGHEST = 2.0**-OCTAVES, 2.0**OCTAVES
_FAR = WIDEST - 1  # in octaves of R
_NO_WIDTHS, _NO_INDICES = np.empty(0), np.empty(0, np.int64)


def evaluate(
    field: Field, mixture: GaussianMixture, x: Array, y: Array, terms: int, tolerance: float
) -> Array:
    """The field of a mixture on one ellipse at flat coordinates, summed to at least ``terms`` terms."""
    gaussians: tuple[Any, ...]
    if isinstance(mixture, LatticeMixture) and terms <= MAX_LATTICE_TERMS:
        gaussians = (mixture.scale, mixture.amplitudes, _NO_WIDTHS, mixture.indices, mixture.per_octave)
        plan = _plan(field, terms, tolerance, mixture.per_octave)
    else:
        widths = mixture.widths
        scale = math.sqrt(widths.min()) * math.sqrt(widths.max())
        gaussians = (scale, mixture.amplitudes, widths / scale, _NO_INDICES, 0)
        plan = _plan(field, terms, tolerance, 0)
    out = np.empty((field, x.size))
    ellipse = (mixture.e1, mixture.e2, mixture.center_x, mixture.center_y)
    farthest = over_threads(_series, x.size, (x, y, *ellipse, *gaussians, *plan, out))
    if farthest >= 2 * _FAR and isinstance(mixture, LatticeMixture) and mixture.has_envelope:
        warnings.warn(
            f"a point lies over {2**_FAR} scale radii from a decomposed lens, where its Gaussians run out "
            "and its error grows past 1e-4; the parameter that sets its scale must be larger",
            AccuracyWarning,
            stacklevel=2,
        )
    return out


@functools.lru_cache(maxsize=64)
def _plan(field: Field, terms: int, tolerance: float, per_octave: int) -> tuple[Array, Indices, Array, Array]:
    groups = -(-terms // LANES)
    groups += -groups % (1 if groups <= 8 else 4)  # fewer tables to keep
    # A degree gains a factor of 5.8 on an octave. The fit's lattice holds sharper profiles than a Gaussian.
    degree = math.ceil(-math.log(tolerance) / math.log(5.8)) + (0 if per_octave == 4 else 4)
    layout = tables.layout(groups, max(degree, 3))
    if per_octave:
        return tables.unit_rows(int(field), groups, max(degree, 3), per_octave), *layout
    return np.empty((0, tables.row_size(layout))), *layout


@subroutine(inline=True)
def _bounded(value: float) -> float:
    """Small enough to square. NaN passes."""
    value = 1e140 if value > 1e140 else value
    return -1e140 if value < -1e140 else value


@subroutine
def _locate(
    x: Array, y: Array, e1: float, e2: float, cx: float, cy: float, scale: float, work: Array, rows: Indices
) -> None:
    stretch, shrink = 1 / (1 - e1 * e1 - e2 * e2), 1 / scale
    for i in range(x.size):
        # x - x is NaN at infinity, and zero elsewhere.
        dx = _bounded((x[i] - cx) * shrink) + (x[i] - x[i])
        dy = _bounded((y[i] - cy) * shrink) + (y[i] - y[i])
        vx, vy = (1 - e1) * dx - e2 * dy, (1 + e1) * dy - e2 * dx
        R2 = (vx * vx + vy * vy) * stretch
        R2 = R2 if R2 > _LOWEST else _LOWEST  # NaN fails this test, so every point has a row
        inverse = 1 / R2
        wx, wy = (vx * vx - vy * vy) * (inverse * stretch), 2 * vx * vy * (inverse * stretch)
        bits = to_bits(R2 if R2 < _HIGHEST else _HIGHEST)
        rows[i] = (bits >> 52) - (1023 - OCTAVES)
        work[_U + i] = from_bits(bits & ((1 << 52) - 1) | (1024 << 52)) - 3
        work[_VX + i], work[_VY + i], work[_INVERSE + i] = vx, vy, inverse
        work[_WX + i], work[_WY + i], work[_TWICE_T + i] = wx, wy, 2 * (e1 * wx + e2 * wy)


@subroutine
def _sum_unit_rows(weights: Array, indices: Indices, middle: int, unit_rows: Array, row: Array) -> None:
    size = row.size
    for k in range(0, size, 4 * LANES):
        a = b = c = d = splat(0.0)
        for j in range(indices.size):
            weight, at = splat(weights[j]), (middle - indices[j]) * size + k
            a = multiply_add(weight, load(unit_rows, at), a)
            b = multiply_add(weight, load(unit_rows, at + LANES), b)
            c = multiply_add(weight, load(unit_rows, at + 2 * LANES), c)
            d = multiply_add(weight, load(unit_rows, at + 3 * LANES), d)
        store(row, k, a)
        store(row, k + LANES, b)
        store(row, k + 2 * LANES, c)
        store(row, k + 3 * LANES, d)


@subroutine
def _sum_series(
    count: int, table: Array, offsets: Indices, starts: Indices, e_squared: float, work: Array
) -> None:
    """Horner's rule in u on four columns at once, then Goertzel's recurrence in t on four points at once."""
    minus_t2 = splat(-e_squared)
    for i in range(0, count, LANES):
        o0, o1, o2, o3 = offsets[i], offsets[i + 1], offsets[i + 2], offsets[i + 3]
        u0, u1 = splat(work[_U + i]), splat(work[_U + i + 1])
        u2, u3 = splat(work[_U + i + 2]), splat(work[_U + i + 3])
        twice_t = load(work, _TWICE_T + i)
        b1 = b2 = c0 = splat(0.0)
        for g in range(starts.size - 1, 0, -1):
            k, stop = starts[g - 1], starts[g]
            p0, p1, p2, p3 = (
                load(table, o0 + k),
                load(table, o1 + k),
                load(table, o2 + k),
                load(table, o3 + k),
            )
            k += LANES
            while k < stop:
                p0, p1 = multiply_add(p0, u0, load(table, o0 + k)), multiply_add(p1, u1, load(table, o1 + k))
                p2, p3 = multiply_add(p2, u2, load(table, o2 + k)), multiply_add(p3, u3, load(table, o3 + k))
                k += LANES
            c0, c1, c2, c3 = transpose(p0, p1, p2, p3)
            b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, c3)), b1
            b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, c2)), b1
            b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, c1)), b1
            if g > 1:  # a row's first column stands outside the series
                b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, c0)), b1
        store(work, _FIRST + i, c0)
        store(work, _B1 + i, b1)
        store(work, _B2 + i, b2)


@subroutine
def _assemble(work: Array, e1: float, e2: float, scale: float, out: Array, first: int, stop: int) -> None:
    """The fields from the recurrence's last two values: the series sums to ``b1 - conj(t) b2``."""
    e_squared = e1 * e1 + e2 * e2
    a, b, c = out[0, first:stop], out[len(out) // 2, first:stop], out[-1, first:stop]
    if len(out) == 1:
        for i in range(a.size):
            total = work[_FIRST + i] + 0.5 * work[_TWICE_T + i] * work[_B1 + i] - e_squared * work[_B2 + i]
            # |w| is 1, except inside the first row, where it falls as R**2, and so does the potential.
            a[i] = total * scale * scale * math.sqrt(work[_WX + i] ** 2 + work[_WY + i] ** 2)
    elif len(out) == 2:
        for i in range(a.size):
            real = work[_FIRST + i] + 0.5 * work[_TWICE_T + i] * work[_B1 + i] - e_squared * work[_B2 + i]
            imaginary = (e1 * work[_WY + i] - e2 * work[_WX + i]) * work[_B1 + i]
            vx, vy = work[_VX + i] * work[_INVERSE + i] * scale, work[_VY + i] * work[_INVERSE + i] * scale
            a[i], b[i] = vx * real - vy * imaginary, vx * imaginary + vy * real
    else:
        for i in range(a.size):
            kappa, weight = work[_FIRST + i] * work[_INVERSE + i], (1 - e_squared) * work[_INVERSE + i]
            turned, fixed = weight * work[_B1 + i], kappa + weight * work[_B2 + i]
            gamma1, gamma2 = work[_WX + i] * turned - e1 * fixed, work[_WY + i] * turned - e2 * fixed
            a[i], b[i], c[i] = kappa + gamma1, gamma2, kappa - gamma1


@kernel(
    *(INTEGER, INTEGER, REALS, REALS, REAL, REAL, REAL, REAL),
    *(REAL, REALS, REALS, INTEGERS, INTEGER),
    *(REALS_2D, INTEGERS, REALS, REALS_2D, OUT_2D),
)
def _series(
    start: int,
    stop: int,
    x: Array,
    y: Array,
    e1: float,
    e2: float,
    center_x: float,
    center_y: float,
    scale: float,
    amplitudes: Array,
    widths: Array,
    indices: Indices,
    per_octave: int,
    unit_rows: Array,
    starts: Indices,
    mantissas: Array,
    fit: Array,
    out: Array,
) -> int:
    """Fill ``out[:, start:stop]``, and return the highest octave of R**2 that it met.

    The Gaussians have lattice ``indices``, or ``widths`` if ``per_octave`` is 0.
    """
    weights = np.empty(amplitudes.size)
    for j in range(weights.size):
        if per_octave:
            weights[j] = amplitudes[j] * tables.lattice_variance(indices[j], per_octave)
        else:
            weights[j] = amplitudes[j] * widths[j] ** 2
    size = unit_rows.shape[1]
    table, used, farthest = np.empty((2 * OCTAVES + 1) * size), 0, -OCTAVES
    offset_of_row = np.empty(2 * OCTAVES + 1, np.int64)
    offset_of_row[:] = -1
    # Lanes past the last point read what an earlier block left, or zeros, which is always a filled row.
    work, offsets = np.zeros(_WORK), np.zeros(_BLOCK, np.int64)
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        _locate(x[first:last], y[first:last], e1, e2, center_x, center_y, scale, work, offsets)
        for i in range(last - first):
            index = np.uint64(offsets[i])
            if offset_of_row[index] < 0:
                octave, row = offsets[i] - OCTAVES, table[used : used + size]
                if per_octave:
                    middle = len(unit_rows) // 2 + octave * (per_octave // 2)
                    _sum_unit_rows(weights, indices, middle, unit_rows, row)
                else:
                    fill_row(len(out), 2.0**octave, weights, widths, starts, mantissas, fit, row)
                offset_of_row[index] = used
                used, farthest = used + size, max(farthest, octave)
            offsets[i] = offset_of_row[index]
        _sum_series(last - first, table, offsets, starts, e1 * e1 + e2 * e2, work)
        _assemble(work, e1, e2, scale, out, first, last)
    return farthest
