"""The moment series in plain numpy: the readable equivalent of the compiled kernels.

With ``z = x + iy``, ``e = e1 + i e2``, ``v = z - e conj(z)`` and ``R**2 = |v|**2 / (1 - |e|**2)``, every
lensing field of a mixture on one ellipse is a power series in ``t = conj(e) v / conj(v)``::

    deflection      v * sum(m_n t**n)
    shear           -e kappa + (1 - |e|**2) v / conj(v) * sum(h_n t**n)
    potential       psi_round(R) + R**2 / 2 * Re sum((m_{n-1} - m_n) t**n / n),  n >= 1

The moments ``m_n(R)`` are the integrals of ``kappa(R sqrt(u)) P_n(2u - 1)`` over ``0 < u < 1``, and
``h_n = kappa - sum((2k + 1) m_k for k <= n)``. They add over Gaussians.
"""

import enum
import math

import numpy as np
from scipy.special import exp1, ive

from ..mixture import Array, GaussianMixture


class Field(enum.IntEnum):
    """The lensing quantity to compute. Its value is the number of arrays returned."""

    POTENTIAL = 1
    DEFLECTION = 2  # alpha_x, alpha_y
    HESSIAN = 3  # f_xx, f_xy, f_yy


def terms_needed(field: Field, ellipticity: float, tolerance: float) -> int:
    """How many terms keep the series of a point mass, the slowest to converge, well within tolerance."""
    if ellipticity == 0:
        return 2
    decay = -math.log(ellipticity)
    if field != 3:  # the Hessian; looking up a member is slow
        return max(2, math.ceil(-math.log(0.3 * tolerance) / decay))
    # The Hessian is allowed ten times the tolerance; its n-th term is (n + 1) |e|**n, and kappa is one more.
    needed = guess = -math.log(5 * tolerance / (1 + ellipticity)) / decay
    for _ in range(2):
        needed = guess + math.log(needed + 1) / decay
    return max(2, math.ceil(needed) + 1)


def evaluate(field: Field, mixture: GaussianMixture, x: Array, y: Array, terms: int) -> Array:
    """The field of a mixture on one ellipse at flat coordinates, summed to ``terms`` terms."""
    e = complex(mixture.e1, mixture.e2)
    z = (x - mixture.center_x) + 1j * (y - mixture.center_y)
    v = z - e * z.conj()
    R2 = abs(v) ** 2 / (1 - abs(e) ** 2)
    phase = np.exp(2j * np.angle(v))
    n = np.arange(terms)[:, None]
    powers = (e.conjugate() * phase) ** n

    moments, kappa, round_potential = np.zeros((terms, x.size)), np.zeros(x.size), np.zeros(x.size)
    for amplitude, width in zip(mixture.amplitudes, mixture.widths, strict=True):
        s = np.maximum(R2 / (2 * width**2), 1e-300)
        moments += amplitude * (-1.0) ** n * _scaled_bessel(n, s)
        kappa += amplitude * np.exp(-s)
        round_potential += amplitude * width**2 * _ein(s)

    if field is Field.POTENTIAL:
        series = (powers[1:] * -np.diff(moments, axis=0) / n[1:]).sum(axis=0)
        return (round_potential + R2 / 2 * series.real)[None] * np.where(R2 == 0, 0, 1)
    if field is Field.DEFLECTION:
        alpha = v * (powers * moments).sum(axis=0)
        return np.array([alpha.real, alpha.imag])
    series = (powers * (kappa - np.cumsum((2 * n + 1) * moments, axis=0))).sum(axis=0)
    shear = -e * kappa + (1 - abs(e) ** 2) * phase * series
    return np.array([kappa + shear.real, shear.imag, kappa - shear.real])


def _scaled_bessel(n: np.ndarray, s: Array) -> Array:
    """``sqrt(pi / s) ive(n + 1/2, s / 2)``, by its asymptotic series where scipy's fails."""
    a = n * (n + 1.0) / np.maximum(s, 1e9)
    far = (1 - a * (1 - (a - 2 / np.maximum(s, 1e9)) / 2 * (1 - a / 3))) / s
    return np.where(s > 1e9, far, np.sqrt(np.pi / s) * ive(n + 0.5, np.minimum(s, 1e9) / 2))


def _ein(s: Array) -> Array:
    """The entire exponential integral, ``E1(s) + ln(s) + gamma``, whose parts cancel at small s."""
    small = np.minimum(s, 0.01)
    near = -sum((-small) ** k / (k * math.factorial(k)) for k in range(1, 8))
    return np.where(s < 0.01, near, exp1(s) + np.log(s) + np.euler_gamma)
