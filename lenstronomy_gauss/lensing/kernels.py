"""The moment series, compiled. Its cost per point does not depend on the number of Gaussians.

The Gaussians are summed into table rows first (see `tables`), for the octaves that the points touch. The
points are sorted by the exponent bits of R**2, so that a whole vector of them shares each coefficient.
"""

import functools
import math
from typing import Any

import numpy as np

from ..compiled import INTEGER, INTEGERS, OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ..mixture import Array, LatticeMixture
from . import tables
from .points import (
    B1,
    B2,
    BLOCK,
    FIRST,
    SQUARED,
    STRIDE,
    TWICE_T,
    WORK,
    aligned_zeros,
    assemble,
    find_rows,
    locate,
)
from .series import Field
from .simd import LANES, copy, from_bits, load, multiply_add, splat, store
from .tables import GROUP, OCTAVES, Indices
from .threads import over_threads
from .valid_range import FAR, NEAR, warn_if_out_of_range

MAX_TERMS = 256  # beyond this a table takes tens of megabytes
_BATCH = 16384  # points that are sorted together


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

    Unless it is ``decomposed`` from a profile, it is valid at every radius.
    """
    m, out = mixture, np.empty((field, x.size))
    if not decomposed and field is not Field.HESSIAN:
        tolerance *= 25  # the tables' degree is this cautious, to leave room for a decomposition's error
    unit_rows, starts = _plan(field, terms, tolerance, m.per_octave, m.sharp)
    gaussians = (m.e1, m.e2, m.center_x, m.center_y, m.scale, m.amplitudes, m.indices, m.per_octave)
    if over_threads(_series, x.size, (x, y, *gaussians, unit_rows, starts, out)) and decomposed:
        warn_if_out_of_range(mixture, x, y, field is Field.HESSIAN)
    return out


@functools.lru_cache(maxsize=64)
def _plan(field: Field, terms: int, tolerance: float, per_octave: int, sharp: bool) -> tuple[Array, Indices]:
    groups = -(-terms // GROUP)
    groups += -groups % (1 if groups <= 8 else 4)  # fewer tables to keep
    # A degree gains a factor of 5.8 on an octave of a Gaussian.
    degree = max(math.ceil(-math.log(tolerance) / math.log(5.8)) + (4 if sharp else 0), 3)
    return tables.unit_rows(int(field), groups, degree, per_octave), tables.layout(groups, degree).starts


@subroutine
def _staggered(amplitudes: Array, indices: Indices, per_octave: int) -> tuple[Array, Indices]:
    """The unit rows that four neighbouring table rows need, as offsets, and a group of weights for each.

    The next octave takes each Gaussian from a unit row half an octave further on. Loading a unit row costs
    more than using it four times.
    """
    step, lowest = per_octave // 2, indices[0] if indices.size else 0
    span = (indices[-1] - lowest + 1 if indices.size else 0) + (GROUP - 1) * step
    dense = np.zeros(span + (GROUP - 1) * step)
    for j in range(indices.size):
        weight = amplitudes[j] * tables.lattice_variance(indices[j], per_octave)
        dense[indices[j] - lowest + (GROUP - 1) * step] = weight
    weights, offsets, count = np.empty(GROUP * span), np.empty(span, np.int64), 0
    for j in range(span):
        offsets[count], needed = (GROUP - 1) * step - lowest - j, False
        for r in range(GROUP):
            weights[GROUP * count + r] = dense[j + r * step]
            needed |= dense[j + r * step] != 0
        count += needed
    return weights, offsets[:count]


@subroutine
def _sum_unit_rows(weights: Array, offsets: Indices, middle: int, unit_rows: Array, rows: Array) -> None:
    """Fill four rows, of which the first has its unit Gaussian at ``middle``."""
    size = unit_rows.shape[1]
    for k in range(0, size, LANES):
        r0 = r1 = r2 = r3 = splat(0.0)
        for j in range(offsets.size):
            unit = load(unit_rows, (middle + offsets[j]) * size + k)
            w0, w1, w2, w3 = _group(weights, GROUP * j)
            r0, r1 = multiply_add(w0, unit, r0), multiply_add(w1, unit, r1)
            r2, r3 = multiply_add(w2, unit, r2), multiply_add(w3, unit, r3)
        store(rows, k, r0)
        store(rows, size + k, r1)
        store(rows, 2 * size + k, r2)
        store(rows, 3 * size + k, r3)


@subroutine(inline=True)
def _group(row: Array, k: int) -> tuple[Any, Any, Any, Any]:
    at, one = np.uint64(k), np.uint64(1)  # unsigned: no wrap-around
    return splat(row[at]), splat(row[at + one]), splat(row[at + one + one]), splat(row[at + one + one + one])


@subroutine
def _sum_series(count: int, row: Array, octave: int, starts: Indices, e_squared: float, work: Array) -> None:
    """Horner's rule in u on a group of columns at once, then Goertzel's recurrence in t."""
    minus_t2, to_mantissa = splat(-e_squared), splat(from_bits((1024 - octave) << 52))
    for i in range(0, count, LANES):
        u, twice_t = multiply_add(load(work, SQUARED + i), to_mantissa, splat(-3.0)), load(work, TWICE_T + i)
        b1 = b2 = p0 = splat(0.0)
        for g in range(starts.size - 1, 0, -1):
            k, stop = starts[g - 1], starts[g]
            p0, p1, p2, p3 = _group(row, k)
            k += GROUP
            while k < stop:
                c0, c1, c2, c3 = _group(row, k)
                p0, p1 = multiply_add(p0, u, c0), multiply_add(p1, u, c1)
                p2, p3 = multiply_add(p2, u, c2), multiply_add(p3, u, c3)
                k += GROUP
            b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, p3)), b1
            b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, p2)), b1
            b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, p1)), b1
            if g > 1:  # a row's first column stands outside the series
                b1, b2 = multiply_add(twice_t, b1, multiply_add(minus_t2, b2, p0)), b1
        store(work, FIRST + i, p0)
        store(work, B1 + i, b1)
        store(work, B2 + i, b2)


@subroutine
def _sorted_runs(rows: Any, edges: Any) -> tuple[Any, Indices, Any]:
    """Cut the points at ``edges`` into runs that share a row and fit a vector, and sort those by their rows.

    Returns the lowest row, where each row starts in the order, and that order.
    """
    lowest, highest, count = rows[0], rows[0], np.uint64(1)
    for i in range(rows.size):
        lowest, highest = min(lowest, rows[i]), max(highest, rows[i])
    edges[0] = 0
    for i in range(rows.size - 1):
        edges[count] = i + 1
        count += np.uint64((rows[i] != rows[np.uint64(i + 1)]) | ((i + 1) & (LANES - 1) == 0))
    edges[count] = rows.size
    ends, order = np.zeros(highest - lowest + 3, np.int64), np.empty(count, np.uint16)
    sizes, next_free = ends[2:], ends[1:]
    for run in range(order.size):
        sizes[np.uint8(rows[edges[run]] - lowest)] += 1
    for row in range(1, ends.size):
        ends[row] += ends[row - 1]
    for run in range(order.size):
        own = np.uint8(rows[edges[run]] - lowest)
        order[np.uint64(next_free[own])] = run
        next_free[own] += 1
    return np.int64(lowest), ends[:-1], order


@subroutine
def _gather(x: Array, y: Array, first: int, edges: Any, runs: Any, block: Array) -> tuple[int, int]:
    """Copy as many runs as fit into the block's first two rows. Returns how many runs and points."""
    count = 0
    for k in range(runs.size):
        at = np.int64(edges[runs[k]])
        length = edges[runs[k] + np.uint64(1)] - at
        if count + length > BLOCK:
            return k, count
        copy(x, first + at, block, count, length)
        copy(y, first + at, block, BLOCK + count, length)
        count += length
    return runs.size, count


@subroutine
def _scatter(fields: Array, first: int, edges: Any, runs: Any, out: Array) -> None:
    count = 0
    for run in runs:
        at = np.int64(edges[run])
        length = edges[run + np.uint64(1)] - at
        for k in range(len(out)):
            copy(fields, k * BLOCK + count, out, k * out.shape[1] + first + at, length)
        count += length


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
    """Fill ``out[:, start:stop]``, and return whether a point may be outside a decomposition's range."""
    weights, offsets = _staggered(amplitudes, indices, per_octave)
    table, ellipse = np.empty((GROUP, unit_rows.shape[1])), (e1, e2, center_x, center_y, scale)
    rows = np.empty(min(stop - start, _BATCH), np.uint8)
    edges = np.empty(rows.size + 1, np.uint16)
    # Lanes past the last point read what an earlier block left, or zeros.
    work, block, beyond = aligned_zeros(WORK), aligned_zeros((2 + len(out)) * BLOCK).reshape(-1, BLOCK), False
    for first in range(start, stop, _BATCH):
        last = min(first + _BATCH, stop)
        find_rows(x[first:last], y[first:last], *ellipse, rows)
        lowest, ends, order = _sorted_runs(rows[: last - first], edges)
        filled = -GROUP
        for row in range(ends.size - 1):
            octave, begin = lowest + row - OCTAVES, ends[row]
            while begin < ends[row + 1]:
                if row >= filled + GROUP:
                    filled, middle = row, len(unit_rows) // 2 + octave * (per_octave // 2)
                    _sum_unit_rows(weights, offsets, middle, unit_rows, table)
                beyond |= not 2 * NEAR <= octave < 2 * FAR
                runs, count = _gather(x, y, first, edges, order[begin : ends[row + 1]], block)
                count += -count % STRIDE  # the compiler's own vectors leave no remainder
                locate(block[0, :count], block[1, :count], *ellipse, work)
                _sum_series(count, table[row - filled], octave, starts, e1 * e1 + e2 * e2, work)
                assemble(work, e1, e2, scale, block[2:], 0, count)
                _scatter(block[2:], first, edges, order[begin : begin + runs], out)
                begin += runs
    return beyond
