"""The transform, compiled for two families of profile whose logarithm separates at the nodes.

Both functions return amplitudes on TRANSFORM_LATTICE. Their readable numpy equivalent is `inverse_transform`,
which spends most of its time in complex powers.
"""

import functools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..compiled import REAL, REALS, REALS_2D, intrinsic, kernel, subroutine
from ..mixture import Array
from .lattice import AMPLITUDE_PER_WEIGHT, PRECISION, TRANSFORM_LATTICE
from .transform import nodes_and_weights

_NODES, _ETA = nodes_and_weights(PRECISION)
_WEIGHTS = _ETA * AMPLITUDE_PER_WEIGHT
_LOG_NODES = np.array([np.log(_NODES).real, np.log(_NODES).imag])
_LOG_WIDTHS = np.log(TRANSFORM_LATTICE.widths)

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_COS_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which is left in the low bits


def stretched_exponential(amplitude: float, b: float, power: float, slope: float = 0.0) -> Array:
    """The amplitudes of ``amplitude x**-slope exp(-b (x**power - 1))``, for ``b > 0``, ``0 < power < 2``."""
    return _stretched_exponential(amplitude, b, power, slope, _LOG_WIDTHS, _LOG_NODES, _WEIGHTS)


def broken_power_law(amplitude: float, inner: float, outer: float) -> Array:
    """The Gaussian amplitudes of ``amplitude * x**-inner * (1 + x)**(inner - outer)``."""
    return _broken_power_law(amplitude, inner, outer, _logarithms(), _WEIGHTS)


@functools.cache
def _logarithms() -> Array:
    x = (_NODES[:, None] * TRANSFORM_LATTICE.widths).ravel()
    inner, outer = -np.log(1 + 1 / x), np.log(1 + x)
    return np.array([inner.real, inner.imag, outer.real, outer.imag])


@intrinsic
def _signed_power_of_two(context: Any, exponent: Any, half_turns: Any) -> Any:
    """``(-1)**half_turns * 2**exponent``, from integers held in the low bits of two floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        power, sign = (builder.bitcast(argument, word) for argument in arguments)
        magnitude = builder.shl(builder.add(power, word(1023)), word(52))
        return builder.bitcast(builder.or_(magnitude, builder.shl(sign, word(63))), ir.DoubleType())

    return types.float64(types.float64, types.float64), generate


@subroutine(inline=True)
def _real_exp(x: float, y: float) -> float:
    """``Re exp(x + iy)``, free of calls and branches so that loops over it vectorise."""
    x = min(max(x, -300.0), 700.0)
    octaves, half_turns = x * (1 / math.log(2)) + _ROUNDER, y * (1 / math.pi) + _ROUNDER
    # ln 2 and pi each in two parts, the first short enough for its product to be exact.
    x = (x - (octaves - _ROUNDER) * 0.6931471803691238) - (octaves - _ROUNDER) * 1.9082149292705877e-10
    y = (y - (half_turns - _ROUNDER) * 3.1415926534682512) - (half_turns - _ROUNDER) * 1.2154201013012384e-10
    growth = cosine = 0.0
    for coefficient in _EXP_SERIES:
        growth = growth * x + coefficient
    for coefficient in _COS_SERIES:
        cosine = cosine * (y * y) + coefficient
    return growth * cosine * _signed_power_of_two(octaves, half_turns)


@kernel(REAL, REAL, REAL, REAL, REALS, REALS_2D, REALS)
def _stretched_exponential(
    amplitude: float,
    b: float,
    power: float,
    slope: float,
    log_widths: Array,
    log_nodes: Array,
    weights: Array,
) -> Array:
    totals, stretched = np.zeros(log_widths.size), np.empty(log_widths.size)
    for j in range(log_widths.size):
        stretched[j] = b * _real_exp(power * log_widths[j], 0.0)
    for n in range(weights.size):
        modulus, angle, weight = log_nodes[0, n], log_nodes[1, n], weights[n]
        real = _real_exp(power * modulus, power * angle)
        imaginary = _real_exp(power * modulus, power * angle - math.pi / 2)
        count = log_widths.size
        while count > 0 and stretched[count - 1] * real > 75 + b:
            count -= 1
        for j in range(min(count + -count % 4, log_widths.size)):
            totals[j] += weight * _real_exp(
                -slope * modulus - stretched[j] * real, slope * angle + stretched[j] * imaginary
            )
    for j in range(log_widths.size):
        totals[j] *= amplitude * _real_exp(b - slope * log_widths[j], 0.0)
    return totals


@kernel(REAL, REAL, REAL, REALS_2D, REALS)
def _broken_power_law(
    amplitude: float, inner: float, outer: float, logarithms: Array, weights: Array
) -> Array:
    count = logarithms.shape[1] // weights.size
    totals = np.zeros(count)
    for n in range(weights.size):
        weight, start = amplitude * weights[n], n * count
        a, b = logarithms[0, start:], logarithms[1, start:]
        c, d = logarithms[2, start:], logarithms[3, start:]
        for j in range(count):
            totals[j] += weight * _real_exp(-inner * a[j] - outer * c[j], inner * b[j] + outer * d[j])
    return totals
