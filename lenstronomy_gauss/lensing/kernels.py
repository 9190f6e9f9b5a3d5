"""The moment series, compiled. Its cost per point does not depend on the number of Gaussians.

The Gaussians are summed into table rows first (see `tables`), for the octaves that the points touch. For
each point, the exponent bits of R**2 then pick the row, and its mantissa is the polynomials' argument.
"""

import functools
import math

import numpy as np

from ..compiled import INTEGER, INTEGERS, OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ..mixture import Array, LatticeMixture
from . import tables
from .lanes import LANES, load, multiply_add, splat, store, transpose
from .points import B1, B2, BLOCK, FIRST, TWICE_T, WORK, U, assemble, locate
from .reach import FAR, NEAR, warn_beyond_reach
from .series import Field
from .tables import OCTAVES, Indices
from .threads import over_threads

MAX_TERMS = 256  # beyond this a table takes tens of megabytes


def evaluate(
    field: Field,
    mixture: LatticeMixture,
    x: Array,
    y: Array,
    terms: int,
    tolerance: float,
    decomposed: bool = True,
) -> Array:
    """The field of a mixture at flat coordinates, summed to at least ``terms`` terms.

    Unless it is ``decomposed`` from a profile, it holds at every radius.
    """
    m, out = mixture, np.empty((field, x.size))
    if not decomposed and field is not Field.HESSIAN:
        tolerance *= 25  # the tables' degree is this cautious, to leave room for a decomposition's error
    unit_rows, starts = _plan(field, terms, tolerance, m.per_octave, m.sharp)
    gaussians = (m.e1, m.e2, m.center_x, m.center_y, m.scale, m.amplitudes, m.indices, m.per_octave)
    if over_threads(_series, x.size, (x, y, *gaussians, unit_rows, starts, out)) and decomposed:
        warn_beyond_reach(mixture, x, y, field is Field.HESSIAN)
    return out


@functools.lru_cache(maxsize=64)
def _plan(field: Field, terms: int, tolerance: float, per_octave: int, sharp: bool) -> tuple[Array, Indices]:
    groups = -(-terms // LANES)
    groups += -groups % (1 if groups <= 8 else 4)  # fewer tables to keep
    # A degree gains a factor of 5.8 on an octave of a Gaussian.
    degree = max(math.ceil(-math.log(tolerance) / math.log(5.8)) + (4 if sharp else 0), 3)
    return tables.unit_rows(int(field), groups, degree, per_octave), tables.layout(groups, degree).starts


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
        u0, u1 = splat(work[U + i]), splat(work[U + i + 1])
        u2, u3 = splat(work[U + i + 2]), splat(work[U + i + 3])
        twice_t = load(work, TWICE_T + i)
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
        store(work, FIRST + i, c0)
        store(work, B1 + i, b1)
        store(work, B2 + i, b2)


@kernel(INTEGER, INTEGER, REALS, REALS, *[REAL] * 5, REALS, INTEGERS, INTEGER, REALS_2D, INTEGERS, OUT_2D)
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
    indices: Indices,
    per_octave: int,
    unit_rows: Array,
    starts: Indices,
    out: Array,
) -> bool:
    """Fill ``out[:, start:stop]``, and return whether a point may be beyond a decomposition's reach."""
    weights = np.empty(amplitudes.size)
    for j in range(weights.size):
        weights[j] = amplitudes[j] * tables.lattice_variance(indices[j], per_octave)
    size = unit_rows.shape[1]
    table, used, beyond = np.empty(min(2 * OCTAVES + 1, stop - start) * size), 0, False
    offset_of_row = np.empty(2 * OCTAVES + 1, np.int64)
    offset_of_row[:] = -1
    # Lanes past the last point read what an earlier block left, or zeros, which is always a filled row.
    work, offsets = np.zeros(WORK), np.zeros(BLOCK, np.int64)
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        locate(x[first:last], y[first:last], e1, e2, center_x, center_y, scale, work, offsets)
        for i in range(last - first):
            index = np.uint64(offsets[i])
            if offset_of_row[index] < 0:
                octave = offsets[i] - OCTAVES
                middle = len(unit_rows) // 2 + octave * (per_octave // 2)
                _sum_unit_rows(weights, indices, middle, unit_rows, table[used : used + size])
                offset_of_row[index] = used
                used, beyond = used + size, beyond or not 2 * NEAR <= octave < 2 * FAR
            offsets[i] = offset_of_row[index]
        _sum_series(last - first, table, offsets, starts, e1 * e1 + e2 * e2, work)
        assemble(work, e1, e2, scale, out, first, last)
    return beyond
