"""Polynomial tables of the series' coefficients, a row per octave of R**2.

A row has one column per coefficient (see `series`), in groups of four::

    potential       psi_round,     R**2 (m_{n-1} - m_n) / 2n for n = 1, 2, ...
    deflection      R**2 m_0,      R**2 m_n for n = 1, 2, ...
    Hessian         R**2 kappa,    R**2 h_n for n = 0, 1, ...

The factor R**2 makes the columns polynomials exactly, for both a point mass and a uniform sheet. Each
column is a polynomial in ``u = 2 * mantissa(R**2) - 3`` whose value and slope are exact at both ends, so that
the fields are smooth from row to row: lenstronomy takes first and second differences with tiny steps.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..compiled import INTEGER, INTEGERS, OUT_2D, REALS, REALS_2D, kernel, subroutine
from ..mixture import Array
from .simd import from_bits

Indices = NDArray[np.int64]

OCTAVES = 90  # rows cover (R / scale)**2 from 2**-OCTAVES to 2**OCTAVES
WIDTH_OCTAVES = 40  # lattice widths lie within 2**+-this of the scale
GROUP = 4  # columns of one degree
_ROW_MULTIPLE = 16  # the most lanes of any processor
_EXTRA_NODES = 5  # beyond the degree, for the slopes at the ends
_QUARTER_OCTAVES = np.exp2(np.arange(4) / 4)


class Layout(NamedTuple):
    """Where a row keeps its polynomials, and how it gets them from values at nodes."""

    starts: Indices
    """Group g is ``row[starts[g]:starts[g + 1]]``: four columns wide, highest power first."""
    mantissas: Array
    """The interpolation nodes, as mantissas of R**2."""
    fit: Array
    """The weights that turn values into coefficients, indexed by coefficient (``starts // 4``) and node."""


@functools.lru_cache(maxsize=256)
def layout(groups: int, degree: int) -> Layout:
    """A row's layout. Later groups multiply higher powers of the ellipticity, so have lower degrees."""
    count = degree + _EXTRA_NODES
    nodes = -np.cos(np.pi * np.arange(count + 1) / count)
    degrees = [min(degree, max(3, round(degree * (1 - g / groups) + 0.1))) for g in range(groups)]
    to_chebyshev: Any = np.linalg.inv(chebyshev.chebvander(nodes, count))
    fits = {kept: _truncated(to_chebyshev, kept) for kept in set(degrees)}
    starts = GROUP * np.cumsum([0] + [kept + 1 for kept in degrees], dtype=np.int64)
    return Layout(starts, (nodes + 3) / 2, np.concatenate([fits[kept] for kept in degrees]))


def _truncated(to_chebyshev: Array, degree: int) -> Array:
    """The matrix from values at the nodes to a polynomial of ``degree``, with exact end values and slopes.

    T_k is 1 at the end, with a slope of k**2. Two lower ones of its parity replace it, and match both.
    """
    kept = to_chebyshev[: degree + 1].copy()
    for k in range(degree + 1, len(to_chebyshev)):
        high = degree - (k - degree) % 2
        share = (k**2 - (high - 2) ** 2) / (high**2 - (high - 2) ** 2)
        kept[high] += share * to_chebyshev[k]
        kept[high - 2] += (1 - share) * to_chebyshev[k]
    to_powers = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        to_powers[: k + 1, k] = chebyshev.cheb2poly([0] * k + [1])
    return np.einsum("pk,kn->pn", to_powers[::-1], kept)


@functools.lru_cache(maxsize=32)
def unit_rows(field: int, groups: int, degree: int, per_octave: int) -> Array:
    """The row of a Gaussian with ``kappa0 sigma**2 = 1``, for every ratio of R to a lattice width.

    Row ``k`` of the result, counted from its middle, is for ``R**2 / sigma**2 = 2**(2 k / per_octave)``.
    """
    reach = per_octave * (OCTAVES // 2 + WIDTH_OCTAVES + GROUP)  # rows are summed in groups too
    shape = layout(groups, degree)
    row_size = math.ceil(shape.starts[-1] / _ROW_MULTIPLE) * _ROW_MULTIPLE
    memory = np.zeros((2 * reach + 1) * row_size + 8)
    skip = -memory.ctypes.data % 64 // 8  # a load that straddles two cache lines costs double
    rows = memory[skip : skip - 8].reshape(2 * reach + 1, -1)
    _fill_unit_rows(field, np.exp2(2 * np.arange(-reach, reach + 1) / per_octave), *shape, rows)
    rows[abs(rows) < 1e-200] = 0  # denormal numbers are slow
    return rows


@kernel(INTEGER, REALS, INTEGERS, REALS, REALS_2D, OUT_2D)
def _fill_unit_rows(
    field: int, R2: Array, starts: Indices, mantissas: Array, fit: Array, rows: Array
) -> None:
    count = GROUP * (starts.size - 1)
    moments, columns = np.empty(count), np.empty(count)
    for i in range(R2.size):
        for node in range(mantissas.size):
            fill_columns(field, R2[i] * mantissas[node], moments, columns)
            for g in range(starts.size - 1):
                for k in range(starts[g], starts[g + 1]):
                    rows[i, k] += fit[k // GROUP, node] * columns[GROUP * g + k % GROUP]


@subroutine(inline=True)
def lattice_variance(index: int, per_octave: int) -> float:
    """``2**(2 index / per_octave)``, for 4 or 8 widths per octave."""
    quarters = index * (2 if per_octave == 4 else 1)
    return _QUARTER_OCTAVES[quarters & 3] * from_bits((1023 + (quarters >> 2)) << 52)


@subroutine
def fill_columns(field: int, R2: float, moments: Array, columns: Array) -> None:
    """The columns at ``R2`` of a Gaussian with ``kappa0 = sigma = 1``. ``moments`` is scratch space."""
    s = min(max(0.5 * R2, 1e-150), 1e150)
    _moments(s, moments)
    if field == 1:
        columns[0] = _ein(s)
        for n in range(1, columns.size):
            columns[n] = s * (moments[n - 1] - moments[n]) / n
    elif field == 2:
        for n in range(columns.size):
            columns[n] = 2 * s * moments[n]
    else:
        h = math.exp(-s)
        for n in range(columns.size):
            columns[n] = 2 * s * h
            h -= (2 * n + 1) * moments[n]


@subroutine
def _moments(s: float, moments: Array) -> None:
    """A unit Gaussian's ``m_n = (-1)**n exp(-z) i_n(z)``, where z = s / 2 (i_n: spherical Bessel)."""
    z, count = s / 2, moments.size
    moments[0] = -math.expm1(-s) / s
    if z > 20 + count * count / 4:
        # Upward recurrence magnifies rounding by exp(n**2 / z), which is harmless here.
        moments[1] = (1 / z - 1) * moments[0]
        for n in range(1, count - 1):
            moments[n + 1] = moments[n - 1] + (2 * n + 1) / z * moments[n]
        return
    ratio = 0.0  # m_n / m_{n-1}, as a continued fraction from far enough above
    for n in range(int(math.sqrt(count * count + 40 * z)) + 6, 0, -1):
        ratio = -z / (2 * n + 1 - z * ratio)
        if n < count:
            moments[n] = ratio
    for n in range(1, count):
        moments[n] = moments[n] * moments[n - 1] if abs(moments[n - 1]) > 1e-100 * moments[0] else 0.0


@subroutine
def _ein(s: float) -> float:
    """``E1(s) + ln(s) + gamma``, as the Poisson average of harmonic numbers, whose terms are all positive."""
    if s > 36:
        return math.log(s) + np.euler_gamma
    total, term, harmonic = 0.0, math.exp(-s), 0.0
    for k in range(1, int(3 * s) + 20):
        term *= s / k
        harmonic += 1 / k
        total += term * harmonic
    return total
