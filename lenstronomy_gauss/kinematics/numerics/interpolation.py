"""Eight-point Lagrange interpolation on evenly spaced nodes, and the sinh-spaced axis of the images."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...compiled import subroutine
from ...mixture import Array

POINTS = 8
BEFORE = 3  # nodes of the stencil that precede the interval being interpolated

_OFFSETS = np.arange(-BEFORE, POINTS - BEFORE)
_PRODUCTS = np.array([-5040, 720, -240, 144, -144, 240, -720, 5040])  # of each node's gaps to the others
# The weight of each node, as a polynomial in the position within the interval: ascending powers.
MONOMIALS = np.array([np.poly(np.delete(_OFFSETS, m))[::-1] for m in range(POINTS)]) / _PRODUCTS[:, None]


@subroutine
def fill_stencil(fraction: float, weights: Array) -> None:
    """Write the weights of nodes -3 to 4 for a point ``fraction`` of the way from node 0 to node 1."""
    a, b, c, d = fraction + 3, fraction + 2, fraction + 1, fraction
    e, f, g, h = fraction - 1, fraction - 2, fraction - 3, fraction - 4
    ab, cd, ef, gh = a * b, c * d, e * f, g * h
    left, right = ab * cd, ef * gh
    weights[0] = b * cd * right * (-1 / 5040)
    weights[1] = a * cd * right * (1 / 720)
    weights[2] = ab * d * right * (-1 / 240)
    weights[3] = ab * c * right * (1 / 144)
    weights[4] = left * f * gh * (-1 / 144)
    weights[5] = left * e * gh * (1 / 240)
    weights[6] = left * ef * h * (-1 / 720)
    weights[7] = left * ef * g * (1 / 5040)


@subroutine(reorder_sums=True)
def add_taps(weights: Array, line: Array, out: Array) -> None:
    """Add ``sum(weights[:8] * line[i : i + 8])`` to each ``out[i]``."""
    a, b, c, d, e, f, g, h = (
        weights[0], weights[1], weights[2], weights[3], weights[4], weights[5], weights[6], weights[7],
    )  # fmt: skip
    for i in range(out.size):
        first = a * line[i] + b * line[i + 1] + c * line[i + 2] + d * line[i + 3]
        out[i] += first + (e * line[i + 4] + f * line[i + 5] + g * line[i + 6] + h * line[i + 7])


def stencil(position: Array) -> tuple[NDArray[np.int64], Array]:
    """The nodes and weights, along a new last axis, that interpolate at fractional node numbers."""
    nodes = np.floor(position).astype(np.int64)[..., None] + _OFFSETS
    gaps = position[..., None] - nodes
    weights = np.ones_like(gaps)
    weights[..., 1:] = np.cumprod(gaps[..., :-1], axis=-1)
    weights[..., :-1] *= np.cumprod(gaps[..., :0:-1], axis=-1)[..., ::-1]
    return nodes, weights / _PRODUCTS


@functools.cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def sum_rows(nodes: NDArray[np.int64], weights: Array, size: int) -> Array:
    """A matrix of ``size`` columns whose row i adds ``weights[i]`` into the columns ``nodes[i]``.

    Nodes beyond the matrix are dropped.
    """
    rows = np.arange(len(nodes)).reshape(-1, *[1] * (nodes.ndim - 1))
    inside = (nodes >= 0) & (nodes < size)
    total = np.bincount((rows * size + nodes)[inside], weights[inside], minlength=len(nodes) * size)
    return total.reshape(-1, size).astype(float)


@dataclass(frozen=True)
class Axis:
    """Nodes ``core * sinh((i + 1/2) step)`` for an even function: evenly spaced, then logarithmically.

    A galaxy seen through seeing varies on the scale of the seeing at its centre, and on the scale of the
    radius outside. Node ``-1 - i`` is the mirror image of node i.
    """

    core: float
    step: float
    size: int

    @classmethod
    def covering(cls, r_max: float, core: float, step: float) -> "Axis":
        """The shortest axis that can interpolate out to ``r_max``, in arcsec."""
        return cls(core, step, int(math.asinh(r_max / core) / step) + POINTS - BEFORE + 1)

    @functools.cached_property
    def nodes(self) -> Array:
        return self.core * np.sinh((np.arange(self.size) + 0.5) * self.step)

    def stencil(self, x: Array) -> tuple[NDArray[np.int64], Array]:
        """The nodes and weights that interpolate at ``x``."""
        nodes, weights = stencil(np.arcsinh(np.abs(x) / self.core) / self.step - 0.5)
        return np.where(nodes < 0, -1 - nodes, nodes), weights


@subroutine
def positions_on_axis(x: Array, core: float, step: float) -> Array:
    """Where each ``x`` lies on an `Axis`. Interval i runs from node ``i - 1`` to node i."""
    positions = np.empty(x.size)
    for n in range(x.size):
        t = abs(x[n]) * (1 / core)
        positions[n] = t + math.sqrt(t * t + 1)
    for n in range(x.size):  # a loop of its own, since the logarithm does not vectorise
        positions[n] = math.log(positions[n]) * (1 / step) + 0.5
    return positions
