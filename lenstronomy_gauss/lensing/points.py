"""The steps that all compiled series share for a block of points, before and after their own sums."""

import math
from typing import Any

import numpy as np

from ..compiled import subroutine
from ..mixture import Array
from .simd import LANES, load, multiply_add, splat, store, to_bits
from .tables import OCTAVES

BLOCK = 256  # points at a time, so that the work array stays in the first-level cache
# Its parts: v, R**2 and its inverse, v / conj(v), 2 Re t, and the three results.
VX, VY, SQUARED, INVERSE, WX, WY, TWICE_T, FIRST, B1, B2, WORK = range(0, 11 * BLOCK, BLOCK)
STRIDE = 2 * LANES
_LOWEST, _HIGHEST = 2.0**-OCTAVES, 2.0**OCTAVES


@subroutine
def aligned_zeros(size: int) -> Array:
    """Zeros aligned to a cache line: a vector that straddles two lines costs double."""
    memory = np.zeros(size + 8)
    skip = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + size]


@subroutine(inline=True)
def bounded(value: float) -> float:
    """``value``, clipped so that its square does not overflow. NaN is unchanged."""
    value = 1e140 if value > 1e140 else value
    return -1e140 if value < -1e140 else value


@subroutine(inline=True)
def _squeezed(x: float, y: float, e1: float, e2: float, shrink: float) -> tuple[float, float, float]:
    """v and R**2 in scale radii, from an offset on the sky."""
    dx, dy = bounded(x * shrink) + (x - x), bounded(y * shrink) + (y - y)  # x - x is NaN at infinity
    vx, vy = (1 - e1) * dx - e2 * dy, (1 + e1) * dy - e2 * dx
    R2 = (vx * vx + vy * vy) * (1 / (1 - e1 * e1 - e2 * e2))
    return vx, vy, R2 if R2 > _LOWEST else _LOWEST  # NaN fails this test, so every point has a row


@subroutine
def find_rows(
    x: Array, y: Array, e1: float, e2: float, cx: float, cy: float, scale: float, rows: Any
) -> None:
    """Each point's octave of R**2, counted from the lowest."""
    for i in range(x.size):
        R2 = _squeezed(x[i] - cx, y[i] - cy, e1, e2, 1 / scale)[2]
        rows[i] = (to_bits(R2 if R2 < _HIGHEST else _HIGHEST) >> 52) - (1023 - OCTAVES)


@subroutine
def locate(x: Array, y: Array, e1: float, e2: float, cx: float, cy: float, scale: float, work: Array) -> None:
    stretch = 1 / (1 - e1 * e1 - e2 * e2)
    for i in range(x.size):
        vx, vy, R2 = _squeezed(x[i] - cx, y[i] - cy, e1, e2, 1 / scale)
        inverse = 1 / R2
        wx, wy = (vx * vx - vy * vy) * (inverse * stretch), 2 * vx * vy * (inverse * stretch)
        work[VX + i], work[VY + i], work[INVERSE + i] = vx, vy, inverse
        work[SQUARED + i] = R2 if R2 < _HIGHEST else _HIGHEST
        work[WX + i], work[WY + i], work[TWICE_T + i] = wx, wy, 2 * (e1 * wx + e2 * wy)


@subroutine
def assemble(work: Array, e1: float, e2: float, scale: float, out: Array, first: int, stop: int) -> None:
    """The fields from the recurrence's last two values: the series sums to ``b1 - conj(t) b2``."""
    e_squared = e1 * e1 + e2 * e2
    a, b, c = out[0, first:stop], out[len(out) // 2, first:stop], out[-1, first:stop]
    if len(out) == 1:
        for i in range(a.size):
            total = work[FIRST + i] + 0.5 * work[TWICE_T + i] * work[B1 + i] - e_squared * work[B2 + i]
            # |w| is 1, except inside the first row, where it falls as R**2, and so does the potential.
            a[i] = total * scale * scale * math.sqrt(work[WX + i] ** 2 + work[WY + i] ** 2)
    elif len(out) == 2:
        for i in range(a.size):
            real = work[FIRST + i] + 0.5 * work[TWICE_T + i] * work[B1 + i] - e_squared * work[B2 + i]
            imaginary = (e1 * work[WY + i] - e2 * work[WX + i]) * work[B1 + i]
            vx, vy = work[VX + i] * work[INVERSE + i] * scale, work[VY + i] * work[INVERSE + i] * scale
            a[i], b[i] = vx * real - vy * imaginary, vx * imaginary + vy * real
    else:
        for i in range(a.size):
            kappa, weight = work[FIRST + i] * work[INVERSE + i], (1 - e_squared) * work[INVERSE + i]
            turned, fixed = weight * work[B1 + i], kappa + weight * work[B2 + i]
            gamma1, gamma2 = work[WX + i] * turned - e1 * fixed, work[WY + i] * turned - e2 * fixed
            a[i], b[i], c[i] = kappa + gamma1, gamma2, kappa - gamma1


@subroutine
def goertzel(coefficients: Array, count: int, twice_t: Array, minus_t2: Array, b1: Array, b2: Array) -> None:
    """Real ``b1`` and ``b2`` with ``sum(coefficients[n] t**n) = b1 - conj(t) b2``, for many complex t.

    It takes ``2 Re t`` and ``-|t|**2``. The arrays must reach the multiple of STRIDE above ``count``.
    """
    for i in range(0, count, STRIDE):
        j = i + LANES
        p0, p1, q0, q1 = load(twice_t, i), load(twice_t, j), load(minus_t2, i), load(minus_t2, j)
        u0 = u1 = v0 = v1 = splat(0.0)
        for n in range(coefficients.size - 1, -1, -1):
            c = splat(coefficients[n])
            u0, v0 = multiply_add(p0, u0, multiply_add(q0, v0, c)), u0
            u1, v1 = multiply_add(p1, u1, multiply_add(q1, v1, c)), u1
        for at, u, v in ((i, u0, v0), (j, u1, v1)):
            store(b1, at, u)
            store(b2, at, v)
