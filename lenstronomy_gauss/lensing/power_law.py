"""The moment series of a power law, whose coefficients are constants times one power of the radius.

For ``kappa = (1 - t/2) R**-t``, the moments (see `series`) are ``m_0 = R**-t`` and
``m_n / m_{n-1} = (2 - t - 2n) / (2 - t + 2n)``. This is the series of Tessore & Metcalf (2015).
"""

import math

import numpy as np

from ..compiled import INTEGER, OUT_2D, REAL, REALS, kernel, subroutine
from ..mixture import Array
from .points import B1, B2, BLOCK, FIRST, INVERSE, TWICE_T, WORK, aligned_zeros, assemble, goertzel, locate
from .series import Field
from .simd import from_bits, to_bits
from .threads import over_threads
from .valid_range import NEAR, warn_of_cusp

MAX_TERMS = 1500  # beyond this the closed form of its Gaussians is faster

_LOG2_SERIES = tuple(2 / math.log(2) / (2 * k + 1) for k in range(7, -1, -1))
_EXP2_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in range(11, -1, -1))
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which is left in the low bits


def evaluate(
    field: Field, theta_E: float, slope: float, ellipse: tuple[float, ...], x: Array, y: Array, terms: int
) -> Array:
    """The field of ``(1 - slope / 2) (theta_E / R)**slope`` on ``(e1, e2, center_x, center_y)``."""
    out, amplitude = np.empty((field, x.size)), theta_E**slope
    central = over_threads(_power_law, x.size, (x, y, *ellipse, amplitude, slope, terms, out))
    if central and field is Field.HESSIAN and amplitude * slope:
        warn_of_cusp()
    return out


@subroutine(inline=True)
def _power(base: float, exponent: float) -> float:
    """``base**exponent`` to 1e-13, free of calls and branches so that loops over it vectorise."""
    bits = to_bits(base)
    mantissa = from_bits(bits & ((1 << 52) - 1) | (1023 << 52))
    octave = from_bits((bits >> 52) | (1075 << 52)) - (2.0**52 + 1023)
    s = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
    log2 = fraction = 0.0
    for coefficient in _LOG2_SERIES:
        log2 = log2 * (s * s) + coefficient
    log2 = exponent * (octave + 0.5 + s * log2)
    rounded = log2 + _ROUNDER
    for coefficient in _EXP2_SERIES:
        fraction = fraction * (log2 - (rounded - _ROUNDER)) + coefficient
    return fraction * from_bits((to_bits(rounded) + 1023) << 52)


@subroutine
def _columns(field: int, amplitude: float, slope: float, terms: int) -> Array:
    """The series' coefficients, as in a row of `tables`, divided by ``R**(2 - slope)``."""
    columns, moment, h = np.empty(terms), amplitude, amplitude * (1 - slope / 2)
    previous = 0.0
    for n in range(terms):
        if field == 1:
            columns[n] = (previous - moment) / (2 * n) if n else moment / (2 - slope)
        else:
            columns[n] = moment if field == 2 else h
        h -= (2 * n + 1) * moment
        previous, moment = moment, moment * (-slope - 2 * n) / (4 - slope + 2 * n)
    return columns


@kernel(INTEGER, INTEGER, REALS, REALS, *[REAL] * 6, INTEGER, OUT_2D)
def _power_law(
    start: int,
    stop: int,
    x: Array,
    y: Array,
    e1: float,
    e2: float,
    center_x: float,
    center_y: float,
    amplitude: float,
    slope: float,
    terms: int,
    out: Array,
) -> bool:
    """Fill ``out[:, start:stop]``, and return whether a Hessian's point is on the centre."""
    columns = _columns(len(out), amplitude, slope, terms)
    work, minus_t2 = aligned_zeros(WORK), np.empty(BLOCK)
    minus_t2[:] = -(e1 * e1 + e2 * e2)
    leading, central = columns[0], False
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        locate(x[first:last], y[first:last], e1, e2, center_x, center_y, 1.0, work)
        goertzel(columns[1:], last - first, work[TWICE_T:], minus_t2, work[B1:], work[B2:])
        for i in range(last - first):
            factor = _power(work[INVERSE + i], slope / 2 - 1)
            work[FIRST + i] = factor * leading
            work[B1 + i] *= factor
            work[B2 + i] *= factor
        for i in range(last - first if len(out) == 3 else 0):
            central |= (work[INVERSE + i] > 4.0**-NEAR) & (work[TWICE_T + i] == work[TWICE_T + i])
        assemble(work, e1, e2, 1.0, out, first, last)
    return central
