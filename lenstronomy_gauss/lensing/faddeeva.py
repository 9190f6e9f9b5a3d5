"""The closed form of Shajib (2019) for one elliptical Gaussian, in terms of the Faddeeva function w.

Along the axes, with minor width sigma, ``p = q / (sigma sqrt(2 (1 - q**2)))`` and ``zeta = p (x + iy)``::

    varsigma = -i [w(zeta) - kappa / kappa0 * w(p (q x + i y / q))]
    conj(alpha) = kappa0 sigma sqrt(2 pi / (1 - q**2)) varsigma
    conj(gamma) = -[(1 + q**2) kappa - 2 q kappa0 (1 - sqrt(pi) zeta varsigma)] / (1 - q**2)

It loses digits as q approaches 1, where the moment series takes over.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import wofz

from ..mixture import Array, GaussianMixture
from .series import Field

Complex = NDArray[np.complex128]

_SQRT_PI = math.sqrt(math.pi)
_BLOCK = 16384  # points at a time, which bounds the temporaries

# The rational functions of the paper's Appendix B, highest power first.
_NEAR_AXIS = (
    (1 / _SQRT_PI, 1.320522, 35.7668, 219.031, 1540.787, 3321.990, 36183.31),
    (1, 1.841439, 61.57037, 364.2191, 2186.181, 9022.228, 24322.84, 32066.6),
)
_INNER = (
    (1 / _SQRT_PI, 5.9126262, 30.180142, 93.15558, 181.92853, 214.38239, 122.60793),
    (1, 10.479857, 53.992907, 170.354, 348.70392, 457.33448, 352.73063, 122.60793),
)


def approximate_wofz(z: ArrayLike) -> Complex:
    """The Faddeeva function for ``Im z >= 0`` by the paper's Appendix B, good to about 4e-5."""
    z = np.asarray(z, dtype=complex)
    size, y2 = z.real**2 + z.imag**2, z.imag**2

    def ratio(polynomials: tuple[tuple[float, ...], tuple[float, ...]], argument: Complex) -> Complex:
        return np.polyval(polynomials[0], argument) / np.polyval(polynomials[1], argument)

    # Where regions overlap, the later one applies.
    regions: list[tuple[NDArray[np.bool_], Callable[[Complex], Complex]]] = [
        ((size >= 2.5) & (y2 < 0.072), lambda z: np.exp(-z * z) + 1j * z * ratio(_NEAR_AXIS, z * z)),
        (
            (size >= 30) & (y2 >= 1e-13),
            lambda z: 1j * z * (z * z - 2.5) / (z * z * (z * z - 3) + 0.75) / _SQRT_PI,
        ),
        (size >= 62, lambda z: 1j * (z * z - 1) / (z * (z * z - 1.5)) / _SQRT_PI),
        (size >= 256, lambda z: 1j * z / (z * z - 0.5) / _SQRT_PI),
        (size >= 3.8e4, lambda z: 1j / z / _SQRT_PI),
    ]
    w, remaining = np.empty(z.shape, complex), np.ones(z.shape, bool)
    for region, formula in reversed(regions):
        w[region & remaining] = formula(z[region & remaining])
        remaining &= ~region
    w[remaining] = ratio(_INNER, -1j * z[remaining])
    return w[()]


def evaluate(field: Field, mixture: GaussianMixture, x: Array, y: Array, approximate: bool = False) -> Array:
    """The deflection or Hessian of a mixture on one ellipse, with q < 1, at flat coordinates."""
    q, turn = float(mixture.axis_ratio), cmath.exp(1j * mixture.position_angle)
    out = np.empty((field, x.size))
    for start in range(0, x.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        z = ((x[block] - mixture.center_x) + 1j * (y[block] - mixture.center_y)) / turn
        # w overflows below the real axis, so use the lens's symmetry under z -> -z.
        side = np.where(z.imag < 0, -1.0, 1.0)
        kappa, total = np.zeros(z.size), np.zeros(z.size, complex)
        for amplitude, width in zip(mixture.amplitudes, mixture.widths, strict=True):
            shape, conjugate = _unit_gaussian(field, side * z, width * math.sqrt(q), q, approximate)
            kappa += amplitude * shape
            total += amplitude * conjugate
        if field is Field.DEFLECTION:
            alpha = side * total.conj() * turn
            out[:, block] = alpha.real, alpha.imag
        else:
            shear = total.conj() * turn**2
            out[:, block] = kappa + shear.real, shear.imag, kappa - shear.real
    return out


def _unit_gaussian(
    field: Field, z: Complex, sigma: float, q: float, approximate: bool
) -> tuple[Array, Complex]:
    """The convergence, and the conjugate of the deflection or of the shear, for kappa0 = 1."""
    w = approximate_wofz if approximate else wofz
    p = q / (sigma * math.sqrt(2 * (1 - q * q)))
    s = ((q * z.real) ** 2 + z.imag**2) / (2 * sigma**2)
    kappa, zeta = np.exp(-s), p * z
    outer, inner = w(zeta), kappa * w(p * (q * z.real + 1j * z.imag / q))
    if field is Field.DEFLECTION:
        alpha = -1j * (outer - inner) * sigma * math.sqrt(2 * math.pi / (1 - q * q))
        # Deep in the core the two terms cancel, and the lens is a uniform ellipse.
        return kappa, np.where(s < 1e-11, 2 * (q * z.real - 1j * z.imag) / (1 + q), alpha)
    bracket = 1 + 1j * _SQRT_PI * zeta * outer
    if not approximate:  # far out, that difference cancels: use w's asymptotic series
        far = abs(zeta) > 30
        u = 0.5 / zeta[far] ** 2
        bracket[far] = -u * (1 + 3 * u * (1 + 5 * u * (1 + 7 * u * (1 + 9 * u))))
    return kappa, -((1 + q * q) * kappa - 2 * q * (bracket - 1j * _SQRT_PI * zeta * inner)) / (1 - q * q)
