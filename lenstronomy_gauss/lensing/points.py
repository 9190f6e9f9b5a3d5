"""What every compiled series does with a block of points, before and after its own coefficients."""

import math

from ..compiled import subroutine
from ..mixture import Array
from .lanes import LANES, from_bits, load, multiply_add, splat, store, to_bits
from .tables import OCTAVES, Indices

BLOCK = 128  # points at a time, so that the work array stays in the first-level cache
# Its parts: v, 1 / R**2, v / conj(v), 2 Re t, the polynomials' argument, and the three results.
VX, VY, INVERSE, WX, WY, TWICE_T, U, FIRST, B1, B2, WORK = range(0, 11 * BLOCK, BLOCK)
STRIDE = 4 * LANES
_LOWEST, _HIGHEST = 2.0**-OCTAVES, 2.0**OCTAVES


@subroutine(inline=True)
def bounded(value: float) -> float:
    """Small enough to square. NaN passes."""
    value = 1e140 if value > 1e140 else value
    return -1e140 if value < -1e140 else value


@subroutine
def locate(
    x: Array, y: Array, e1: float, e2: float, cx: float, cy: float, scale: float, work: Array, rows: Indices
) -> None:
    stretch, shrink = 1 / (1 - e1 * e1 - e2 * e2), 1 / scale
    for i in range(x.size):
        # x - x is NaN at infinity, and zero elsewhere.
        dx = bounded((x[i] - cx) * shrink) + (x[i] - x[i])
        dy = bounded((y[i] - cy) * shrink) + (y[i] - y[i])
        vx, vy = (1 - e1) * dx - e2 * dy, (1 + e1) * dy - e2 * dx
        R2 = (vx * vx + vy * vy) * stretch
        R2 = R2 if R2 > _LOWEST else _LOWEST  # NaN fails this test, so every point has a row
        inverse = 1 / R2
        wx, wy = (vx * vx - vy * vy) * (inverse * stretch), 2 * vx * vy * (inverse * stretch)
        bits = to_bits(R2 if R2 < _HIGHEST else _HIGHEST)
        rows[i] = (bits >> 52) - (1023 - OCTAVES)
        work[U + i] = from_bits(bits & ((1 << 52) - 1) | (1024 << 52)) - 3
        work[VX + i], work[VY + i], work[INVERSE + i] = vx, vy, inverse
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
        j, k, m = i + LANES, i + 2 * LANES, i + 3 * LANES
        p0, p1, p2, p3 = load(twice_t, i), load(twice_t, j), load(twice_t, k), load(twice_t, m)
        q0, q1, q2, q3 = load(minus_t2, i), load(minus_t2, j), load(minus_t2, k), load(minus_t2, m)
        u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = splat(0.0)
        for n in range(coefficients.size - 1, -1, -1):
            c = splat(coefficients[n])
            u0, v0 = multiply_add(p0, u0, multiply_add(q0, v0, c)), u0
            u1, v1 = multiply_add(p1, u1, multiply_add(q1, v1, c)), u1
            u2, v2 = multiply_add(p2, u2, multiply_add(q2, v2, c)), u2
            u3, v3 = multiply_add(p3, u3, multiply_add(q3, v3, c)), u3
        for at, u, v in ((i, u0, v0), (j, u1, v1), (k, u2, v2), (m, u3, v3)):
            store(b1, at, u)
            store(b2, at, v)
