"""Interpolation in a ratio that runs from zero to infinity, such as the squared tangent of a latitude.

A spheroid of axis ratio c is singular where ``z**2 / R**2 = -c**2``. If every such ``c**2`` lies between
``low`` and ``high``, then in ``u = ln((ratio + low) / (ratio + high))`` all singularities are pi from the
real axis, and the number of Chebyshev nodes needed grows only as ``ln(high / low)``.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...compiled import subroutine
from ...mixture import Array

_MARGIN = 1.2  # keeps low and high apart


class Rule(NamedTuple):
    """A Chebyshev rule. ``table`` has a column per node: its u, its barycentric weight and its ratio."""

    low: float
    high: float
    table: Array

    @property
    def ratios(self) -> Array:
        return self.table[2]

    def angle_weights(self) -> Array:
        """Weights that integrate over the angle whose squared tangent is the ratio, from 0 to pi/2."""
        ratios, span = self.ratios, math.log(self.high / self.low)
        per_u = (ratios + self.low) * (ratios + self.high) / (self.high - self.low)
        steps = math.pi / ratios.size * span / 2 * np.abs(self.table[1])
        return steps * per_u / (2 * np.sqrt(ratios) * (1 + ratios))


def nodes_needed(low: float, high: float, decay: float, strip: float = math.pi) -> int:
    """The nodes for an error of ``exp(-decay)``, if the function is analytic within ``strip`` of real u."""
    return math.ceil(decay / math.asinh(2 * strip / math.log(_MARGIN**2 * high / low)))


def rule(low: float, high: float, count: int) -> Rule:
    """``count`` nodes, none of them at an end, for singularities between ``-high`` and ``-low``."""
    low, high = low / _MARGIN, high * _MARGIN
    span, table = math.log(high / low), _unit_table(count).copy()
    table[0] *= span
    table[2] = -low * np.expm1(table[0] + span) / np.expm1(table[0])
    return Rule(low, high, table)


@functools.cache
def _unit_table(count: int) -> Array:
    angles = (np.arange(count) + 0.5) * np.pi / count
    return np.array(
        [-(np.cos(angles / 2) ** 2), np.sin(angles) * (-1.0) ** np.arange(count), np.zeros(count)]
    )


@subroutine(reorder_sums=True)
def fill_basis(above: float, below: float, low: float, high: float, table: Array, weights: Array) -> None:
    """Write the weights of a `Rule`'s nodes at the ratio ``above / below``."""
    u, total = math.log((above + low * below) / (above + high * below)), 0.0
    for j in range(weights.size):
        gap = u - table[0, j]
        weights[j] = table[1, j] / (gap if gap != 0 else 1e-100)
        total += weights[j]
    inverse = 1 / total
    for j in range(weights.size):
        weights[j] *= inverse
