"""The closed form (see `faddeeva`), compiled, for lenses too flattened for the series.

A point needs w only for the Gaussians of about its own size. The narrower ones are summed by w's asymptotic
series and the wider ones by a Taylor series, both from running sums over the sorted widths.
"""

import functools
import math

import numpy as np

from ..compiled import INTEGER, OUT_2D, REAL, REALS, kernel, subroutine
from ..mixture import Array, GaussianMixture, LatticeMixture
from .points import STRIDE, bounded, goertzel
from .resampling import PER_OCTAVE, TAPS, on_lattice
from .series import Field
from .threads import over_threads
from .valid_range import warn_if_out_of_range

_SQRT_PI = math.sqrt(math.pi)
_TERMS = 13  # of both series: 1e-13 at the bounds below
_NARROW, _EMPTY, _WIDE = 49.0, 32.0, 0.5  # in |zeta|**2, and twice in s = R**2 / 2 sigma**2
_DEGREE = 36  # of Weideman's (1994) rational approximation of w: 1e-14
_POLE = math.sqrt(_DEGREE / math.sqrt(2))


def evaluate(field: Field, mixture: GaussianMixture, x: Array, y: Array) -> Array:
    """The field of a mixture on one ellipse, with q below 0.2, at flat coordinates."""
    warn_if_out_of_range(mixture, x, y, field is Field.HESSIAN)
    if field is not Field.POTENTIAL:
        widths = mixture.widths
        order = np.argsort(widths)
        return _field(field, mixture, mixture.amplitudes[order], widths[order], x, y)
    alpha = _field(Field.DEFLECTION, mixture, *_averaged_along_rays(mixture), x, y)
    dx, dy = (np.clip(offset, -1e140, 1e140) for offset in (x - mixture.center_x, y - mixture.center_y))
    return (dx * alpha[0] + dy * alpha[1])[None]


def _field(field: Field, on: GaussianMixture, amplitudes: Array, widths: Array, x: Array, y: Array) -> Array:
    out, ellipse = np.empty((field, x.size)), (on.axis_ratio, on.position_angle, on.center_x, on.center_y)
    over_threads(_closed_form, x.size, (x, y, *ellipse, amplitudes, widths, _weideman(), out))
    return out


def _averaged_along_rays(mixture: GaussianMixture) -> tuple[Array, Array]:
    """Amplitudes and widths whose deflection at z is the mixture's mean from the centre to z.

    The potential is z times that mean. A Gaussian's deflection at ``u z`` is ``u`` times that at z of one
    wider by ``1 / u``, so the mean is a convolution in ln sigma.
    """
    m = mixture if isinstance(mixture, LatticeMixture) else on_lattice(mixture)
    indices = m.indices * (PER_OCTAVE // m.per_octave)
    lowest = indices.min(initial=0)
    amplitudes = np.convolve(np.bincount(indices - lowest, m.amplitudes, 1), _ray_taps())
    return amplitudes, m.scale * np.exp2((np.arange(amplitudes.size) + lowest - TAPS) / PER_OCTAVE)


@functools.cache
def _ray_taps() -> Array:
    """``u**2 dln u`` on the lattice, from TAPS steps below u = 1. Past the edge it needs no smoothing."""
    step, (nodes, weights) = math.log(2) / PER_OCTAVE, np.polynomial.legendre.leggauss(12)
    depth = step * (np.arange(2 * TAPS + 1)[:, None] + (nodes + 1) / 2)
    edge = GaussianMixture((step * weights / 2 * np.exp(-2 * depth)).ravel(), np.exp(depth).ravel())
    tail = step * np.exp(-2 * step * np.arange(TAPS, 90 * PER_OCTAVE))
    return np.concatenate([on_lattice(edge, 1.0).amplitudes[: 2 * TAPS], tail])


@functools.cache
def _weideman() -> Array:
    """The coefficients of p in ``w = (2 p(Z) / d + 1 / sqrt(pi)) / d``: d = L - iz, Z = (L + iz) / d."""
    angles = np.pi * (np.arange(4 * _DEGREE) + 0.5) / (4 * _DEGREE)
    t2 = (_POLE * np.tan(angles / 2)) ** 2
    return (np.cos(np.arange(1, _DEGREE + 1)[:, None] * angles) * (_POLE**2 + t2) * np.exp(-t2)).mean(axis=1)


@subroutine
def _faddeeva(count: int, coefficients: Array, work: Array) -> None:
    """Replace the first ``count`` numbers ``work[0] + i work[1]``, in the upper half plane, by their w."""
    real, imaginary, twice_t, minus_t2, b1, b2 = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(count):
        inverse = 1 / ((_POLE + imaginary[i]) ** 2 + real[i] ** 2)
        real[i], imaginary[i] = (_POLE + imaginary[i]) * inverse, real[i] * inverse  # 1 / d
        Zx, Zy = 2 * _POLE * real[i] - 1, 2 * _POLE * imaginary[i]
        twice_t[i], minus_t2[i] = 2 * Zx, -(Zx * Zx + Zy * Zy)
    goertzel(coefficients, count, twice_t, minus_t2, b1, b2)
    for i in range(count):
        u, v = real[i], imaginary[i]
        px, py = 2 * b1[i] - twice_t[i] * b2[i], 4 * _POLE * v * b2[i]
        px, py = px * u - py * v + 1 / _SQRT_PI, px * v + py * u
        real[i], imaginary[i] = px * u - py * v, px * v + py * u


@subroutine
def _running_sums(amplitudes: Array, widths: Array) -> tuple[Array, Array]:
    """By j and k, sums of ``a (sigma / sigma_j)**2k`` up to j, and of ``a (sigma_j / sigma)**2k`` on."""
    count = widths.size
    narrow, wide = np.empty((count, _TERMS + 1)), np.empty((count, _TERMS + 1))
    for j in range(count):
        i, up, down = count - 1 - j, 1.0, 1.0
        for k in range(_TERMS + 1):
            narrow[j, k], wide[i, k] = amplitudes[j], amplitudes[i]
            if j:
                narrow[j, k] += up * narrow[j - 1, k]
                wide[i, k] += down * wide[i + 1, k]
                up, down = up * (widths[j - 1] / widths[j]) ** 2, down * (widths[i] / widths[i + 1]) ** 2
    return narrow, wide


@subroutine
def _count_below(widths: Array, variance: float) -> int:
    low, high = 0, widths.size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if widths[middle] ** 2 < variance else (low, middle)
    return low


@subroutine(inline=True)
def _narrow(Z: complex, width: float, sums: Array, j: int) -> tuple[complex, complex]:
    """The narrow Gaussians' shares of the sums A and T of `_closed_form`."""
    inverse = Z.conjugate() * (width / (Z.real**2 + Z.imag**2))
    u, A, T = 0.5 * inverse * inverse, 0j, 0j
    for k in range(_TERMS - 1, -1, -1):
        factor = (2 * k + 1) * u
        A = A * factor + sums[j, k + 1]
        T = T * factor + (sums[j, k] if k else 0.0)
    return 1j / _SQRT_PI * width * inverse * A, -T


@subroutine(inline=True)
def _wide(zeta: complex, inner: complex, s: float, sums: Array, j: int) -> tuple[complex, complex, float]:
    """The wide Gaussians' shares of A over the width, T and kappa.

    D is odd in ``u = 1 / sigma``, and ``D' = -2 zeta**2 u D + 2i (zeta - inner exp(-s u**2)) / sqrt(pi)``.
    """
    term, rate, power = zeta - inner, -2 * zeta * zeta, 1.0
    A, T, kappa = term * sums[j, 0], term * sums[j, 1], sums[j, 0]
    for k in range(1, _TERMS):
        power *= -s / k
        term = (rate * term - inner * power) * (1 / (2 * k + 1))
        A, T, kappa = A + term * sums[j, k], T + term * sums[j, k + 1], kappa + power * sums[j, k]
    return 2j / _SQRT_PI * A, sums[j, 0] - 2 * zeta * T, kappa


@kernel(INTEGER, INTEGER, REALS, REALS, *[REAL] * 4, REALS, REALS, REALS, OUT_2D)
def _closed_form(
    start: int,
    stop: int,
    x: Array,
    y: Array,
    q: float,
    angle: float,
    center_x: float,
    center_y: float,
    amplitudes: Array,
    widths: Array,
    coefficients: Array,
    out: Array,
) -> bool:
    """Fill ``out[:, start:stop]``, for ascending widths.

    With ``D = w(zeta) - exp(-s) w(inner)``, the deflection comes from ``A = sum(a sigma D)`` and the shear
    from ``T = sum(a (1 + i sqrt(pi) zeta D))``.
    """
    narrow, wide = _running_sums(amplitudes, widths)
    work, rates = np.zeros((6, 2 * widths.size + STRIDE)), np.empty(widths.size)
    for j in range(widths.size):
        rates[j] = 1 / widths[j]
    turn, c = complex(math.cos(angle), math.sin(angle)), math.sqrt(q / (2 * (1 - q * q)))
    for i in range(start, stop):
        z = complex(bounded(x[i] - center_x), bounded(y[i] - center_y)) * turn.conjugate()
        side = -c if z.imag < 0 else c  # w overflows below the real axis; the lens is symmetric
        Z, inner = side * z, side * complex(q * z.real, z.imag / q)
        half_R2 = 0.5 * (q * z.real**2 + z.imag**2 / q)
        first = _count_below(widths, (Z.real**2 + Z.imag**2) / _NARROW)
        filled = max(first, _count_below(widths, half_R2 / _EMPTY))
        last = _count_below(widths, half_R2 / _WIDE)
        A = T = complex((x[i] - x[i]) + (y[i] - y[i]), 0.0)  # NaN at infinity
        kappa = A.real
        if first > 0:
            a, t = _narrow(Z, widths[first - 1], narrow, first - 1)
            A, T = A + a, T + t
        if last < widths.size:
            rate = rates[last]
            a, t, k = _wide(Z * rate, inner * rate, half_R2 * rate * rate, wide, last)
            A, T, kappa = A + a * widths[last], T + t, kappa + k

        shift = last - first - filled  # from a Gaussian to the index of its second w
        for j in range(first, last):
            work[0, j - first], work[1, j - first] = Z.real * rates[j], Z.imag * rates[j]
        for j in range(filled, last):
            work[0, j + shift], work[1, j + shift] = inner.real * rates[j], inner.imag * rates[j]
        _faddeeva(last + shift, coefficients, work)
        total, Ax, Ay, Tx, Ty = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in range(first, last):
            Dx, Dy = amplitudes[j] * work[0, j - first], amplitudes[j] * work[1, j - first]
            if j >= filled:
                k = amplitudes[j] * math.exp(-half_R2 * rates[j] ** 2)
                Dx, Dy, kappa = Dx - k * work[0, j + shift], Dy - k * work[1, j + shift], kappa + k
            Ax, Ay, Tx, Ty = Ax + Dx * widths[j], Ay + Dy * widths[j], Tx + Dx * rates[j], Ty + Dy * rates[j]
            total += amplitudes[j]

        if len(out) == 2:
            alpha = (-2j * _SQRT_PI * side * (A + complex(Ax, Ay))).conjugate() * turn
            out[0, i], out[1, i] = alpha.real, alpha.imag
        else:
            T += total + 1j * _SQRT_PI * Z * complex(Tx, Ty)
            shear = (2 * q * T - (1 + q * q) * kappa).conjugate() * turn * turn * (1 / (1 - q * q))
            out[0, i], out[1, i], out[2, i] = kappa + shear.real, shear.imag, kappa - shear.real
    return False
