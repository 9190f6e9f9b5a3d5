"""The integral transform of Shajib (2019), from a radial profile to the amplitudes of its Gaussians.

A profile is ``F(R) = integral of f(sigma) exp(-R**2 / 2 sigma**2) dln(sigma) / sqrt(2 pi)``, and
``f(sigma) = sum_n eta_n Re F(sigma chi_n)`` inverts that with 2P + 1 complex nodes (Shajib 2019,
section 2). It needs F to be analytic and bounded where ``|arg R| < pi / 4``, and fails silently otherwise.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..mixture import Array, GaussianMixture
from ..units import plain, takes_quantities

RadialFunction = Callable[[Any], Any]

VALUES = "the profile's value"
MAX_PRECISION = 40  # the weights grow as 10**(P/3), so rounding leaves under three digits here
MAX_GAUSSIANS = 10_000


def checked_integer(name: str, value: Any, lowest: int, highest: int) -> int:
    """``value`` as an int, or a ValueError that states the allowed range."""
    try:
        whole = operator.index(int(value) if isinstance(value, float) and value.is_integer() else value)
    except TypeError:
        whole = lowest - 1
    if not lowest <= whole <= highest:
        raise ValueError(f"{name} must be an integer from {lowest} to {highest}, got {value!r}")
    return whole


@functools.cache
def nodes_and_weights(precision: int) -> tuple[NDArray[np.complex128], Array]:
    """The nodes chi_n and weights eta_n for the paper's P."""
    n = np.arange(2 * precision + 1)
    nodes = np.sqrt(2 * precision * math.log(10) / 3 + 2j * np.pi * n)
    # Euler summation: the second half of the alternating sum fades out as a binomial tail.
    fade = np.cumsum([math.comb(precision, k) for k in range(precision)])[::-1] / 2.0**precision
    xi = np.concatenate([[0.5], np.ones(precision), fade])
    return nodes, (-1.0) ** n * 2 * math.sqrt(2 * math.pi) * 10 ** (precision / 3) * xi


@takes_quantities
def inverse_transform(f: RadialFunction, sigma: ArrayLike, precision: int = 14) -> Array:
    """The transform f(sigma) of Shajib (2019): the weight of Gaussians of width ``sigma`` in ``f``.

    On a logarithmic grid, a Gaussian's amplitude is ``f(sigma) dln(sigma) / sqrt(2 pi)``. The result
    is not checked; `decompose` checks it.

    Parameters
    ----------
    f
        A function of radius that takes complex arrays, analytic for ``|arg R| < pi / 4``.
    sigma
        Positive widths, in the unit of the radius.
    precision
        The paper's P. The error is about ``10**(-0.6 P)`` until rounding takes over, near P = 16.
    """
    nodes, weights = nodes_and_weights(checked_integer("precision", precision, 1, MAX_PRECISION))
    widths = np.asarray(sigma, dtype=float)
    if not (widths > 0).all():
        raise ValueError(f"sigma must be positive, got {sigma!r}")
    radii = widths.reshape(-1, 1) * nodes
    values = np.broadcast_to(plain(VALUES, np.real(f(radii.ravel()))), radii.size).reshape(radii.shape)
    return np.einsum("jn,n->j", values, weights).reshape(widths.shape)[()]


def on_explicit_grid(
    f: RadialFunction, smallest: float, largest: float, count: int, precision: int = 10, density: bool = False
) -> GaussianMixture:
    """The paper's own scheme: ``count`` log-spaced widths with trapezoid weights, and no check.

    With ``density``, ``f`` is a 3-D density and the result is its projection.
    """
    step = math.log(largest / smallest) / (count - 1)
    widths = smallest * np.exp(step * np.arange(count))
    amplitudes = inverse_transform(f, widths, precision) * step
    amplitudes[[0, -1]] /= 2
    return GaussianMixture(amplitudes * (widths if density else 1 / math.sqrt(2 * math.pi)), widths)
